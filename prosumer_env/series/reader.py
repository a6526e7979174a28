"""The steps from a file to a series."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from prosumer_env.errors import InputError
from prosumer_env.series import review
from prosumer_env.series.delimited import read_delimited
from prosumer_env.series.gaps import fill_gaps, with_blank_ends
from prosumer_env.series.header import find_table
from prosumer_env.series.limits import MAX_FILE_BYTES
from prosumer_env.series.names import Role
from prosumer_env.series.options import DateOrder, DecimalMark, Options, Remarks, StampSide, setting
from prosumer_env.series.ordering import in_time_order
from prosumer_env.series.resampling import check_span, find_step, resample
from prosumer_env.series.rows import named_value_column, only_value_column, read_values, timed_rows
from prosumer_env.series.series import Series
from prosumer_env.series.sheet import Sheet
from prosumer_env.series.stamps import DAY, MINUTE
from prosumer_env.series.table import Table
from prosumer_env.series.time_columns import (
    TimeColumns,
    choose_time_columns,
    column_roles,
    refuse_unread_times,
)
from prosumer_env.series.timeline import TimeReader, find_side
from prosumer_env.series.wide import unfold_dates, unfold_times
from prosumer_env.series.workbook import is_workbook, read_workbook
from prosumer_env.text import decode, read_bytes


def read_series(
    path: Path,
    column: str | None,
    *,
    where: Mapping[str, str] | None = None,
    sheet: str | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    stamps: StampSide | None = None,
    time_column: str | None = None,
    step_minutes: int | None = None,
    encoding: str | None = None,
) -> Series:
    """Read one series from a CSV file or an Excel workbook.

    `column` may be None if the file has only one column of values. `where` selects rows by the
    value in other columns. The remaining options settle what the file leaves open; see
    docs/reference/time-series.md. Every failure is an `InputError`.
    """
    with _naming(path):
        options = Options(
            column, where or {}, sheet, date_order, decimal, stamps, time_column, step_minutes
        )
    remarks = Remarks()
    cells = _load(path, encoding, options, remarks)
    with _naming(path):
        return _interpret(path, cells, options, remarks)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Put the file's name in front of any error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _load(path: Path, encoding: str | None, options: Options, remarks: Remarks) -> Sheet:
    data = read_bytes(path, max_bytes=MAX_FILE_BYTES)
    if is_workbook(path, data):
        with _naming(path):
            return read_workbook(data, options, remarks)
    text, remarks.notes["encoding"] = decode(data, path, encoding)
    with _naming(path):
        return read_delimited(text, remarks)


def _interpret(path: Path, sheet: Sheet, options: Options, remarks: Remarks) -> Series:
    table, value_column = _select(sheet, options, remarks)
    time_columns, value_column = _find_columns(table, value_column, options, remarks)
    table = timed_rows(table, time_columns, value_column, remarks)
    values = read_values(table, value_column, sheet, options, remarks)
    has_value = ~np.isnan(values)

    times = TimeReader(table, time_columns, has_value, options, remarks).timeline()
    check_span(times.wall, table.row_numbers)
    step = (options.step_minutes or 0) * MINUTE or find_step(times.wall[has_value])
    side = find_side(times, step, options, remarks)
    used_columns = {value_column, *time_columns.values()}
    readings = in_time_order(table, times, values, step, used_columns, remarks)
    grid = resample(readings, step, side, remarks)
    grid = with_blank_ends(grid, times.wall, has_value, step, remarks)
    filled = fill_gaps(grid, step, times.dated, remarks)

    review.note_times(grid, times, step, remarks)
    review.warn_of_odd_values(filled, step, remarks)
    clock_minutes = (grid.wall - grid.wall.min() // DAY * DAY) // MINUTE
    return Series(
        path, filled, step // MINUTE, clock_minutes, remarks.notes, tuple(remarks.warnings)
    )


def _select(sheet: Sheet, options: Options, remarks: Remarks) -> tuple[Table, int | None]:
    """The wanted rows, one for each value, and the column of values if it is known."""
    unfolded = unfold_times(sheet, options.column, remarks)
    if unfolded is None:
        table = find_table(sheet, options.column, remarks)
        unfolded = unfold_dates(table, options.column, remarks)
        if unfolded is None:
            named = None if options.column is None else named_value_column(table, options.column)
            return table.where(options.where), named
    return unfolded.where(options.where), len(unfolded.names) - 1


def _find_columns(
    table: Table, value_column: int | None, options: Options, remarks: Remarks
) -> tuple[TimeColumns, int]:
    roles = column_roles(table, value_column)
    time_columns = choose_time_columns(table, roles, options.time_column)
    if value_column is None:
        value_column = only_value_column(table, {*roles, *time_columns.values()})
    if not time_columns:
        refuse_unread_times(table, value_column)
    remarks.notes["values"] = table.names[value_column]
    remarks.notes["times"] = (
        ", ".join(f"{table.names[index]} ({role.value})" for role, index in time_columns.items())
        or "the order of the rows"
    )
    unused = (index for index in roles if index not in time_columns.values())
    if others := [table.names[i] for i in unused if roles[i] in (Role.MOMENT, Role.DATE)]:
        remarks.notes["other times"] = (
            f"{', '.join(others)}; choose one with {setting('time_column', 'NAME')}"
        )
    return time_columns, value_column
