"""Choose which way to move the multipliers, so that the active constraints come to hold."""

import math
from typing import NamedTuple

from prosumer_grids.arrays import Floats
from prosumer_grids.nodal.numerics import dense
from prosumer_grids.nodal.numerics.compiling import inner
from prosumer_grids.nodal.numerics.scratch import Margin
from prosumer_grids.nodal.problem import MARGINAL, Offers
from prosumer_grids.nodal.search.active_set import ActiveSet


class Extent(NamedTuple):
    """The sizes in use in a `Margin`: marginal steps, all marginal offers, rank and rows."""

    steps: int
    offers: int
    rank: int
    rows: int


@inner
def find_margin(active: ActiveSet, offers: Offers, price: Floats, margin: Margin) -> Extent:
    """List the marginal offers in `margin`, orthogonalise their columns, and return the sizes."""
    rows, count = active.size[0], 0
    for offer in range(len(offers.node)):
        if active.status[offer] == MARGINAL:
            margin.offer[count] = offer
            count += 1
    steps = count
    for offer in range(len(offers.node)):
        if offers.slope_mw[offer] > 0:
            wish_mw = offers.slope_mw[offer] * (price[offers.node[offer]] - offers.price[offer])
            if offers.low_mw[offer] <= wish_mw <= offers.high_mw[offer]:
                margin.offer[count] = offer
                count += 1
    for i in range(count):
        margin.slope_mw[i] = offers.slope_mw[margin.offer[i]]
        node = offers.node[margin.offer[i]]
        for row in range(rows):
            margin.columns[row, i] = active.rows[row, node]
    rank = dense.orthogonalise(margin, steps, count, rows)
    return Extent(steps, count, rank, rows)


@inner
def drift(margin: Margin, used: Extent, offers: Offers, price: Floats, direction: Floats) -> None:
    """Write the least move that restores each marginal step's price, which rounding wears away."""
    for i in range(used.steps):
        margin.move[i] = offers.price[margin.offer[i]] - price[offers.node[margin.offer[i]]]
    dense.solve_upper_transposed(margin.coordinates, margin.move, used.steps)
    dense.combine(direction, margin.move, margin.basis, 0, used.steps, used.rows)


@inner
def free_direction(margin: Margin, used: Extent, shortfall_mw: Floats, direction: Floats) -> float:
    """Write the part of the shortfall that no marginal offer can cover, and return its length."""
    for row in range(used.rows):
        direction[row] = shortfall_mw[row]
    for _ in range(2):  # again, for what rounding left behind
        dense.remove_span(direction, margin.basis, used.rank, used.rows)
    return math.sqrt(dense.dot(direction, direction, used.rows))


@inner
def newton_direction(
    margin: Margin, used: Extent, shortfall_mw: Floats, direction: Floats
) -> tuple[float, float]:
    """Write the move of the multipliers at which the ramps cover their part of the shortfall.

    Return the dual's rate of ascent along that move, and the length of that part.
    """
    steps, size, part_mw, move = used.steps, used.rank - used.steps, margin.part_mw, margin.move
    for row in range(size):
        part_mw[row] = move[row] = dense.dot_row(margin.basis, steps + row, shortfall_mw, used.rows)
        for i in range(used.offers):
            margin.weighted[i] = margin.slope_mw[i] * margin.coordinates[steps + row, i]
        for column in range(row, size):
            margin.curvature[row, column] = dense.dot_row(
                margin.coordinates, steps + column, margin.weighted, used.offers
            )
    dense.solve_positive(margin.curvature, move, size)
    dense.combine(direction, move, margin.basis, steps, used.rank, used.rows)
    return dense.dot(part_mw, move, size), math.sqrt(dense.dot(part_mw, part_mw, size))


@inner
def cover_with_steps(margin: Margin, used: Extent, shortfall_mw: Floats, supply_mw: Floats) -> None:
    """Let the marginal steps supply what is still short."""
    for i in range(used.steps):
        margin.part_mw[i] = dense.dot_row(margin.basis, i, shortfall_mw, used.rows)
    dense.solve_upper(margin.coordinates, margin.part_mw, used.steps)
    for i in range(used.steps):
        supply_mw[margin.offer[i]] += margin.part_mw[i]
