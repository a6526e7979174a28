"""Linear algebra on small matrices, as plain loops, which Numba compiles quickly.

Arrays are larger than their contents, so each function is told the `size` in use. Rows are passed
as a matrix and an index, since Numba counts references to each slice that is taken.
"""

import math

from prosumer_grids.arrays import Floats
from prosumer_grids.nodal.numerics.compiling import inner, reduction
from prosumer_grids.nodal.numerics.scratch import Margin

DEPENDENT = 1e-9  # a vector this close to the span of others lies in it


@reduction
def dot(left: Floats, right: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += left[i] * right[i]
    return total


@reduction
def dot_row(matrix: Floats, row: int, vector: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += matrix[row, i] * vector[i]
    return total


@inner
def clear(target: Floats, size: int) -> None:
    for i in range(size):
        target[i] = 0.0


@inner
def combine(target: Floats, weights: Floats, rows: Floats, first: int, end: int, size: int) -> None:
    """Write the weighted sum of the rows from `first` to `end`. Weights count from `first`."""
    for i in range(size):
        target[i] = 0.0
    for row in range(end - first):
        weight = weights[row]
        for i in range(size):
            target[i] += weight * rows[first + row, i]


@inner
def remove_span(vector: Floats, basis: Floats, rank: int, size: int) -> None:
    """Subtract from a vector its projection on the first `rank` rows of an orthonormal basis."""
    for row in range(rank):
        along = dot_row(basis, row, vector, size)
        for i in range(size):
            vector[i] -= along * basis[row, i]


@inner
def orthogonalise(margin: Margin, leading: int, count: int, size: int) -> int:
    """Run Gram-Schmidt on the margin's columns, write basis and coordinates, and return the rank.

    The `leading` columns enter in order and the rest by weighted length, which keeps a weighted
    Gram matrix accurate however far apart the weights are. The rank falls short of `leading` if
    those are dependent. The columns are overwritten.
    """
    columns, basis, vector, along = margin.columns, margin.basis, margin.move, margin.weighted
    for rank in range(size):
        pivot = rank if rank < leading else _longest(margin, leading, count, size)
        if pivot < 0:
            return rank
        for row in range(size):
            vector[row] = columns[row, pivot]
        remove_span(vector, basis, rank, size)  # again, for what rounding left behind
        length = math.sqrt(dot(vector, vector, size))
        if length < 0.01 * DEPENDENT:
            return rank
        for row in range(size):
            columns[row, pivot] = vector[row]
            basis[rank, row] = vector[row] = vector[row] / length
        combine(along, vector, columns, 0, size, count)
        for i in range(count):
            margin.coordinates[rank, i] = along[i]
        for row in range(size):
            share = vector[row]
            for i in range(count):
                columns[row, i] -= share * along[i]
    return size


@inner
def _longest(margin: Margin, first: int, count: int, size: int) -> int:
    square = margin.weighted
    clear(square, count)
    for row in range(size):
        for i in range(count):
            square[i] += margin.columns[row, i] * margin.columns[row, i]
    longest, most = -1, 0.0
    for i in range(first, count):
        if square[i] > DEPENDENT * DEPENDENT and margin.slope_mw[i] * square[i] > most:
            longest, most = i, margin.slope_mw[i] * square[i]
    return longest


@inner
def solve_upper(upper: Floats, vector: Floats, size: int) -> None:
    """Overwrite `vector` with the solution of U x = vector."""
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            vector[row] -= upper[row, column] * vector[column]
        vector[row] /= upper[row, row]


@inner
def solve_upper_transposed(upper: Floats, vector: Floats, size: int) -> None:
    """Overwrite `vector` with the solution of Uᵀ x = vector."""
    for row in range(size):
        vector[row] /= upper[row, row]
        for column in range(row + 1, size):
            vector[column] -= upper[row, column] * vector[row]


@inner
def solve_positive(matrix: Floats, vector: Floats, size: int) -> None:
    """Solve in place by Cholesky's method, given a positive definite matrix's upper triangle."""
    for row in range(size):
        root = math.sqrt(matrix[row, row])
        for column in range(row, size):
            matrix[row, column] /= root
        for below in range(row + 1, size):
            for column in range(below, size):
                matrix[below, column] -= matrix[row, below] * matrix[row, column]
    solve_upper_transposed(matrix, vector, size)
    solve_upper(matrix, vector, size)
