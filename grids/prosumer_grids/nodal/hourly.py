"""The compiled loop that clears an island hour by hour.

For each hour it writes the bids into the island's offers, solves, checks the solution, and adds it
to the results of the whole grid.
"""

from typing import NamedTuple

import numpy as np

from prosumer_grids.arrays import Floats, Ints
from prosumer_grids.bids import Bids
from prosumer_grids.clearing import (
    COST,
    CURTAILED,
    FLOW,
    GENERATION,
    INJECTION,
    LMP,
    SHADOW_PRICE,
    SHED,
    SPILLED,
    Results,
)
from prosumer_grids.nodal.certificate import is_optimal
from prosumer_grids.nodal.network import Topology
from prosumer_grids.nodal.numerics.compiling import inner, kernel
from prosumer_grids.nodal.numerics.dense import clear
from prosumer_grids.nodal.numerics.scratch import make_scratch
from prosumer_grids.nodal.problem import Offers, Solution, blank_solution
from prosumer_grids.nodal.search.active_set import ActiveSet, forget
from prosumer_grids.nodal.search.ascent import ascend

# The offers of generators come first, and those of DC lines next. Then each bus has these four.
CURTAIL, FLEX, SHED_LOAD, SPILL = range(4)
OFFERS_PER_BUS = 4

TOLERANCE = 1e-7
BLOCK_HOURS = 24  # in `clear_many`, each such block starts cold, so that threads can share them


class AvailabilityLimits(NamedTuple):
    """The offers whose upper bounds follow their unit's `available_mw`, each as [offer]."""

    offer: Ints
    """The offer's index in `Offers`."""
    column: Ints
    """The column of `available_mw` that belongs to the offer's unit."""
    start_mw: Floats
    """The unit's output at which this offer begins."""
    width_mw: Floats
    """The offer's size when the unit is fully available."""


class Layout(NamedTuple):
    """The indices of an island's elements in the whole grid, and the island's constants."""

    bus: Ints
    line: Ints
    generator_bus: Ints  # by offer of a generator
    dc_line: Ints  # by offer of a DC line, as are the next three
    dc_from_bus: Ints
    dc_to_bus: Ints
    dc_efficiency: Floats
    limits: AvailabilityLimits
    fixed_demand_mw: Floats  # by the island's bus
    fixed_draw_mw: Floats
    nodes: int
    constant_cost: float
    lost_load_price: float


@kernel
def clear_hours(
    layout: Layout,
    network: Topology,
    offers: Offers,
    active: ActiveSet,
    bids: Bids,
    results: Results,
    first: int,
    end: int,
    in_blocks: bool,
) -> int:
    """Clear the hours in `range(first, end)`, and add the island's part to `results`.

    Return the first hour that fails the checks of optimality, or `end` if none does.
    """
    demand_mw = np.zeros(layout.nodes)
    solution = blank_solution(layout.nodes, len(offers.node), len(layout.line))
    scratch = make_scratch(layout.nodes, len(offers.node), len(active.multiplier))
    for hour in range(first, end):
        if in_blocks and hour % BLOCK_HOURS == 0:
            forget(active)
        write_bids(layout, offers, bids, hour, demand_mw)
        ascend(network, offers, demand_mw, active, solution, scratch)
        if not is_optimal(
            network, offers, demand_mw, solution, TOLERANCE, scratch.injection_mw, scratch.spare
        ):
            return hour
        add_results(layout, offers, solution, bids, results, hour)
    return end


@inner
def write_bids(layout: Layout, offers: Offers, bids: Bids, hour: int, demand_mw: Floats) -> None:
    """Write the hour's bids into `offers`, and its demand into `demand_mw`, as [node]."""
    limits = layout.limits
    for i in range(len(limits.offer)):
        left_mw = bids.available_mw[hour, limits.column[i]] - limits.start_mw[i]
        offers.high_mw[limits.offer[i]] = min(max(left_mw, 0.0), limits.width_mw[i])
    clear(demand_mw, layout.nodes)
    priced = len(layout.generator_bus) + len(layout.dc_line)
    for i in range(len(layout.bus)):
        bus, first = layout.bus[i], priced + OFFERS_PER_BUS * i
        demand_mw[offers.node[first]] += bids.demand_mw[hour, bus] + layout.fixed_demand_mw[i]
        offers.low_mw[first + CURTAIL] = -bids.curtailable_mw[hour, bus]

        # An elastic bid falls until the lost-load price, where whatever is left of it is shed.
        slope_mw, price = bids.slope_mw[hour, bus], bids.price[hour, bus]
        most_flex_mw = slope_mw * (layout.lost_load_price - price)
        offers.price[first + FLEX] = price
        offers.slope_mw[first + FLEX] = slope_mw
        offers.low_mw[first + FLEX] = -np.inf if slope_mw > 0 else 0.0
        offers.high_mw[first + FLEX] = most_flex_mw
        left_mw = max(bids.demand_mw[hour, bus] - most_flex_mw, 0.0)
        offers.high_mw[first + SHED_LOAD] = left_mw + layout.fixed_draw_mw[i]


@inner
def add_results(
    layout: Layout, offers: Offers, solution: Solution, bids: Bids, results: Results, hour: int
) -> None:
    """Add an island's solution for one hour to the whole grid's tables of results."""
    supply_mw, by_bus, totals = solution.supply_mw, results.by_bus, results.totals
    for offer in range(len(supply_mw)):
        supply_mw[offer] = min(max(supply_mw[offer], offers.low_mw[offer]), offers.high_mw[offer])
    generators = len(layout.generator_bus)
    priced, cost = generators + len(layout.dc_line), layout.constant_cost
    for offer in range(priced):
        cost += offers.price[offer] * supply_mw[offer]
        if offers.slope_mw[offer] > 0:
            cost += supply_mw[offer] * supply_mw[offer] / (2 * offers.slope_mw[offer])
    totals[COST, hour] += cost
    for offer in range(generators):
        by_bus[GENERATION, hour, layout.generator_bus[offer]] += supply_mw[offer]
    for i in range(len(layout.dc_line)):
        flow_mw = supply_mw[generators + i]
        results.dc_flow_mw[hour, layout.dc_line[i]] += flow_mw
        by_bus[INJECTION, hour, layout.dc_from_bus[i]] -= flow_mw
        by_bus[INJECTION, hour, layout.dc_to_bus[i]] += layout.dc_efficiency[i] * flow_mw
    for i in range(len(layout.bus)):
        bus, first = layout.bus[i], priced + OFFERS_PER_BUS * i
        by_bus[LMP, hour, bus] = _lmp(solution.price[offers.node[first]], layout.lost_load_price)
        totals[CURTAILED, hour] -= supply_mw[first + CURTAIL]
        totals[SHED, hour] += supply_mw[first + SHED_LOAD]
        totals[SPILLED, hour] -= supply_mw[first + SPILL]
        injection_mw = by_bus[GENERATION, hour, bus] - bids.demand_mw[hour, bus]
        injection_mw -= layout.fixed_demand_mw[i]
        for offer in range(first, first + OFFERS_PER_BUS):
            injection_mw += supply_mw[offer]
        by_bus[INJECTION, hour, bus] += injection_mw
    for i in range(len(layout.line)):
        shadow_price = abs(solution.congestion_price[i])
        results.by_line[FLOW, hour, layout.line[i]] = solution.flow_mw[i]
        if shadow_price > 10 * TOLERANCE:
            results.by_line[SHADOW_PRICE, hour, layout.line[i]] = shadow_price


@inner
def _lmp(dual: float, lost_load_price: float) -> float:
    """Clip a balance's dual to ± the lost-load price, since one more MW can always be shed."""
    if abs(dual) < 1e-11:  # curtailment's price is exactly 0, whatever sign rounding gives it
        return 0.0
    return min(max(dual, -lost_load_price), lost_load_price)
