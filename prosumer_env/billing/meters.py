"""The times of a meter's readings, and the alignment of other files to those times.

A bill is computed at the meter's own step, such as a quarter of an hour. A file of prices or of
solar may have another step, time zone or year, so it is averaged over each of the meter's steps.
"""

from dataclasses import dataclass
from functools import cached_property
from math import gcd

import numpy as np

from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError, warn
from prosumer_env.scenarios.files import SeriesFile
from prosumer_env.series.clock.standard_time import in_standard_time, stated_offsets
from prosumer_env.series.zones import standard_minutes
from prosumer_env.tariffs.times import DAY_MINUTES, Clock, offsets_in

_LEAP_YEAR = np.datetime64("2000-01")


@dataclass(frozen=True)
class StampedFile:
    """A time series from a file, with the start of each step in UTC, local and standard time.

    Every array of times is `datetime64[m]`, as [step].
    """

    file: SeriesFile
    zone: str | None = None
    """The home's time zone, such as "Europe/Berlin", or None if it is not known."""

    @cached_property
    def utc(self) -> Array | None:
        """The start of each step in UTC, or None if the file has neither a zone nor an offset.

        It warns if the stamps do not follow the clock changes of their zone.
        """
        series = self.file.series
        offsets = stated_offsets(series, self._year)
        if offsets is None:
            return None
        for doubt in in_standard_time(series, series.zone, self._year)[1] if series.zone else ():
            warn(f"{self.file.file.name}: {doubt}")
        # Use the stamps' exact minutes only if they fall on whole steps in UTC, as India's do.
        is_exact = (series.lag_minutes - offsets[0]) % series.step_minutes == 0
        return np.asarray(self._stamps + series.lag_minutes * is_exact - offsets)

    @cached_property
    def local(self) -> Array:
        """The start of each step on the home's wall clock, which includes summer time.

        If UTC or the home's zone is unknown, the stamps are taken as they stand.
        """
        if self.utc is None or self.zone is None:
            return self._stamps
        return np.asarray(self.utc + offsets_in(self.zone, self.utc))

    @cached_property
    def standard(self) -> Array:
        """The start of each step in standard time, which has no summer time.

        If UTC or the home's zone is unknown, summer time is inferred from jumps in the stamps.
        """
        if self.utc is not None and self.zone:
            return np.asarray(self.utc + standard_minutes(self.zone, self._year))
        even = self._stamps[0] + self.file.series.step_minutes * np.arange(len(self._stamps))
        return np.asarray(even + (self._stamps - even).min())

    @property
    def is_in_utc(self) -> bool:
        """Whether the stamps are in UTC and no zone is given, so that local time is unknown."""
        return self.zone is None and self.utc is not None and bool((self.utc == self.local).all())

    def clock(self, *, local: bool) -> Clock:
        """Build the `Clock` that places each step in a billing month and in a tariff's hours.

        Months always follow the local clock. The tariff's hours do too if `local` is true, and
        otherwise follow standard time. Stamps with no zone are read as they stand.
        """
        if not self.file.series.has_year:
            raise InputError(f"{self.file.file} has no dates with a year, which a bill needs.")
        shown = self.local if local or self.utc is None else self.standard
        return Clock(self.local, shown, self.file.series.step_minutes)

    def align(self, file: SeriesFile) -> Array:
        """Average the values of another `file` over each of this file's steps, as [step].

        A file that has no year, or has the option `repeat`, is matched by month, day and local
        time, and its 28 February stands in for a missing 29th. Other files are matched in UTC if
        both state it, in standard time if both show clock changes, and otherwise in local time.

        It raises `InputError` if `file` does not cover every step, or if it is in UTC and this file
        has no zone.
        """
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
        # Cut each step into parts that each lie within one step of the other file.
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
        """The start of each step on the file's own clock."""
        series = self.file.series
        if series.first_day is None:
            raise InputError(f"{self.file.file} has no dates, which a bill needs. Add time stamps.")
        return np.datetime64(series.first_day, "m") + series.clock_minutes

    @property
    def _changes_clocks(self) -> bool:
        return bool((self.standard != self.local).any())


def _in_leap_year(times: Array) -> Array:
    """Move times to the same month, day and time of the year 2000, which has every date."""
    months = times.astype("datetime64[M]")
    return np.asarray(_LEAP_YEAR + months.astype(int) % 12 + (times - months))


def _is_leap_day(times: Array) -> Array:
    return np.asarray(times.astype("datetime64[D]") == np.datetime64("2000-02-29"))
