"""The steps from a file to a series, or to one for each of its columns."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from prosumer_env.errors import InputError
from prosumer_env.series.assembly import Assembler, Values
from prosumer_env.series.cells.names import Role
from prosumer_env.series.clock.offsets import with_stated_offsets
from prosumer_env.series.clock.timeline import TimeReader
from prosumer_env.series.columns.rows import read_values, timed_rows
from prosumer_env.series.columns.times import (
    TimeColumns,
    choose_time_columns,
    column_roles,
    refuse_unread_times,
)
from prosumer_env.series.columns.values import (
    all_value_columns,
    named_value_column,
    only_value_column,
)
from prosumer_env.series.formats.delimited import read_delimited, read_plain_csv
from prosumer_env.series.formats.sheet import Sheet
from prosumer_env.series.formats.workbook import is_workbook, read_workbook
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
from prosumer_env.series.series import Series
from prosumer_env.series.source import Source
from prosumer_env.series.tables.layouts import find_layout, pandas_layout
from prosumer_env.series.tables.table import Table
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
    with naming(source.path):
        column = found.value_column
        if column is None:
            column = only_value_column(found.table, {*found.roles, *found.time_columns.values()})
        found.remarks.notes["values"] = found.table.names[column]
        found = found.timed([column])
        values = found.values(column, found.remarks)
        return found.assembler({column: values}).series(column, values, found.remarks)


def parse_columns(source: Source, options: Options) -> Columns:
    """Every column of values. What is wrong with one column does not touch the others."""
    found = _Found.of(source, options)
    with naming(source.path):
        times = {*found.time_columns.values()}
        indices = (
            all_value_columns(found.table, found.roles, times, options.where)
            if found.value_column is None
            else [found.value_column]
        )
        found = found.timed(indices)
        names = {index: found.table.names[index] for index in indices}
        counts = Counter(names.values())
        columns: Columns = dict.fromkeys(counts, "several columns have this name. Rename them.")
        own = {
            index: Remarks({"values": name}) for index, name in names.items() if counts[name] == 1
        }
        numbers = {}
        for index, remarks in own.items():
            with _kept_in(columns, names[index]):
                numbers[index] = found.values(index, remarks)
        if not numbers:
            raise InputError("column '{}': {}".format(*next(iter(columns.items()))))
        assembler, shared = found.assembler(numbers), found.remarks
    for index, values in numbers.items():
        remarks = Remarks(shared.notes | own[index].notes, shared.warnings + own[index].warnings)
        with _kept_in(columns, names[index]):
            columns[names[index]] = assembler.series(index, values, remarks)
    return columns


@contextmanager
def _kept_in(columns: Columns, name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        columns[name] = str(error)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name in front of any error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


@dataclass(frozen=True)
class _Found:
    """The wanted rows of a file, one for each time, and what is known of its columns."""

    source: Source
    sheet: Sheet
    table: Table
    is_unfolded: bool
    value_column: int | None
    roles: dict[int, Role]
    time_columns: TimeColumns
    options: Options
    remarks: Remarks

    @classmethod
    def of(cls, source: Source, options: Options) -> Self:
        remarks = Remarks()
        sheet = _load(source, options, remarks)
        with naming(source.path):
            if source.from_pandas:
                layout = pandas_layout(sheet)
                options = replace(options, decimal=options.decimal or ".")
            else:
                layout = find_layout(sheet, options.column, remarks)
                options = replace(options, timezone=options.timezone or layout.zone)
            column = layout.value_column
            if column is None and options.column is not None:
                column = named_value_column(layout.table, options.column)
            table = layout.table.where(options.where)
            roles = {0: Role.MOMENT} if source.from_pandas else column_roles(table, column)
            times = choose_time_columns(table, roles, options.time_column)
        return cls(source, sheet, table, layout.is_unfolded, column, roles, times, options, remarks)

    def timed(self, value_columns: list[int]) -> Self:
        """Without the rows that have no time."""
        table, columns, notes = self.table, self.time_columns, self.remarks.notes
        if not columns:
            refuse_unread_times(table, value_columns)
        notes["times"] = (
            ", ".join(f"{table.names[index]} ({role.value})" for role, index in columns.items())
            or "the order of the rows"
        )
        if others := self._unused(Role.MOMENT, Role.DATE):
            listed, example = ", ".join(table.names[i] for i in others), table.label(others[0])
            notes["other times"] = f"{listed}; choose one as with {setting('time_column', example)}"
        return replace(self, table=timed_rows(table, columns, value_columns[0], self.remarks))

    def values(self, column: int, remarks: Remarks) -> Values:
        values = read_values(self.table, column, self.sheet, self.options, remarks)
        # A blank in a row of 25 hours may be no hour at all, and a blank counter has not reset.
        keeps_blanks = self.is_unfolded or self.options.values == "counter"
        if self.options.missing == "zero" and (not keeps_blanks or np.isnan(values).all()):
            return np.nan_to_num(values)
        return values

    def assembler(self, numbers: dict[int, Values]) -> Assembler:
        has_value = np.any([~np.isnan(values) for values in numbers.values()], axis=0)
        reader = TimeReader(self.table, self.time_columns, has_value, self.options, self.remarks)
        times = reader.timeline(self._unused(Role.MOMENT))
        times = with_stated_offsets(times, self.options.timezone)
        return Assembler(self.source, times, [*numbers], self.options)

    def _unused(self, *roles: Role) -> list[int]:
        used = self.time_columns.values()
        return [index for index, role in self.roles.items() if role in roles and index not in used]


def _load(source: Source, options: Options, remarks: Remarks) -> Sheet:
    if source.from_pandas:
        with naming(source.path):
            return read_plain_csv(source.data.decode())
    if is_workbook(source.path, source.data):
        with naming(source.path):
            return read_workbook(source.data, options, remarks)
    named = [options.column or "", options.time_column or "", *options.where]
    text, remarks.notes["encoding"] = decode(source.data, source.path, options.encoding, named)
    with naming(source.path):
        return read_delimited(text, remarks)
