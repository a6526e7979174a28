"""Decide which columns give `times` and which hold `values`, and keep the `rows` with both."""
