"""Load power grids, and clear the markets that turn their demand into prices."""

from prosumer_grids.clearing import Clearing, Clearings
from prosumer_grids.errors import ClearingError, GridError
from prosumer_grids.grid import Grid
from prosumer_grids.nodal import NodalMarket
from prosumer_grids.readers import load_grid

__all__ = [
    "Clearing",
    "ClearingError",
    "Clearings",
    "Grid",
    "GridError",
    "NodalMarket",
    "load_grid",
]
