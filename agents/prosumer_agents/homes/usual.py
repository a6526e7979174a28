"""The *usual* value of a series: its mean at that hour over the seven days before."""

import numpy as np

from prosumer_agents.calendar import DAY_HOURS, ONE_DAY, WEEK_DAYS
from prosumer_agents.contracts import Array


def usual(before: Array, cycle: Array, days: range) -> Array:
    """Find the usual values on these days of a run that plays `cycle`. Each array is [hour, …].

    `before` is the week before the run, with NaN for days that are not on record. With none on
    record, the first day stands in for its own past. If `before` is one day, that day repeats.
    """
    if len(before) == DAY_HOURS:
        return before
    hours = np.arange(DAY_HOURS * (days.start - WEEK_DAYS), DAY_HOURS * days.stop)
    record = ONE_DAY.by_day(np.r_[before[hours[hours < 0]], cycle[hours[hours >= 0] % len(cycle)]])
    means = trailing_means(record)
    return np.concatenate(np.where(np.isnan(means), record[WEEK_DAYS:], means))


def trailing_means(record: Array) -> Array:
    """Find the mean of the week before each day of a record, as [day, …], after its first week.

    Days that hold NaN are left out, and the mean is NaN if all seven do.
    """
    count = len(record) - WEEK_DAYS
    values, held = np.nan_to_num(record), np.isfinite(record).astype(float)
    total, days = (sum(each[n : n + count] for n in range(WEEK_DAYS)) for each in (values, held))
    return np.divide(total, days, out=np.full(np.shape(total), np.nan), where=days > 0)
