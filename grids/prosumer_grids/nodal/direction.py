"""Which way to move the multipliers so that the active constraints come to hold."""

import math
from typing import NamedTuple

import numpy as np

from prosumer_grids.arrays import Floats, Ints
from prosumer_grids.nodal import dense
from prosumer_grids.nodal.active_set import ActiveSet
from prosumer_grids.nodal.compiling import inner
from prosumer_grids.nodal.problem import MARGINAL, Offers


class Margin(NamedTuple):
    """The offers that are off their bounds, and the directions in which they resist a move.

    The first `steps` rows of `basis` would change the price of a marginal step, which is not
    allowed. The rows from there to `rank` move ramps. Any other direction moves no supply at all.
    """

    offer: Ints  # the marginal steps, then the ramps
    slope_mw: Floats
    steps: int
    rank: int
    basis: Floats
    coordinates: Floats  # of each offer's column of the active rows, in that basis


@inner
def find_margin(active: ActiveSet, offers: Offers, price: Floats) -> Margin:
    chosen = np.zeros(len(offers.node), np.int64)
    count = 0
    for offer in range(len(chosen)):
        if active.status[offer] == MARGINAL:
            chosen[count] = offer
            count += 1
    steps = count
    for offer in range(len(chosen)):
        if offers.slope_mw[offer] > 0:
            wish_mw = offers.slope_mw[offer] * (price[offers.node[offer]] - offers.price[offer])
            if offers.low_mw[offer] <= wish_mw <= offers.high_mw[offer]:
                chosen[count] = offer
                count += 1
    columns, slope_mw = np.zeros((count, active.size[0])), np.zeros(count)
    for i in range(count):
        slope_mw[i] = offers.slope_mw[chosen[i]]
        for row in range(active.size[0]):
            columns[i, row] = active.rows[row, offers.node[chosen[i]]]
    basis, coordinates, rank = dense.orthogonalise(columns, slope_mw, steps)
    return Margin(chosen, slope_mw, steps, rank, basis, coordinates)


@inner
def drift(margin: Margin, offers: Offers, price: Floats) -> Floats:
    """The least move that restores each marginal step's price, which rounding wears away."""
    error = np.zeros(margin.steps)
    for i in range(margin.steps):
        error[i] = offers.price[margin.offer[i]] - price[offers.node[margin.offer[i]]]
    dense.solve_upper_transposed(margin.coordinates, error)
    return dense.combine(error, margin.basis)


@inner
def free_direction(margin: Margin, shortfall_mw: Floats) -> tuple[Floats, float]:
    """The part of the shortfall that no marginal offer can cover, and its length."""
    part_mw = np.zeros(len(shortfall_mw))
    dense.add_multiple(part_mw, 1.0, shortfall_mw)
    dense.remove_span(part_mw, margin.basis, margin.rank)
    dense.remove_span(part_mw, margin.basis, margin.rank)  # again, for what rounding left behind
    return part_mw, math.sqrt(dense.dot(part_mw, part_mw))


@inner
def newton_direction(margin: Margin, shortfall_mw: Floats) -> tuple[Floats, float, float]:
    """The move at which the ramps cover their part of the shortfall.

    Also returns the dual's rate of ascent along that move, and the length of that part.
    """
    steps, size = margin.steps, margin.rank - margin.steps
    curvature, part_mw, move = np.zeros((size, size)), np.zeros(size), np.zeros(size)
    weighted = np.zeros(len(margin.slope_mw))
    for row in range(size):
        part_mw[row] = move[row] = dense.dot(margin.basis[steps + row], shortfall_mw)
        for i in range(len(weighted)):
            weighted[i] = margin.slope_mw[i] * margin.coordinates[steps + row, i]
        for column in range(row, size):
            curvature[row, column] = dense.dot(weighted, margin.coordinates[steps + column])
    dense.solve_positive(curvature, move)
    direction = np.zeros(len(shortfall_mw))
    for row in range(size):
        dense.add_multiple(direction, move[row], margin.basis[steps + row])
    return direction, dense.dot(part_mw, move), math.sqrt(dense.dot(part_mw, part_mw))


@inner
def cover_with_steps(margin: Margin, shortfall_mw: Floats, supply_mw: Floats) -> None:
    """Let the marginal steps supply what is still short."""
    share_mw = np.zeros(margin.steps)
    for i in range(margin.steps):
        share_mw[i] = dense.dot(margin.basis[i], shortfall_mw)
    dense.solve_upper(margin.coordinates, share_mw)
    for i in range(margin.steps):
        supply_mw[margin.offer[i]] += share_mw[i]
