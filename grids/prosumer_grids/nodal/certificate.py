"""Check that a dispatch is optimal, independently of the solver that found it."""

from prosumer_grids.arrays import Floats
from prosumer_grids.nodal.network import Topology, deliver, to_angles
from prosumer_grids.nodal.numerics.compiling import inner
from prosumer_grids.nodal.numerics.dense import clear
from prosumer_grids.nodal.problem import Offers, Solution, inject, rounding_mw


@inner
def is_optimal(
    network: Topology,
    offers: Offers,
    demand_mw: Floats,
    solution: Solution,
    tolerance: float,
    work: Floats,
    spare: Floats,
) -> bool:
    """Check the Karush-Kuhn-Tucker conditions, in MW and in price. A NaN fails them.

    `work` and `spare` are room for a number at each node.
    """
    slack_mw = tolerance + 100 * rounding_mw(demand_mw)
    inject(offers, solution.supply_mw, demand_mw, work)
    return (
        _nodes_balance(network, work, solution, slack_mw)
        and _offers_follow_prices(offers, solution, slack_mw, tolerance)
        and _only_full_lines_are_priced(network, solution, slack_mw, tolerance)
        and _congestion_explains_prices(network, solution, tolerance, work, spare)
    )


@inner
def _nodes_balance(
    network: Topology, injection_mw: Floats, solution: Solution, slack_mw: float
) -> bool:
    deliver(network.links, injection_mw)
    for line in range(len(solution.flow_mw)):
        injection_mw[network.from_node[line]] -= solution.flow_mw[line]
        injection_mw[network.to_node[line]] += solution.flow_mw[line]
    holds = True
    for node in range(len(injection_mw)):
        holds &= abs(injection_mw[node]) <= slack_mw
    return holds


@inner
def _offers_follow_prices(
    offers: Offers, solution: Solution, slack_mw: float, tolerance: float
) -> bool:
    holds = True
    for offer in range(len(offers.node)):
        supply_mw, price = solution.supply_mw[offer], solution.price[offers.node[offer]]
        margin = price - offers.price[offer]
        if offers.slope_mw[offer] > 0:
            margin -= supply_mw / offers.slope_mw[offer]
        slack = tolerance + 1e-10 * abs(price)
        above_low_mw = supply_mw - offers.low_mw[offer]
        below_high_mw = offers.high_mw[offer] - supply_mw
        holds &= (above_low_mw >= -slack_mw) & (below_high_mw >= -slack_mw)
        holds &= (margin <= slack) | (below_high_mw <= slack_mw)
        holds &= (margin >= -slack) | (above_low_mw <= slack_mw)
    return holds


@inner
def _only_full_lines_are_priced(
    network: Topology, solution: Solution, slack_mw: float, tolerance: float
) -> bool:
    holds = True
    for line in range(len(solution.flow_mw)):
        flow_mw, full_mw = solution.flow_mw[line], network.limit_mw[line] - slack_mw
        holds &= abs(flow_mw) <= network.limit_mw[line] + slack_mw
        holds &= (solution.congestion_price[line] <= tolerance) | (flow_mw >= full_mw)
        holds &= (solution.congestion_price[line] >= -tolerance) | (-flow_mw >= full_mw)
    return holds


@inner
def _congestion_explains_prices(
    network: Topology, solution: Solution, tolerance: float, dipoles: Floats, spare: Floats
) -> bool:
    clear(dipoles, len(dipoles))
    slack = tolerance
    for line in range(len(solution.flow_mw)):
        strength = network.susceptance_mw[line] * solution.congestion_price[line]
        dipoles[network.from_node[line]] += strength
        dipoles[network.to_node[line]] -= strength
        slack += 1e-9 * abs(solution.congestion_price[line])
    to_angles(network, dipoles, spare)
    discount, price = dipoles, solution.price
    nodes, links = len(network.reference), network.links
    holds = True
    for node in range(nodes):
        holds &= abs(price[network.reference[node]] - discount[node] - price[node]) <= slack
    for link in range(len(links.efficiency)):
        spread = links.efficiency[link] * price[links.to_node[link]] - price[links.from_node[link]]
        holds &= abs(spread - price[nodes + link]) <= slack
    return holds
