"""One island's lines: the flows that injections cause, by a sparse factorisation."""

from typing import NamedTuple

import numpy as np

from prosumer_grids.arrays import Floats, Ints, sum_by
from prosumer_grids.nodal.compiling import inner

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


class Network(NamedTuple):
    """Nodes are numbered within the island. Node 0 is the reference for angles."""

    from_node: Ints
    to_node: Ints
    susceptance_mw: Floats
    limit_mw: Floats
    loop_flow_mw: Floats  # what phase shifters drive when nothing is injected
    factors: Factors


def build_network(
    nodes: int,
    from_node: Ints,
    to_node: Ints,
    susceptance_mw: Floats,
    shift_rad: Floats,
    limit_mw: Floats,
) -> Network:
    """Factorise an island. Raises `LinAlgError` if its reactances cancel."""
    rows = np.concatenate([from_node, to_node, from_node, to_node])
    columns = np.concatenate([from_node, to_node, to_node, from_node])
    values = np.concatenate([susceptance_mw, susceptance_mw, -susceptance_mw, -susceptance_mw])
    free = (rows > 0) & (columns > 0)
    entries = np.append(values[free], 1.0), np.append(rows[free], 0), np.append(columns[free], 0)
    dense = nodes <= _DENSE_NODES and (susceptance_mw > 0).all()
    factors = (_factorise_dense if dense else _factorise_sparse)(nodes, *entries)

    shifted_mw = susceptance_mw * shift_rad
    network = Network(from_node, to_node, susceptance_mw, limit_mw, -shifted_mw, factors)
    if not shifted_mw.any():
        return network
    injection_mw = sum_by(from_node, shifted_mw, nodes) - sum_by(to_node, shifted_mw, nodes)
    return network._replace(loop_flow_mw=line_flows(network, injection_mw))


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
def angles(factors: Factors, injection_mw: Floats) -> Floats:
    """Each node's angle in radians, with node 0 taking up any imbalance."""
    target, source, multiplier, lower_count, diagonal, row_order, column_order = factors
    nodes = len(diagonal)
    work = np.zeros(nodes)
    for node in range(1, nodes):
        work[row_order[node]] = injection_mw[node]
    for i in range(lower_count):
        work[target[i]] -= multiplier[i] * work[source[i]]
    for node in range(nodes):
        work[node] /= diagonal[node]
    for i in range(lower_count, len(multiplier)):
        work[target[i]] -= multiplier[i] * work[source[i]]
    angle = np.zeros(nodes)
    for node in range(nodes):
        angle[node] = work[column_order[node]]
    return angle


@inner
def line_flows(network: Network, injection_mw: Floats) -> Floats:
    angle = angles(network.factors, injection_mw)
    flow_mw = np.zeros(len(network.limit_mw))
    for line in range(len(flow_mw)):
        across = angle[network.from_node[line]] - angle[network.to_node[line]]
        flow_mw[line] = network.susceptance_mw[line] * across + network.loop_flow_mw[line]
    return flow_mw


@inner
def shift_factors(network: Network, line: int) -> Floats:
    """The flow on a line per MW injected at each node. By symmetry, one solve gives them all."""
    dipole = np.zeros(len(network.factors.diagonal))
    dipole[network.from_node[line]] += network.susceptance_mw[line]
    dipole[network.to_node[line]] -= network.susceptance_mw[line]
    return angles(network.factors, dipole)
