"""Evaluate the statements with which case files convert their units. Only arithmetic is known."""

from prosumer_grids.arrays import Floats
from prosumer_grids.readers.matpower import arithmetic
from prosumer_grids.readers.matpower.columns import DC_LINE_COLUMNS, INDEX_FUNCTIONS
from prosumer_grids.readers.matpower.expressions import Expressions
from prosumer_grids.readers.matpower.tokens import StatementError, Tokens, WorkBudget

_ENDINGS = (";", ",", "\n", "")


class Workspace:
    """A file's numeric variables. A field goes by its whole name, as in `mpc.bus`."""

    def __init__(self) -> None:
        self.variables: dict[str, Floats] = {}
        self._budget = WorkBudget()

    def run_statement(self, code: str, position: int) -> int:
        """Evaluate the statement that starts here, and return where it ends."""
        tokens = Tokens(code, position, self._budget)
        if tokens.accept("define_constants"):
            for columns in INDEX_FUNCTIONS.values():
                self._define(columns)
        elif tokens.accept("["):
            self._name_columns(tokens)
        elif tokens.next.kind == "name":
            self._assign(tokens)
        else:
            raise tokens.syntax_error()
        if tokens.next.text not in _ENDINGS:
            raise tokens.syntax_error()
        return tokens.next.start

    def row(self, text: str) -> list[float]:
        """Evaluate a table's row that holds expressions, and return its numbers."""
        tokens = Tokens(f"[{text}]", 0, self._budget)
        row = Expressions(tokens, self.variables, self._budget).value()
        if len(row) != 1:
            raise StatementError("is not one row of numbers")
        return row[0].tolist()

    def _assign(self, tokens: Tokens) -> None:
        expressions = Expressions(tokens, self.variables, self._budget)
        target = tokens.take().text
        if tokens.next.text == "(":
            matrix = expressions.variable(target)
            subscripts = expressions.subscripts(matrix)
            tokens.expect("=")
            arithmetic.overwrite(matrix, subscripts, expressions.value(), self._budget)
            return
        if not tokens.accept("="):
            raise StatementError("is not an assignment")
        if tokens.next.text in INDEX_FUNCTIONS:
            self._unpack([target], tokens)
        elif tokens.accept("idx_dcline"):
            _skip_empty_parentheses(tokens)
            self._define({f"{target}.{name}": n for name, n in DC_LINE_COLUMNS.items()})
        else:
            value = expressions.value()
            self._budget.count_numbers(value.size)
            self.variables[target] = value.copy()  # a later change to either leaves the other

    def _name_columns(self, tokens: Tokens) -> None:
        names = []
        while tokens.next.kind == "name" or tokens.next.text == "~":
            names.append(tokens.take().text)
            tokens.accept(",")
        tokens.expect("]")
        tokens.expect("=")
        self._unpack(names, tokens)

    def _unpack(self, names: list[str], tokens: Tokens) -> None:
        """Assign the column numbers of a function such as `idx_bus` to `names`.

        As in MATLAB, a name takes its number from its place, whatever it is called.
        """
        if tokens.next.text not in INDEX_FUNCTIONS:
            raise tokens.syntax_error()
        function = tokens.take().text
        _skip_empty_parentheses(tokens)
        numbers = INDEX_FUNCTIONS[function].values()
        if len(names) > len(numbers):
            raise StatementError(
                f"takes {len(names)} names from {function}, which has {len(numbers)}"
            )
        self._define(dict(zip(names, numbers, strict=False)))

    def _define(self, columns: dict[str, int]) -> None:
        for name, number in columns.items():
            self._budget.count_token()
            self.variables[name] = arithmetic.scalar(number)


def _skip_empty_parentheses(tokens: Tokens) -> None:
    if tokens.accept("("):
        tokens.expect(")")
