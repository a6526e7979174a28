"""Names for the kinds of array that this package passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def sum_by(position: Ints, values: Floats, size: int) -> Floats:
    """Sum the `values` that share a `position`, into an array of length `size`."""
    return np.bincount(position, values, size).astype(np.float64)


def is_first(values: Floats | Ints) -> Bools:
    """Mark the first occurrence of each distinct value."""
    return np.isin(np.arange(len(values)), np.unique(values, return_index=True)[1])


def no_floats() -> Floats:
    return np.zeros(0)


def no_ints() -> Ints:
    return np.zeros(0, dtype=np.int64)


def fill_default(table: object, column: str, rows: int, default: float) -> None:
    """Fill a frozen dataclass's optional column, unless it has a value for each row."""
    values = getattr(table, column)
    if len(values) != rows:
        object.__setattr__(table, column, np.full(rows, default, dtype=values.dtype))
