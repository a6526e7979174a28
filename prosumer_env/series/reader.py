"""Run the steps that turn a file into a series, or into one for each of its columns."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from prosumer_env.errors import InputError
from prosumer_env.series.assembly import Assembler
from prosumer_env.series.cells.arrays import Bools
from prosumer_env.series.cells.names import Role, names_issue
from prosumer_env.series.cells.numbers import is_number
from prosumer_env.series.clock.offsets import with_stated_offsets
from prosumer_env.series.clock.timeline import TimeReader
from prosumer_env.series.columns.mixed import SeveralSeriesError
from prosumer_env.series.columns.rows import Column, read_values, timed_rows
from prosumer_env.series.columns.times import (
    TimeColumns,
    choose_time_columns,
    column_roles,
    refuse_unread_times,
    warn_of_issue_times,
)
from prosumer_env.series.columns.units import stated_unit
from prosumer_env.series.columns.values import (
    all_value_columns,
    named_value_column,
    only_value_column,
)
from prosumer_env.series.formats.opening import open_sheet
from prosumer_env.series.formats.sheet import Sheet
from prosumer_env.series.limits import MAX_COLUMNS
from prosumer_env.series.options import Options, Remarks, setting
from prosumer_env.series.repair.logs import UNKNOWN
from prosumer_env.series.repair.sums import summed
from prosumer_env.series.series import Series
from prosumer_env.series.source import Source, naming
from prosumer_env.series.tables.layouts import find_layout, plain_table
from prosumer_env.series.tables.table import RawTable, TableLayout
from prosumer_env.series.vintages import issued_in_time


class Columns(NamedTuple):
    """All the series of one file, read separately."""

    series: dict[str, Series | str]
    """Each column's or home's series, or the reason why it cannot be read."""
    warnings: list[str]
    """The warnings about the table as a whole. Each series carries its own too."""


def read_series(path: Path, column: str | Sequence[str] | None, **settings: Any) -> Series:
    """Read one series from a file of any format that `formats` knows.

    `column` may be None if the file has only one column of values, and a list is summed. The
    `settings` are fields of `Options`: `where` selects rows by the value in other columns, and the
    rest settle what the file leaves open. See docs/reference/time-series.md. Every failure is an
    `InputError`.
    """
    settings["where"] = settings.get("where") or {}
    with naming(path):
        options = Options(column, **settings)
    return parse_series(Source.of_file(path), options)


def parse_series(source: Source, options: Options) -> Series:
    """Read one series from a source's bytes, as `read_series` does from a path."""
    found = _ParsedFile.of(source, options)
    with naming(source.path):
        return found.with_value_columns().one_series()


def parse_columns(source: Source, options: Options) -> Columns:
    """Read a series for every column of values, or for every home.

    A fault in one becomes its entry in the result, and does not affect the others.
    """
    found = _ParsedFile.of(source, options)
    with naming(source.path):
        if found.home_column is not None:
            return found.with_value_columns().each_home(found.home_column)
        if not options.columns:
            return found.each_column()
        columns = Columns({}, [])
        with _noting_errors(columns, name := " + ".join(options.columns), options):
            columns.series[name] = found.one_series()
        return columns


@contextmanager
def _noting_errors(columns: Columns, name: str, options: Options) -> Iterator[None]:
    """Store the message of any `InputError` in the block as the entry `name` of `columns`."""
    try:
        yield
    except InputError as error:
        columns.series[name] = str(error)
        if isinstance(error, SeveralSeriesError) and options.measures and not options.home_column:
            remedy = setting("home_column", error.label)
            columns.series[name] = f"{error} If the rows are of several homes, use {remedy}."


@dataclass(frozen=True)
class _ParsedFile:
    """The wanted rows of a file, one for each time, and what is known of its columns."""

    source: Source
    sheet: Sheet
    table: RawTable
    is_unfolded: bool
    value_columns: list[int]
    home_column: int | None
    roles: dict[int, Role]
    time_columns: TimeColumns
    options: Options
    remarks: Remarks

    @classmethod
    def of(cls, source: Source, options: Options) -> Self:
        remarks = Remarks()
        sheet = open_sheet(source, options, remarks)
        with naming(source.path):
            if source.from_pandas:
                layout = TableLayout(plain_table(sheet))
                options = replace(options, decimal=options.decimal or ".")
            else:
                layout = find_layout(sheet, options, remarks)
                where = {**options.where, **layout.rows}
                options = replace(options, timezone=options.timezone or layout.zone, where=where)
            if layout.value_column is not None and (layout.is_unfolded or not options.columns[1:]):
                values = [layout.value_column]
            else:
                values = [named_value_column(layout.table, name) for name in options.columns]
            if len(set(values)) < len(values):
                raise InputError("a column is listed twice. List each once.")
            table = layout.table.where(options.where)
            homes = table.find(options.home_column) if options.home_column else None
            labels = {table.find(name) for name in (options.home_column, options.issued) if name}
            roles = {0: Role.MOMENT} if source.from_pandas else column_roles(table, values, labels)
            times = choose_time_columns(table, roles, options.time_column)
        return cls(
            source, sheet, table, layout.is_unfolded, values, homes, roles, times, options, remarks
        )

    def with_value_columns(self) -> Self:
        """Choose the only column of values, unless the options have named some."""
        if self.value_columns:
            return self
        only = only_value_column(self.table, self.roles, self._taken(), self.remarks)
        return replace(self, value_columns=[only])

    def one_series(self) -> Series:
        """Return the sum of the value columns as one series."""
        remarks, names = self.remarks, self.table.names
        remarks.notes["values"] = " + ".join(names[index] for index in self.value_columns)
        found = self._timed()._as_issued()
        columns = {self.table.label(i): found._column(i, remarks) for i in self.value_columns}
        assembler = found._assembler(columns.values())
        return assembler.series(summed(columns, assembler.times, self.options, remarks), remarks)

    def each_home(self, home_column: int) -> Columns:
        columns = Columns({}, self.remarks.warnings)
        # Footers and repeated headers would each pass for a home.
        homes = self._timed().table.groups(home_column)
        if nameless := homes.pop("", None):
            columns.warnings.append(
                f"Rows that name no home are left out: {len(nameless):,}, "
                f"the first being row {nameless.row_numbers[0]}."
            )
        if not 0 < len(homes) <= min(MAX_COLUMNS, len(self.table) / 2):
            raise InputError(
                f"column '{self.table.names[home_column]}' has {len(homes):,} different values in "
                f"{len(self.table):,} rows. Name the column that says whose row it is."
            )
        for name, table in homes.items():
            home = replace(self, table=table, remarks=Remarks(dict(self.remarks.notes)))
            with _noting_errors(columns, str(name), self.options):
                columns.series[str(name)] = home.one_series()
        return columns

    def each_column(self) -> Columns:
        indices, warnings = self.value_columns, list[str]()
        if not indices:
            indices, warnings = all_value_columns(self.table, self.roles, self._taken())
        found, options = replace(self, value_columns=indices)._timed()._as_issued(), self.options
        counts = Counter(self.table.names[index] for index in indices)
        columns = Columns(
            dict.fromkeys(counts, "several columns have this name. Rename them."), warnings
        )
        read: dict[str, tuple[Column, Remarks]] = {}
        for index in indices:
            if counts[name := self.table.names[index]] == 1:
                with _noting_errors(columns, name, options):
                    own = Remarks({"values": name})
                    read[name] = found._column(index, own), own
        if not read:
            raise InputError("column '{}': {}".format(*next(iter(columns.series.items()))))
        assembler = found._assembler(column for column, _ in read.values())
        for name, (column, own) in read.items():
            with _noting_errors(columns, name, options):
                remarks = self.remarks | own
                total = summed({name: column}, assembler.times, options, remarks)
                columns.series[name] = assembler.series(total, remarks)
        return columns

    def _taken(self) -> set[int]:
        """Return the columns that give times, or that an option has put to another use."""
        options = self.options
        labels = [*options.where, *filter(None, [options.home_column, options.issued])]
        return {*self.time_columns.values(), *map(self.table.find, labels)}

    def _timed(self) -> Self:
        """Return a copy without the rows that have no time, and note which columns give it."""
        table, columns, notes = self.table, self.time_columns, self.remarks.notes
        if not columns:
            refuse_unread_times(table, self.value_columns)
        named = (f"{table.names[index]} ({role.value})" for role, index in columns.items())
        notes["times"] = ", ".join(named) or "the order of the rows"
        if not self.options.time_column:
            warn_of_issue_times(table, columns, self.remarks)
        if others := self._unused(Role.MOMENT, Role.DATE):
            listed, example = ", ".join(table.names[i] for i in others), table.label(others[0])
            notes["other times"] = f"{listed}; choose one as with {setting('time_column', example)}"
        return replace(self, table=timed_rows(table, columns, self.value_columns[0], self.remarks))

    def _as_issued(self) -> Self:
        """Return a copy with only the last forecast of each time that came before its day.

        Without `issued` every row stays, and a forecast's late ones get a warning.
        """
        table, options, remarks = self.table, self.options, self.remarks
        if options.issued:
            index = table.find(options.issued)
            remarks.notes["issued"] = f"{table.names[index]}: the last before each day is taken"
            table = timed_rows(table, {Role.MOMENT: index}, self.value_columns[0], remarks)
            return replace(self, table=table.keep(self._issued_in_time(table, index)))
        unused = [i for i in self._unused(Role.MOMENT, Role.DATE) if names_issue(table.names[i])]
        if unused and options.is_forecast:
            with suppress(InputError):  # The user has not asked for this column to be read.
                timed = timed_rows(table, {Role.MOMENT: unused[0]}, 0, Remarks())
                self._issued_in_time(timed, unused[0])
        return self

    def _issued_in_time(self, table: RawTable, index: int) -> Bools:
        rows, is_zero = table.cells[:, self.value_columns], self.options.missing == "zero"
        has_value = np.array([is_zero or any(map(is_number, row)) for row in rows])
        # The rows that are kept are read again, and only that reading's remarks count.
        trial = replace(self, table=table, remarks=Remarks(dict(self.remarks.notes)))
        assembler = trial._assembler([Column(np.where(has_value, 0.0, np.nan), None)])
        remarks = Remarks(trial.remarks.notes, self.remarks.warnings)
        return issued_in_time(assembler, index, has_value, remarks)

    def _column(self, index: int, remarks: Remarks) -> Column:
        options = self.options
        values = read_values(self.table, index, self.sheet, options, remarks)
        unit = stated_unit(self.table, index, values, options)
        # A blank in a row of 25 hours may be no hour at all, and a blank counter has not reset.
        keeps_blanks = self.is_unfolded or options.values == "counter"
        if options.missing == "zero" and (not keeps_blanks or np.isnan(values).all()):
            values = np.nan_to_num(values)
        elif options.values == "held":
            # A blank cell only says that another column changed, where a word says "unavailable".
            values[np.isnan(values) & (self.table.cells[:, index] != "")] = UNKNOWN
        return Column(values, unit)

    def _assembler(self, columns: Iterable[Column]) -> Assembler:
        has_value = np.any([np.isfinite(column.values) for column in columns], axis=0)
        if not has_value.any():
            raise InputError("none of the columns holds a number. Choose others.")
        reader = TimeReader(self.table, self.time_columns, has_value, self.options, self.remarks)
        times = reader.timeline(self._unused(Role.MOMENT))
        times = with_stated_offsets(times, self.options.timezone)
        return Assembler(self.source, times, self.value_columns, self.options)

    def _unused(self, *roles: Role) -> list[int]:
        used = self.time_columns.values()
        return [index for index, role in self.roles.items() if role in roles and index not in used]
