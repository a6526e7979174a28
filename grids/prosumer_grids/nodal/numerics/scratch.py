"""Work arrays that the search reuses, since allocating them anew would take longer."""

from typing import NamedTuple

import numpy as np

from prosumer_grids.arrays import Floats, Ints
from prosumer_grids.nodal.numerics.compiling import allocating


class Margin(NamedTuple):
    """The marginal offers, and the directions in which they resist a move of the multipliers.

    An offer is marginal when it is off its bounds; `Offers` defines steps and ramps. The first rows
    of `basis` would change the price of a marginal step, which is not allowed. The rows from there
    to the rank move ramps. Any other direction moves no supply at all.
    """

    offer: Ints  # the marginal steps, then the ramps
    slope_mw: Floats
    columns: Floats  # [active row, marginal offer]
    basis: Floats
    coordinates: Floats  # of each column, in that basis
    curvature: Floats
    weighted: Floats  # by marginal offer
    part_mw: Floats  # by row of the basis
    move: Floats


class Crossings(NamedTuple):
    """The offers whose supply changes along a direction, and between which distances."""

    offer: Ints
    start: Floats
    end: Floats
    price_rate: Floats  # of the offer's node, per unit of distance


class Scratch(NamedTuple):
    """All the work arrays of one island's search."""

    margin: Margin
    crossings: Crossings
    shortfall_mw: Floats  # by active row
    direction: Floats
    injection_mw: Floats  # by node
    spare: Floats


@allocating
def make_scratch(nodes: int, offers: int, rows: int) -> Scratch:
    """Allocate the work arrays, with room for `rows` active constraints."""
    margin = Margin(
        np.zeros(offers, np.int64),
        np.zeros(offers),
        np.empty((rows, offers)),
        np.empty((rows, rows)),
        np.empty((rows, offers)),
        np.empty((rows, rows)),
        np.zeros(offers),
        np.zeros(rows),
        np.zeros(rows),
    )
    crossings = Crossings(
        np.zeros(offers, np.int64), np.zeros(offers), np.zeros(offers), np.zeros(offers)
    )
    return Scratch(
        margin, crossings, np.zeros(rows), np.zeros(rows), np.zeros(nodes), np.zeros(nodes)
    )
