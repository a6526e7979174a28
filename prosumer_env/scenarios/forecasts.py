"""Forecast a file's hours from what is known in advance: its past, and any published forecast.

Each function here is a `Reading`, and none gives a day anything from that day on. There is one
exception: where a file holds no days before the run, its first day stands in for them.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import BeforeValidator, Field

from prosumer_agents.calendar import DAY_HOURS, WEEK_DAYS
from prosumer_agents.contracts import Array
from prosumer_agents.homes.usual import trailing_means, usual
from prosumer_env.errors import InputError
from prosumer_env.scenarios.files import DataFile, Label, SeriesFile, TableFile, require_table
from prosumer_env.scenarios.sources import SeriesInput

_JUDGED_DAYS, _PRIOR_DAYS, _FADING = 56, 2, 0.9


class ForecastFile(SeriesFile):
    """A file of day-ahead forecasts. Options left out are those of the file that it forecasts."""

    file: SeriesInput | None = Field(  # type: ignore[assignment]
        None, description="Else that of the series"
    )
    issued: Label | None = Field(
        None, description="For a forecast: the column that says when each row was issued"
    )
    where: dict[str, object] | None = Field(  # type: ignore[assignment]
        None, description="`{}` keeps every row"
    )
    repeat: bool | None = Field(None, description="As for any file")  # type: ignore[assignment]

    def beside(
        self, series: SeriesFile | TableFile, run_zone: str | None
    ) -> SeriesFile | TableFile:
        """Return this as a file of the same kind as `series`, whose options fill in for its own."""
        kind = SeriesFile if isinstance(series, SeriesFile) else TableFile
        if self.column and kind is TableFile:
            raise InputError("a table's columns are matched by name. Remove `column`.")
        options = {key: getattr(series, key) for key in kind.model_fields}
        own = {key: getattr(self, key) for key in type(self).model_fields}
        more = {"issued": own.pop("issued"), "is_forecast": True, "run_zone": run_zone}
        if series.stamps and not self.stamps:
            more["series_times"] = series.longest().notes["times"]
        options |= {key: value for key, value in own.items() if value is not None}
        return kind.model_validate(options).model_copy(update=more)


_Forecast = Annotated[ForecastFile, BeforeValidator(require_table)]


class ForecastSeries(SeriesFile):
    """A column of a file, and perhaps its day-ahead forecasts."""

    forecast: _Forecast | None = Field(
        None, description="For the grid or a history: the file of its day-ahead forecasts"
    )


class ForecastTable(TableFile):
    """Every column of values in a file, and perhaps their day-ahead forecasts."""

    forecast: _Forecast | None = Field(
        None, description="For the grid: the file of its day-ahead forecasts"
    )


ForecastColumns = Annotated[ForecastTable, BeforeValidator(require_table)]


def forecast_of(file: DataFile) -> ForecastFile | None:
    """Return the file of forecasts that goes with a file, or None if it has none."""
    return file.forecast if isinstance(file, ForecastSeries | ForecastTable) else None


class RunColumn(NamedTuple):
    """One column of a file, and which of its days plays on each day of a run."""

    hours: Array
    """The hourly values of the whole file, as [day, hour]."""
    rows: Array
    """The row of `hours` that plays on each day of the run, as [day]."""
    forecast: "RunColumn | None" = None
    """The same column of the file of forecasts, if there is one."""

    def record(self, days_before: int, days_after: int = 0) -> Array:
        """Return the values of the run's days and of some days around them, as [day, hour].

        Days that the file lacks are NaN.
        """
        before, after = np.arange(-days_before, 0), np.arange(1, days_after + 1)
        rows = np.r_[self.rows[0] + before, self.rows, self.rows[-1] + after]
        is_held = (rows >= 0) & (rows < len(self.hours))
        return np.where(is_held[:, None], self.hours.take(rows, axis=0, mode="clip"), np.nan)


def week_before(column: RunColumn) -> Array:
    """Return the week before the run as [hour], in the form that `usual` takes.

    Days that the file lacks are NaN. A file of one day, which repeats, gives just that day.
    """
    repeats = len(column.hours) == 1
    return (column.hours if repeats else column.record(WEEK_DAYS)[:WEEK_DAYS]).ravel()


def usual_on(days: range, column: RunColumn) -> Array:
    """Return each hour's *usual* value on these days: its mean over the seven days before."""
    return usual(week_before(column), column.record(0).ravel(), days)


def as_forecast(column: RunColumn) -> Array:
    """Return the run's hourly forecasts as they are given, or else the usual values."""
    if column.forecast is None:
        return usual_on(range(len(column.rows)), column)
    return column.forecast.record(0).ravel()


def corrected(column: RunColumn) -> Array:
    """Return the hourly forecasts f, less the error that the past leads one to expect of them.

        f − w₁·m − w₂·(f − u) − w₃·0.9^(h + 1)·z

    At hour h, m is the mean error and u the mean value over the seven days before, and z is the
    error of the hour before midnight. The weights are fitted by least squares to the last 56 days,
    and lean toward (1, 0, 0) while those are few. No forecast is turned negative. This rule is
    this project's.
    """
    if column.forecast is None:
        return as_forecast(column)
    forecast, actual = (each.record(_JUDGED_DAYS + WEEK_DAYS) for each in (column.forecast, column))
    errors, forecast = forecast - actual, forecast[WEEK_DAYS:]
    fading = errors[WEEK_DAYS - 1 : -1, -1:] * _FADING ** np.arange(1, DAY_HOURS + 1)
    signs = np.stack([trailing_means(errors), forecast - trailing_means(actual), fading], axis=2)
    signs, errors = np.nan_to_num(signs), np.nan_to_num(errors[WEEK_DAYS:])
    left = (errors - signs[..., 0])[..., None]
    gram, moment, spread = (
        sliding_window_view((a.swapaxes(1, 2) @ b)[:-1], _JUDGED_DAYS, axis=0).sum(axis=3)
        for a, b in ((signs, signs), (signs, left), (left, left))
    )
    days = sliding_window_view(errors.any(axis=1)[:-1], _JUDGED_DAYS).sum(axis=1)[:, None, None]
    ridge = (_PRIOR_DAYS * spread / np.maximum(days, 1) + 1e-12) * np.eye(3)
    weights = np.linalg.solve(gram + ridge, moment) + np.eye(3, 1)
    expected = (signs[_JUDGED_DAYS:] @ weights)[..., 0]
    given = forecast[_JUDGED_DAYS:]
    return np.maximum(given - expected, np.where(given < 0, -np.inf, 0)).ravel()


def expected_prices(published: str, column: RunColumn) -> Array:
    """Return each hour's price as it is expected the day before, for the run and one day more.

    A price that is published late is expected to be yesterday's. Past the file's end, its last day
    is taken to repeat.
    """
    if published == "after":
        yesterday, run = np.split(column.record(1), [1])
        return np.r_[run[:1] if np.isnan(yesterday).any() else yesterday, run].ravel()
    following = min(column.rows[-1] + 1, len(column.hours) - 1)
    return np.r_[column.record(0).ravel(), column.hours[following]]
