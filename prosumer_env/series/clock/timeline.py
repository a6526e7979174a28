"""Read each row's time as the file writes it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_env.errors import InputError
from prosumer_env.series.cells.arrays import Bools, Floats
from prosumer_env.series.cells.counts import (
    hours_as_seconds,
    list_minutes,
    marks_second_pass,
    period_minutes,
)
from prosumer_env.series.cells.names import Role, named_side, names_bookkeeping, names_utc
from prosumer_env.series.cells.stamps import (
    DAY,
    EPOCH,
    HOUR,
    MINUTE,
    Date,
    Seconds,
    Stamp,
    TimeOfDay,
)
from prosumer_env.series.clock.changes import elapsed_to_wall
from prosumer_env.series.clock.dates import day_numbers
from prosumer_env.series.columns.mixed import refuse_stacked_series
from prosumer_env.series.columns.times import TimeColumns, read_counts, stamp_parser
from prosumer_env.series.options import Options, Remarks, StampSide, setting
from prosumer_env.series.tables.table import RawTable

_Numbers = Floats | Seconds
_Marks = Bools | None
_MOST_COMPANIONS = 3
_LARGEST_OFFSET = 14 * HOUR


class Side(NamedTuple):
    """The end of its interval that each stamp marks, and the reason, which the user is shown."""

    at: StampSide
    reason: str


FROM_MIDNIGHT = Side("start", "the first value is at midnight")
_RANGES = Side("start", "each is a range")
_NUMBERED = Side("start", "periods are numbered from midnight")


class Companion(NamedTuple):
    """A further column of stamps, such as UTC beside local time, or ends beside starts."""

    name: str
    wall: Seconds
    side: StampSide | None
    in_utc: bool


@dataclass(frozen=True)
class Timeline:
    """The time of each row of a table, as the file writes it. The arrays are [row]."""

    table: RawTable
    columns: TimeColumns
    wall: Seconds
    """Wall-clock seconds since 1970 if `dated`, and otherwise since the first midnight."""
    second_pass: Bools
    """Whether each row is marked as the later of the two hours that autumn repeats."""
    form: Side | None
    """The end of the interval that the way of writing the times implies, if any."""
    utc_offsets: Seconds | None = None
    """Each row's lead on UTC in seconds, if the file states it."""
    day_zero: date | None = None
    """The date from which `wall` counts. Unless `dated`, its year is only a stand-in."""
    companions: tuple[Companion, ...] = ()
    runs_to_24: bool = False
    """Whether midnight is written as the end of the old day, and never as 00:00 of the new."""

    @property
    def dated(self) -> bool:
        """Whether the times have real dates, with years."""
        return self.day_zero == EPOCH

    @property
    def instants(self) -> Seconds:
        """Each row's time in seconds: in UTC if offsets are stated, and otherwise as written."""
        return self.wall if self.utc_offsets is None else self.wall - self.utc_offsets

    @property
    def in_utc(self) -> bool:
        return self.utc_offsets is not None and not self.utc_offsets.any()

    @property
    def names(self) -> list[str]:
        return [self.table.names[index] for index in self.columns.values()]


@dataclass(frozen=True)
class TimeReader:
    """A reader of the chosen time columns, in a table whose rows all have a time."""

    table: RawTable
    columns: TimeColumns
    has_value: Bools
    options: Options
    remarks: Remarks

    def timeline(self, other_stamps: Sequence[int] = ()) -> Timeline:
        """Read each row's time. The columns in `other_stamps` may become its `companions`."""
        if not self.columns:
            return self._from_row_order()
        if Role.MOMENT in self.columns:
            stamps = self._stamps(Role.MOMENT)
            days, day_zero = self._days(stamps)
            times = self._from_clocks(stamps)
        else:
            days, day_zero = self._days(self._stamps(Role.DATE))
            times = self._times_of_day(days, day_zero == EPOCH)
        times = _close_days_at_24(times, days)
        if not {Role.MOMENT, Role.DATE, Role.DAY} & set(self.columns):
            days = self._days_from_order(times.wall)
        else:
            self._refuse_overlong_days(times.wall)
        times = replace(times, wall=days * DAY + times.wall, day_zero=day_zero)
        others = other_stamps[:_MOST_COMPANIONS] if times.dated else ()
        found = (self._companion(index, times.wall) for index in others)
        return replace(times, companions=tuple(filter(None, found)))

    def _companion(self, index: int, wall: Seconds) -> Companion | None:
        """Read another column of stamps, or None unless each row has one close to its own."""
        table, name, parse = self.table, self.table.names[index], stamp_parser(self.table, index)
        stamps = map(parse, table.column(index))
        if names_bookkeeping(name) or not all(stamp and stamp.date for stamp in stamps):
            return None
        try:
            other = replace(self, columns={Role.MOMENT: index}, remarks=Remarks()).timeline()
        except InputError:
            return None
        if np.abs(other.wall - wall).max() > _LARGEST_OFFSET + HOUR:
            is_settled = self.options.time_column or named_side(name) == "end"
            if (other.wall >= wall).all() and not is_settled:
                self.remarks.warnings.append(
                    f"Column '{name}' holds later times than those that are read. If the values "
                    f"are forecasts for them, use {setting('time_column', name)}."
                )
            return None
        in_title = re.search(rf"\b{re.escape(name)} in utc\b(?! ?[-+])", table.title, re.I)
        in_utc = other.in_utc or names_utc(name) or bool(in_title)
        return Companion(name, other.wall, named_side(name), in_utc)

    def _times(self, seconds: _Numbers, form: Side | None, second_pass: _Marks = None) -> Timeline:
        marked = np.zeros(len(seconds), dtype=bool) if second_pass is None else second_pass
        return Timeline(self.table, self.columns, np.round(seconds).astype(np.int64), marked, form)

    def _stamps(self, role: Role) -> list[Stamp]:
        if role not in self.columns:
            return []
        cells, parse = self._cells(role), stamp_parser(self.table, self.columns[role])
        parsed = {cell: stamp for cell in set(cells) if (stamp := parse(cell))}
        return [parsed[cell] for cell in cells]

    def _cells(self, role: Role) -> list[str]:
        return self.table.column(self.columns[role])

    def _counts(self, role: Role) -> Floats:
        return read_counts(self.table, self.columns[role], role)

    def _days(self, stamps: list[Stamp]) -> tuple[Seconds, date | None]:
        if stamps:
            dates = [stamp.date for stamp in stamps if stamp.date]
        elif Role.MONTH in self.columns and self._counts(Role.DAY).max() <= 31:
            has_year = Role.YEAR in self.columns
            years = map(int, self._counts(Role.YEAR)) if has_year else [None] * len(self.table)
            months, days = (map(int, self._counts(role)) for role in (Role.MONTH, Role.DAY))
            dates = list(map(Date, years, months, days))
        elif Role.DAY in self.columns:
            return self._numbered_days()
        else:
            return np.zeros(len(self.table), dtype=np.int64), None
        rows, counts = self.table.row_numbers.tolist(), {len(dates), int(self.has_value.sum())}
        return day_numbers(dates, rows, counts, self.options, self.remarks)

    def _numbered_days(self) -> tuple[Seconds, date | None]:
        days = self._counts(Role.DAY).astype(np.int64)
        if Role.YEAR in self.columns:
            is_day_of_year = days.min() >= 1 and days.max() <= 366
            years = np.clip(self._counts(Role.YEAR), 1900, 2199).astype(np.int64) - 1970
            days += years.astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)
            if is_day_of_year:
                return days - 1, EPOCH
        return days - days.min(), None

    def _times_of_day(self, days: Seconds, dated: bool) -> Timeline:
        if Role.CLOCK in self.columns:
            return self._from_clocks(self._stamps(Role.CLOCK))
        if Role.HOUR in self.columns:
            return self._from_hours(days, dated)
        if Role.PERIOD in self.columns:
            return self._from_periods(days, dated)
        if Role.MINUTE in self.columns:
            return self._times(self._counts(Role.MINUTE) * MINUTE, None)
        name = self.table.names[next(iter(self.columns.values()))]
        raise InputError(
            f"column '{name}' gives days, but no column gives a time of day. Use data "
            "with steps of an hour or less, or name the column with "
            f"{setting('time_column', 'NAME')}."
        )

    def _from_clocks(self, stamps: list[Stamp]) -> Timeline:
        clocks = [stamp.clock or TimeOfDay(0) for stamp in stamps]  # spreadsheets drop "00:00"
        seconds = np.array([clock.seconds for clock in clocks], dtype=np.int64)
        offsets = [clock.utc_offset for clock in clocks]
        # "13:00-14:00" reads like a UTC offset, but no clock has so many.
        are_ends = len(set(offsets)) > 6
        are_ranges = are_ends or any(clock.until for clock in clocks)
        marked = np.array([clock.second_pass for clock in clocks], dtype=bool)
        times = self._times(seconds, _RANGES if are_ranges else None, marked)
        if are_ends or None in offsets:
            return times
        return replace(times, utc_offsets=np.array(offsets, dtype=np.int64))

    def _refuse_overlong_days(self, seconds: Seconds) -> None:
        if (late := (seconds > DAY + HOUR) & self.has_value).any():
            raise InputError(
                f"row {self.table.row_numbers[late.argmax()]} has an hour or period beyond the end "
                "of its day. Correct it, or check the length of a period."
            )

    def _from_hours(self, days: Seconds, dated: bool) -> Timeline:
        seconds = hours_as_seconds(self._counts(Role.HOUR))
        from_one = seconds.min() == HOUR and not (seconds % HOUR).any()
        since_first_day = seconds - (days - days.min()) * DAY
        if np.ptp(days) and 0 <= since_first_day.min() <= since_first_day.max() <= DAY:
            seconds = since_first_day  # the hours count on through the days
        if Role.MINUTE in self.columns or Role.PERIOD in self.columns:
            return self._within_hours(seconds - HOUR * from_one)
        marked = np.array([*map(marks_second_pass, self._cells(Role.HOUR))], dtype=bool)
        if dated and not (seconds % HOUR).any():
            lead = HOUR if from_one else 0
            zone = self.options.timezone
            seconds, counted_on = elapsed_to_wall(days, seconds - lead, self.has_value, HOUR, zone)
            seconds, marked = seconds + lead, marked | counted_on
        return self._times(seconds, Side("end", "hours count from 1") if from_one else None, marked)

    def _within_hours(self, hour_starts: Seconds) -> Timeline:
        if Role.MINUTE in self.columns:
            minutes = self._counts(Role.MINUTE)
            form = Side("end", "minutes run to 60") if minutes.max() == 60 else None
            return self._times(hour_starts + minutes * MINUTE, form)
        periods = self._counts(Role.PERIOD)
        periods -= periods.min()
        return self._times(hour_starts + periods * HOUR / (periods.max() + 1), _NUMBERED)

    def _from_periods(self, days: Seconds, dated: bool) -> Timeline:
        periods = self._counts(Role.PERIOD)
        rungs = np.unique(periods)
        if len(rungs) > 1 and (rise := np.median(np.diff(rungs))) > 1:
            periods = periods / rise  # elapsed minutes or seconds
        index = np.round(periods - min(periods.min(), 1)).astype(np.int64)
        step = self.options.step_minutes
        has_days = {Role.DATE, Role.DAY} & set(self.columns)
        if step is None and (has_days or index.max() + 1 in (48, 96, 288)):
            step = period_minutes(periods[self.has_value], days[self.has_value])
        step = (step or list_minutes(int(index.max()) + 1, self.remarks)) * MINUTE
        if not dated:
            return self._times(index * step, _NUMBERED)
        zone = self.options.timezone
        wall, marked = elapsed_to_wall(days, index * step, self.has_value, step, zone)
        return self._times(wall, _NUMBERED, marked)

    def _from_row_order(self) -> Timeline:
        refuse_stacked_series(self.table, None, set())
        places = np.arange(len(self.table))
        by_line = self.table.row_numbers - self.table.row_numbers[0]
        last = int(np.flatnonzero(self.has_value)[-1])
        count = last + 1 if len(places) % DAY_HOURS else len(places)
        # In a list, a blank line is a missing value, unless the days are whole without it.
        if count % DAY_HOURS and by_line[-1]:
            places, count = by_line, int(by_line[count - 1]) + 1
        step = self.options.step_minutes or list_minutes(count, self.remarks)
        return self._times(places * step * MINUTE, FROM_MIDNIGHT)

    def _days_from_order(self, seconds: Seconds) -> Seconds:
        """Number the days of rows with no dates: one starts whenever the clock starts over."""
        if len(np.unique(seconds)) == len(seconds):
            return np.zeros_like(seconds)
        days: Seconds = np.cumsum(np.diff(seconds, prepend=seconds[0]) < -DAY // 2)
        refuse_stacked_series(self.table, days, set(self.columns.values()))
        return days


def _close_days_at_24(times: Timeline, days: Seconds) -> Timeline:
    """Detect days that run to 24:00, and move a midnight that ends its day to that time.

    Some files write the midnight that ends a day as 00:00, under that day's date.
    """
    seconds = times.wall
    midnights = np.flatnonzero(seconds == 0)
    if len(midnights) and midnights[0] > 0:
        before = midnights - 1
        follow_evening = (days[before] == days[midnights]) & (seconds[before] >= DAY - HOUR)
        starts_after_midnight = seconds[0] == seconds[seconds > 0].min()
        if follow_evening.all() and starts_after_midnight and (np.diff(seconds) > 0).mean() > 0.9:
            seconds = np.where(seconds == 0, DAY, seconds)
    if seconds.max() == DAY and seconds.min() > 0:
        return replace(times, wall=seconds, runs_to_24=True)
    return times
