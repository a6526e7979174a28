"""Linear algebra on small matrices, as plain loops, which Numba compiles quickly."""

import math

import numpy as np

from prosumer_grids.arrays import Floats
from prosumer_grids.nodal.compiling import inner, reduction

DEPENDENT = 1e-9  # a vector this close to the span of others lies in it


@reduction
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@inner
def add_multiple(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@inner
def combine(weights: Floats, rows: Floats) -> Floats:
    """The weighted sum of as many leading rows as there are weights."""
    total = np.zeros(rows.shape[1])
    for row in range(len(weights)):
        add_multiple(total, weights[row], rows[row])
    return total


@inner
def remove_span(vector: Floats, basis: Floats, rank: int) -> None:
    """Subtract from a vector its projection on the first `rank` rows of an orthonormal basis."""
    for row in range(rank):
        add_multiple(vector, -dot(basis[row], vector), basis[row])


@inner
def orthogonalise(vectors: Floats, weight: Floats, leading: int) -> tuple[Floats, Floats, int]:
    """Gram-Schmidt: return an orthonormal basis, each vector's coordinates in it, and the rank.

    The `leading` vectors enter in order and the rest by weighted length, which keeps a weighted
    Gram matrix accurate however far apart the weights are. The rank falls short of `leading` if
    those are dependent. `vectors` is overwritten.
    """
    count, size = vectors.shape
    basis, coordinates = np.zeros((size, size)), np.zeros((size, count))
    for rank in range(size):
        pivot = rank if rank < leading else _longest(vectors, weight, leading)
        if pivot < 0:
            return basis, coordinates, rank
        remove_span(vectors[pivot], basis, rank)  # again, for what rounding left behind
        length = math.sqrt(dot(vectors[pivot], vectors[pivot]))
        if length < 0.01 * DEPENDENT:
            return basis, coordinates, rank
        add_multiple(basis[rank], 1 / length, vectors[pivot])
        for i in range(rank if rank < leading else leading, count):
            coordinates[rank, i] = dot(basis[rank], vectors[i])
            add_multiple(vectors[i], -coordinates[rank, i], basis[rank])
    return basis, coordinates, size


@inner
def _longest(vectors: Floats, weight: Floats, first: int) -> int:
    longest, most = -1, 0.0
    for i in range(first, len(vectors)):
        square = dot(vectors[i], vectors[i])
        if square > DEPENDENT * DEPENDENT and weight[i] * square > most:
            longest, most = i, weight[i] * square
    return longest


@inner
def solve_upper(upper: Floats, vector: Floats) -> None:
    """Overwrite `vector` with the solution of U x = vector, for the leading block of U."""
    for row in range(len(vector) - 1, -1, -1):
        for column in range(row + 1, len(vector)):
            vector[row] -= upper[row, column] * vector[column]
        vector[row] /= upper[row, row]


@inner
def solve_upper_transposed(upper: Floats, vector: Floats) -> None:
    """As `solve_upper`, for the transpose of U."""
    for row in range(len(vector)):
        vector[row] /= upper[row, row]
        for column in range(row + 1, len(vector)):
            vector[column] -= upper[row, column] * vector[row]


@inner
def solve_positive(matrix: Floats, vector: Floats) -> None:
    """Solve in place by Cholesky's method, given a positive definite matrix's upper triangle."""
    size = len(vector)
    for row in range(size):
        root = math.sqrt(matrix[row, row])
        for column in range(row, size):
            matrix[row, column] /= root
        for below in range(row + 1, size):
            for column in range(below, size):
                matrix[below, column] -= matrix[row, below] * matrix[row, column]
    solve_upper_transposed(matrix, vector)
    solve_upper(matrix, vector)
