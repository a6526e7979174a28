"""The largest inputs that are read."""

from prosumer_grids.arrays import Bools
from prosumer_grids.errors import GridError

MOST_FILE_MB = 100
MOST_BUSES = 100_000
MOST_BUS_INDEX = 50_000_000  # pandapower allocates arrays as long as its highest bus index
LARGEST_VALUE = 1e12


def check_bus_count(name: str, in_service: Bools) -> None:
    count = len(in_service)
    if not in_service.any():
        raise GridError(f"{name} has no bus in service. Check the table of buses.")
    if count > MOST_BUSES:
        raise GridError(
            f"{name} has {count:,} buses, and the limit is {MOST_BUSES:,}. Reduce the network."
        )
