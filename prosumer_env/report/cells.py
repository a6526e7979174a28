"""A table of text, and how a number is written in one."""

from typing import NamedTuple

from prosumer_env.report.presentation import Score


class TextTable(NamedTuple):
    """A table whose cells are already formatted as text. Each row's first cell is its label."""

    title: str
    header: list[str]
    rows: list[list[str]]


def cell(value: object, score: Score) -> str:
    """Format a summary's value for a table: a flag as yes or no, and None as a dash."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(cell(item, score) for item in value)
    unsigned_zero = score.format.replace(":", ":z") if isinstance(value, float) else score.format
    return "–" if value is None else unsigned_zero.format(value)
