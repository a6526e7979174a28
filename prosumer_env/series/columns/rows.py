"""Keep the rows that have a time, and read their values."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prosumer_env.errors import InputError
from prosumer_env.series.cells.arrays import Floats
from prosumer_env.series.cells.names import Role
from prosumer_env.series.cells.numbers import (
    find_decimal_mark,
    is_blank,
    is_missing,
    is_number,
    mark_name,
    read_numbers,
)
from prosumer_env.series.cells.units import StatedUnit
from prosumer_env.series.columns.placeholders import without_placeholders
from prosumer_env.series.columns.times import TimeColumns, count_parser, stamp_parser
from prosumer_env.series.formats.sheet import Sheet
from prosumer_env.series.options import Options, Remarks
from prosumer_env.series.tables.table import RawTable

_SUMMARY = re.compile(r"\b(totale?|sum|summe|mean|average|avg|max\w*|min\w*|peak)\b", re.I)
_DATE_ROLES = (Role.DATE, Role.YEAR, Role.MONTH, Role.DAY)


class Column(NamedTuple):
    """The numbers of one column of a table, and their unit."""

    values: Floats
    """The values as [row], with NaN where one is missing."""
    unit: StatedUnit | None
    """The unit that the file states for them, if any."""


def timed_rows(
    table: RawTable, columns: TimeColumns, value_column: int, remarks: Remarks
) -> RawTable:
    """Return the table without its footers, subtotals and repeated headers."""
    table = _fill_dates_down(table, columns)
    timed = np.ones(len(table), dtype=bool)
    for role, index in columns.items():
        cells, is_time = table.column(index), _time_test(table, role, index)
        bad = {cell for cell in set(cells) if not is_time(cell)}
        unread = np.array([cell in bad for cell in cells], dtype=bool)
        _refuse_broken_times(table.keep(unread), index, value_column)
        timed &= ~unread
    if not columns:
        timed = np.array([not _is_footer(row, value_column) for row in table.cells], dtype=bool)
    if not timed.any():
        raise InputError("no row has both a date and a time. Check the columns that give them.")
    dropped = table.keep(~timed)
    if skipped := dropped.row_numbers[[*map(is_number, dropped.column(value_column))]].tolist():
        remarks.warnings.append(
            f"Rows with a number but no time are left out: {len(set(skipped)):,}, "
            f"the first being row {skipped[0]}."
        )
    return table.keep(timed)


def read_values(
    table: RawTable, index: int, sheet: Sheet, options: Options, remarks: Remarks
) -> Floats:
    """Return the column's numbers, with NaN where one is missing."""
    cells = table.column(index)
    others = (cell for other in range(len(table.names)) for cell in table.sample(other))
    mark = options.decimal or find_decimal_mark(cells, others, sheet.separator, remarks)
    remarks.notes["decimal mark"] = mark_name(mark)
    values = without_placeholders(read_numbers(cells, table.row_numbers.tolist(), mark), remarks)
    may_be_blank = options.missing or len(options.columns) > 1
    if np.isnan(values).all() and not (may_be_blank and all(map(is_blank, cells))):
        raise InputError(
            f"column '{table.names[index]}' holds no numbers. Choose another column; if it holds "
            "formulas, open and save the workbook so that their results are stored."
        )
    is_last_row = table.row_numbers[-1] == sheet.row_numbers[-1]
    is_last_cell = is_last_row and sheet.rows[-1][-1] == cells[-1]
    if sheet.ends_mid_line and is_last_cell and _lost_digits(values):
        raise InputError(
            f"row {table.row_numbers[-1]} stops at '{cells[-1]}', far below every other value, so "
            "the file looks cut short. Download it again; if the value is right, end its line."
        )
    return values


def _lost_digits(values: Floats) -> bool:
    earlier = np.abs(values[:-1][~np.isnan(values[:-1])])
    return len(earlier) >= 12 and bool(abs(values[-1]) < earlier.min() / 4 and earlier.min() >= 10)


def _time_test(table: RawTable, role: Role, index: int) -> Callable[[str], bool]:
    parse = stamp_parser(table, index)
    if role in (Role.MOMENT, Role.DATE):
        return lambda cell: bool((stamp := parse(cell)) and stamp.date)
    if role is Role.CLOCK:
        return lambda cell: bool((stamp := parse(cell)) and stamp.clock)
    return lambda cell: count_parser(role)(cell) is not None


def _fill_dates_down(table: RawTable, columns: TimeColumns) -> RawTable:
    """Copy each date into the blank cells below it, in a column that is mostly blank.

    Spreadsheets often give the date only in each day's first row, or in a merged cell.
    """
    for index in (columns[role] for role in _DATE_ROLES if role in columns):
        filled = table.cells[:, index] != ""
        if filled.mean() < 0.5:
            source = np.maximum.accumulate(np.where(filled, np.arange(len(table)), 0))
            cells = table.cells.copy()
            cells[:, index] = cells[source, index]
            table = replace(table, cells=cells)
    return table


def _refuse_broken_times(unread: RawTable, index: int, value_column: int) -> None:
    """Raise `InputError` for an unread cell that starts like a time and is beside a value.

    Such a row is a mistake, and not a footer.
    """
    for row, number in zip(unread.cells, unread.row_numbers, strict=True):
        if row[index][:1].isdigit() and is_number(row[value_column]) and not _is_summary(row):
            raise InputError(
                f"row {number} has '{row[index][:60]}' in column '{unread.names[index]}', which "
                "is not a time like the others. Correct or delete that row."
            )


def _is_summary(row: NDArray[np.object_]) -> bool:
    return any(_SUMMARY.search(cell) for cell in row)


def _is_footer(row: NDArray[np.object_], value_column: int) -> bool:
    """Check whether a row of a plain list is a total, or a remark such as a source."""
    cell = row[value_column]
    is_remark = not is_missing(cell) and not is_number(cell) and bool(re.match(r"[^\W\d]{4}", cell))
    return is_remark or _is_summary(row)
