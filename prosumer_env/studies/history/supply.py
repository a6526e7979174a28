"""A history's supply curves through a run, each fitted to the weeks before its own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prosumer_agents.calendar import DAY_HOURS, WEEK_DAYS
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError, count_of, warn
from prosumer_env.findings import Facts
from prosumer_env.scenarios.alignment import AlignedSeries
from prosumer_env.scenarios.fields import blaming
from prosumer_env.scenarios.files import SeriesFile
from prosumer_env.scenarios.forecasts import RunColumn, forecast_of
from prosumer_env.studies.history.fields import HistoryFields, to_mw
from prosumer_grids.revealed.fitting import SupplyCurve, fit_curve

FITTED_DAYS = 56
_ENOUGH_DAYS = 14
"""With fewer earlier days than this, the run's first days make up the number."""
_FEWEST_DAYS = 7
_POOR_FIT = 0.4


class Week(NamedTuple):
    """One curve, the rows of `Supply`'s records that it was fitted to, and those that it serves."""

    curve: SupplyCurve
    fitted: Array
    served: Array


class Supply:
    """The curves of one run. Bad input raises `InputError`.

    The records are [day, hour]. They begin `FITTED_DAYS` before the run and end some days after it,
    with NaN where a file has no such day.

    Attributes
    ----------
    price, net_mw, forecast_mw
        The records of the price, of net demand, and of its forecast.
    real_draw_mw
        The record of the real storage's draw in a backtest, and otherwise zeros.
    demand_mw
        The record of the demand that the curves are fitted to. That is the forecast, on which the
        auction clears. In a backtest it is what occurred, with the real storage's draw.
    hours
        The rows that `RevealedMarket` takes, for each hour of the run.
    """

    def __init__(self, fields: HistoryFields, aligned: AlignedSeries, days: int) -> None:
        from prosumer_grids.revealed.market import hourly_curves

        self.fields, self._aligned = fields, aligned
        self.run = np.arange(FITTED_DAYS, FITTED_DAYS + days)
        self.price = self._record([fields.price])
        self.net_mw, self.forecast_mw = (
            self._record([fields.load], ahead=ahead) - self._record(fields.renewables, ahead=ahead)
            for ahead in (False, True)
        )
        self.real_draw_mw = self.real_draw(FITTED_DAYS)
        self.demand_mw = self.net_mw + self.real_draw_mw if fields.backtest else self.forecast_mw
        self._held = np.flatnonzero(np.isfinite(self.price + self.demand_mw).all(axis=1))
        self.weeks = [self._week(self.run[n : n + WEEK_DAYS]) for n in range(0, days, WEEK_DAYS)]
        rows = []
        for curve, _, served in self.weeks:
            used, forecast_mw = curve.steeper(fields.steepness), self.forecast_mw[served]
            price = self.price[served]
            if fields.backtest:  # The file's price holds the real storage's effect.
                price = used.price(forecast_mw, np.c_[[self._level(used, day) for day in served]])
            rows.append(hourly_curves(used, forecast_mw, price))
        self.hours = np.vstack(rows)

    def real_draw(self, days_before: int) -> Array:
        """Give a record of the real storage's draw in MW, from so many days before the run."""
        test = self.fields.backtest
        draws, gives = (
            [file] if file else [] for file in (test and test.draws, test and test.gives)
        )
        return self._record(draws, days_before) - self._record(gives, days_before)

    @property
    def stand_in_days(self) -> int:
        """How many of the run's first days have a curve or a level that was fitted to them."""
        is_fitted = bool(self.fields.backtest or not self.fields.curve)
        return is_fitted * int((self.run <= self._held[:_ENOUGH_DAYS][-1]).sum())

    def explained(self) -> Array:
        """Find the prices that the curves give at each day's own level, as [day of the run, hour].

        It is NaN for a day that its curve was fitted to.
        """
        days = []
        for curve, fitted, served in self.weeks:
            demand_mw, price = self.demand_mw[served], self.price[served]
            modelled = curve.price(demand_mw, curve.levels(demand_mw, price))
            is_later = served > fitted.max(initial=-1)
            days.append(np.where(is_later[:, None], modelled, np.nan))
        return np.vstack(days)

    def fit(self) -> float | None:
        """Find the share of the prices' variance within a day that `explained` accounts for."""
        price, explained = self.price[self.run], self.explained()
        judged = np.isfinite(explained[:, 0])
        whole, left = (each[judged].var(axis=1).sum() for each in (price, price - explained))
        return float(1 - left / whole) if whole > 0 else None

    def facts(self) -> Facts:
        """Say how far the curves can be trusted, and which series are their own forecasts."""
        files = self.fields.sources()
        own = [key for key, file in files if file.is_its_own_forecast and not forecast_of(file)]
        return {"curve_fit": self.fit(), "stand_in_days": self.stand_in_days, "own_forecasts": own}

    def warn_of_doubts(self) -> None:
        """Warn of units that were converted, of days that stand in, and of a poor fit."""
        for _, file in self.fields.sources():
            if (factor := to_mw(file)) != 1:
                file.warn(f"its values are multiplied by {factor:g}, from its header's unit to MW.")
        if self.stand_in_days:
            warn(
                f"The history's files share under {_ENOUGH_DAYS} days before the run, so its first "
                f"{count_of(self.stand_in_days, 'day')} had to help fit its own supply curves. "
                "Start later, or use longer files."
            )
        if (fit := self.fit()) is not None and fit < _POOR_FIT:
            warn(
                f"The history's supply curves explain only {max(fit, 0):.0%} of how prices vary "
                "within a day, so storage's effect on them is uncertain. Check that the files are "
                "of one market and one clock, and that renewables holds all its sun and wind."
            )

    def _week(self, served: Array) -> Week:
        if self.fields.curve:
            demand_mw, price = np.transpose(self.fields.curve)
            return Week(SupplyCurve(demand_mw, price), np.zeros(0, int), served)
        if len(self._held) < _FEWEST_DAYS:
            raise InputError(
                f"history: its files share {count_of(len(self._held), 'whole day')} near the run, "
                f"and a supply curve needs {_FEWEST_DAYS}. Use longer files, or give history.curve."
            )
        fitted = self._days_before(served[0], FITTED_DAYS)
        hours = self.demand_mw[fitted], self.price[fitted]
        with blaming("history"):
            # A backtest is shifted to no spike, and there a plain curve predicts prices better.
            return Week(fit_curve(*hours, compresses=not self.fields.backtest), fitted, served)

    def _days_before(self, day: int, count: int) -> Array:
        """List up to `count` days on record before one, or else the first days that there are."""
        return self._held[: max(np.searchsorted(self._held, day), _ENOUGH_DAYS)][-count:]

    def _level(self, curve: SupplyCurve, day: int) -> float:
        """Find the level that a backtest gives a day, which is that of the week before it."""
        days = self._days_before(day, WEEK_DAYS)
        return float(np.median(curve.levels(self.demand_mw[days], self.price[days])))

    def _record(
        self, files: Sequence[SeriesFile], days_before: int = FITTED_DAYS, *, ahead: bool = False
    ) -> Array:
        """Add up some files' records, or those of their forecasts."""

        def reading(column: RunColumn) -> Array:
            return ((ahead and column.forecast) or column).record(days_before, _ENOUGH_DAYS)

        blank = np.zeros((days_before + len(self.run) + _ENOUGH_DAYS, DAY_HOURS))
        return sum((to_mw(f) * self._aligned.read_as(reading).values(f) for f in files), blank)
