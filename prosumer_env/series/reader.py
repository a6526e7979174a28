"""The steps from a file to a series, or to one for each of its columns."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from prosumer_env.errors import InputError
from prosumer_env.series.assembly import assemble
from prosumer_env.series.delimited import read_delimited, read_plain_csv
from prosumer_env.series.header import find_table
from prosumer_env.series.names import Role
from prosumer_env.series.options import (
    DateOrder,
    DecimalMark,
    MissingRule,
    Options,
    Remarks,
    StampSide,
    Unit,
    ValueKind,
    setting,
)
from prosumer_env.series.rows import read_values, timed_rows
from prosumer_env.series.series import Series
from prosumer_env.series.sheet import Sheet
from prosumer_env.series.source import Source
from prosumer_env.series.table import Table
from prosumer_env.series.time_columns import (
    TimeColumns,
    choose_time_columns,
    column_roles,
    refuse_unread_times,
)
from prosumer_env.series.timeline import TimeReader
from prosumer_env.series.value_columns import (
    all_value_columns,
    named_value_column,
    only_value_column,
)
from prosumer_env.series.wide import unfold_dates, unfold_times
from prosumer_env.series.workbook import is_workbook, read_workbook
from prosumer_env.text import decode

Columns = dict[str, Series | str]
"""Each column's series, or the reason why it cannot be read."""


def read_series(
    path: Path,
    column: str | None,
    *,
    where: Mapping[str, str | Sequence[str]] | None = None,
    sheet: str | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    stamps: StampSide | None = None,
    time_column: str | None = None,
    step_minutes: int | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
    unit: Unit | None = None,
    values: ValueKind | None = None,
    missing: MissingRule | None = None,
) -> Series:
    """Read one series from a CSV file or an Excel workbook.

    `column` may be None if the file has only one column of values. `where` selects rows by the
    value in other columns. The remaining options settle what the file leaves open; see
    docs/reference/time-series.md. Every failure is an `InputError`.
    """
    with naming(path):
        options = Options(
            column=column,
            where=where or {},
            sheet=sheet,
            date_order=date_order,
            decimal=decimal,
            stamps=stamps,
            time_column=time_column,
            step_minutes=step_minutes,
            encoding=encoding,
            timezone=timezone,
            unit=unit,
            values=values,
            missing=missing,
        )
    return parse_series(Source.of_file(path), options)


def parse_series(source: Source, options: Options) -> Series:
    found = _Found.of(source, options)
    table, options, remarks = found.table, found.options, found.remarks
    with naming(source.path):
        roles, time_columns = found.time_columns()
        column = found.value_column
        if column is None:
            column = only_value_column(table, {*roles, *time_columns.values()})
        remarks.notes["values"] = table.names[column]
        table = found.timed(roles, time_columns, [column])
        values = read_values(table, column, found.sheet, options, remarks)
        times = TimeReader(table, time_columns, ~np.isnan(values), options, remarks).timeline()
        used = {column, *time_columns.values()}
        return assemble(source, table, times, values, used, options, remarks)


def parse_columns(source: Source, options: Options) -> Columns:
    """Every column of values. What is wrong with one column does not touch the others."""
    found = _Found.of(source, options)
    options, shared = found.options, found.remarks
    with naming(source.path):
        roles, time_columns = found.time_columns()
        indices = (
            all_value_columns(found.table, roles, {*time_columns.values()}, options.where)
            if found.value_column is None
            else [found.value_column]
        )
        table = found.timed(roles, time_columns, indices)
        names = [table.names[index] for index in indices]
        columns: Columns = dict.fromkeys(names, "")
        numbers = {}
        for index, name in zip(indices, names, strict=True):
            remarks = Remarks({"values": name})
            try:
                if names.count(name) > 1:
                    raise InputError("several columns have this name. Give each its own.")
                numbers[name] = read_values(table, index, found.sheet, options, remarks), remarks
            except InputError as error:
                columns[name] = str(error)
        if not numbers:
            raise InputError(f"column '{names[0]}': {columns[names[0]]}")
        has_value = np.any([~np.isnan(values) for values, _ in numbers.values()], axis=0)
        times = TimeReader(table, time_columns, has_value, options, shared).timeline()
    used = {*indices, *time_columns.values()}
    for name, (values, own) in numbers.items():
        remarks = Remarks(shared.notes | own.notes, shared.warnings + own.warnings)
        try:
            columns[name] = assemble(source, table, times, values, used, options, remarks)
        except InputError as error:
            columns[name] = str(error)
    return columns


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name in front of any error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


@dataclass(frozen=True)
class _Found:
    """The wanted rows of a file, one for each time, and the column of values if it is known."""

    sheet: Sheet
    table: Table
    value_column: int | None
    options: Options
    remarks: Remarks

    @classmethod
    def of(cls, source: Source, options: Options) -> "_Found":
        remarks = Remarks()
        sheet = _load(source, options, remarks)
        with naming(source.path):
            if source.from_pandas:
                options = replace(options, decimal=options.decimal or ".", time_column="column 1")
                names = ["time index", *sheet.rows[0][1:]]
                table = Table.from_rows(names, sheet.rows[1:], range(1, len(sheet.rows)), "")
                column = None
            else:
                table, column = _lay_out(sheet, options.column, remarks)
            if column is None and options.column is not None:
                column = named_value_column(table, options.column)
            return cls(sheet, table.where(options.where), column, options, remarks)

    def time_columns(self) -> tuple[dict[int, Role], TimeColumns]:
        """Every column that says something about time, and those that are used."""
        roles = column_roles(self.table, self.value_column)
        return roles, choose_time_columns(self.table, roles, self.options.time_column)

    def timed(self, roles: dict[int, Role], columns: TimeColumns, values: list[int]) -> Table:
        names, notes = self.table.names, self.remarks.notes
        if not columns:
            refuse_unread_times(self.table, values)
        notes["times"] = (
            ", ".join(f"{names[index]} ({role.value})" for role, index in columns.items())
            or "the order of the rows"
        )
        unused = (index for index in roles if index not in columns.values())
        if others := [names[i] for i in unused if roles[i] in (Role.MOMENT, Role.DATE)]:
            notes["other times"] = (
                f"{', '.join(others)}; choose one with {setting('time_column', others[0])}"
            )
        return timed_rows(self.table, columns, values[0], self.remarks)


def _load(source: Source, options: Options, remarks: Remarks) -> Sheet:
    if source.from_pandas:
        with naming(source.path):
            return read_plain_csv(source.data.decode())
    if is_workbook(source.path, source.data):
        with naming(source.path):
            return read_workbook(source.data, options, remarks)
    text, remarks.notes["encoding"] = decode(source.data, source.path, options.encoding)
    with naming(source.path):
        return read_delimited(text, remarks)


def _lay_out(sheet: Sheet, column: str | None, remarks: Remarks) -> tuple[Table, int | None]:
    """A table with one row for each time, and its column of values if the layout implies one."""
    unfolded = unfold_times(sheet, column, remarks)
    if unfolded is None:
        table = find_table(sheet, column, remarks)
        unfolded = unfold_dates(table, column, remarks)
        if unfolded is None:
            return table, None
    return unfolded, len(unfolded.names) - 1
