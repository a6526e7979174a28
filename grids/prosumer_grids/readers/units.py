"""Turn units and their cost curves, from either format, into blocks of output."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from prosumer_grids.arrays import Floats
from prosumer_grids.catalogue import UnitCatalogue
from prosumer_grids.elements import Generators, UnitKind
from prosumer_grids.errors import GridError
from prosumer_grids.readers.limits import LARGEST_VALUE

_ROUNDED_SLOPE = 1e-3  # rounding a straight line's points can lower its slope by this, per MWh


class Block(NamedTuple):
    """One block of a unit's output, while the case is read. It becomes a row of `Generators`."""

    bus: int
    kind: UnitKind
    min_mw: float
    max_mw: float
    quadratic: float = 0.0
    linear: float = 0.0
    constant: float = 0.0
    unit: int = -1
    first_point_mw: float = -np.inf  # below this, the case does not say what it costs


Pricing = Callable[[Block], list[Block]]
"""A function that attaches a unit's cost to its range of output, giving a block for each piece."""


class CaseUnit(NamedTuple):
    """One unit as the case lists it, whether or not it is dispatched.

    `where` names its file and row, for messages. `fixed_mw` is its part of
    `Grid.fixed_generation_mw`.
    """

    where: str
    name: str
    bus: int
    bus_in_service: bool
    kind: UnitKind
    limits_mw: tuple[float, float] | None  # None if it is not dispatched
    priced: Pricing
    fixed_mw: float = 0.0


def free(block: Block) -> list[Block]:
    """Price a unit at no cost."""
    return [block]


def tabulate_units(case_units: Iterable[CaseUnit]) -> tuple[Generators, UnitCatalogue]:
    """Return the blocks of the units that are dispatched, and the catalogue of all units."""
    blocks, curves, faults, listed = [], [], [], list(case_units)
    for number, entry in enumerate(listed):
        if entry.limits_mw:
            _check_limits(entry.where, *entry.limits_mw)
            blocks += entry.priced(Block(entry.bus, entry.kind, *entry.limits_mw, unit=number))
        try:
            curves += _whole_curve(entry, number)
            faults.append("")
        except GridError as error:  # a fault of an idle unit matters only if it is called on
            faults.append(str(error))
    names, fixed_mw = tuple(e.name for e in listed), np.array([e.fixed_mw for e in listed], float)
    return _stack(blocks), UnitCatalogue(names, tuple(faults), fixed_mw, _stack(curves))


def _whole_curve(entry: CaseUnit, number: int) -> list[Block]:
    """Return a unit's cost curve from 0 MW with no upper limit, with equal pieces joined.

    Joining the pieces that have one price makes the market clear faster.

    A unit whose points begin above 0 is off at 0, so it does not pay for running at no load.
    """
    if not entry.bus_in_service:
        raise GridError(f"{entry.where}: its bus is out of service. Put the bus in service.")
    if entry.kind == UnitKind.LOAD:
        raise GridError(f"{entry.where} is a dispatchable load. Name only generators.")
    first, *rest = entry.priced(Block(entry.bus, entry.kind, 0.0, np.inf, unit=number))
    curve = [first._replace(constant=0.0) if first.first_point_mw > 0 else first]
    for piece in rest:
        if piece.linear == curve[-1].linear:
            curve[-1] = curve[-1]._replace(max_mw=curve[-1].max_mw + piece.max_mw)
        else:
            curve.append(piece)
    return curve


def _check_limits(where: str, min_mw: float, max_mw: float) -> None:
    if not (min_mw <= max_mw and min_mw < LARGEST_VALUE and max_mw > -LARGEST_VALUE):
        raise GridError(
            f"{where}: output runs from {min_mw:g} to {max_mw:g} MW. Give a minimum that is no "
            "greater than the maximum."
        )


def with_polynomial_cost(where: str, block: Block, coefficients: Floats) -> list[Block]:
    """Price a unit by a polynomial, given from its constant term upward."""
    _check_finite(where, coefficients)
    if coefficients[3:].any():
        raise GridError(
            f"{where}: the cost has a cubic or higher term, which is not modelled. "
            "Fit a quadratic or piecewise linear cost."
        )
    constant, linear, quadratic = np.append(coefficients, np.zeros(3))[:3].tolist()
    if quadratic < 0:
        raise GridError(
            f"{where}: the quadratic term is {quadratic:g}, so the cost is not convex. "
            "Give a term of 0 or more."
        )
    return [block._replace(quadratic=quadratic, linear=linear, constant=constant)]


def with_piecewise_cost(where: str, block: Block, output_mw: Floats, cost: Floats) -> list[Block]:
    """Price a unit by straight lines through points. The first and last extend to its limits."""
    slope = _slopes(where, output_mw, cost)
    corners_mw = output_mw[1:-1]
    first = int(np.searchsorted(corners_mw, block.min_mw, side="right"))
    inside_mw = corners_mw[(corners_mw > block.min_mw) & (corners_mw < block.max_mw)]
    ends_mw = np.append(inside_mw, block.max_mw)
    block = block._replace(first_point_mw=output_mw[0])
    constant = cost[first] - slope[first] * output_mw[first]
    return [block._replace(max_mw=ends_mw[0], linear=slope[first], constant=constant)] + [
        block._replace(min_mw=0.0, max_mw=width_mw, linear=linear)
        for width_mw, linear in zip(np.diff(ends_mw), slope[first + 1 :], strict=False)
    ]


def _stack(blocks: Sequence[Block]) -> Generators:
    table = np.array(blocks, dtype=np.float64).reshape(-1, len(Block._fields))
    bus, kind, min_mw, max_mw, quadratic, linear, constant, number, _ = table.T.copy()
    bus, kind, number = np.array([bus, kind, number], dtype=np.int64)
    return Generators(bus, kind, min_mw, max_mw, quadratic, linear, constant, number)


def _slopes(where: str, output_mw: Floats, cost: Floats) -> Floats:
    _check_finite(where, np.append(output_mw, cost))
    if len(output_mw) < 2 or (np.diff(output_mw) < 1e-12).any():
        raise GridError(
            f"{where}: give a piecewise cost two or more points, in rising order of MW."
        )
    slope = np.diff(cost) / np.diff(output_mw)
    if (np.maximum.accumulate(slope) - slope > _ROUNDED_SLOPE).any():
        raise GridError(
            f"{where}: the piecewise cost is not convex. Make each piece at least as steep as the "
            "one before."
        )
    return slope


def _check_finite(where: str, numbers: Floats) -> None:
    if not (np.abs(numbers) <= LARGEST_VALUE).all():
        raise GridError(
            f"{where}: a term of the cost is missing or not finite. "
            f"Give numbers no larger than {LARGEST_VALUE:g}."
        )
