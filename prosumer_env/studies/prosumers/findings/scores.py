"""The measures of a finished run that need no optimum, and when it counts as converged."""

import numpy as np

from prosumer_agents.calendar import WEEK_DAYS
from prosumer_agents.contracts import Array

REACHED = 0.1
"""The price gap at or below which agents count as having reached the equilibrium."""
EARNING = 0.8
"""The profit share that agents also need, since churning can leave mean prices right."""
LEARNING_DAYS = 14
"""Agents that learn are taken to be still learning for so long."""


def volatility(prices: Array) -> Array:
    """Find the mean of |p_{t+1} − p_t| at each bus, for `prices` in $/MWh as [hour, bus]."""
    return np.abs(np.diff(prices, axis=0)).mean(axis=0)


def first_day_reached(daily_gaps: Array) -> int | None:
    """Find the first day, from 1, whose price gap and week's median gap are within `REACHED`.

    `daily_gaps` is [day], with NaN for days that do not count. A day's week is that day and the
    next six that count. The result is None if there is no such day.
    """
    days = np.flatnonzero(np.isfinite(daily_gaps))
    for index, day in enumerate(days):
        if max(daily_gaps[day], np.median(daily_gaps[days[index : index + WEEK_DAYS]])) <= REACHED:
            return int(day) + 1
    return None
