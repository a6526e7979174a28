"""How long jobs say where they are, without knowing who listens."""

from collections.abc import Callable

Progress = Callable[[str, int, int | None], None]
"""Called with a task's name, how much of it is done, and its total if that is known."""


def silent(task: str, done: int, total: int | None) -> None:
    """The `Progress` that shows nothing."""
