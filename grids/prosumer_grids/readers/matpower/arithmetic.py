"""MATLAB's operations on matrices, as far as case files use them. Every value has two axes."""

import math

import numpy as np

from prosumer_grids.arrays import Bools, Floats, Ints
from prosumer_grids.readers import limits
from prosumer_grids.readers.matpower.tokens import StatementError, WorkBudget

CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_SHARED_NAMES = "sqrt", "abs", "exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan"
FUNCTIONS: dict[str, np.ufunc] = {name: getattr(np, name) for name in _SHARED_NAMES}
"""The functions that a case file may call. MATLAB and NumPy give them the same names."""
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


def scalar(value: float) -> Floats:
    return np.full((1, 1), value, dtype=np.float64)


def literal(text: str) -> Floats:
    value = float(text.lower().replace("d", "e"))
    if math.isinf(value):
        raise StatementError(f"has the number {text[:40]}, which is past the limit of 1e308")
    return scalar(value)


def operate(symbol: str, left: Floats, right: Floats, budget: WorkBudget) -> Floats:
    """Apply a binary operator element by element.

    Without its dot, a product, quotient or power needs a scalar.
    """
    sizes = {"*": min(left.size, right.size), "/": right.size, "^": max(left.size, right.size)}
    if sizes.get(symbol, 1) != 1:
        raise StatementError(f"uses {symbol} on matrices, where only .{symbol} is evaluated")
    try:
        budget.count_numbers(math.prod(np.broadcast_shapes(left.shape, right.shape)))
    except ValueError:
        raise StatementError(f"combines {_shape(left)} numbers with {_shape(right)}") from None
    if symbol.endswith("^") and (np.abs(right) > limits.LARGEST_EXPONENT).any():
        raise StatementError(f"has an exponent past the limit of {limits.LARGEST_EXPONENT}")
    with np.errstate(all="ignore"):
        result = _OPERATORS[symbol[-1]](left, right)
    return _real(result, np.isfinite(left) & np.isfinite(right))


def call(function: str, argument: Floats, budget: WorkBudget) -> Floats:
    budget.count_numbers(argument.size)
    with np.errstate(all="ignore"):
        return _real(FUNCTIONS[function](argument), np.isfinite(argument))


def count_through(bounds: list[Floats], budget: WorkBudget) -> Floats:
    """Return the range `first:last` or `first:step:last` of whole numbers, as one row."""
    if len(bounds) > 3 or not all(b.size == 1 and b.item().is_integer() for b in bounds):
        raise StatementError(
            "has a range that is not first:last or first:step:last in whole numbers"
        )
    first, last = bounds[0].item(), bounds[-1].item()
    step = bounds[1].item() if len(bounds) == 3 else 1.0
    count = max(np.floor((last - first) / step) + 1, 0) if step else 0
    budget.count_numbers(count)
    return first + step * np.arange(count, dtype=np.float64)[None]


def join(rows: list[list[Floats]], budget: WorkBudget) -> Floats:
    """Concatenate rows of matrices, as MATLAB's `[a b; c d]` does."""
    rows = [kept for row in rows if (kept := [part for part in row if part.size])]
    budget.count_numbers(sum(part.size for row in rows for part in row))
    try:
        return np.vstack([np.hstack(row) for row in rows]) if rows else np.zeros((0, 0))
    except ValueError:
        raise StatementError("has brackets whose rows differ in length") from None


def select(matrix: Floats, subscripts: list[Floats], budget: WorkBudget) -> Floats:
    """Return `matrix(rows, columns)`, for subscripts that count from 1."""
    return matrix[_cells(matrix, subscripts, budget)]


def overwrite(matrix: Floats, subscripts: list[Floats], value: Floats, budget: WorkBudget) -> None:
    """Carry out `matrix(rows, columns) = value` in place, for subscripts that count from 1."""
    rows, columns = _cells(matrix, subscripts, budget)
    shape = rows.size, columns.size
    both_vectors = 1 in shape and 1 in value.shape and value.size == math.prod(shape)
    if not (value.size == 1 or value.shape == shape or both_vectors):
        raise StatementError(f"puts {_shape(value)} numbers in {shape[0]} by {shape[1]} places")
    matrix[rows, columns] = value if value.size == 1 else value.reshape(shape)


def _cells(matrix: Floats, subscripts: list[Floats], budget: WorkBudget) -> tuple[Ints, Ints]:
    budget.count_numbers(math.prod(max(subscript.size, 1) for subscript in subscripts))
    for axis, subscript, size in zip(("row", "column"), subscripts, matrix.shape, strict=True):
        for wrong in subscript[~((subscript >= 1) & (subscript <= size))]:
            raise StatementError(f"asks for {axis} {wrong:g} of {size}")
        for wrong in subscript[subscript % 1 != 0]:
            raise StatementError(f"asks for {axis} {wrong:g}, which is not a whole number")
    rows, columns = (subscript.ravel("F").astype(np.int64) - 1 for subscript in subscripts)
    return rows[:, None], columns[None]


def _real(result: Floats, had_finite_operands: Bools) -> Floats:
    if (had_finite_operands & ~np.isfinite(result)).any():
        raise StatementError(
            "divides by 0, or gives a complex number or one past the limit of 1e308"
        )
    return result


def _shape(matrix: Floats) -> str:
    return "{} by {}".format(*matrix.shape)
