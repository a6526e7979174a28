"""Solve many small cone programs that differ only in their vectors, each from a warm start.

An interior-point method cannot use a start. This is the proximal method of multipliers with
semismooth Newton steps, which needs only a few of them when the same constraints bind as before.
It promises nothing: `is_optimal` judges each answer.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prosumer_grids.arrays import Bools, Floats
from prosumer_grids.nodal.numerics.compiling import inner, kernel

FEASIBILITY, GAP = 1e-8, 1e-9
"""The relative tolerances of an answer, whichever solver gave it."""
CONE_SIZE = 3

_COLD_PENALTY, _WARM_PENALTY, _LAST_PENALTY, _PENALTY_GROWTH = 1e2, 1e6, 1e7, 10.0
"""The augmented Lagrangian's penalty: at a cold start, at a warm one, its cap and its growth.

A large penalty finishes soon from near the optimum, but crawls along the cone from afar.
"""
_PULL = 1e-1
"""The weight of the proximal term, times the penalty. The term pulls toward the last answer.

It makes each step unique where costs are linear.
"""
_MOST_STEPS = 200


class _Rows(NamedTuple):
    """The constraint matrix in compressed sparse rows. The first `equalities` are equalities."""

    starts: NDArray[np.uint32]
    columns: NDArray[np.uint32]
    values: Floats
    equalities: int


@dataclass(frozen=True, eq=False)
class ConePrograms:
    """A family of cone programs that share one constraint matrix, `rows`.

    Each minimises ½·curvature·x² + linear·x, with bounds − rows·x in a cone. That vector must be
    zero in the first `equalities` rows, in a second-order cone in the last three, and non-negative
    in between. The methods' arguments have one row for each program.
    """

    rows: Floats
    equalities: int

    def improve(
        self, curvature: Floats, linear: Floats, bounds: Floats, x: Floats, duals: Floats
    ) -> None:
        """Move `x` and `duals` to the optimum, in place.

        A row of `x` that begins with NaN starts from the answer of the row before. A row whose
        solve fails is left beginning with NaN.
        """
        _solve_all(self._sparse, curvature, linear, bounds, x, duals)

    def is_optimal(
        self, curvature: Floats, linear: Floats, bounds: Floats, x: Floats, duals: Floats
    ) -> Bools:
        """Check each program's `x` and `duals` for feasibility, stationarity and duality gap."""
        slack, force = bounds - x @ self.rows.T, duals @ self.rows
        broken = np.maximum(self._outside(slack), _largest(slack[:, : self.equalities]))
        cost = ((curvature * x / 2 + linear) * x).sum(axis=1)
        force_size = FEASIBILITY * np.maximum(_largest(linear), 1)
        return (
            (broken <= FEASIBILITY * np.maximum(_largest(x), 1))
            & (self._outside(duals) <= force_size)
            & (_largest(curvature * x + linear + force) <= force_size)
            & (np.abs((slack * duals).sum(axis=1)) <= GAP * np.maximum(np.abs(cost), 1))
        )

    def _outside(self, points: Floats) -> Floats:
        """Measure how far the entries that are not equalities lie outside their cone."""
        height, first, second = points[:, -CONE_SIZE:].T
        lowest = points[:, self.equalities : -CONE_SIZE].min(axis=1)
        return np.maximum(-lowest, np.hypot(first, second) - height)

    @cached_property
    def _sparse(self) -> _Rows:
        rows, columns = np.nonzero(self.rows)
        starts = np.searchsorted(rows, np.arange(len(self.rows) + 1)).astype(np.uint32)
        return _Rows(starts, columns.astype(np.uint32), self.rows[rows, columns], self.equalities)


def _largest(values: Floats) -> Floats:
    return np.abs(values).max(axis=1, initial=0)


@kernel
def _solve_all(
    rows: _Rows, curvature: Floats, linear: Floats, bounds: Floats, x: Floats, duals: Floats
) -> None:
    size, count = x.shape[1], duals.shape[1]
    by_variable, by_row, hessian = np.empty((3, size)), np.empty((3, count)), np.empty((size, size))
    cone_rows = np.zeros((CONE_SIZE, size))
    for row in range(CONE_SIZE):
        for k in range(rows.starts[count - CONE_SIZE + row], rows.starts[count - 2 + row]):
            cone_rows[row, rows.columns[k]] = rows.values[k]
    for n in range(len(x)):
        start = n - 1 if n and np.isnan(x[n, 0]) else n
        vectors, work = (curvature[n], linear[n], bounds[n]), (by_variable, by_row, hessian)
        for cold in range(int(np.isnan(x[start, 0])), 2):
            for j in range(size):
                x[n, j] = 0.0 if cold else x[start, j]
            for i in range(count):
                duals[n, i] = 0.0 if cold else duals[start, i]
            penalty = _COLD_PENALTY if cold else _WARM_PENALTY
            if _solve(rows, cone_rows, penalty, *vectors, x[n], duals[n], *work):
                break
            x[n, 0] = np.nan


@inner
def _solve(
    rows: _Rows,
    cone_rows: Floats,
    penalty: float,
    curvature: Floats,
    linear: Floats,
    bounds: Floats,
    x: Floats,
    duals: Floats,
    by_variable: Floats,
    by_row: Floats,
    hessian: Floats,
) -> bool:
    """Minimise the augmented Lagrangian, renew the duals, and repeat until they settle."""
    anchor, gradient, step = by_variable[0], by_variable[1], by_variable[2]
    trial, forces, change = by_row[0], by_row[1], by_row[2]
    force_size = 1.0
    for j in range(len(x)):
        anchor[j], force_size = x[j], max(force_size, abs(linear[j]))
    for _ in range(_MOST_STEPS):
        _multiply(rows, x, trial)
        for i in range(len(duals)):
            trial[i] = duals[i] + penalty * (trial[i] - bounds[i])
        pull, unbalanced, moved = _PULL / penalty, 0.0, 0.0
        _project(rows.equalities, trial, trial, 0.0, forces)
        for j in range(len(x)):
            gradient[j] = curvature[j] * x[j] + linear[j] + pull * (x[j] - anchor[j])
        for i in range(len(duals)):
            moved = max(moved, abs(forces[i] - duals[i]))
            if forces[i] != 0:
                for k in range(rows.starts[i], rows.starts[i + 1]):
                    gradient[rows.columns[k]] += rows.values[k] * forces[i]
        for j in range(len(x)):
            unbalanced = max(unbalanced, abs(gradient[j]))
        balanced, drift = unbalanced <= FEASIBILITY * force_size / 2, 0.0
        if balanced or unbalanced <= 1e-3 * moved:
            for j in range(len(x)):
                drift, anchor[j] = max(drift, pull * abs(x[j] - anchor[j])), x[j]
            for i in range(len(duals)):
                duals[i] = forces[i]
            if balanced and moved <= GAP * penalty and drift <= FEASIBILITY * force_size / 2:
                return True
            penalty = min(penalty * _PENALTY_GROWTH, _LAST_PENALTY)
            continue
        _fill_hessian(rows, cone_rows, trial, penalty, hessian)
        for j in range(len(x)):
            hessian[j, j] += curvature[j] + pull + 1e-13 * penalty
            step[j] = -gradient[j]
        _solve_by_cholesky(hessian, step)
        _multiply(rows, step, change)
        descent, slope, bend = 0.0, 0.0, 0.0
        for j in range(len(x)):
            descent += gradient[j] * step[j]
            slope += (curvature[j] * x[j] + linear[j] + pull * (x[j] - anchor[j])) * step[j]
            bend += (curvature[j] + pull) * step[j] ** 2
        length = _step_length(rows.equalities, trial, change, penalty, descent, slope, bend, forces)
        for j in range(len(x)):
            x[j] += length * step[j]
    return False


@inner
def _multiply(rows: _Rows, x: Floats, product: Floats) -> None:
    for i in range(len(product)):
        total = 0.0
        for k in range(rows.starts[i], rows.starts[i + 1]):
            total += rows.values[k] * x[rows.columns[k]]
        product[i] = total


@inner
def _project(equalities: int, point: Floats, change: Floats, length: float, out: Floats) -> float:
    """Project point + length·change on the dual cone. Return its product with `change`."""
    cone = len(point) - CONE_SIZE
    for i in range(len(point)):
        value = point[i] + length * change[i]
        out[i] = max(value, 0.0) if equalities <= i < cone else value
    height, radius = out[cone], np.sqrt(out[cone + 1] ** 2 + out[cone + 2] ** 2)
    if radius > height:
        out[cone] = max(height + radius, 0.0) / 2
        shrink = out[cone] / radius if out[cone] > 0 else 0.0
        out[cone + 1] *= shrink
        out[cone + 2] *= shrink
    product = 0.0
    for i in range(len(point)):
        product += out[i] * change[i]
    return product


@inner
def _fill_hessian(
    rows: _Rows, cone_rows: Floats, trial: Floats, penalty: float, hessian: Floats
) -> None:
    """Write the lower half of penalty·rowsᵀ·J·rows into `hessian`.

    J is the derivative of the projection on the dual cone, at `trial`.
    """
    cone = len(trial) - CONE_SIZE
    height, radius = trial[cone], np.sqrt(trial[cone + 1] ** 2 + trial[cone + 2] ** 2)
    # J's eigenvalues: along the cone's surface, around its axis, and across its surface.
    along = around = across = penalty if radius <= height else 0.0
    if radius > abs(height):
        along, around = penalty, penalty * (1 + height / radius) / 2
    cos, sin = (trial[cone + 1] / radius, trial[cone + 2] / radius) if radius > 0 else (1.0, 0.0)
    for j in range(len(hessian)):
        out = cos * cone_rows[1, j] + sin * cone_rows[2, j]
        rise, fall = along * (cone_rows[0, j] + out) / 2, across * (cone_rows[0, j] - out) / 2
        turn = around * (cos * cone_rows[2, j] - sin * cone_rows[1, j])
        on_height = rise + fall
        on_first, on_second = cos * (rise - fall) - sin * turn, sin * (rise - fall) + cos * turn
        for k in range(j + 1):
            hessian[j, k] = (
                on_height * cone_rows[0, k]
                + on_first * cone_rows[1, k]
                + on_second * cone_rows[2, k]
            )
    for i in range(cone):
        if i < rows.equalities or trial[i] > 0:
            for k in range(rows.starts[i], rows.starts[i + 1]):
                for other in range(rows.starts[i], k + 1):
                    entry = penalty * rows.values[k] * rows.values[other]
                    hessian[rows.columns[k], rows.columns[other]] += entry


@inner
def _solve_by_cholesky(matrix: Floats, vector: Floats) -> None:
    """Overwrite `vector` with the solution of matrix·x = vector, given the lower half.

    The matrix is overwritten by its factor, whose diagonal is left holding reciprocals.
    """
    for j in range(len(vector)):
        for k in range(j + 1):
            rest = matrix[j, k]
            for i in range(k):
                rest -= matrix[j, i] * matrix[k, i]
            matrix[j, k] = rest * matrix[k, k] if k < j else 1 / np.sqrt(rest)
        for k in range(j):
            vector[j] -= matrix[j, k] * vector[k]
        vector[j] *= matrix[j, j]
    for j in range(len(vector) - 1, -1, -1):
        vector[j] *= matrix[j, j]
        for k in range(j):
            vector[k] -= matrix[j, k] * vector[j]


@inner
def _step_length(
    equalities: int,
    trial: Floats,
    change: Floats,
    penalty: float,
    descent: float,
    slope: float,
    bend: float,
    work: Floats,
) -> float:
    """Return 1 for a whole Newton step, or the length at which the derivative is near zero.

    The derivative along the step only rises. It is `descent` at the start, and the costs' part of
    it is slope + bend·length.
    """
    low, at_low, length = 0.0, descent, 1.0
    high = at_high = 0.0
    for attempt in range(60):
        now = slope + bend * length + _project(equalities, trial, change, penalty * length, work)
        if abs(now) <= -0.01 * descent or (now < 0 and attempt == 0):
            break
        if now < 0:
            low, at_low = length, now
            length = np.sqrt(low * high)  # The kink that stopped the step may be very near.
        else:
            before, at_before, high, at_high = high, at_high, length, now
            # Beyond the last kink the derivative is straight, so two points there find its root.
            far, at_far = (before, at_before) if attempt else (low, at_low)
            length = high - at_high * (far - high) / (at_far - at_high)
            if not low < length < high:
                length = (low + high) / 2
    return length
