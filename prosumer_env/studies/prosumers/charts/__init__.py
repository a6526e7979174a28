"""The prosumer study's charts. Each appears when the result holds what it needs."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from prosumer_env.report.charts import Chart
from prosumer_env.studies.prosumers.charts import (
    day_ahead,
    history,
    homes,
    hourly,
    learning,
    mean_day,
    months,
    totals,
)
from prosumer_env.studies.prosumers.charts.result import ChartedResult

if TYPE_CHECKING:
    import xarray as xr

_OF_THE_DAYS = (
    hourly.price_map,
    hourly.week,
    homes.week,
    homes.bills,
    months.bills,
    months.peaks,
    totals.price_duration,
    totals.binding_hours,
    hourly.storage_map,
    day_ahead.published,
    day_ahead.ramp,
)
_OF_THE_MEAN_DAY = (
    mean_day.grid,
    learning.belief_error,
    learning.beliefs,
    mean_day.storage,
    mean_day.density,
    mean_day.charge,
    mean_day.demand,
    totals.volatility,
)


def charts(data: "xr.Dataset") -> Iterator[Chart]:
    """Yield a result's charts, with the most useful first.

    If the run repeats one day, the charts of the mean day lead. Otherwise those that show how the
    days differ do. A history's own charts come before all, and it has none of buses or lines.
    """
    result = ChartedResult(data)
    peaks, usual = (day_ahead.net_peak, day_ahead.peak), (mean_day.prices, learning.price_gap)
    if result.is_whole_run or "date" in data:
        makers = [totals.saving, *peaks, *_OF_THE_DAYS, *usual, *_OF_THE_MEAN_DAY, hourly.prices]
    else:
        makers = [*usual, *peaks, hourly.prices, *_OF_THE_MEAN_DAY, totals.saving, *_OF_THE_DAYS]
    makers.insert(0, mean_day.charging)
    if not result.has_grid:
        first = history.backtest_week, history.backtest_day, history.curves, history.fit
        rest = [make for make in makers if make not in (mean_day.grid, totals.volatility)]
        makers = [*first, rest[0], history.explained, *rest[1:]]
    for chart in filter(None, (make(result) for make in makers)):
        if not result.has_grid and chart.control == "bus" and [*chart.frames] == ["1"]:
            chart = replace(chart, frames={"": chart.frames["1"]}, control="", first=None)
        yield chart
