"""Compute the flows that injections cause in one island, by a sparse factorisation.

An island is all that lines and DC lines connect. The parts that AC lines alone connect are its
*zones*, each with its own balance and its own reference for angles.
"""

from typing import NamedTuple

import numpy as np

from prosumer_grids.arrays import Floats, Ints, sum_by
from prosumer_grids.nodal.numerics.compiling import inner
from prosumer_grids.nodal.numerics.dense import clear

_DENSE_NODES = 64  # up to here, factorising densely is quicker than importing SciPy's SuperLU


class Factors(NamedTuple):
    """An LU factorisation, as the row operations that solve with it.

    Operation i subtracts `multiplier[i]` times entry `source[i]` from entry `target[i]`. Those of
    L come first, and the division by U's diagonal falls between them and those of U.
    """

    target: Ints
    source: Ints
    multiplier: Floats
    lower_count: int
    diagonal: Floats
    row_order: Ints
    column_order: Ints


class Links(NamedTuple):
    """An island's DC lines, each modelled as an extra node at which its flow is offered.

    These nodes are numbered after the real ones. A MW injected at one leaves `from_node`, and
    `efficiency` of it reaches `to_node`.
    """

    from_node: Ints
    to_node: Ints
    efficiency: Floats


class Topology(NamedTuple):
    """An island's lines and DC lines, with its factorised susceptance matrix.

    Nodes are numbered within the island. The arrays are [line], except `reference`.
    """

    from_node: Ints
    to_node: Ints
    susceptance_mw: Floats
    limit_mw: Floats
    loop_flow_mw: Floats  # what phase shifters drive when nothing is injected
    factors: Factors
    reference: Ints  # by real node: the lowest node of its zone
    links: Links


def build_network(
    reference: Ints,
    from_node: Ints,
    to_node: Ints,
    susceptance_mw: Floats,
    shift_rad: Floats,
    limit_mw: Floats,
    links: Links,
) -> Topology:
    """Factorise an island's susceptance matrix. Raise `LinAlgError` if its reactances cancel."""
    rows = np.concatenate([from_node, to_node, from_node, to_node])
    columns = np.concatenate([from_node, to_node, to_node, from_node])
    values = np.concatenate([susceptance_mw, susceptance_mw, -susceptance_mw, -susceptance_mw])
    nodes, fixed = len(reference), np.unique(reference)
    free = (reference[rows] != rows) & (reference[columns] != columns)
    values = np.append(values[free], np.ones(len(fixed)))
    rows, columns = np.append(rows[free], fixed), np.append(columns[free], fixed)
    dense = nodes <= _DENSE_NODES and (susceptance_mw > 0).all()
    factors = (_factorise_dense if dense else _factorise_sparse)(nodes, values, rows, columns)

    shifted_mw = susceptance_mw * shift_rad
    network = Topology(
        from_node, to_node, susceptance_mw, limit_mw, -shifted_mw, factors, reference, links
    )
    if not shifted_mw.any():
        return network
    injection_mw = sum_by(from_node, shifted_mw, nodes) - sum_by(to_node, shifted_mw, nodes)
    injection_mw = np.append(injection_mw, np.zeros(len(links.efficiency)))
    loop_flow_mw = np.zeros(len(limit_mw))
    line_flows(network, injection_mw, loop_flow_mw, np.zeros(nodes))
    return network._replace(loop_flow_mw=loop_flow_mw)


def _factorise_dense(nodes: int, values: Floats, rows: Ints, columns: Ints) -> Factors:
    matrix = sum_by(rows * nodes + columns, values, nodes * nodes).reshape(nodes, nodes)
    root = np.linalg.cholesky(matrix)
    lower = np.tril(root / root.diagonal(), -1)
    column, row = np.nonzero(lower.T)
    return Factors(
        target=np.concatenate([row, column[::-1]]),
        source=np.concatenate([column, row[::-1]]),
        multiplier=np.concatenate([lower[row, column], lower[row, column][::-1]]),
        lower_count=len(row),
        diagonal=root.diagonal() ** 2,
        row_order=np.arange(nodes),
        column_order=np.arange(nodes),
    )


def _factorise_sparse(nodes: int, values: Floats, rows: Ints, columns: Ints) -> Factors:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    matrix = sparse.csc_array((values, (rows, columns)), shape=(nodes, nodes))
    try:
        lu = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1)
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from error
    diagonal = lu.U.diagonal()
    lower = sparse.tril(lu.L, -1, format="csc").tocoo()
    upper = sparse.triu(lu.U, 1, format="csc").tocoo()
    return Factors(
        target=np.concatenate([lower.row, upper.row[::-1]]).astype(np.int64),
        source=np.concatenate([lower.col, upper.col[::-1]]).astype(np.int64),
        multiplier=np.concatenate([lower.data, (upper.data / diagonal[upper.row])[::-1]]),
        lower_count=lower.nnz,
        diagonal=diagonal,
        row_order=lu.perm_r.astype(np.int64),
        column_order=lu.perm_c.astype(np.int64),
    )


@inner
def deliver(links: Links, injection_mw: Floats) -> None:
    """Move what is injected at each link's node to the link's two ends."""
    first = len(injection_mw) - len(links.efficiency)
    for link in range(len(links.efficiency)):
        injection_mw[links.from_node[link]] -= injection_mw[first + link]
        injection_mw[links.to_node[link]] += links.efficiency[link] * injection_mw[first + link]
        injection_mw[first + link] = 0.0


@inner
def fill_link_nodes(links: Links, per_mw: Floats) -> None:
    """Extend a quantity per MW injected, such as a price, from real nodes to the links' nodes."""
    first = len(per_mw) - len(links.efficiency)
    for link in range(len(links.efficiency)):
        delivered = links.efficiency[link] * per_mw[links.to_node[link]]
        per_mw[first + link] = delivered - per_mw[links.from_node[link]]


@inner
def to_angles(network: Topology, by_node: Floats, work: Floats) -> None:
    """Overwrite injections in MW with angles in radians. The references take up any imbalance."""
    target, source, multiplier, lower_count, diagonal, row_order, column_order = network.factors
    for node in range(len(diagonal)):
        work[row_order[node]] = 0.0 if network.reference[node] == node else by_node[node]
    for i in range(lower_count):
        work[target[i]] -= multiplier[i] * work[source[i]]
    for node in range(len(diagonal)):
        work[node] /= diagonal[node]
    for i in range(lower_count, len(multiplier)):
        work[target[i]] -= multiplier[i] * work[source[i]]
    for node in range(len(diagonal)):
        by_node[node] = work[column_order[node]]


@inner
def line_flows(network: Topology, injection_mw: Floats, flow_mw: Floats, spare: Floats) -> None:
    """Write the flows that injections cause. The injections are overwritten."""
    deliver(network.links, injection_mw)
    to_angles(network, injection_mw, spare)
    angle = injection_mw
    for line in range(len(flow_mw)):
        across = angle[network.from_node[line]] - angle[network.to_node[line]]
        flow_mw[line] = network.susceptance_mw[line] * across + network.loop_flow_mw[line]


@inner
def shift_factors(network: Topology, line: int, factors: Floats, spare: Floats) -> None:
    """Write a line's flow per MW injected at each node. By symmetry, one solve gives them all."""
    clear(factors, len(factors))
    factors[network.from_node[line]] += network.susceptance_mw[line]
    factors[network.to_node[line]] -= network.susceptance_mw[line]
    to_angles(network, factors, spare)
    fill_link_nodes(network.links, factors)
