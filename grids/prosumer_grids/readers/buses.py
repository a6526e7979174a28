"""Checks of the table of buses, which the MATPOWER and pandapower readers share."""

import numpy as np

from prosumer_grids.arrays import Bools, Floats, Ints
from prosumer_grids.errors import GridError
from prosumer_grids.readers.limits import MOST_BUSES


def area_numbers(values: Floats) -> Ints:
    """Return each bus's area as an integer, with 1 in place of anything but a whole number."""
    is_whole = (np.abs(values) < 2**53) & (values == np.floor(values))
    return np.where(is_whole, values, 1).astype(np.int64)


def check_bus_count(name: str, in_service: Bools) -> None:
    count = len(in_service)
    if not in_service.any():
        raise GridError(f"{name} has no bus in service. Check the table of buses.")
    if count > MOST_BUSES:
        raise GridError(
            f"{name} has {count:,} buses, and the limit is {MOST_BUSES:,}. Reduce the network."
        )
