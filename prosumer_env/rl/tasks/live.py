"""The market of a live task, which answers the batteries in any hours of the scenario's run."""

import numpy as np

from prosumer_agents.battery.observing.features import DayAheadNews
from prosumer_agents.calendar import DAY_HOURS, WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.homes.households import Households
from prosumer_env.rl.tasks.tables import Quotes
from prosumer_env.rl.tasks.weeks import HISTORY_HOURS
from prosumer_env.studies.network.market import CycleMarket
from prosumer_env.studies.prosumers.model import Model


class LiveMarket:
    """The load and the weather of the scenario's own run, with its noise and its shocks."""

    def __init__(self, model: Model) -> None:
        grid, steps = model.scenario.network, range(model.calendar.steps)
        parts = [farm.noise for farm in (*grid.wind, *grid.solar)] + [*model.scenario.shock]
        if any(parts) or any(homes.is_noisy for homes in model.households):
            self.whole_run = CycleMarket(
                model.engine, model.exogenous.occurred(steps, model.shocks)
            )
        else:  # What occurs is then what is foreseen, which is quicker to lay out.
            self.whole_run = model.foreseen(np.array(steps))
        self._model, self._net_demand_mw = model, self.whole_run.conditions.net_demand_mw()
        self._idle_cost = self.whole_run.system_cost(self.whole_run.idle)

    def clear(self, hours: Array, storage_mw: Array) -> tuple[Array, Array]:
        """Find the LMPs of some hours with the batteries' draw, and the dollars that it saves."""
        # Each hour's search starts from the last one's answer, so like hours are put together.
        order = np.argsort(self._net_demand_mw[hours] + storage_mw.sum(axis=1))
        market = CycleMarket(self._model.engine, self.whole_run.conditions.hour(hours[order]))
        cleared, back = market.clearings(storage_mw[order]), np.argsort(order)
        return cleared.lmp[back], self._idle_cost[hours] - market.system_cost(cleared)[back]

    def quotes(self, homes: Households, rates: Array, published: Array) -> Quotes:
        """Add the day-ahead market's news to a population's `rates`.

        Stored energy is worth the day's mean price, as it would be if the `published` prices, given
        as [hour, bus], came true.
        """
        calendar, hours = self._model.calendar, np.arange(DAY_HOURS)
        steps, days = np.arange(calendar.steps + 1), calendar.by_day(published[:, homes.channels])
        worth = [
            np.mean(homes.tariff.known_at(DAY_HOURS * day).prices(hours, prices, prices), (0, 1))
            for day, prices in enumerate(days)
        ]
        today = np.minimum(steps // DAY_HOURS, calendar.days - 1)
        forecasts = [self._model.forecasts.summary(day) for day in range(calendar.days)]
        forecast_mw = np.array([each.net_demand_mw for each in forecasts])
        errors_mw, seen = self._net_demand_mw - forecast_mw.ravel(), steps[HISTORY_HOURS:]
        coming = today[seen], (seen + hours[:, None]) % DAY_HOURS
        news = DayAheadNews(
            days[coming],
            forecast_mw[coming][..., None],
            np.r_[0.0, errors_mw][seen, None],
            forecasts[0].storage_mw,
            np.array([each.storage_share for each in forecasts])[today[seen], None],
            (WEEK_HOURS - seen % WEEK_HOURS)[:, None],
        )
        return Quotes(rates, np.array(worth)[today], day_ahead=news)
