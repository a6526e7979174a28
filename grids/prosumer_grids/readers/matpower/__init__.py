"""MATPOWER cases: `syntax` and `mat_file` read a file's tables, and `case` gives their meaning."""
