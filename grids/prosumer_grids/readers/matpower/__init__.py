"""MATPOWER cases: `syntax` reads a file's tables, and `case` gives them their meaning."""
