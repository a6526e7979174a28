"""What one cell spells: a name, a number, a stamp, a count of time or a unit."""
