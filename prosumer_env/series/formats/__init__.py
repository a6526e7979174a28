"""Turn a file's bytes into rows of text, with one module for each kind of file.

`opening` tells the kinds apart. Every kind ends as a `Sheet`, so one reader serves them all.
`channels` decides which of a Green Button file's channels become columns.
"""
