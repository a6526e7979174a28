"""The market of a live task, which answers the devices in any of some hours."""

import numpy as np

from prosumer_agents.battery.known import Forecast
from prosumer_agents.battery.observing.features import DayAheadNews
from prosumer_agents.calendar import DAY_HOURS, ONE_DAY, WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.homes.households import Households
from prosumer_env.rl.tasks.tables import Quotes
from prosumer_env.rl.tasks.weeks import HISTORY_HOURS
from prosumer_env.studies.network.exogenous import Conditions
from prosumer_env.studies.network.market import CycleMarket, Engine
from prosumer_env.studies.prosumers.model import Model


class LiveMarket:
    """Some hours' load and weather, and what each of those hours costs with idle devices."""

    def __init__(self, engine: Engine, conditions: Conditions, idle_cost: Array) -> None:
        self._engine, self._conditions, self._idle_cost = engine, conditions, idle_cost
        self._net_demand_mw = conditions.net_demand_mw()

    def clear(self, hours: Array, storage_mw: Array) -> tuple[Array, Array]:
        """Find the LMPs of some hours with the devices' draw, and the dollars that it saves."""
        # Each hour's search starts from the last one's answer, so like hours are put together.
        order = np.argsort(self._net_demand_mw[hours] + storage_mw.sum(axis=1))
        market = CycleMarket(self._engine, self._conditions.hour(hours[order]))
        cleared, back = market.clearings(storage_mw[order]), np.argsort(order)
        return cleared.lmp[back], self._idle_cost[hours] - market.system_cost(cleared)[back]


def whole_run(model: Model) -> CycleMarket:
    """Make the market of the scenario's own run, with its noise and its shocks."""
    grid, steps = model.scenario.network, range(model.calendar.steps)
    parts = [farm.noise for farm in (*grid.wind, *grid.solar)] + [*model.scenario.shock]
    if any(parts) or any(homes.is_noisy for homes in model.households):
        return CycleMarket(model.engine, model.exogenous.occurred(steps, model.shocks))
    return model.foreseen(np.array(steps))  # It is then what occurs, and is quicker to lay out.


def news_of(
    published: Array, forecast_mw: Array, occurred_mw: Array, days: list[Forecast]
) -> DayAheadNews:
    """Lay out the day-ahead market's news for each hour of some `days`, and one past their end.

    The prices are [hour, bus]. The two net demands are [hour], and begin an hour earlier.
    """
    seen = np.arange(len(published) + 1)
    today = np.minimum(seen // DAY_HOURS, len(days) - 1)
    coming = DAY_HOURS * today + (seen + np.arange(DAY_HOURS)[:, None]) % DAY_HOURS
    return DayAheadNews(
        published[coming],
        forecast_mw[1 + coming, None],
        (occurred_mw - forecast_mw)[:, None],
        days[0].storage_mw,
        np.array([each.storage_share for each in days])[today, None],
        (WEEK_HOURS - seen % WEEK_HOURS)[:, None],
    )


def live_quotes(
    model: Model, occurred_mw: Array, homes: Households, rates: Array, published: Array
) -> Quotes:
    """Add the day-ahead market's news to a population's `rates`.

    Stored energy is worth the day's mean price, as it would be if the `published` prices, given as
    [hour, bus], came true.
    """
    hours, own = np.arange(DAY_HOURS), published[:, homes.channels]
    worth = [
        np.mean(homes.tariff.known_at(DAY_HOURS * day).prices(hours, prices, prices), (0, 1))
        for day, prices in enumerate(ONE_DAY.by_day(own))
    ]
    days = [model.forecasts.summary(day) for day in range(model.calendar.days)]
    forecast_mw = np.concatenate([each.net_demand_mw for each in days])
    demands_mw = forecast_mw[HISTORY_HOURS - 1 :], occurred_mw[HISTORY_HOURS - 1 :]
    news = news_of(own[HISTORY_HOURS:], *demands_mw, days[HISTORY_HOURS // DAY_HOURS :])
    return Quotes(rates, np.r_[np.repeat(worth, DAY_HOURS, axis=0), worth[-1:]], day_ahead=news)
