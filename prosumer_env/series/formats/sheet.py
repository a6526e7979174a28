"""A file's cells as text, before anything is known about their meaning."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

from prosumer_env.errors import InputError
from prosumer_env.series.limits import (
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_DEPTH,
    MAX_ROWS,
    MAX_UNPACKED_BYTES,
)


@dataclass(frozen=True)
class Sheet:
    """A file's rows that are not blank, each with the number that an editor shows beside it."""

    rows: list[list[str]]
    row_numbers: list[int]
    separator: str | None = None
    ends_mid_line: bool = False
    has_header: bool = False
    """Whether the format itself makes the first row the header, and all the others data."""


def collect_rows(
    numbered: Iterable[tuple[int, list[str]]], expected: int = 0
) -> tuple[list[list[str]], list[int]]:
    """Return the rows that are not blank and their numbers, or raise once a limit is passed.

    If it is known how many such rows are `expected`, the first that is too wide for them raises.
    """
    rows, row_numbers, widest = [], [], 0
    for number, row in numbered:
        if any(row):
            rows.append(row)
            row_numbers.append(number)
            widest = max(widest, len(row))
        check_size(number, widest, widest * max(len(rows), expected))
    if not rows:
        raise InputError("every cell is empty. Save or download the file again.")
    return rows, row_numbers


def sheet_of_records(names: list[str], records: Iterable[list[str]]) -> Sheet:
    """Make a sheet with the header `names`, whose rows are numbered as the records, from 1."""
    names = [" ".join(name.split()) or f"column {index + 1}" for index, name in enumerate(names)]
    return Sheet(*collect_rows(enumerate(chain([names], records))), has_header=True)


def check_size(rows: int, columns: int, cells: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or cells > MAX_CELLS:
        raise InputError(
            f"the table is over the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or "
            f"{MAX_CELLS:,} cells. Keep only the rows and columns that are needed."
        )


def check_unpacked(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:,.0f} MB. "
            "Keep only the rows and columns that are needed."
        )


def too_deep() -> InputError:
    return InputError(
        f"it is nested deeper than the limit of {MAX_DEPTH} levels. Save the table as CSV."
    )
