"""A sweep's answer, tables and charts: a row or a point for each setting."""
