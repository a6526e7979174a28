"""`Crowd-v0`'s data: the same homes, in a market that answers their batteries."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from prosumer_agents.battery.behind_meter import Home
from prosumer_agents.battery.fleets.cycle import CycleFleet
from prosumer_agents.battery.known import Known
from prosumer_agents.battery.observing.features import DayAheadNews
from prosumer_agents.battery.price_takers import WORTH
from prosumer_agents.calendar import DAY_HOURS, WEEK_DAYS, WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.homes.meter import WHOLESALE, floor_of
from prosumer_env.equilibrium import Equilibrium, Player, find_equilibrium
from prosumer_env.rl.tasks.homes import HomeTask
from prosumer_env.rl.tasks.tables import Quotes
from prosumer_env.rl.tasks.weeks import HISTORY_HOURS, hours_of
from prosumer_env.scenarios.fields import Solver
from prosumer_env.studies.network.market import CycleMarket, fast_engine
from prosumer_env.studies.prosumers.fields import ProsumerScenario
from prosumer_env.studies.prosumers.game import game_of
from prosumer_env.studies.prosumers.model import Owners


class CrowdTask(HomeTask):
    """Each home stands for its *group*: the batteries of that home at that bus, which act as one.

    The load and the weather are those of the scenario's own run, with its noise and shocks.
    """

    env = "Crowd-v0"

    def __init__(self, scenario: ProsumerScenario) -> None:
        super().__init__(scenario)
        self._engine, self._best_savings = fast_engine(scenario.grid), dict[int, float]()
        sizes = [each.fields.agents / each.homes.homes for each in self.owners]
        self.sizes = np.repeat(sizes, [each.count for each in self.owners])
        """How many batteries each group has."""

    @cached_property
    def whole_run(self) -> CycleMarket:
        model, steps = self.model, range(self.scenario.calendar.steps)
        noisy = [*self.scenario.grid.wind, *self.scenario.grid.solar]
        is_calm = not any(farm.noise for farm in noisy) and not self.scenario.shock
        if is_calm and not any(homes.is_noisy for homes in model.households):
            return CycleMarket(self._engine, model.exogenous.foreseen(np.array(steps)))
        return CycleMarket(self._engine, model.exogenous.occurred(steps, model.shocks))

    @cached_property
    def lmp(self) -> Array:
        return self.whole_run.base_prices

    def clear(self, hours: Array, storage_mw: Array) -> tuple[Array, Array]:
        """The LMPs of some hours with the batteries' draw, and the dollars that it saves."""
        # Each hour's search starts from the last one's answer, so like hours are put together.
        order = np.argsort(self._net_demand_mw[hours] + storage_mw.sum(axis=1))
        market, back = self._market(hours[order]), np.argsort(order)
        cleared = market.clearings(storage_mw[order])
        return cleared.lmp[back], self._idle_cost[hours] - market.system_cost(cleared)[back]

    def rates_with(self, hours: Array, lmp: Array, published: Array | None = None) -> Array:
        """The whole run's `rates`, where some hours cleared at other prices."""
        rates = self.tables.prices[..., :WORTH].swapaxes(0, 1).copy()
        rates[hours] = self.rates(hours, lmp, published)
        return rates

    def best_savings(self, weeks: Sequence[int]) -> Array:
        """The most that the batteries could save in each week, in dollars, or NaN if not found."""
        for week in sorted(set(weeks) - self._best_savings.keys()):
            found = self.equilibrium(week, as_planner=True)
            saving = self.clear(hours_of([week]), found.demand_mw)[1].sum()
            self._best_savings[week] = float(saving) if found.converged else np.nan
        if lost := [str(week) for week in weeks if np.isnan(self._best_savings[week])]:
            warnings.warn(
                f"The search for the best saving did not converge in week {', '.join(lost)}, so "
                "best_daily_saving and saving_share are left empty.",
                stacklevel=1,
            )
        return np.array([self._best_savings[week] for week in weeks])

    def best_daily_saving(self, weeks: Sequence[int]) -> float | None:
        mean = float(self.best_savings(weeks).mean()) / WEEK_DAYS
        return None if np.isnan(mean) else mean

    def saving_share(self, weeks: Sequence[int], daily_saving: float) -> float | None:
        """None where there is no more to save than rounding."""
        best, rounding = (
            self.best_daily_saving(weeks),
            1e-8 * DAY_HOURS * (np.abs(self._idle_cost).mean() + 1),
        )
        return daily_saving / best if best and best > rounding else None

    def equilibrium(self, week: int, *, as_planner: bool = False) -> Equilibrium:
        """Of one week with hindsight, from empty to a free end.

        The planner's is at wholesale prices with no wear, so that it minimises the system's cost.
        """
        players = [
            player
            for law in range(len(self.owners))
            for player in self._players(law, week, as_planner)
        ]
        # The scenario's own settings may be coarse, and every score hangs on this.
        game = game_of(self._market(hours_of([week])), players, Solver(max_iterations=3000))
        return find_equilibrium(game)

    def _players(self, law: int, week: int, as_planner: bool) -> list[Player]:
        owners = self.owners[law]
        homes, battery = owners.homes, owners.battery
        if as_planner:  # The meter's limits stay, since they are facts of the wires.
            homes, battery = replace(homes, tariff=WHOLESALE), replace(battery, wear_per_kwh=0)
        terms, capacity_kwh, top, _ = self.rules(law, week)
        floor, per_bus = floor_of(homes.export_limit_kw, capacity_kwh), homes.homes
        home = Home(homes.tariff.from_hour(week * WEEK_HOURS), None, floor, top)
        if homes.feels_own_load:
            nets = self.net_load_kw[law][hours_of([week])].T[..., None] / capacity_kwh
            each = [replace(home, net=net, terms=None if as_planner else terms) for net in nets]
        else:
            each, per_bus = [home] * len(homes.channels), 1
        count, buses = owners.fields.agents / per_bus, homes.channels.repeat(per_bus).tolist()
        return [
            Player(CycleFleet(battery, count, 1.0, home, first_charge=0.0), [bus])
            for home, bus in zip(each, buses, strict=True)
        ]

    def _market(self, hours: Array) -> CycleMarket:
        return CycleMarket(self._engine, self.whole_run.conditions.hour(hours))

    @cached_property
    def _net_demand_mw(self) -> Array:
        return self.whole_run.conditions.net_demand_mw()

    @cached_property
    def _idle_cost(self) -> Array:
        return self.whole_run.system_cost(self.whole_run.idle)

    def _quotes(self, owners: Owners) -> Quotes:
        """Stored energy is worth the day's mean price, if the published prices come true."""
        calendar, buses = self.scenario.calendar, owners.homes.channels
        known, steps = Known(owners.homes.tariff, calendar, buses), np.arange(calendar.steps + 1)
        published, hours = calendar.by_day(self.published[:, buses]), np.arange(DAY_HOURS)
        worth = [
            np.mean(known.tariff(DAY_HOURS * day).prices(hours, prices, prices), axis=(0, 1))
            for day, prices in enumerate(published)
        ]
        today = np.minimum(steps // DAY_HOURS, calendar.days - 1)
        forecasts = [self.model.forecasts.summary(day) for day in range(calendar.days)]
        forecast_mw = np.array([each.net_demand_mw for each in forecasts])
        errors_mw = self._net_demand_mw - forecast_mw.ravel()
        seen = steps[HISTORY_HOURS:]
        coming = today[seen], (seen + hours[:, None]) % DAY_HOURS
        ahead = DayAheadNews(
            published[coming],
            forecast_mw[coming][..., None],
            np.r_[0.0, errors_mw][seen, None],
            forecasts[0].storage_mw,
            np.array([each.storage_share for each in forecasts])[today[seen], None],
            (WEEK_HOURS - seen % WEEK_HOURS)[:, None],
        )
        return super()._quotes(owners)._replace(worth=np.array(worth)[today], day_ahead=ahead)
