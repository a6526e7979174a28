"""The warm start between hours: the binding lines, their prices and the marginal offers."""

from typing import NamedTuple

import numpy as np

from prosumer_grids.arrays import Floats, Ints
from prosumer_grids.nodal.network import Topology, fill_link_nodes, shift_factors
from prosumer_grids.nodal.numerics.compiling import inner
from prosumer_grids.nodal.numerics.dense import combine
from prosumer_grids.nodal.problem import HIGH

MOST_BINDING_LINES = 400  # beyond this, dense algebra loses to an interior-point method


class ActiveSet(NamedTuple):
    """The active constraints, `rows @ injection = target_mw`, and their multipliers.

    The first rows are the zones' balances. Each further row holds one line at its limit, signed so
    that its multiplier is not negative. Prices by node are `multiplier @ rows`.
    """

    size: Ints  # one entry, so that kernels can change it: the rows in use
    zones: int
    rows: Floats
    target_mw: Floats
    multiplier: Floats
    line: Ints
    side: Floats  # the sign of that line's flow
    status: Ints  # by offer, for steps: LOW, MARGINAL or HIGH


def allocate(network: Topology, offers: int) -> ActiveSet:
    """Make an active set that holds each zone's balance, and has room for binding lines."""
    references, real_nodes = np.unique(network.reference), len(network.reference)
    room = min(len(network.limit_mw), MOST_BINDING_LINES) + len(references)
    active = ActiveSet(
        size=np.zeros(1, dtype=np.int64),
        zones=len(references),
        rows=np.zeros((room, real_nodes + len(network.links.efficiency))),
        target_mw=np.zeros(room),
        multiplier=np.zeros(room),
        line=np.zeros(room, dtype=np.int64),
        side=np.zeros(room),
        status=np.zeros(offers, dtype=np.int64),
    )
    for row, reference in zip(active.rows, references, strict=False):
        row[:real_nodes] = network.reference == reference
        fill_link_nodes(network.links, row)
    forget(active)
    return active


@inner
def forget(active: ActiveSet) -> None:
    """Reset the active set to a price of 0 and no binding line."""
    active.size[0] = active.zones
    for row in range(active.zones):
        active.multiplier[row] = 0.0
    for offer in range(len(active.status)):
        active.status[offer] = HIGH


@inner
def bind(active: ActiveSet, network: Topology, line: int, side: float, spare: Floats) -> None:
    """Add the constraint that holds a line at its limit. `side` is the sign of its flow."""
    row = active.size[0]
    shift_factors(network, line, active.rows[row], spare)
    for node in range(len(spare)):
        active.rows[row, node] *= -side
    active.target_mw[row] = side * network.loop_flow_mw[line] - network.limit_mw[line]
    active.multiplier[row] = 0.0
    active.line[row] = line
    active.side[row] = side
    active.size[0] = row + 1


@inner
def unbind(active: ActiveSet, row: int) -> None:
    """Remove a line's constraint, by moving the last active row into its place."""
    last = active.size[0] - 1
    for node in range(active.rows.shape[1]):
        active.rows[row, node] = active.rows[last, node]
    active.target_mw[row] = active.target_mw[last]
    active.multiplier[row] = active.multiplier[last]
    active.line[row] = active.line[last]
    active.side[row] = active.side[last]
    active.size[0] = last


@inner
def node_prices(active: ActiveSet, price: Floats) -> None:
    """Write the prices that the multipliers imply into `price`, as [node]."""
    combine(price, active.multiplier, active.rows, 0, active.size[0], len(price))
