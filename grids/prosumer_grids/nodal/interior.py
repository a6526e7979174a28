"""The solver of last resort, which gives the whole hour to Clarabel as one sparse program."""

import clarabel
import numpy as np
from scipy import sparse

from prosumer_grids.arrays import Floats, Ints
from prosumer_grids.errors import ClearingError
from prosumer_grids.nodal.certificate import is_optimal
from prosumer_grids.nodal.network import Topology, deliver, fill_link_nodes, line_flows
from prosumer_grids.nodal.problem import Offers, Solution, inject

TOLERANCE = 1e-3  # an interior point nears its bounds and never meets them
_FAR_MW = 1e7  # bounds beyond this only spoil the scaling, and the check still covers them


def solve_interior(name: str, network: Topology, offers: Offers, demand_mw: Floats) -> Solution:
    """Solve one island's hour for its supplies, flows and angles, by an interior point.

    Raise `ClearingError` if the answer fails the checks of optimality.
    """
    moving = np.flatnonzero(offers.low_mw < offers.high_mw)
    supply_mw = np.where(offers.low_mw < offers.high_mw, 0.0, offers.low_mw)
    injection_mw, spare = np.zeros((2, len(demand_mw)))
    inject(offers, supply_mw, demand_mw, injection_mw)
    equations, right = _equations(network, offers, moving, injection_mw)
    unknowns, nodes, lines = equations.shape[1], len(network.reference), len(network.limit_mw)

    high = np.concatenate([offers.high_mw[moving], network.limit_mw])
    low = np.concatenate([offers.low_mw[moving], -network.limit_mw])
    picker = sparse.eye_array(len(high), unknowns, format="csr")
    bounds = np.concatenate([high, -low])
    near = np.flatnonzero(np.abs(bounds) < _FAR_MW)

    linear, curvature = np.zeros((2, unknowns))
    slope_mw = offers.slope_mw[moving]
    linear[: len(moving)] = offers.price[moving]
    np.divide(1, slope_mw, out=curvature[: len(moving)], where=slope_mw > 0)
    hessian = sparse.diags_array(curvature, format="csc")
    rows = sparse.vstack([equations, sparse.vstack([picker, -picker]).tocsr()[near]], format="csc")
    limits = np.concatenate([right, bounds[near]])
    cones = [clarabel.ZeroConeT(len(right)), clarabel.NonnegativeConeT(len(near))]
    result = clarabel.DefaultSolver(hessian, linear, rows, limits, cones, _settings()).solve()

    dual, bound_dual = np.array(result.z), np.zeros(len(bounds))
    bound_dual[near] = dual[len(right) :]
    supply_mw[moving] = result.x[: len(moving)]
    congestion_price = (bound_dual[: len(high)] - bound_dual[len(high) :])[len(high) - lines :]
    flow_mw = np.zeros(lines)
    inject(offers, supply_mw, demand_mw, injection_mw)
    line_flows(network, injection_mw, flow_mw, spare)
    price = np.append(-dual[:nodes], np.zeros(len(demand_mw) - nodes))
    fill_link_nodes(network.links, price)
    solution = Solution(supply_mw, price, flow_mw, congestion_price)
    if not is_optimal(network, offers, demand_mw, solution, TOLERANCE, injection_mw, spare):
        raise ClearingError(_failure(name, network, str(result.status)))
    congestion_price[np.abs(congestion_price) <= TOLERANCE] = 0
    return solution


def _equations(
    network: Topology, offers: Offers, moving: Ints, fixed_injection_mw: Floats
) -> tuple[sparse.coo_array, Floats]:
    """Return the matrix and right-hand side of the program's equalities.

    Each node's balance comes first. Then comes each line's flow, as set by the angles of all the
    nodes but the references.
    """
    nodes, lines, links = len(network.reference), len(network.limit_mw), network.links
    real = sparse.eye_array(nodes, format="csc")
    arriving = real[:, links.to_node].multiply(links.efficiency) - real[:, links.from_node]
    at_node = sparse.hstack([real, arriving], format="csc")
    leaving = real[:, network.from_node] - real[:, network.to_node]
    across = leaving.T.tocsc()[:, np.flatnonzero(network.reference != np.arange(nodes))]
    driven = sparse.diags_array(network.susceptance_mw, shape=(lines, lines)) @ across
    deliver(links, fixed_injection_mw)
    balances = [at_node[:, offers.node[moving]], -leaving, None]
    flows = [None, sparse.eye_array(lines), -driven]
    matrix = sparse.block_array([balances, flows])
    return matrix, np.concatenate([-fixed_injection_mw[:nodes], network.loop_flow_mw])


def _settings() -> clarabel.DefaultSettings:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-14
    return settings


def _failure(name: str, network: Topology, status: str) -> str:
    if (np.abs(network.loop_flow_mw) > network.limit_mw).any():
        return (
            f"{name}: no dispatch keeps the flow that phase shifters drive within the line limits. "
            "Raise the limits or reduce the shifts."
        )
    return (
        f"{name}: no solver reached an optimum that passes the checks (Clarabel: {status}). "
        "Look for extreme reactances, costs or demands."
    )
