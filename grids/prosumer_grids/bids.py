"""Check and package the demand and the available output that a market is given to clear."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from prosumer_grids.arrays import Floats
from prosumer_grids.errors import GridError
from prosumer_grids.grid import Grid

Elastic = tuple[ArrayLike, ArrayLike]

_MOST = 1e12
_NAMES = ("demand_mw", "curtailable_mw", "the elastic slope_mw", "the elastic price")
_LEAST = (-_MOST, 0.0, 0.0, -_MOST)
_LEAST_BY_ROW = np.reshape(_LEAST, (-1, 1, 1))


class Bids(NamedTuple):
    """The checked inputs of a market, for one hour or many.

    The fields are the arguments of `NodalMarket.clear`, with its `elastic` pair split into
    `slope_mw` and `price`. Each is [hour, bus], except `available_mw`, which is [hour, unit] for
    the units named in `Grid.with_availability`.
    """

    demand_mw: Floats
    curtailable_mw: Floats
    slope_mw: Floats
    price: Floats
    available_mw: Floats


def bids_of_hour(
    grid: Grid,
    demand_mw: ArrayLike,
    curtailable_mw: ArrayLike | None,
    elastic: Elastic | None,
    available_mw: ArrayLike | None,
) -> Bids:
    """Check one hour's arrays, and return them as `Bids` with one row.

    The arrays are stacked and checked together, since each NumPy call is a noticeable share of the
    time that an hour takes to clear.
    """
    table = np.zeros((len(_NAMES), 1, len(grid.buses)))
    for row, values in enumerate((demand_mw, curtailable_mw, *_pair(elastic))):
        if values is not None or row == 0:
            table[row, 0] = _by_bus(grid, _NAMES[row], values, ())
    valid = (table >= _LEAST_BY_ROW) & (table <= _MOST)
    if np.count_nonzero(valid) < valid.size:
        for name, values, least in zip(_NAMES, table[:, 0], _LEAST, strict=True):
            checked_by_bus(grid, name, values, least)
    return Bids(table[0], table[1], table[2], table[3], checked_available(grid, available_mw)[None])


def bids_of_hours(
    grid: Grid,
    demand_mw: ArrayLike,
    curtailable_mw: ArrayLike | None,
    elastic: Elastic | None,
    available_mw: ArrayLike | None,
) -> Bids:
    """Check many hours' arrays, and return them as `Bids`.

    An array that already suits the compiled kernels is not copied.
    """
    demand = _numbers("demand_mw", demand_mw)
    if demand.ndim != 2:
        raise GridError(
            f"demand_mw has shape {demand.shape}. Give a row for each hour and a column for each "
            f"of the {len(grid.buses)} buses of {grid.name}."
        )
    hours, blank = demand.shape[:1], np.zeros(demand.shape)
    given = zip(_NAMES, (demand, curtailable_mw, *_pair(elastic)), _LEAST, strict=True)
    arrays = [blank if v is None else checked_by_bus(grid, n, v, low, hours) for n, v, low in given]
    arrays.append(checked_available(grid, available_mw, hours))
    # A read-only or strided array would compile the kernels a second time.
    return Bids(*(np.require(array, requirements=["C", "A", "W"]) for array in arrays))


def checked_by_bus(
    grid: Grid, name: str, values: ArrayLike, least: float = -_MOST, hours: tuple[int, ...] = ()
) -> Floats:
    """Return `values` as [*hours, bus], or raise `GridError` if misshapen or out of range."""
    array = _by_bus(grid, name, values, hours)
    if not _is_within(array, least):
        places = [f"at bus {bus} of {grid.name}" for bus in grid.buses]
        raise _out_of_range(name, array, least, places)
    return array


def checked_available(
    grid: Grid, available_mw: ArrayLike | None, hours: tuple[int, ...] = ()
) -> Floats:
    """Return `available_mw` as [*hours, unit], or raise `GridError` if it is unfit.

    It must hold a finite number, not negative, for each name of `Grid.with_availability`.
    """
    names = grid.availability.names
    if available_mw is None:
        if names:
            raise GridError(
                f"{grid.name} has generators whose maximum changes by the hour, such as "
                f"{names[0]!r}. Give available_mw."
            )
        return np.empty((*hours, 0))
    array = _numbers("available_mw", available_mw)
    if array.shape != (*hours, len(names)):
        raise GridError(
            f"available_mw has shape {array.shape}, where {(*hours, len(names))} is needed. "
            f"Give one number for each name that {grid.name} was given in with_availability."
        )
    if not _is_within(array, 0.0):
        raise _out_of_range("available_mw", array, 0.0, [f"for {name!r}" for name in names])
    return np.array(array, order="C")


def _pair(elastic: Elastic | None) -> tuple[ArrayLike | None, ArrayLike | None]:
    try:
        slope_mw, price = (None, None) if elastic is None else elastic
    except (TypeError, ValueError):
        raise GridError("elastic is not a pair. Give it as (slope_mw, price).") from None
    return slope_mw, price


def _numbers(name: str, values: ArrayLike | None) -> Floats:
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise GridError(f"{name} is not an array of numbers. Give one.") from None


def _by_bus(grid: Grid, name: str, values: ArrayLike | None, hours: tuple[int, ...]) -> Floats:
    array = _numbers(name, values)
    if array.shape != hours + grid.buses.shape:
        rows = f", in each of demand_mw's {hours[0]} hours" if hours else ""
        raise GridError(
            f"{name} has shape {array.shape}, but {grid.name} has {len(grid.buses)} buses. "
            f"Give one number a bus, in the case's order{rows}."
        )
    return array


def _is_within(array: Floats, least: float) -> bool:
    return not array.size or bool(array.min() >= least and array.max() <= _MOST)


def _out_of_range(name: str, array: Floats, least: float, places: Sequence[str]) -> GridError:
    *hour, column = first = np.argwhere(~((array >= least) & (array <= _MOST)))[0]
    when = f" in hour {hour[0]}" if hour else ""
    return GridError(
        f"{name} is {array[tuple(first)]} {places[column]}{when}. "
        f"Give a number from {least:g} to {_MOST:g}."
    )
