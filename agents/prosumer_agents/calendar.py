"""Time: steps, days, dates and the scored window. No other file knows how long a day is.

It is in this package because the devices need it as much as `prosumer_env` does.
"""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

DAY_HOURS = 24
DAY_SECONDS = 3600 * DAY_HOURS
WEEK_DAYS = 7
WEEK_HOURS = WEEK_DAYS * DAY_HOURS


@dataclass(frozen=True)
class Calendar:
    """A run of whole days in standard time, so that no clock change lengthens or shortens one."""

    days: int
    steps_per_day: int = DAY_HOURS
    start: date | None = None
    """The first day, if the run is dated."""
    scored_days: int | None = None
    """The number of last days that are scored. None, or more than there are, scores them all."""

    @property
    def steps(self) -> int:
        return self.days * self.steps_per_day

    @property
    def step_hours(self) -> float:
        return DAY_HOURS / self.steps_per_day

    @property
    def first_scored_day(self) -> int:
        return max(self.days - (self.scored_days or self.days), 0)

    @property
    def scored(self) -> range:
        """The steps of the scored days."""
        return range(self.first_scored_day * self.steps_per_day, self.steps)

    @property
    def day_ends(self) -> range:
        """Each day's last step."""
        return range(self.steps_per_day - 1, self.steps, self.steps_per_day)

    def date_of(self, step: int) -> date | None:
        """Return the date on which a step falls, or None if the run is not dated."""
        return self.start and self.start + timedelta(days=step // self.steps_per_day)

    def dates(self) -> NDArray[np.datetime64]:
        """Return each day's date, as [day]. The run must be dated."""
        return np.datetime64(self.start, "D") + np.arange(self.days)

    def months(self) -> NDArray[np.int64]:
        """Return each day's month, from 1 for January, as [day]."""
        return self.dates().astype("datetime64[M]").astype(np.int64) % 12 + 1

    def weekdays(self) -> NDArray[np.int64]:
        """Return each day's weekday, from 0 for Monday, as [day]."""
        return (self.dates() - np.datetime64("1970-01-05")).astype(np.int64) % 7

    def hours(self) -> NDArray[np.float64]:
        """Return each step's start, in hours since the run began, as [step]."""
        return np.arange(self.steps) * DAY_HOURS / self.steps_per_day

    def by_day(self, by_step: NDArray[Any]) -> NDArray[Any]:
        """Reshape whole days of values from [step, …] to [day, step of the day, …]."""
        days = len(by_step) // self.steps_per_day
        return by_step.reshape(days, self.steps_per_day, *by_step.shape[1:])

    def mean_day(self, by_step: NDArray[Any]) -> NDArray[Any]:
        """Average whole days of values, given as [step, …], into [step of the day, …]."""
        return self.by_day(by_step).mean(axis=0)

    def daily(self, by_step: NDArray[Any]) -> float:
        """Return the mean daily total of an amount that is given for each step."""
        return float(by_step.mean() * self.steps_per_day)


ONE_DAY = Calendar(1)
