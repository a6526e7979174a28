"""A series as whole days of hourly means, with their dates."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Self

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_env.series.cells.arrays import Floats, Ints
from prosumer_env.series.cells.stamps import DAY_MINUTES
from prosumer_env.series.clock.standard_time import in_standard_time, stated_offsets
from prosumer_env.series.series import Series


@dataclass(frozen=True, eq=False)
class Days:
    """A series cut into whole days of hourly means."""

    hours: Floats
    """The hourly means, as [day, hour]."""
    peak: float
    """The largest hourly mean of the whole file."""
    first: date | None
    """The first day's date, or None if there is only one day or no date.

    Without `has_year`, only its month and day count.
    """
    has_year: bool
    utc_offsets: Ints | None = None
    """Each day's lead on UTC in minutes, as [day], if the days keep a clock that is stated."""
    doubts: list[str] = field(default_factory=list)
    """Warnings about what was assumed of the file's clock."""

    @classmethod
    def on_own_clock(cls, series: Series, year: int) -> Self:
        """Cut a series into days at the midnights of its own clock."""
        hours = series.whole_days()
        skipped = -(-int(series.clock_minutes.min()) // DAY_MINUTES)
        offsets = stated_offsets(series, year)
        if offsets is not None:
            noons = (skipped + np.arange(len(hours)) + 0.5) * DAY_MINUTES
            at_noon = np.searchsorted(series.clock_minutes, noons)
            offsets = offsets.take(at_noon, mode="clip")
        first = _day(series, skipped) if len(hours) > 1 else None
        return cls(hours, float(hours.max()), first, series.has_year and bool(first), offsets)

    @classmethod
    def in_zone(cls, series: Series, zone: str, year: int, *, repeats: bool) -> Self:
        """Cut a series into days at the midnights of the zone's standard time.

        Partial days at the two ends are joined into one if the file has no year, or if it `repeats`
        and covers whole years.
        """
        moved, doubts = in_standard_time(series, zone, year)
        skipped, hours = moved.touched_days()
        peak = float(np.nanmax(hours)) if series.hours >= DAY_HOURS else 0.0
        if series.hours < 2 * DAY_HOURS - 1:
            day = moved.whole_days()
            return cls(day, max(peak, float(day.max())), None, False, doubts=doubts)
        first, last = _day(series, skipped), _day(series, skipped + len(hours) - 1)
        is_year = first and last and (first.month, first.day) == (last.month, last.day)
        if not series.has_year or (repeats and is_year):
            _join_ends(hours)
        whole = np.flatnonzero(~np.isnan(hours).any(axis=1))
        first = _day(series, skipped + int(whole[0])) if len(whole) else None
        days = hours[whole] if len(whole) else moved.whole_days()
        return cls(days, peak, first, series.has_year and bool(first), doubts=doubts)

    def __len__(self) -> int:
        return len(self.hours)

    @property
    def dates(self) -> list[date]:
        return [self.first + timedelta(day) for day in range(len(self))] if self.first else []

    @property
    def span(self) -> str:
        """The days that are covered, in words for a message."""
        if not (dates := self.dates):
            return f"{len(self):,} days"
        form = "%Y-%m-%d" if self.has_year else "%d %B"
        return f"{dates[0]:{form}} to {dates[-1]:{form}}"


def _day(series: Series, later: int) -> date | None:
    return series.first_day and series.first_day + timedelta(later)


def _join_ends(hours: Floats) -> None:
    """Complete the fuller of two partial days from the other."""
    first, last = hours[0], hours[-1]
    if (np.isnan(first) != np.isnan(last)).all():
        fuller, other = sorted((first, last), key=lambda day: np.isnan(day).sum())
        np.copyto(fuller, other, where=np.isnan(fuller))
