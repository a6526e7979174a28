"""The offers that the solvers take for one island and hour, and the solution that they give."""

from typing import NamedTuple

import numpy as np

from prosumer_grids.arrays import Floats, Ints
from prosumer_grids.nodal.numerics.compiling import allocating, inner

LOW, MARGINAL, HIGH = -1, 0, 1


class Offers(NamedTuple):
    """All the power that the market can adjust, as supply curves at nodes. Arrays are [offer].

    A *ramp* supplies `slope_mw * (node's price - price)` within its bounds. A *step*, marked by a
    slope of 0, supplies its low bound below `price`, its high bound above, and any amount at it.
    """

    node: Ints
    price: Floats
    slope_mw: Floats
    low_mw: Floats
    high_mw: Floats


class Solution(NamedTuple):
    """The dispatch, prices and flows of one island in one hour."""

    supply_mw: Floats  # by offer
    price: Floats  # by node
    flow_mw: Floats  # by line
    congestion_price: Floats  # by line, with the sign of the flow that it holds back


@allocating
def blank_solution(nodes: int, offers: int, lines: int) -> Solution:
    return Solution(np.zeros(offers), np.zeros(nodes), np.zeros(lines), np.zeros(lines))


@inner
def inject(offers: Offers, supply_mw: Floats, demand_mw: Floats, injection_mw: Floats) -> None:
    """Write supply less demand into `injection_mw`, as [node]."""
    for node in range(len(demand_mw)):
        injection_mw[node] = -demand_mw[node]
    for offer in range(len(supply_mw)):
        injection_mw[offers.node[offer]] += supply_mw[offer]


@inner
def rounding_mw(demand_mw: Floats) -> float:
    """Return the power below which an imbalance or an overload is rounding error."""
    total_mw = 0.0
    for node in range(len(demand_mw)):
        total_mw += abs(demand_mw[node])
    return 1e-8 + 1e-12 * total_mw
