"""Line a scenario's files up by date, and give each as the hours of the run."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError, count_of, warn
from prosumer_env.scenarios import day_map
from prosumer_env.scenarios.clocks import RECENT_YEAR
from prosumer_env.scenarios.fields import blaming
from prosumer_env.scenarios.files import DataFile, SeriesFile, TableFile
from prosumer_env.scenarios.forecast_checks import doubts_about
from prosumer_env.scenarios.forecasts import ForecastFile, RunColumn, forecast_of
from prosumer_env.scenarios.profiles import Profile, hourly_shape

if TYPE_CHECKING:
    from prosumer_env.series import Series
    from prosumer_env.series.days import Days

Reading = Callable[[RunColumn], Array]
"""A function that turns a column into hourly values to use in place of those that occur.

`forecasts` has several, such as the one that gives the column's day-ahead forecasts.
"""

_File = SeriesFile | TableFile
_Matching = Literal["by date", "by month and day", "apart"]
_NEW_YEAR_BY_LENGTH = {365: date(2001, 1, 1), 366: date(2004, 1, 1)}


@dataclass(frozen=True, eq=False)
class _Entry:
    """One file of the run: the scenario's key for it, its field, and its whole days."""

    key: str
    file: _File
    days: "Days"

    @property
    def is_dated(self) -> bool:
        """Whether the file belongs to particular years, so that it is placed by date."""
        return self.days.has_year and not self.file.repeat

    @property
    def described(self) -> str:
        return f"{self.file.file.name} ({self.days.span})"


class AlignedSeries:
    """The files of a run, each placed on the run's days. Bad input raises `InputError`.

    Every array is an hourly cycle of whole days that begins at the run's first hour. A cycle of
    several days is as long as the run if `window` is true, or if a date, a zone or `repeat` had a
    say in it. Otherwise it is the whole file.
    """

    start: date | None
    """The run's first day, if the scenario or one of its files gives a date."""

    def __init__(
        self,
        sources: Mapping[str, Profile | SeriesFile | TableFile],
        *,
        days: int,
        start: date | None = None,
        timezone: str | None = None,
        window: bool = False,
    ) -> None:
        self._days, self._timezone, self._has_start = days, timezone, start is not None
        self._warned: set[str] = set()
        files = {key: each for key, each in sources.items() if isinstance(each, _File)}
        series = [_spanning_series(key, file) for key, file in files.items()]
        years = [each.first_day.year for each in series if each.first_day and each.has_year]
        # Zones have changed their standard time, so one year's holds for all the files.
        self._year = start.year if start else max(years, default=RECENT_YEAR)
        self._reading: Reading | None = None
        self._columns: dict[tuple[str, str], RunColumn] = {}
        self._forecasts: dict[tuple[str, str], RunColumn] = {}
        self._entries: dict[str, _Entry] = {}
        for key, file in files.items():
            self._entries.setdefault(_identity(file), self._new_entry(key, file))
        self._matching: _Matching = "by date"
        self.start = start or self._first_shared_day()
        if self.start and (date.max - self.start).days < days:
            raise InputError(f"{days:,} days from {self.start} pass the year 9999. Start earlier.")
        self._rows = {name: self._place(entry) for name, entry in self._entries.items()}
        self._is_window = bool(window or start or timezone) or any(
            entry.file.repeat or (self._rows[name] != day_map.in_turn(len(entry.days), days)).any()
            for name, entry in self._entries.items()
        )
        self._warn_of_restarts(window)
        for key, file in files.items():  # Last, since a forecast has no say in the run's days.
            with blaming(key):
                self._warn_of_gaps(file, self._is_window)
            if forecast := forecast_of(file):
                self._add_forecast(f"{key}.forecast", forecast, file)
        self._warn_of_mixed_clocks()

    def read_as(self, reading: Reading) -> Self:
        """Return a copy whose hourly values come from `reading`, such as the forecasts.

        A profile is still scaled by the peak of its own file.
        """
        other = copy.copy(self)
        other._reading = reading
        return other

    @property
    def days_differ(self) -> bool:
        """Whether any file holds more than one day."""
        return any(len(entry.days) > 1 for entry in self._entries.values())

    def shape(self, profile: Profile) -> Array:
        """Return a profile's hourly values as shares of its file's peak hour, never below 0."""
        if not isinstance(profile, SeriesFile):
            return hourly_shape(profile)
        hours, peak = np.maximum(self.values(profile), 0.0), self._entry(profile).days.peak
        return hours / peak if peak > 0 else hours

    def values(self, file: SeriesFile) -> Array:
        """Return a file's hourly values, unscaled. With a `unit`, they are in kW or per MWh."""
        return self._read(file, "")

    def table(self, file: TableFile, names: Sequence[str] | None = None) -> dict[str, Array]:
        """Return the hourly values of the named columns, or of all, as `values` does for one."""
        return {name: self._read(file, name) for name in file.read(names)}

    def _read(self, file: _File, name: str) -> Array:
        column = self._run_column(file, name)
        if self._reading:
            own = column if file.is_its_own_forecast else None
            forecast = self._forecasts.get((repr(file), name), own)
            return self._reading(column._replace(forecast=forecast))
        is_window = self._is_window and len(column.hours) > 1
        return (column.hours[column.rows] if is_window else column.hours).flatten()

    def _run_column(self, file: _File, name: str) -> RunColumn:
        whole, identity = self._entry(file).days, _identity(file)
        if isinstance(file, SeriesFile):
            return RunColumn(whole.hours, self._rows[identity])
        if (identity, name) not in self._columns:
            days = self._as_days(file.read([name])[name], file)
            later = (days.first - whole.first).days if days.first and whole.first else 0
            own = (self._rows[identity] if self._is_window else np.arange(len(whole))) - later
            if own.min() < 0 or own.max() >= len(days) or bool(days.first) != bool(whole.first):
                raise InputError(
                    f"{file.file}: column '{name}' covers {days.span}, and the table covers "
                    f"{whole.span}. Keep `start` and `days` within the column, leave it out, or "
                    'set missing = "zero" if its blanks are zeros.'
                )
            self._columns[identity, name] = RunColumn(days.hours, self._rows[identity] - later)
        return self._columns[identity, name]

    def _new_entry(self, key: str, file: _File) -> _Entry:
        series = _spanning_series(key, file)
        with blaming(key):
            entry = _Entry(key, file, self._as_days(series, file))
        for doubt in entry.days.doubts:
            self._warn(f"{file.file.name}: {doubt}")
        return entry

    def _add_forecast(self, key: str, forecast: ForecastFile, series: _File) -> None:
        with blaming(key):
            file = forecast.beside(series, self._timezone)
        entry = self._entries.setdefault(_identity(file), self._new_entry(key, file))
        # Files of the same days play together, however often the run starts them again.
        if entry.days.span != self._entry(series).days.span and not self._covers_the_run(entry):
            last = self.start and self.start + timedelta(self._days - 1)
            run = f"{self.start} to {last}" if last else count_of(self._days, "day")
            in_time = ", each issued before its day," if forecast.issued else ""
            raise InputError(
                f"{key}: {file.file} covers {entry.days.span}, but the run is {run}. Give forecasts"
                f"{in_time} for every day, change `start` or `days`, or remove the forecast."
            )
        self._rows[_identity(file)], doubts = self._place(entry), {}
        with blaming(key):
            file.require_unit(None)
            for name in series.names if isinstance(series, TableFile) else [""]:
                given, actual = self._run_column(file, name), self._run_column(series, name)
                own, wanted = file.used[name].kw_per_value, series.used[name].kw_per_value
                factor = own / wanted if own and wanted else 1.0
                given = given._replace(hours=given.hours * factor)
                self._forecasts[repr(series), name] = given
                doubts[name] = list(doubts_about(given, actual, factor))
            file.warn_by_column(doubts)
            self._warn_of_gaps(file, is_window=True)

    def _warn_of_gaps(self, file: _File, is_window: bool) -> None:
        """Warn of the gaps that were filled in the run's days or, with no window, in any day."""
        found = {name: series.gap_warnings for name, series in file.used.items()}
        for name in (name for name in found if found[name] and is_window):
            series, rows = file.used[name], self._run_column(file, name).rows
            marked = replace(series, values=np.where(series.measured, 0.0, 1.0))
            filled = self._as_days(marked, file).hours
            count = math.ceil(filled[np.unique(rows)].sum() * 60 / series.step_minutes - 1e-6)
            if count < np.count_nonzero(~series.measured):
                day, hour = divmod(int((filled[rows] > 0).argmax()), DAY_HOURS)
                when = self.start + timedelta(day) if self.start else f"day {day + 1}"
                what = f"{count_of(count, 'missing value')} in the run's days"
                found[name] = [f"Filled {what}, from {when} {hour:02}:00 on."] if count else []
        file.warn_by_column(found)

    def _covers_the_run(self, entry: _Entry) -> bool:
        days = entry.days
        if days.first is None and self.start and entry.file.options.issued:
            # A lone day loses its date, but another day's forecast may have been issued too late.
            own = entry.file.longest()
            day = own.first_day and own.first_day + timedelta(minutes=np.median(own.clock_minutes))
            return self._days == 1 and (entry.file.repeat or day == self.start)
        if days.first is None or self.start is None:
            return len(days) >= self._days and not entry.is_dated
        if entry.is_dated:
            return 0 <= (self.start - days.first).days <= len(days) - self._days
        return day_map.by_month_and_day(days.dates, self.start, self._days)[1] is None

    def _entry(self, file: DataFile) -> _Entry:
        if _identity(file) not in self._entries:
            raise KeyError(f"{file.file} was not among the sources that were lined up")
        return self._entries[_identity(file)]

    def _as_days(self, series: "Series", file: DataFile) -> "Days":
        from prosumer_env.series.days import Days

        if self._timezone:
            days = Days.in_zone(series, self._timezone, self._year, repeats=file.repeat)
        else:
            days = Days.on_own_clock(series, self._year)
        if days.first is None and (self._has_start or file.repeat):
            return replace(days, first=_NEW_YEAR_BY_LENGTH.get(len(days)))
        return days

    def _first_shared_day(self) -> date | None:
        dated = [entry for entry in self._entries.values() if entry.is_dated]
        if not dated:
            repeated = [each.days.dates for each in self._entries.values() if each.days.has_year]
            if not repeated:
                return None
            return day_map.first_shared_month_and_day(repeated) or repeated[0][0]
        spans = [entry.days.dates for entry in dated]
        if first := day_map.first_shared_date(spans):
            return first
        listed = ", ".join(dict.fromkeys(entry.described for entry in dated))
        if first := day_map.first_shared_month_and_day(spans):
            self._warn(
                f"These files share no date, so they are lined up by month and day, from {first}: "
                f"{listed}. If that is meant, set repeat = true on those of other years."
            )
            self._matching = "by month and day"
            return first
        self._warn(
            "These files share no date, nor any month and day, so each plays from its own first "
            f"day and their seasons differ: {listed}. Use files of the same days."
        )
        self._matching = "apart"
        return spans[0][0]

    def _place(self, entry: _Entry) -> day_map.Rows:
        """Return the file's day that plays on each day of the run, as [day]."""
        days = entry.days
        if days.first is None or (self._matching == "apart" and entry.is_dated):
            return day_map.in_turn(len(days), self._days)
        if self.start is None:
            return day_map.in_turn(len(days), self._days, self._first_row_without_years(entry))
        if entry.is_dated and self._matching == "by date":
            first_row = (self.start - days.first).days
            if self._has_start and not 0 <= first_row <= len(days) - self._days:
                raise InputError(
                    f"{entry.key}: {entry.file.file} covers {days.span}"
                    f"{f' in the standard time of {self._timezone}' if self._timezone else ''}, "
                    f"but the run is {self.start} to {self.start + timedelta(self._days - 1)}. "
                    "Change `start` or `days`, or set repeat = true beside the file to lay it on "
                    "the run by month and day."
                )
            return day_map.in_turn(len(days), self._days, first_row)
        rows, lacking = day_map.by_month_and_day(days.dates, self.start, self._days)
        if lacking:
            self._warn(
                f"{entry.described} has no {lacking.day} {lacking:%B}, so from {lacking} it plays "
                "its own days in turn, out of their season. Use a file that covers the run."
            )
        return rows

    def _first_row_without_years(self, entry: _Entry) -> int:
        """Return the file's first day to play, in a run where no file has a year.

        Files that have months and days still begin together, on the first that they share.
        """
        files = [each for each in self._entries.values() if each.days.first]
        first = day_map.first_shared_month_and_day([each.days.dates for each in files])
        if first is None:
            self._warn(
                "These files share no month and day, so each plays from its own first day: "
                f"{', '.join(each.described for each in files)}. Use files of the same days."
            )
            return 0
        return int(day_map.by_month_and_day(entry.days.dates, first, 1)[0][0])

    def _warn_of_restarts(self, window: bool) -> None:
        if self._has_start or self.start is None or self._matching == "by month and day":
            return
        dated = {name: entry for name, entry in self._entries.items() if entry.is_dated}
        for name, entry in dated.items():
            left = len(entry.days) - int(self._rows[name][0])
            parts = any(
                other.days.first and other.days.span != entry.days.span
                for other in self._entries.values()
                if other.is_dated or len(entry.days) not in _NEW_YEAR_BY_LENGTH
            )
            if left < self._days and (window or parts):
                self._warn(
                    f"{entry.described} ends after {count_of(left, 'day')} of the run's "
                    f"{self._days:,} and starts again from its first day"
                    f"{', out of step with the other files' if parts else ''}. "
                    f"Set days = {left} or fewer, or use a longer file."
                )

    def _warn_of_mixed_clocks(self) -> None:
        stated = [
            (entry, offsets[self._rows[name]])
            for name, entry in self._entries.items()
            if (offsets := entry.days.utc_offsets) is not None
        ]
        for entry, offsets in stated[1:]:
            first, first_offsets = stated[0]
            if (differ := offsets != first_offsets).any():
                from prosumer_env.series.zones import spelled_offset

                one, other = (spelled_offset(o[differ.argmax()]) for o in (first_offsets, offsets))
                local = other if one == "+00:00" else one
                self._warn(
                    f"{first.file.file.name} is at UTC{one} and {entry.file.file.name} at "
                    f"UTC{other}, and each plays on its own clock. To put them on one, set the "
                    f'scenario\'s timezone, as with timezone = "{local}".'
                )
                return

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message)


def _spanning_series(key: str, file: _File) -> "Series":
    with blaming(key):
        return file.longest()


def _identity(file: DataFile) -> str:
    """Return a key that is equal for two fields that read the same bytes in the same way."""
    return f"{type(file).__name__} {file.file.digest()} {file.repeat} {file.options!r}"
