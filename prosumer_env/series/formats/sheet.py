"""A file's cells as text, before anything is known about their meaning."""

from collections.abc import Iterable
from dataclasses import dataclass

from prosumer_env.errors import InputError
from prosumer_env.series.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS


@dataclass(frozen=True)
class Sheet:
    """The rows that hold anything, each with the number that an editor shows beside it."""

    rows: list[list[str]]
    row_numbers: list[int]
    separator: str | None = None
    ends_mid_line: bool = False


def collect_rows(numbered: Iterable[tuple[int, list[str]]]) -> tuple[list[list[str]], list[int]]:
    """The rows that are not blank and their numbers, stopping as soon as a limit is passed."""
    rows, row_numbers, widest = [], [], 0
    for number, row in numbered:
        if any(row):
            rows.append(row)
            row_numbers.append(number)
            widest = max(widest, len(row))
        if number > MAX_ROWS or widest > MAX_COLUMNS or widest * len(rows) > MAX_CELLS:
            raise InputError(
                f"the table is over the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or "
                f"{MAX_CELLS:,} cells. Keep only the rows and columns that are needed."
            )
    if not rows:
        raise InputError("every cell is empty. Save or download the file again.")
    return rows, row_numbers
