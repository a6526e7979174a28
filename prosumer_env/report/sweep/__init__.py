"""The report of a sweep, whose tables have a row, and whose charts a point, for each setting."""
