"""Scenario files: the fields that all studies share, and reading, changing and writing them."""
