"""Names for the kinds of array that this package passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def sum_by(position: Ints, values: Floats, size: int) -> Floats:
    """Total `values` by position."""
    return np.bincount(position, values, size).astype(np.float64)
