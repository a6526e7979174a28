"""A dual active-set method that starts from the last hour's prices.

Prices determine supply, so the unknowns are only each zone's energy price and one shadow price for
each binding line. Each round makes the active constraints hold, then activates the worst one that
is broken. With linear costs this is the dual simplex method, and with quadratic costs Newton's.
"""

import math

import numpy as np

from prosumer_grids.arrays import Floats
from prosumer_grids.nodal.network import Topology, line_flows
from prosumer_grids.nodal.numerics import dense
from prosumer_grids.nodal.numerics.compiling import inner
from prosumer_grids.nodal.numerics.scratch import Margin, Scratch
from prosumer_grids.nodal.problem import HIGH, LOW, MARGINAL, Offers, Solution, inject, rounding_mw
from prosumer_grids.nodal.search.active_set import ActiveSet, bind, node_prices
from prosumer_grids.nodal.search.direction import (
    Extent,
    cover_with_steps,
    drift,
    find_margin,
    free_direction,
    newton_direction,
)
from prosumer_grids.nodal.search.line_search import TIE, advance, shift_multipliers

MOST_STALLS = 200  # moves in a row that change no price: offers that tie can make a cycle
MOST_WORK = 2e10  # operations of dense algebra, past which an interior-point method is quicker


@inner
def ascend(
    network: Topology,
    offers: Offers,
    demand_mw: Floats,
    active: ActiveSet,
    solution: Solution,
    scratch: Scratch,
) -> None:
    """Search for the hour's optimum, starting from `active`, and write it into `solution`.

    The caller checks the solution, since the search may stop short.
    """
    slack_mw, price, supply_mw = rounding_mw(demand_mw), solution.price, solution.supply_mw
    margin, shortfall_mw, direction = scratch.margin, scratch.shortfall_mw, scratch.direction
    node_prices(active, price)
    _sort_steps(active, offers, price)
    polished, stalls, work = False, 0, 0.0
    for _ in range(1000 + 20 * len(active.multiplier)):
        used = find_margin(active, offers, price, margin)
        work += used.rows * used.rows * (used.offers + used.rows)
        if used.rank < used.steps or work > MOST_WORK:
            break
        if used.steps:
            drift(margin, used, offers, price, direction)
            shift_multipliers(active, 1.0, direction)
            node_prices(active, price)
        _supply(active, offers, price, supply_mw)
        _shortfall(active, offers, supply_mw, demand_mw, scratch)
        noise_mw = slack_mw + 1e-14 * math.sqrt(dense.dot(shortfall_mw, shortfall_mw, used.rows))

        uncovered_mw = free_direction(margin, used, shortfall_mw, direction)
        ascent, close = uncovered_mw * uncovered_mw, False
        if uncovered_mw <= noise_mw:
            ascent, uncovered_mw = newton_direction(margin, used, shortfall_mw, direction)
            close = uncovered_mw <= noise_mw + _ramp_noise_mw(active, margin, used)
        if close and (polished or dense.dot(direction, direction, used.rows) < 1e-22):
            _settle(active, offers, used, demand_mw, supply_mw, scratch)
            inject(offers, supply_mw, demand_mw, scratch.injection_mw)
            line_flows(network, scratch.injection_mw, solution.flow_mw, scratch.spare)
            if not _activate_worst(active, network, offers, solution, slack_mw, scratch.spare):
                break
            close = False
        else:
            moved = advance(active, offers, price, scratch, ascent, slack_mw)
            stalls = stalls + 1 if moved < TIE else 0
            if moved == np.inf or stalls > MOST_STALLS:
                break
        polished = close
        node_prices(active, price)
    node_prices(active, price)
    _congestion(active, solution.congestion_price)


@inner
def _sort_steps(active: ActiveSet, offers: Offers, price: Floats) -> None:
    """Put each step on the side that its price asks for. A tie keeps the last hour's side."""
    for offer in range(len(offers.node)):
        margin = price[offers.node[offer]] - offers.price[offer]
        if active.status[offer] == MARGINAL:
            continue
        if margin > TIE or offers.low_mw[offer] == -np.inf:
            active.status[offer] = HIGH
        elif margin < -TIE:
            active.status[offer] = LOW


@inner
def _supply(active: ActiveSet, offers: Offers, price: Floats, supply_mw: Floats) -> None:
    """Write what each offer supplies at these prices, with marginal steps left at 0."""
    for offer in range(len(supply_mw)):
        low_mw, high_mw = offers.low_mw[offer], offers.high_mw[offer]
        if offers.slope_mw[offer] > 0:
            wish_mw = offers.slope_mw[offer] * (price[offers.node[offer]] - offers.price[offer])
            supply_mw[offer] = min(max(wish_mw, low_mw), high_mw)
        elif active.status[offer] != MARGINAL:
            supply_mw[offer] = high_mw if active.status[offer] == HIGH else low_mw
        else:
            supply_mw[offer] = 0.0


@inner
def _shortfall(
    active: ActiveSet, offers: Offers, supply_mw: Floats, demand_mw: Floats, scratch: Scratch
) -> None:
    """Write how far each active constraint is from holding, which is the dual's gradient."""
    inject(offers, supply_mw, demand_mw, scratch.injection_mw)
    for row in range(active.size[0]):
        reached_mw = dense.dot_row(active.rows, row, scratch.injection_mw, len(demand_mw))
        scratch.shortfall_mw[row] = active.target_mw[row] - reached_mw


@inner
def _ramp_noise_mw(active: ActiveSet, margin: Margin, used: Extent) -> float:
    """Return how much supply the last digits of the multipliers leave undetermined."""
    scale, slope_mw = 0.0, 0.0
    for row in range(active.size[0]):
        scale += abs(active.multiplier[row])
    for i in range(used.offers):
        slope_mw += margin.slope_mw[i]
    return 1e-14 * scale * slope_mw


@inner
def _settle(
    active: ActiveSet,
    offers: Offers,
    used: Extent,
    demand_mw: Floats,
    supply_mw: Floats,
    scratch: Scratch,
) -> None:
    """Apply the last, tiny move to the supplies as well as to the multipliers.

    A steep ramp's supply needs more digits than its price has.
    """
    margin, price_change = scratch.margin, scratch.spare
    shift_multipliers(active, 1.0, scratch.direction)
    dense.combine(price_change, scratch.direction, active.rows, 0, used.rows, len(price_change))
    for i in range(used.steps, used.offers):
        offer = margin.offer[i]
        supply_mw[offer] += margin.slope_mw[i] * price_change[offers.node[offer]]
    if used.steps:
        _shortfall(active, offers, supply_mw, demand_mw, scratch)
        cover_with_steps(margin, used, scratch.shortfall_mw, supply_mw)


@inner
def _activate_worst(
    active: ActiveSet,
    network: Topology,
    offers: Offers,
    solution: Solution,
    slack_mw: float,
    spare: Floats,
) -> bool:
    """Hold the most overloaded line or overdrawn step at its bound. Return whether one was."""
    supply_mw, flow_mw = solution.supply_mw, solution.flow_mw
    offer, overdraft_mw = _most_overdrawn(active, offers, supply_mw)
    line, overload_mw = _most_overloaded(active, network, flow_mw)
    if overload_mw > 10 * slack_mw and overload_mw > overdraft_mw:
        if active.size[0] == len(active.multiplier):
            return False
        bind(active, network, line, 1.0 if flow_mw[line] > 0 else -1.0, spare)
        return True
    if overdraft_mw > slack_mw:
        active.status[offer] = HIGH if supply_mw[offer] > offers.high_mw[offer] else LOW
        return True
    return False


@inner
def _most_overdrawn(active: ActiveSet, offers: Offers, supply_mw: Floats) -> tuple[int, float]:
    worst, worst_mw = -1, 0.0
    for offer in range(len(supply_mw)):
        if active.status[offer] == MARGINAL:
            excess_mw = max(
                supply_mw[offer] - offers.high_mw[offer], offers.low_mw[offer] - supply_mw[offer]
            )
            if excess_mw > worst_mw:
                worst, worst_mw = offer, excess_mw
    return worst, worst_mw


@inner
def _most_overloaded(active: ActiveSet, network: Topology, flow_mw: Floats) -> tuple[int, float]:
    worst, worst_mw = -1, 0.0
    for line in range(len(flow_mw)):
        excess_mw = abs(flow_mw[line]) - network.limit_mw[line]
        if excess_mw > worst_mw and not _is_bound(active, line):
            worst, worst_mw = line, excess_mw
    return worst, worst_mw


@inner
def _is_bound(active: ActiveSet, line: int) -> bool:
    found = False
    for row in range(active.zones, active.size[0]):
        found |= active.line[row] == line
    return found


@inner
def _congestion(active: ActiveSet, congestion_price: Floats) -> None:
    dense.clear(congestion_price, len(congestion_price))
    for row in range(active.zones, active.size[0]):
        congestion_price[active.line[row]] = active.side[row] * active.multiplier[row]
