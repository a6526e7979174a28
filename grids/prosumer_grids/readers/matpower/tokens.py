"""Cut MATLAB's text into tokens, one at a time, within a file's budget of work."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from prosumer_grids.readers import limits

UNSIGNED = r"(?:\d++(?:\.(?![*/^])\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?"
_TOKEN = re.compile(
    rf"""(?P<space>[^\S\n]*+)
    (?: (?P<number>{UNSIGNED}) (?![\w]) | (?P<name>[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+)
      | (?P<symbol>\.[*/^]|.|\n|\Z) )""",
    re.VERBOSE | re.ASCII,
)


class StatementError(Exception):
    """A statement cannot be evaluated. The message is a clause, and the catcher adds the line."""


@dataclass
class WorkBudget:
    """A count of the tokens read and the numbers computed in one file, held to `limits`."""

    tokens: int = 0
    numbers: int = 0

    def count_numbers(self, count: float) -> None:
        self.numbers += int(min(count, 2 * limits.MOST_COMPUTED_NUMBERS))
        if self.numbers > limits.MOST_COMPUTED_NUMBERS:
            raise _past_limit(limits.MOST_COMPUTED_NUMBERS, "computed numbers")

    def count_token(self) -> None:
        self.tokens += 1
        if self.tokens > limits.MOST_TOKENS:
            raise _past_limit(limits.MOST_TOKENS, "words and signs of arithmetic")


def _past_limit(limit: int, what: str) -> StatementError:
    return StatementError(f"takes the file past the limit of {limit:,} {what}")


class Token(NamedTuple):
    """One number, name or symbol, with the spacing around it, which matters inside brackets."""

    kind: str  # "number", "name" or "symbol"
    text: str  # empty at the end
    follows_space: bool
    precedes_space: bool
    start: int


class Tokens:
    """A cursor in the code. `next` is the token that has not been taken yet."""

    def __init__(self, code: str, position: int, budget: WorkBudget) -> None:
        self._code, self._position, self._budget = code, position, budget
        self.next = self._read()

    def take(self) -> Token:
        taken, self.next = self.next, self._read()
        return taken

    def accept(self, text: str) -> bool:
        """Take the next token if it is `text`, and return whether it was."""
        found = self.next.text == text
        if found:
            self.take()
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.syntax_error()

    def syntax_error(self) -> StatementError:
        """Return the error that says that the next token was not expected."""
        if self.next.text in ("", "\n"):
            return StatementError("ends too soon")
        return StatementError(
            f"is not arithmetic on numbers and columns, from {self.next.text[:40]!r} on"
        )

    def _read(self) -> Token:
        self._budget.count_token()
        found = _TOKEN.match(self._code, self._position)
        assert found is not None  # the last alternative takes any character
        kind, end = str(found.lastgroup), found.end()
        self._position = end
        before_space = self._code[end : end + 1].isspace()
        return Token(kind, found[kind], bool(found["space"]), before_space, found.start(kind))
