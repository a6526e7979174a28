"""`train`, on a repeating day or on dated weeks, and `export_policy`."""
