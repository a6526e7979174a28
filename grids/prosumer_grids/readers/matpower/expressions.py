"""Evaluate one of MATLAB's expressions as it is read, with MATLAB's precedence."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from prosumer_grids.arrays import Floats
from prosumer_grids.readers import limits
from prosumer_grids.readers.matpower import arithmetic
from prosumer_grids.readers.matpower.tokens import StatementError, Tokens, WorkBudget


class Expressions:
    """A recursive-descent evaluator, which knows numbers, variables and a few functions."""

    def __init__(self, tokens: Tokens, variables: Mapping[str, Floats], budget: WorkBudget) -> None:
        self._tokens, self._variables, self._budget = tokens, variables, budget
        self._open: list[str] = []  # the brackets around the place being read
        self._ends: list[int] = []  # what `end` means in each subscript around it

    def value(self) -> Floats:
        """Read and evaluate the next expression, which may be a range such as `1:3`."""
        bounds = [self._sum()]
        while self._tokens.accept(":"):
            bounds.append(self._sum())
        return bounds[0] if len(bounds) == 1 else arithmetic.count_through(bounds, self._budget)

    def subscripts(self, matrix: Floats) -> list[Floats]:
        """Read the row and the column subscripts, in the parentheses after a matrix's name."""
        with self._inside("(", ")"):
            rows = self._subscript(matrix.shape[0])
            if not self._tokens.accept(","):
                raise StatementError("does not give a table two subscripts, for rows and columns")
            return [rows, self._subscript(matrix.shape[1])]

    def variable(self, name: str) -> Floats:
        if name not in self._variables:
            raise StatementError(
                f"uses {name[:40]}, which is neither a number set above nor a known function"
            )
        return self._variables[name]

    def _subscript(self, size: int) -> Floats:
        if self._tokens.accept(":"):
            bounds = [arithmetic.scalar(1), arithmetic.scalar(size)]
            return arithmetic.count_through(bounds, self._budget)
        self._ends.append(size)
        chosen = self.value()
        self._ends.pop()
        return chosen

    def _sum(self) -> Floats:
        total = self._product()
        while self._tokens.next.text in ("+", "-") and not self._starts_an_element():
            symbol = self._tokens.take().text
            total = arithmetic.operate(symbol, total, self._product(), self._budget)
        return total

    def _product(self) -> Floats:
        product = self._factor()
        while self._tokens.next.text in ("*", "/", ".*", "./"):
            symbol = self._tokens.take().text
            product = arithmetic.operate(symbol, product, self._factor(), self._budget)
        return product

    def _factor(self) -> Floats:
        """Read a signed power. Powers bind more tightly than a sign, and go left to right."""
        is_negative, power = self._is_negative(), self._operand()
        while self._tokens.next.text in ("^", ".^"):
            symbol = self._tokens.take().text
            exponent = self._signed(self._is_negative(), self._operand())
            power = arithmetic.operate(symbol, power, exponent, self._budget)
        return self._signed(is_negative, power)

    def _is_negative(self) -> bool:
        is_negative = False
        while self._tokens.next.text in ("+", "-"):
            is_negative ^= self._tokens.take().text == "-"
        return is_negative

    def _signed(self, is_negative: bool, value: Floats) -> Floats:
        if not is_negative:
            return value
        self._budget.count_numbers(value.size)
        return -value

    def _operand(self) -> Floats:
        token = self._tokens.next
        if token.kind == "number":
            return arithmetic.literal(self._tokens.take().text)
        if token.kind == "name":
            return self._named(self._tokens.take().text)
        return self._matrix() if token.text == "[" else self._in_parentheses()

    def _named(self, name: str) -> Floats:
        has_arguments = self._tokens.next.text == "(" and not self._starts_an_element()
        if name == "end" and self._ends:
            return arithmetic.scalar(self._ends[-1])
        if name not in self._variables:
            if name in arithmetic.CONSTANTS:
                return arithmetic.scalar(arithmetic.CONSTANTS[name])
            if name in arithmetic.FUNCTIONS and has_arguments:
                return arithmetic.call(name, self._in_parentheses(), self._budget)
        matrix = self.variable(name)
        if not has_arguments:
            return matrix
        return arithmetic.select(matrix, self.subscripts(matrix), self._budget)

    def _in_parentheses(self) -> Floats:
        with self._inside("(", ")"):
            return self.value()

    def _matrix(self) -> Floats:
        rows: list[list[Floats]] = [[]]
        with self._inside("[", "]"):
            while self._tokens.next.text != "]":
                if self._tokens.accept(";") or self._tokens.accept("\n"):
                    rows.append([])
                    continue
                rows[-1].append(self.value())
                after = self._tokens.next
                if not (self._tokens.accept(",") or after.follows_space or after.text in "];\n"):
                    raise self._tokens.syntax_error()
        return arithmetic.join(rows, self._budget)

    def _starts_an_element(self) -> bool:
        """Check whether the next token begins a new element of a matrix.

        In square brackets, `a -b` and `a (b)` are two elements, but `a - b` is one.
        """
        token = self._tokens.next
        is_attached = token.text == "(" or not token.precedes_space
        return self._open[-1:] == ["["] and token.follows_space and is_attached

    @contextmanager
    def _inside(self, opening: str, closing: str) -> Iterator[None]:
        self._tokens.expect(opening)
        self._open.append(opening)
        if len(self._open) > limits.DEEPEST_NESTING:
            raise StatementError(f"nests brackets past the limit of {limits.DEEPEST_NESTING} deep")
        yield
        self._tokens.expect(closing)
        self._open.pop()
