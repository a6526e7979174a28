"""The four papers' figures and tables, redrawn from this package's results."""
