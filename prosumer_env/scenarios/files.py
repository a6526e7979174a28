"""The fields that name a file of series, with the options that say how to read it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import fields
from datetime import date
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self, cast, get_args

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from prosumer_env.errors import InputError, count_of, suggest, warn
from prosumer_env.scenarios.fields import Section, Zone
from prosumer_env.scenarios.sources import SeriesInput, SeriesSource, is_in_memory

if TYPE_CHECKING:
    from prosumer_env.series import Series
    from prosumer_env.series.options import Options

_MOST_COLUMN_WARNINGS = 5
_defers_gaps = ContextVar("defers_gaps", default=False)


@contextmanager
def deferring_gaps() -> Iterator[None]:
    """Keep files that are read in this block from warning of their gaps.

    A run may play only some of a file's days, and `AlignedSeries` warns of the gaps in those.
    """
    token = _defers_gaps.set(True)
    try:
        yield
    finally:
        _defers_gaps.reset(token)


def _warnings_of(series: "Series") -> list[str]:
    deferred = series.gap_warnings if _defers_gaps.get() else []
    return [warning for warning in series.warnings if warning not in deferred]


def _as_text(value: object) -> object:
    """Turn a number or a date into text, so that TOML needs no quotes for such a name or cell."""
    return str(value) if isinstance(value, Real | date) else value


Label = Annotated[str, BeforeValidator(_as_text)]
_Wanted = Annotated[
    Annotated[Label, Tag("<one>")] | Annotated[list[Label], Field(min_length=1), Tag("<list>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list) else "<one>"),
]


class DataFile(Section):
    """A file of time series. The options settle what the file leaves ambiguous."""

    measures: ClassVar[Literal["power", "price", "energy", None]] = None
    """The quantity that the file holds, if known. `unit` then defaults to the header's."""
    is_its_own_forecast: ClassVar[bool] = False
    """Whether agents know its values a day ahead if it has no forecast, and not its usual ones."""

    file: SeriesInput = Field(description="The file, relative to the scenario")
    where: dict[str, _Wanted] = Field(
        {}, description="Keep only rows with these values. Those of a list are summed"
    )
    sheet: str | None = Field(
        None, description="The workbook's sheet, or the key of a list in JSON"
    )
    time_column: str | None = Field(None, description="The column of time stamps")
    date_order: Literal["day-first", "month-first"] | None = Field(
        None, description="How to read 01/02/2024"
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark")
    stamps: Literal["start", "end"] | None = Field(
        None, description="Which end of its interval a stamp marks"
    )
    step_minutes: int | None = Field(None, ge=1, description="The step of a file without stamps")
    encoding: str | None = Field(None, description="The text encoding")
    timezone: Zone | None = Field(None, description="The zone of stamps that state none")
    repeat: bool = Field(False, description="Lay it on the run by month and day, whatever its year")
    unit: Literal["kW", "W", "kWh", "Wh", "per-MWh", "per-kWh", "cents-per-kWh"] | None = Field(
        None,
        description="Of a home's power or energy in each step, or of a price; else the header's",
    )
    values: Literal["counter", "held"] | None = Field(
        None, description="A running total, or a log whose values hold until the next stamp"
    )
    missing: Literal["zero"] | None = Field(None, description="What a missing value stands for")

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_pandas(cls, table: object) -> object:
        return {"file": table} if is_in_memory(table) else table

    @classmethod
    def from_flags(cls, path: Path, flags: Mapping[str, object]) -> Self:
        """Make a file's field from the command line's flags, without validating them.

        The reader checks the options' values, and its messages name them as flags too.
        """
        return cast(Self, cls.model_construct(file=SeriesSource(path))).model_copy(update=flags)

    @cached_property
    def options(self) -> "Options":
        """The fields that say how to read the file, as the reader takes them.

        They include any options that `model_copy` has added, as it does for a forecast.
        """
        from prosumer_env.series.options import Options
        from prosumer_env.series.source import naming

        keys = vars(self).keys() & {each.name for each in fields(Options)}
        with naming(self.file.path):
            return Options(**{key: getattr(self, key) for key in keys}, measures=self.measures)

    def require_unit(self, kind: Literal["power", "price", None]) -> None:
        """Refuse a `unit` that does not measure `kind`. If that is None, refuse any unit."""
        from prosumer_env.series.cells.units import MEASURES
        from prosumer_env.series.options import Unit

        if self.unit is None:
            return
        if kind is None:
            raise InputError(
                f'{self.file}: unit = "{self.unit}" has no meaning here. Only the files of homes '
                "and of prices take a unit. Remove it."
            )
        units = [unit for unit in get_args(Unit) if MEASURES[unit].quantity == kind]
        if self.unit not in units:
            listed = ", ".join(f'"{unit}"' for unit in units)
            raise InputError(
                f'{self.file}: "{self.unit}" is no unit of {kind}. Choose from: {listed}.'
            )

    def warn(self, message: str) -> None:
        """Give a warning about this file, under its name."""
        warn(f"{self.file.name}: {message}")


class SeriesFile(DataFile):
    """A column of a file. The options settle what the file leaves ambiguous."""

    column: _Wanted | None = Field(
        None, description="Its column of values, if it has several. A list is summed"
    )

    @cached_property
    def series(self) -> "Series":
        """The column as a `Series`. The first use reads the file, and gives its warnings."""
        from prosumer_env.series.reader import parse_series

        key, contents = repr(self.options), self.file.contents
        if key not in contents.series:
            contents.series[key] = parse_series(contents.source, self.options)
        self.warn_by_column({"": _warnings_of(contents.series[key])})
        return contents.series[key]

    @property
    def used(self) -> "dict[str, Series]":
        """The series as a table's columns are given, under an empty name."""
        return {"": self.series}

    def longest(self) -> "Series":
        """Return the series, which gives the file its span as a table's longest column does."""
        return self.series

    def warn_by_column(self, found: Mapping[str, Sequence[str]]) -> None:
        """Give the warnings that are listed under the series' empty name."""
        for warning in found.get("", ()):
            self.warn(warning)

    def require_not_negative(self, standby_share: float) -> None:
        """Refuse values below −`standby_share` times the peak, and warn of smaller dips."""
        values = self.series.values
        if values.min() < -standby_share * max(values.max(), 0):
            raise InputError(
                f"{self.file}: value {values.argmin() + 1} in time order is {values.min():g}, "
                "and this profile cannot be negative. Correct it, or choose another column."
            )
        if negative := int((values < 0).sum()):
            warn(f"{self.file}: {negative} slightly negative values count as 0.")


class PowerFile(SeriesFile):
    """A file's column of a meter's power, in kW."""

    measures = "power"


class PriceFile(SeriesFile):
    """A file's column of prices, per MWh."""

    measures = "price"

    published: Literal["ahead", "after"] = Field(
        "ahead", description="For prices: known a day ahead, or only once the hour is over"
    )

    def require_unit(self, kind: Literal["power", "price", None]) -> None:
        """Refuse a `unit` that does not measure `kind`, and read the file.

        It is read now since its header has a say in the unit, and its warnings come only once.
        """
        super().require_unit(kind)
        _ = self.series


class TableFile(DataFile):
    """Every column of values in a file. A bad column matters once it is asked for."""

    @property
    def _noun(self) -> str:
        return "home" if self.options.home_column else "column"

    @property
    def names(self) -> list[str]:
        return list(self._columns)

    def read(self, names: Sequence[str] | None = None) -> "dict[str, Series]":
        """Read the named columns, or all, keyed by the names by which they were asked for."""
        found = {name: self._column(name) for name in (self.names if names is None else names)}
        self.warn_by_column({n: _warnings_of(s) for n, s in found.items() if n not in self.used})
        self.used.update(found)
        return found

    def longest(self) -> "Series":
        """Return the readable column that covers most time, which gives the table its span."""
        sound = [each for each in self._columns.values() if not isinstance(each, str)]
        return max(sound or [self._column(self.names[0])], key=lambda series: series.hours)

    @cached_property
    def _columns(self) -> "dict[str, Series | str]":
        from prosumer_env.series.reader import parse_columns

        key, contents = repr(self.options), self.file.contents
        if key not in contents.columns:
            contents.columns[key] = parse_columns(contents.source, self.options)
        for warning in contents.columns[key].warnings:
            self.warn(warning)
        return contents.columns[key].series

    @cached_property
    def used(self) -> "dict[str, Series]":
        """The columns that have been read so far, by the names by which they were asked for."""
        return {}

    def own_name(self, name: str) -> str:
        """Return the file's spelling of a name that may differ in case, spaces or unit."""
        from prosumer_env.series.cells.names import matches

        if name in self._columns:
            return name
        names = self.names
        if len(found := matches(name, names)) != 1:
            what = "home" if self.options.home_column else "column of values"
            raise InputError(f"{self.file} has no {what} named '{name}'. {suggest(name, names)}")
        return names[found[0]]

    def _column(self, name: str) -> "Series":
        name = self.own_name(name)
        if isinstance(column := self._columns[name], str):
            raise InputError(f"{self.file}, {self._noun} '{name}': {column}")
        return column

    def warn_by_column(self, columns: Mapping[str, Sequence[str]]) -> None:
        """Give the warnings about each column, grouped so that they do not flood the screen."""
        about: dict[str, list[str]] = {}
        for name, own in columns.items():
            for warning in own:
                about.setdefault(warning, []).append(name)
        found = list(about.items())
        for warning, names in found[:_MOST_COLUMN_WARNINGS]:
            others = f" and {len(names) - 1:,} more" if len(names) > 1 else ""
            self.warn(f"{self._noun} '{names[0]}'{others}: {warning}")
        if rest := found[_MOST_COLUMN_WARNINGS:]:
            self.warn(
                f"{count_of(len(rest), 'more warning')} left out, from {self._noun} "
                f"'{rest[0][1][0]}' on. `prosumer-env profile` shows those of any one."
            )


class HomesFile(TableFile):
    """A file of homes' power in kW, with a column for each, rows for each, or just one home."""

    measures = "power"

    column: _Wanted | None = Field(
        None,
        description="The values of one home, or with `home_column` of each. A list is summed",
    )
    home_column: Label | None = Field(None, description="The column that says whose row it is")

    @property
    def is_one_home(self) -> bool:
        return self.column is not None and self.home_column is None


def require_table(value: object) -> object:
    """Refuse a bare name or number in place of a file's table, and show how to write one."""
    if isinstance(value, dict | Section) or is_in_memory(value):
        return value
    raise ValueError(f'{str(value)[:60]!r} is not a table. Name a file as {{ file = "…" }}.')


Column = Annotated[SeriesFile, BeforeValidator(require_table)]
Columns = Annotated[TableFile, BeforeValidator(require_table)]
Homes = Annotated[HomesFile, BeforeValidator(require_table)]
