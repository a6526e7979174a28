"""What every market on a grid takes and returns."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from prosumer_grids.arrays import Floats
from prosumer_grids.errors import GridError
from prosumer_grids.grid import Grid

DEMAND, CURTAILABLE, SLOPE, PRICE = range(4)  # the rows of a table of bids
RESULT_ROWS = 6
GENERATION, INJECTION, LMP, SHED, SPILLED, CURTAILED = range(RESULT_ROWS)  # of a table of results

_BID_NAMES = ("demand_mw", "curtailable_mw", "the elastic slope_mw", "the elastic price")
_MOST = 1e12
_LEAST = np.array([[-_MOST], [0.0], [0.0], [-_MOST]])


class Clearing(NamedTuple):
    """One hour's prices and dispatch."""

    lmp: Floats  # by bus, per MWh
    cost: float  # of generation for the hour, without the penalties for shedding and spilling
    shed_mw: float
    spilled_mw: float
    curtailed_mw: float
    generation_mw: Floats  # by bus, from dispatched units
    injection_mw: Floats  # by bus: all that enters the lines there
    flow_mw: Floats  # by line, positive from its `from_bus`
    shadow_price: Floats  # by line: the saving per hour from one more MW of limit


def check_market(grid: Grid, lost_load_price: float) -> None:
    """Refuse a market that could set no price."""
    if not grid.has_costs:
        raise GridError(
            f"{grid.name} has no generator costs, so it sets no prices. Add them (gencost in "
            "MATPOWER, poly_cost or pwl_cost in pandapower), or replace the generators."
        )
    if not 0 < lost_load_price <= 1e9:
        raise GridError(f"lost_load_price is {lost_load_price}. Give a positive price, up to 1e9.")


def tabulate_bids(grid: Grid, *rows: ArrayLike | None) -> Floats:
    """Check an hour's arrays, given in the order of the table's rows, and stack them."""
    bids = np.zeros((len(_BID_NAMES), len(grid.buses)))
    for row, values in enumerate(rows):
        if values is not None or row == DEMAND:
            bids[row] = _shaped(grid, _BID_NAMES[row], values)
    valid = (bids >= _LEAST) & (bids <= _MOST)
    if np.count_nonzero(valid) < valid.size:
        for name, values, least in zip(_BID_NAMES, bids, _LEAST[:, 0], strict=True):
            checked_by_bus(grid, name, values, least)
    return bids


def checked_by_bus(grid: Grid, name: str, values: ArrayLike, least: float = -_MOST) -> Floats:
    """One finite number for each bus."""
    array = _shaped(grid, name, values)
    for bus in np.flatnonzero(~((array >= least) & (array <= _MOST))):
        raise GridError(
            f"{name} is {array[bus]} at bus {grid.buses[bus]} of {grid.name}. "
            f"Give a number from {least:g} to {_MOST:g}."
        )
    return array


def _shaped(grid: Grid, name: str, values: ArrayLike | None) -> Floats:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise GridError(f"{name} is not an array of numbers. Give one number a bus.") from None
    if array.shape != grid.buses.shape:
        raise GridError(
            f"{name} has shape {array.shape}, but {grid.name} has {len(grid.buses)} buses. "
            "Give one number a bus, in the case's order."
        )
    return array


def settle_dead_buses(grid: Grid, bids: Floats, by_bus: Floats) -> None:
    """Nothing reaches or leaves a bus that is out of service, and its price stays 0."""
    dead = ~grid.in_service
    surplus_mw = np.maximum(-bids[DEMAND, dead], 0)
    by_bus[SHED, dead] = np.maximum(bids[DEMAND, dead], 0)
    by_bus[CURTAILED, dead] = np.minimum(surplus_mw, bids[CURTAILABLE, dead])
    by_bus[SPILLED, dead] = surplus_mw - by_bus[CURTAILED, dead]


def summarise(by_bus: Floats, cost: float, flow_mw: Floats, shadow_price: Floats) -> Clearing:
    """Make a `Clearing` of a table of results."""
    shed_mw, spilled_mw, curtailed_mw = np.add.reduce(by_bus[SHED:], axis=1).tolist()
    return Clearing(
        by_bus[LMP],
        cost,
        shed_mw,
        spilled_mw,
        curtailed_mw,
        by_bus[GENERATION],
        by_bus[INJECTION],
        flow_mw,
        shadow_price,
    )
