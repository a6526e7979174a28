"""The prosumer study's charts. Each appears when the result holds what it needs."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from prosumer_env.report.charts import Chart
from prosumer_env.studies.prosumers.charts import (
    day_ahead,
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
    totals.saving,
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
    day_ahead.peak,
)
_OF_THE_MEAN_DAY = (
    mean_day.prices,
    mean_day.grid,
    learning.price_gap,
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
    days differ do.
    """
    result = ChartedResult(data)
    if result.is_whole_run or "date" in data:
        makers = [*_OF_THE_DAYS, *_OF_THE_MEAN_DAY, hourly.prices]
    else:
        makers = [hourly.prices, *_OF_THE_MEAN_DAY, *_OF_THE_DAYS]
    return filter(None, (make(result) for make in makers))
