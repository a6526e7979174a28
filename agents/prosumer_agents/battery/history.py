"""The last week of prices and of net load, and the usual day that it suggests.

All of it follows from the run's record of prices and from draws that are addressed by step. So it
is worked out only for agents that ask, and a checkpoint need not hold it.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from prosumer_agents.calendar import DAY_HOURS, WEEK_HOURS
from prosumer_agents.contracts import Array


class Recent(NamedTuple):
    """Two days of a series. Each has a row for every hour, from this hour of the day on."""

    usual: Sequence[Array]
    """Each hour's mean over the last seven days."""
    latest: Sequence[Array]
    """The last 24 hours as they occurred, so the last row is the hour just past."""


def recent_throughout(series: Array, first: int) -> Recent:
    """Compute `PastWeek.recent` for every step from `first` on, with the step as a first axis."""
    count = len(series) + 1 - first
    latest = series[first - DAY_HOURS :]
    starts = range(first - WEEK_HOURS, first, DAY_HOURS)
    usual = _mean([series[start : start + len(latest)] for start in starts])
    hours = range(DAY_HOURS)
    return Recent([usual[h : h + count] for h in hours], [latest[h : h + count] for h in hours])


class PastWeek:
    """The week before a step, of a series that `read` gives for any earlier step."""

    def __init__(self, read: Callable[[int], Array], shape: tuple[int, ...], dtype: type) -> None:
        self._read, self._shape, self._dtype, self._step = read, shape, dtype, 0

    @cached_property
    def _week(self) -> Array:
        return np.zeros((WEEK_HOURS, *self._shape), self._dtype)

    @cached_property
    def _usual(self) -> Array:
        return np.zeros((DAY_HOURS, *self._shape), self._dtype)

    def before(self, step: int) -> Array:
        """Give the hours before `step`, oldest first: a week, or as many as the run has had."""
        self._move_to(step)
        return self._week[np.arange(max(step - WEEK_HOURS, 0), step) % WEEK_HOURS]

    def recent(self, step: int) -> Recent:
        """Give the usual day and the last day before `step`.

        On the first day, the hour just past stands in for those that are yet to be seen.
        """
        if not step:
            nothing = [np.zeros_like(self._usual[0])] * DAY_HOURS
            return Recent(nothing, nothing)
        self._move_to(step)
        hours = [hour if hour >= 0 else step - 1 for hour in range(step - DAY_HOURS, step)]
        return Recent(
            [self._usual[hour % DAY_HOURS] for hour in hours],
            [self._week[hour % WEEK_HOURS] for hour in hours],
        )

    def _move_to(self, step: int) -> None:
        oldest = max(step - WEEK_HOURS, 0)
        unread = range(self._step if oldest <= self._step <= step else oldest, step)
        for hour in unread:
            self._week[hour % WEEK_HOURS] = self._read(hour)
        # A running sum would round differently in a run that was resumed.
        for hour in unread[-DAY_HOURS:]:
            days = range(hour, oldest - 1, -DAY_HOURS)[::-1]
            self._usual[hour % DAY_HOURS] = _mean([self._week[h % WEEK_HOURS] for h in days])
        self._step = step


def _mean(rows: Sequence[Array]) -> Array:
    total = rows[0].copy()
    for row in rows[1:]:
        total += row
    return total / len(rows)
