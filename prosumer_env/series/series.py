"""A time series as read from a file, and the days that it makes."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_env.errors import InputError
from prosumer_env.series.cells.arrays import Bools, Floats, Ints
from prosumer_env.series.cells.stamps import DAY_MINUTES, format_clock
from prosumer_env.series.options import setting


@dataclass(frozen=True, eq=False)
class Series:
    """Values in time order at an even step, with no gaps.

    `clock_minutes` gives the start of each value's interval on the file's clock, counted from the
    midnight before the first. It jumps where the clocks change.
    """

    path: Path
    values: Floats
    step_minutes: int
    clock_minutes: Ints
    notes: Mapping[str, str]
    warnings: tuple[str, ...]
    measured: Bools
    """Whether each value was read from the file. It is False where a gap was filled."""
    first_day: date | None
    """The date from which the clock counts. Without `has_year`, its year is only a stand-in."""
    has_year: bool
    utc_offset_minutes: int | None
    """The first value's lead on UTC, if the stamps state one."""
    zone: str | None
    """The zone of stamps that state no offset, if it is known."""
    lag_minutes: int
    """How much later than `clock_minutes` the intervals start, if the stamps are taken exactly."""
    kw_per_value: float | None = None
    """The power that a value of 1 stands for, if the file states a unit that was not converted."""

    @property
    def gap_warnings(self) -> list[str]:
        """Those of the `warnings` that tell of gaps which were filled."""
        return [warning for warning in self.warnings if warning.startswith("Filled ")]

    @property
    def hours(self) -> int:
        """The time that the values cover, to the nearest hour."""
        return (len(self.values) * self.step_minutes + 30) // 60

    @property
    def mean(self) -> float:
        return float(self.values.mean())

    def mean_day(self, steps: int = DAY_HOURS) -> Floats:
        """Return the mean over each of `steps` equal parts of the day, from midnight."""
        if steps < 1:
            raise InputError(f"A day cannot have {steps} steps. Give at least 1.")
        per_day = DAY_MINUTES // self.step_minutes
        day = _means(self.clock_minutes // self.step_minutes % per_day, self.values, per_day)
        if np.isnan(day).any():  # on a lone spring day, the skipped hour has no value of its own
            day = np.where(np.isnan(day), self._one_day(), day)
        parts = np.lcm(per_day, steps)
        return np.repeat(day, parts // per_day).reshape(steps, -1).mean(axis=1)

    def whole_days(self) -> Floats:
        """Return hourly means as [day, hour], for days that all run 24 hours from midnight.

        The hour that spring skips is interpolated, and the two that autumn repeats are averaged.
        Partial days at either end are dropped, unless there is nothing else.
        """
        first, values = self._on_clock()
        per_day = DAY_MINUTES // self.step_minutes
        from_midnight = values[-first % per_day :]
        days = from_midnight[: len(from_midnight) // per_day * per_day]
        if not len(days):
            days = self._one_day()
        return days.reshape(-1, DAY_HOURS, per_day // DAY_HOURS).mean(axis=2)

    def touched_days(self) -> tuple[int, Floats]:
        """Return the number of the first day with a value, and hourly means from that day on.

        The means are [day, hour], with NaN for the hours that are not wholly covered.
        """
        first, values = self._on_clock()
        per_day = DAY_MINUTES // self.step_minutes
        spare = first % per_day, -(first + len(values)) % per_day
        days = np.pad(values, spare, constant_values=np.nan)
        return first // per_day, days.reshape(-1, DAY_HOURS, per_day // DAY_HOURS).mean(axis=2)

    def _on_clock(self) -> tuple[int, Floats]:
        """Return the clock's first step with a value, and one value for each step from there."""
        steps = self.clock_minutes // self.step_minutes
        first = int(steps.min())
        return first, interpolate(_means(steps - first, self.values, 0))

    def _one_day(self) -> Floats:
        """Return the first 24 hours, turned to start at midnight."""
        first, values = self._on_clock()
        per_day = DAY_MINUTES // self.step_minutes
        if len(values) < per_day:
            start = format_clock((first + len(values)) * self.step_minutes % DAY_MINUTES)
            end = format_clock(first * self.step_minutes % DAY_MINUTES or DAY_MINUTES)
            raise InputError(
                f"{self.path} does not cover a whole day: there are no values from {start} to "
                f"{end}. Supply at least 24 hours. If the rest "
                f"is idle, as solar is at night, use {setting('missing', 'zero')}."
            )
        return np.roll(values[:per_day], first)


def interpolate(values: Floats) -> Floats:
    """Return the values with each NaN put on the line between its neighbours."""
    known = np.flatnonzero(~np.isnan(values))
    return np.interp(np.arange(len(values)), known, values[known])


def _means(groups: Ints, values: Floats, size: int) -> Floats:
    """Return each group's mean, or NaN if it is empty."""
    counts = np.bincount(groups, minlength=size)
    return np.bincount(groups, values, minlength=size) / np.where(counts, counts, np.nan)
