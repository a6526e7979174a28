"""Warn when an hourly run misses the peaks of a file with finer steps."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from prosumer_env.errors import warn

if TYPE_CHECKING:
    from prosumer_env.series import Series

_SLIGHT = 0.005


def warn_of_hidden_peaks(key: str, loads: Iterable["Series"]) -> None:
    """Warn if hourly means lower the loads' monthly peaks, and so understate demand charges."""
    finer = [series for series in loads if series.step_minutes < 60]
    if not finer:
        return
    own, hourly = np.sum([_monthly_peaks(series) for series in finer], axis=0)
    if own > 0 and hourly < (1 - _SLIGHT) * own:
        warn(
            f"{key}: a run works by the hour, and this file's monthly peaks are "
            f"{1 - hourly / own:.0%} lower by the hour than by its steps of "
            f"{finer[0].step_minutes} minutes, so demand charges are understated. "
            "`prosumer-env bill` works at a file's own step."
        )


def _monthly_peaks(series: "Series") -> tuple[float, float]:
    """Return the sum of a series' monthly peaks: at the file's own step, and by the hour."""
    times = np.datetime64(series.first_day or "2001-01-01", "m") + series.clock_minutes
    hours = times.astype("datetime64[h]")
    _, hour, steps = np.unique(hours, return_inverse=True, return_counts=True)
    firsts = np.unique(times.astype("datetime64[M]"), return_index=True)[1]
    by_hour = (np.bincount(hour, series.values) / steps)[hour]
    own, hourly = (np.maximum.reduceat(kw, firsts).sum() for kw in (series.values, by_hour))
    return float(own), float(hourly)
