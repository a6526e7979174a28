"""What is known of a file's hours before they come: its past, its forecast, and when it is out.

Each function here is a `Reading`, and none gives a day anything from that day on. There is one
exception: where a file holds no days before the run, its first day stands in for them.
"""

from functools import cached_property
from typing import Annotated, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import BeforeValidator, Field

from prosumer_agents.calendar import WEEK_DAYS
from prosumer_agents.contracts import Array
from prosumer_agents.usual import trailing_means, usual
from prosumer_env.scenarios.files import DataFile, SeriesFile, TableFile, _require_table

_File = TypeVar("_File", bound=DataFile)
_JUDGED_DAYS = 28
"""A correction is trusted as far as it would have helped over so many days."""


class ForecastFile(SeriesFile):
    """A file of day-ahead forecasts. Options left out are those of the file that it forecasts."""

    where: dict[str, object] | None = Field(  # type: ignore[assignment]
        None, description="`{}` keeps every row"
    )
    repeat: bool | None = Field(None, description="As for any file")  # type: ignore[assignment]

    def read_as(self, kind: type[_File], series: DataFile) -> _File:
        options = {key: getattr(series, key) for key in kind.model_fields}
        own = {key: getattr(self, key) for key in type(self).model_fields}
        return kind.model_validate(options | {k: v for k, v in own.items() if v is not None})


_Forecast = Annotated[ForecastFile, BeforeValidator(_require_table)]


class ForecastSeries(SeriesFile):
    """A column of a file, and perhaps its day-ahead forecasts."""

    forecast: _Forecast | None = Field(
        None, description="For the grid: the file of its day-ahead forecasts"
    )

    @cached_property
    def forecast_file(self) -> SeriesFile | None:
        return self.forecast.read_as(SeriesFile, self) if self.forecast else None


class ForecastTable(TableFile):
    """Every column of values in a file, and perhaps their day-ahead forecasts."""

    forecast: _Forecast | None = Field(
        None, description="For the grid: the file of its day-ahead forecasts"
    )

    @cached_property
    def forecast_file(self) -> TableFile | None:
        return self.forecast.read_as(TableFile, self) if self.forecast else None


ForecastColumns = Annotated[ForecastTable, BeforeValidator(_require_table)]


class PriceFile(SeriesFile):
    """A column of prices."""

    published: Literal["ahead", "after"] = Field(
        "ahead", description="For prices: known a day ahead, or only once the hour is over"
    )


def forecast_of(file: DataFile) -> SeriesFile | TableFile | None:
    return file.forecast_file if isinstance(file, ForecastSeries | ForecastTable) else None


class Placed(NamedTuple):
    """One column of a file, as it lies on a run."""

    hours: Array
    """All that the file holds, as [day, hour]."""
    rows: Array
    """The one that plays on each day of the run."""
    forecast: "Placed | None" = None

    def record(self, days_before: int) -> Array:
        """The run and so many days before it, as [day, hour], with NaN where the file has none."""
        rows = np.r_[self.rows[0] + np.arange(-days_before, 0), self.rows]
        return np.where(rows[:, None] < 0, np.nan, self.hours[np.maximum(rows, 0)])


def week_before(column: Placed) -> Array:
    """As `usual` takes it."""
    repeats = len(column.hours) == 1
    return (column.hours if repeats else column.record(WEEK_DAYS)[:WEEK_DAYS]).ravel()


def usual_on(days: range, column: Placed) -> Array:
    return usual(week_before(column), column.record(0).ravel(), days)


def as_forecast(column: Placed) -> Array:
    """The forecasts as they are given, or else the usual values."""
    if column.forecast is None:
        return usual_on(range(len(column.rows)), column)
    return column.forecast.record(0).ravel()


def corrected(column: Placed) -> Array:
    """The forecasts f, less the part of their error that has been repeating.

        max(f − w·m, 0),   w = clip(Σ m·e / Σ m², 0, 1)

    Here e is an hour's error, and m its mean at that hour over the seven days before. The sums run
    over the last 28 days, so w is near 1 for a steady bias and near 0 for errors that come and go,
    as wind's do. With nothing to judge by, w is 1. This rule is this project's.
    """
    if column.forecast is None:
        return as_forecast(column)
    forecast = column.forecast.record(_JUDGED_DAYS + WEEK_DAYS)
    errors = forecast - column.record(_JUDGED_DAYS + WEEK_DAYS)
    bias = np.nan_to_num(trailing_means(errors))
    by_day = np.nansum([bias * errors[WEEK_DAYS:], bias * bias], axis=2)[:, :-1]
    helped, size = sliding_window_view(by_day, _JUDGED_DAYS, axis=1).sum(axis=2)
    trust = np.divide(helped, size, out=np.ones_like(size), where=size > 0).clip(0, 1)
    return np.maximum(forecast[-len(trust) :] - trust[:, None] * bias[_JUDGED_DAYS:], 0).ravel()


def expected_prices(published: str, column: Placed) -> Array:
    """What is expected of each hour in the day before it, over the run and one day more.

    A price that is published late is expected to be yesterday's. Past the file's end, its last day
    is taken to repeat.
    """
    if published == "after":
        yesterday, run = np.split(column.record(1), [1])
        return np.r_[run[:1] if np.isnan(yesterday).any() else yesterday, run].ravel()
    following = min(column.rows[-1] + 1, len(column.hours) - 1)
    return np.r_[column.record(0).ravel(), column.hours[following]]
