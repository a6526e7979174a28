"""Turn rows of text into a `RawTable` of named columns, with one row for each time.

`layouts` tries the fixed layouts, `nem12` and `epw`, then `wide` tables, then any `header`.
"""
