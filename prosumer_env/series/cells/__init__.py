"""Parse single cells: a name, a number, a time stamp, a count of time or a unit."""
