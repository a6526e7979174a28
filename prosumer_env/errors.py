"""The failures and warnings that a user can act on."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from typing import Any


class InputError(ValueError):
    """A file, field or argument is wrong. The message names it, and the remedy.

    It is a `ValueError`. The command line prints its message and exits with status 2.

    Examples
    --------
    >>> from prosumer_env import InputError, load_scenario
    >>> try:
    ...     load_scenario("iee14")
    ... except InputError as error:
    ...     print(error)
    No scenario or file is named 'iee14'. Did you mean 'ieee14'?
    """


class ConvergenceError(RuntimeError):
    """A solver stopped short of its tolerance. The message gives the residual.

    It is a `RuntimeError`. The command line prints its message and exits with status 3.

    Examples
    --------
    >>> from prosumer_env import ConvergenceError, load_scenario, solve
    >>> try:
    ...     solve(load_scenario("ieee14", {"solver.max_iterations": 2}))
    ... except ConvergenceError as error:
    ...     print(error.result.converged, error.result.iterations)
    False 2
    """

    def __init__(self, message: str, result: object = None) -> None:
        super().__init__(message)
        self.result: Any = result
        """The `Result` that the solver had reached, if the job makes one."""


def warn(message: str) -> None:
    """Give the user a warning that is attributed to the calling line."""
    warnings.warn(message, stacklevel=2)


def suggest(name: str, choices: Iterable[str]) -> str:
    """Write a sentence that suggests the choice nearest to a wrong name, or lists the choices."""
    known = list(choices)
    if close := get_close_matches(name, known, n=1):
        return f"Did you mean '{close[0]}'?"
    more = ", …" if len(known) > 20 else ""
    return f"Choose from: {', '.join(known[:20])}{more}."


def count_of(number: int, noun: str) -> str:
    """Write a number with its noun, such as "1 day" or "2,400 days"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def writable(text: str) -> str:
    """Return the text in a form that UTF-8 can encode.

    The bytes of a path that the locale could not decode are decoded as UTF-8 instead.
    """
    return text.encode(errors="surrogateescape").decode(errors="replace")


def require_known_format(what: object, found: object, known: int) -> None:
    """Refuse a stored file that a later release wrote."""
    if not str(found).isdecimal():
        raise InputError(f"{what} has format version {found!r}. It should be {known}.")
    if int(str(found)) > known:
        raise InputError(
            f"{what} has format version {found}, newer than the {known} that this release "
            "reads. Upgrade prosumer-env to open it."
        )


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Raise `InputError`, saying how to install the extra, if one of its modules is missing."""
    for module in modules:
        try:
            import_module(module)
        except ImportError:
            raise InputError(
                f"{purpose} needs the '{extra}' extra, and {module} is not installed. "
                f'In the project\'s folder, run: pip install ".[{extra}]"'
            ) from None


def exit_status(error: BaseException) -> int:
    """Return the command line's exit status for an error.

    It is 2 for bad input, 3 for a solver that failed, and 1 for what no user could have caused.
    """
    from prosumer_agents import DeviceError
    from prosumer_grids import ClearingError, GridError

    if isinstance(error, InputError | GridError | DeviceError):
        return 2
    return 3 if isinstance(error, ConvergenceError | ClearingError) else 1
