"""The two ways in which this package fails."""


class GridError(ValueError):
    """Bad input. The message names the file, the field or row, and the remedy."""


class ClearingError(RuntimeError):
    """A solver found no dispatch that it could show to be optimal."""
