"""The learning benchmarks: their weeks, their data and their scores."""
