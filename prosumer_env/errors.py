"""The failures that a user can act on."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, field or argument is wrong. The message names it, and the remedy."""


class ConvergenceError(RuntimeError):
    """A solver stopped short of its tolerance. The message gives the residual."""


def suggest(name: str, choices: Iterable[str]) -> str:
    """A sentence that leads from a wrong name to the right ones."""
    known = list(choices)
    if close := get_close_matches(name, known, n=1):
        return f"Did you mean '{close[0]}'?"
    more = ", …" if len(known) > 20 else ""
    return f"Choose from: {', '.join(known[:20])}{more}."
