"""From an hour's bids to an island's offers, and from its solution back to buses and lines."""

from typing import NamedTuple

import numpy as np

from prosumer_grids.arrays import Floats, Ints
from prosumer_grids.clearing import (
    CURTAILABLE,
    CURTAILED,
    DEMAND,
    GENERATION,
    INJECTION,
    LMP,
    PRICE,
    SHED,
    SLOPE,
    SPILLED,
)
from prosumer_grids.nodal.active_set import ActiveSet
from prosumer_grids.nodal.ascent import ascend
from prosumer_grids.nodal.certificate import is_optimal
from prosumer_grids.nodal.compiling import inner, kernel
from prosumer_grids.nodal.network import Network
from prosumer_grids.nodal.problem import Offers, Solution

# The generators' offers come first. Then each bus has these four.
CURTAIL, FLEX, SHED_LOAD, SPILL = range(4)
OFFERS_PER_BUS = 4

TOLERANCE = 1e-7


class Layout(NamedTuple):
    """Where an island's buses, lines and generators stand in the whole grid."""

    bus: Ints
    line: Ints
    generator_bus: Ints
    fixed_demand_mw: Floats  # by the island's bus
    fixed_draw_mw: Floats
    nodes: int
    constant_cost: float
    lost_load_price: float


@kernel
def clear_hour(
    layout: Layout,
    network: Network,
    offers: Offers,
    active: ActiveSet,
    bids: Floats,
    by_bus: Floats,
    by_line: Floats,
) -> float:
    """Fill in the island's results and return its cost, or NaN if the optimum was not reached."""
    demand_mw = post_bids(layout, offers, bids)
    solution = ascend(network, offers, demand_mw, active)
    if not is_optimal(network, offers, demand_mw, solution, TOLERANCE):
        return np.nan
    return record(layout, offers, solution, bids, by_bus, by_line)


@inner
def post_bids(layout: Layout, offers: Offers, bids: Floats) -> Floats:
    """Write the hour's bids into the buses' offers, and return demand by node."""
    demand_mw = np.zeros(layout.nodes)
    for i in range(len(layout.bus)):
        bus, first = layout.bus[i], len(layout.generator_bus) + OFFERS_PER_BUS * i
        demand_mw[offers.node[first]] += bids[DEMAND, bus] + layout.fixed_demand_mw[i]
        offers.low_mw[first + CURTAIL] = -bids[CURTAILABLE, bus]

        # An elastic bid falls until the lost-load price, where whatever is left of it is shed.
        slope_mw, price = bids[SLOPE, bus], bids[PRICE, bus]
        most_flex_mw = slope_mw * (layout.lost_load_price - price)
        offers.price[first + FLEX] = price
        offers.slope_mw[first + FLEX] = slope_mw
        offers.low_mw[first + FLEX] = -np.inf if slope_mw > 0 else 0.0
        offers.high_mw[first + FLEX] = most_flex_mw
        left_mw = max(bids[DEMAND, bus] - most_flex_mw, 0.0)
        offers.high_mw[first + SHED_LOAD] = left_mw + layout.fixed_draw_mw[i]
    return demand_mw


@inner
def record(
    layout: Layout,
    offers: Offers,
    solution: Solution,
    bids: Floats,
    by_bus: Floats,
    by_line: Floats,
) -> float:
    """Copy a solution into the grid's tables of results, and return its cost of generation."""
    supply_mw = solution.supply_mw
    for offer in range(len(supply_mw)):
        supply_mw[offer] = min(max(supply_mw[offer], offers.low_mw[offer]), offers.high_mw[offer])
    cost = layout.constant_cost
    for offer in range(len(layout.generator_bus)):
        by_bus[GENERATION, layout.generator_bus[offer]] += supply_mw[offer]
        cost += offers.price[offer] * supply_mw[offer]
        if offers.slope_mw[offer] > 0:
            cost += supply_mw[offer] * supply_mw[offer] / (2 * offers.slope_mw[offer])
    for i in range(len(layout.bus)):
        bus, first = layout.bus[i], len(layout.generator_bus) + OFFERS_PER_BUS * i
        by_bus[LMP, bus] = _lmp(solution.price[offers.node[first]], layout.lost_load_price)
        by_bus[CURTAILED, bus] = abs(supply_mw[first + CURTAIL])
        by_bus[SHED, bus] = supply_mw[first + SHED_LOAD]
        by_bus[SPILLED, bus] = abs(supply_mw[first + SPILL])
        injection_mw = by_bus[GENERATION, bus] - bids[DEMAND, bus] - layout.fixed_demand_mw[i]
        for offer in range(first, first + OFFERS_PER_BUS):
            injection_mw += supply_mw[offer]
        by_bus[INJECTION, bus] = injection_mw
    for i in range(len(layout.line)):
        shadow_price = abs(solution.congestion_price[i])
        by_line[0, layout.line[i]] = solution.flow_mw[i]
        by_line[1, layout.line[i]] = shadow_price if shadow_price > 10 * TOLERANCE else 0.0
    return cost


@inner
def _lmp(dual: float, lost_load_price: float) -> float:
    """One more MW of demand can always be shed, so no bus pays more than for that."""
    if abs(dual) < 1e-11:  # curtailment's price is exactly 0, whatever sign rounding gives it
        return 0.0
    return min(max(dual, -lost_load_price), lost_load_price)
