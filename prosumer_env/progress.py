"""The callback through which a long job reports its progress."""

from collections.abc import Callable

Progress = Callable[[str, int, int | None], None]
"""A callback that takes a task's name, how much of it is done, and its total if that is known."""


def silent(task: str, done: int, total: int | None) -> None:
    """Ignore a report of progress. This is the default `Progress`."""
