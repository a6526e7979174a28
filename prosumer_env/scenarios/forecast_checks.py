"""Compare a forecast with the series that it forecasts, to find a file that was misread."""

from collections.abc import Iterator

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.scenarios.forecasts import RunColumn

_FAR_OFF_RATIO = 1.5  # Energies of half an hour, the nearest mistake, are off by 2.
_EXACT_SHARE = 1e-3  # of the series' range, which allows for a copy that was rounded
_SHIFTS = sorted(range(-DAY_HOURS, DAY_HOURS + 1), key=abs)
_SHIFTED_MISFIT = 0.6


def doubts_about(forecast: RunColumn, actual: RunColumn, factor: float) -> Iterator[str]:
    """Yield a warning if the forecast is exact, or far off its series in scale or in time.

    `factor` has brought it to the series' unit, and gets a warning too unless it is 1. Scale and
    time are judged on all the days that both files hold, since a good forecast of wind can be far
    off on a few.
    """
    if factor != 1:
        yield f"the forecast is multiplied by {factor:g}, to match its series' unit and step."
    given, occurred = forecast.record(0), actual.record(0)
    if np.abs(given - occurred).max() < _EXACT_SHARE * np.ptp(occurred):
        yield (
            "the forecast equals the series that it forecasts, so agents know the future. Unless "
            "that is meant, give it a `column`, `where` or `file` of its own."
        )
    before = min(forecast.rows[0], actual.rows[0])
    given, occurred = (each.hours[each.rows[0] - before :].ravel() for each in (forecast, actual))
    given, occurred = given[: len(occurred)], occurred[: len(given)]
    ratio = np.abs(given).mean() / np.abs(occurred).mean() if occurred.any() else 1.0
    if not 1 / _FAR_OFF_RATIO < ratio < _FAR_OFF_RATIO:
        yield (
            f"the forecast averages {ratio:.3g} times the series that it forecasts. Check its "
            "column. If its unit or its step differs, state the unit in both headers, as in [MWh]."
        )
    if shift := _clear_shift(given, occurred):
        yield (
            f"the forecast seems to run {abs(shift)} h {'early' if shift > 0 else 'late'}, since "
            "it fits its series far better when moved. Check the `stamps` and `timezone` of both."
        )


def _clear_shift(given: Array, occurred: Array) -> int:
    """Return the hours by which the forecast must be delayed to fit far better, or else 0."""
    if not (np.ptp(given) and np.ptp(occurred)):
        return 0
    given, occurred = ((each - each.mean()) / each.std() for each in (given, occurred))
    misfits = np.round([np.mean((np.roll(given, k) - occurred) ** 2) for k in _SHIFTS], 4)
    return _SHIFTS[misfits.argmin()] if misfits.min() < _SHIFTED_MISFIT * misfits[0] else 0
