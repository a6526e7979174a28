"""Turn units and their cost curves, from either format, into blocks of output."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prosumer_grids.arrays import Floats
from prosumer_grids.errors import GridError
from prosumer_grids.grid import Generators, Kind
from prosumer_grids.readers.limits import LARGEST_VALUE

_ROUNDED_SLOPE = 1e-3  # rounding a straight line's points can lower its slope by this, per MWh


class Block(NamedTuple):
    """A row of `Generators`."""

    bus: int
    kind: Kind
    min_mw: float
    max_mw: float
    quadratic: float = 0.0
    linear: float = 0.0
    constant: float = 0.0


def unit(where: str, bus: int, kind: Kind, min_mw: float, max_mw: float) -> Block:
    """A unit that costs nothing yet. `where` names its file and row."""
    if not (min_mw <= max_mw and min_mw < LARGEST_VALUE and max_mw > -LARGEST_VALUE):
        raise GridError(
            f"{where}: output runs from {min_mw:g} to {max_mw:g} MW. Give a minimum that is no "
            "greater than the maximum."
        )
    return Block(bus, kind, min_mw, max_mw)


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
    constant = cost[first] - slope[first] * output_mw[first]
    return [block._replace(max_mw=ends_mw[0], linear=slope[first], constant=constant)] + [
        block._replace(min_mw=0.0, max_mw=width_mw, linear=linear)
        for width_mw, linear in zip(np.diff(ends_mw), slope[first + 1 :], strict=False)
    ]


def stack(blocks: Sequence[Block]) -> Generators:
    table = np.array(blocks, dtype=np.float64).reshape(-1, len(Block._fields))
    bus, kind, *numbers = table.T.copy()
    return Generators(bus.astype(np.int64), kind.astype(np.int64), *numbers)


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
