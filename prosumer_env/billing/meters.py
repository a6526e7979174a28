"""A meter's file at its own step, and other files laid on the same instants."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from math import gcd

import numpy as np

from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError
from prosumer_env.scenarios.files import SeriesFile
from prosumer_env.series.clock.standard_time import in_standard_time, stated_offsets
from prosumer_env.series.zones import standard_minutes
from prosumer_env.tariffs.times import DAY_MINUTES, Clock, offsets_in

_LEAP_YEAR = np.datetime64("2000-01")


@dataclass(frozen=True)
class StampedFile:
    """A file, and the zone of the home if that is known. Times are `datetime64[m]`, by step."""

    file: SeriesFile
    zone: str | None = None

    @cached_property
    def utc(self) -> Array | None:
        series = self.file.series
        offsets = stated_offsets(series, self._year)
        if offsets is None:
            return None
        for doubt in in_standard_time(series, series.zone, self._year)[1] if series.zone else ():
            warnings.warn(f"{self.file.file.name}: {doubt}", stacklevel=1)
        is_exact = (series.lag_minutes - offsets[0]) % series.step_minutes == 0
        return np.asarray(self._stamps + series.lag_minutes * is_exact - offsets)

    @cached_property
    def local(self) -> Array:
        if self.utc is None or self.zone is None:
            return self._stamps
        return np.asarray(self.utc + offsets_in(self.zone, self.utc))

    @cached_property
    def standard(self) -> Array:
        """With no summer time, as far as the zone or the stamps' own jumps show it."""
        if self.utc is not None and self.zone:
            return np.asarray(self.utc + standard_minutes(self.zone, self._year))
        even = self._stamps[0] + self.file.series.step_minutes * np.arange(len(self._stamps))
        return np.asarray(even + (self._stamps - even).min())

    @property
    def is_in_utc(self) -> bool:
        """Whether its stamps hide the local clock."""
        return self.zone is None and self.utc is not None and bool((self.utc == self.local).all())

    def clock(self, *, local: bool) -> Clock:
        """Months are the local clock's. Stamps with no zone are read as they stand."""
        if not self.file.series.has_year:
            raise InputError(f"{self.file.file} has no dates with a year, which a bill needs.")
        shown = self.local if local or self.utc is None else self.standard
        return Clock(self.local, shown, self.file.series.step_minutes)

    def align(self, file: SeriesFile) -> Array:
        """Another file's mean over each of this one's steps."""
        other, step = StampedFile(file, file.timezone or self.zone), self.file.series.step_minutes
        by_day_of_year = file.repeat or not file.series.has_year
        if by_day_of_year:
            own, theirs = _in_leap_year(self.local), _in_leap_year(other.local)
        elif self.utc is not None and other.utc is not None:
            own, theirs = self.utc, other.utc
        elif self._changes_clocks and other._changes_clocks:
            own, theirs = self.standard, other.standard
        else:
            own, theirs = self.local, other.local
        if other.is_in_utc and self.utc is None:
            raise InputError(
                f"{file.file} is in UTC, and the stamps of {self.file.file} state no zone. Give "
                "them one, with --timezone or the option timezone."
            )
        order, their_step = np.argsort(theirs, kind="stable"), file.series.step_minutes
        wanted = own[:, None] + np.arange(0, step, gcd(step, their_step))
        if by_day_of_year and not _is_leap_day(theirs).any():
            wanted = wanted - DAY_MINUTES * _is_leap_day(wanted)
        places = np.searchsorted(theirs[order], wanted, "right") - 1
        # Only the hour that spring skips may be missing, and takes the value before it.
        slack = np.where(places < len(theirs) - 1, 60, 0)
        late = (wanted - theirs[order][places]).astype(int) >= their_step + slack
        if (missing := ((places < 0) | late).any(axis=1)).any():
            first = self.local[missing][0].item()
            raise InputError(
                f"{file.file} covers {file.series.notes['span']}, and has nothing for the meter's "
                f"{first:%Y-%m-%d %H:%M}. Use a file that covers the meter's days"
                + ("." if by_day_of_year else ", or set repeat to lay it by month and day.")
            )
        return np.asarray(file.series.values[order][places].mean(axis=1))

    @property
    def _year(self) -> int:
        return int(self._stamps[0].item().year)

    @cached_property
    def _stamps(self) -> Array:
        series = self.file.series
        if series.first_day is None:
            raise InputError(f"{self.file.file} has no dates, which a bill needs. Add time stamps.")
        return np.datetime64(series.first_day, "m") + series.clock_minutes

    @property
    def _changes_clocks(self) -> bool:
        return bool((self.standard != self.local).any())


def _in_leap_year(times: Array) -> Array:
    months = times.astype("datetime64[M]")
    return np.asarray(_LEAP_YEAR + months.astype(int) % 12 + (times - months))


def _is_leap_day(times: Array) -> Array:
    return np.asarray(times.astype("datetime64[D]") == np.datetime64("2000-02-29"))
