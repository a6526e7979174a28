"""What a job returns, and how it is stored."""
