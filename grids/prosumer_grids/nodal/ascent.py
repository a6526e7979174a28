"""A dual active-set method that starts from the last hour's prices.

Prices determine supply, so the unknowns are only each zone's energy price and one shadow price for
each binding line. Each round makes the active constraints hold, then activates the worst one that
is broken. With linear costs this is the dual simplex method, and with quadratic costs Newton's.
"""

import math

import numpy as np

from prosumer_grids.arrays import Floats
from prosumer_grids.nodal import dense
from prosumer_grids.nodal.active_set import ActiveSet, bind, node_prices
from prosumer_grids.nodal.compiling import inner
from prosumer_grids.nodal.direction import (
    Margin,
    cover_with_steps,
    drift,
    find_margin,
    free_direction,
    newton_direction,
)
from prosumer_grids.nodal.line_search import TIE, advance, shift_multipliers
from prosumer_grids.nodal.network import Network, line_flows
from prosumer_grids.nodal.problem import (
    HIGH,
    LOW,
    MARGINAL,
    Offers,
    Solution,
    injections,
    rounding_mw,
)

MOST_STALLS = 200  # moves in a row that change no price: offers that tie can make a cycle
MOST_WORK = 2e10  # operations of dense algebra, past which an interior-point method is quicker


@inner
def ascend(network: Network, offers: Offers, demand_mw: Floats, active: ActiveSet) -> Solution:
    """Seek the optimum. The caller checks the result, since the search may stop short."""
    slack_mw = rounding_mw(demand_mw)
    price = node_prices(active)
    _sort_steps(active, offers, price)
    supply_mw, flow_mw = np.zeros(len(offers.node)), np.zeros(len(network.limit_mw))
    polished, stalls, work = False, 0, 0.0
    for _ in range(1000 + 20 * len(active.multiplier)):
        margin = find_margin(active, offers, node_prices(active))
        work += margin.basis.size * (len(margin.slope_mw) + len(margin.basis))
        if margin.rank < margin.steps or work > MOST_WORK:
            break
        shift_multipliers(active, 1.0, drift(margin, offers, node_prices(active)))
        price = node_prices(active)
        supply_mw = _supply(active, offers, price)
        shortfall_mw = _shortfall(active, injections(offers, supply_mw, demand_mw))
        noise_mw = slack_mw + 1e-14 * math.sqrt(dense.dot(shortfall_mw, shortfall_mw))

        direction, uncovered_mw = free_direction(margin, shortfall_mw)
        ascent, close = uncovered_mw * uncovered_mw, False
        if uncovered_mw <= noise_mw:
            direction, ascent, uncovered_mw = newton_direction(margin, shortfall_mw)
            close = uncovered_mw <= noise_mw + _ramp_noise_mw(active, margin)
        if close and (polished or dense.dot(direction, direction) < 1e-22):
            _settle(active, offers, margin, direction, demand_mw, supply_mw)
            flow_mw = line_flows(network, injections(offers, supply_mw, demand_mw))
            if not _activate_worst(active, network, offers, supply_mw, flow_mw, slack_mw):
                break
            close = False
        else:
            moved = advance(active, offers, price, direction, ascent, slack_mw)
            stalls = stalls + 1 if moved < TIE else 0
            if moved == np.inf or stalls > MOST_STALLS:
                break
        polished = close
    return Solution(supply_mw, node_prices(active), flow_mw, _congestion(active, len(flow_mw)))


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
def _supply(active: ActiveSet, offers: Offers, price: Floats) -> Floats:
    """What each offer supplies at these prices, with marginal steps left at 0."""
    supply_mw = np.zeros(len(offers.node))
    for offer in range(len(supply_mw)):
        low_mw, high_mw = offers.low_mw[offer], offers.high_mw[offer]
        if offers.slope_mw[offer] > 0:
            wish_mw = offers.slope_mw[offer] * (price[offers.node[offer]] - offers.price[offer])
            supply_mw[offer] = min(max(wish_mw, low_mw), high_mw)
        elif active.status[offer] != MARGINAL:
            supply_mw[offer] = high_mw if active.status[offer] == HIGH else low_mw
    return supply_mw


@inner
def _shortfall(active: ActiveSet, injection_mw: Floats) -> Floats:
    """How far each active constraint is from holding, which is the dual's gradient."""
    shortfall_mw = np.zeros(active.size[0])
    for row in range(len(shortfall_mw)):
        shortfall_mw[row] = active.target_mw[row] - dense.dot(active.rows[row], injection_mw)
    return shortfall_mw


@inner
def _ramp_noise_mw(active: ActiveSet, margin: Margin) -> float:
    """How much supply the last digits of the multipliers leave undetermined."""
    scale, slope_mw = 0.0, 0.0
    for row in range(active.size[0]):
        scale += abs(active.multiplier[row])
    for i in range(len(margin.slope_mw)):
        slope_mw += margin.slope_mw[i]
    return 1e-14 * scale * slope_mw


@inner
def _settle(
    active: ActiveSet,
    offers: Offers,
    margin: Margin,
    direction: Floats,
    demand_mw: Floats,
    supply_mw: Floats,
) -> None:
    """Take the last, tiny move in supply too, since a steep ramp is finer than its price."""
    shift_multipliers(active, 1.0, direction)
    price_change = dense.combine(direction, active.rows)
    for i in range(margin.steps, len(margin.slope_mw)):
        offer = margin.offer[i]
        supply_mw[offer] += margin.slope_mw[i] * price_change[offers.node[offer]]
    shortfall_mw = _shortfall(active, injections(offers, supply_mw, demand_mw))
    cover_with_steps(margin, shortfall_mw, supply_mw)


@inner
def _activate_worst(
    active: ActiveSet,
    network: Network,
    offers: Offers,
    supply_mw: Floats,
    flow_mw: Floats,
    slack_mw: float,
) -> bool:
    """Hold the most overloaded line or overdrawn step at its bound. False if there is none."""
    offer, overdraft_mw = _most_overdrawn(active, offers, supply_mw)
    line, overload_mw = _most_overloaded(active, network, flow_mw)
    if overload_mw > 10 * slack_mw and overload_mw > overdraft_mw:
        if active.size[0] == len(active.multiplier):
            return False
        bind(active, network, line, 1.0 if flow_mw[line] > 0 else -1.0)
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
def _most_overloaded(active: ActiveSet, network: Network, flow_mw: Floats) -> tuple[int, float]:
    is_bound = np.zeros(len(flow_mw), np.int64)
    for row in range(active.zones, active.size[0]):
        is_bound[active.line[row]] = 1
    worst, worst_mw = -1, 0.0
    for line in range(len(flow_mw)):
        excess_mw = abs(flow_mw[line]) - network.limit_mw[line]
        if excess_mw > worst_mw and not is_bound[line]:
            worst, worst_mw = line, excess_mw
    return worst, worst_mw


@inner
def _congestion(active: ActiveSet, lines: int) -> Floats:
    congestion_price = np.zeros(lines)
    for row in range(active.zones, active.size[0]):
        congestion_price[active.line[row]] = active.side[row] * active.multiplier[row]
    return congestion_price
