"""The data of the weekly benchmarks: every home of a scenario, in every week of its run."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias, TypeVar, cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from prosumer_agents.battery.episodes import BUY, CAPPED_SELL, Tables
from prosumer_agents.battery.observing.features import MEAN_FIELD_BOUNDS
from prosumer_agents.battery.observing.observation import CROWD, HOME, layout
from prosumer_agents.calendar import DAY_HOURS, WEEK_DAYS, WEEK_HOURS, Calendar
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError, suggest
from prosumer_env.rl.tasks.live import LiveMarket, live_quotes, whole_run
from prosumer_env.rl.tasks.runs import published_without_storage, with_batteries
from prosumer_env.rl.tasks.tables import Quotes, Tabulator, rates_of
from prosumer_env.rl.tasks.weeks import HISTORY_HOURS, HISTORY_WEEKS, hours_of
from prosumer_env.scenarios.fields import require_at_most
from prosumer_env.scenarios.loading import ScenarioLike
from prosumer_env.studies.network.market import CycleMarket
from prosumer_env.studies.prosumers.fields import ProsumerScenario
from prosumer_env.studies.prosumers.model import Model, Owners
from prosumer_env.studies.prosumers.scoring import Scorer
from prosumer_env.studies.prosumers.study import ProsumerStudy
from prosumer_env.studies.prosumers.window import Window

PRICES = ("without-storage", "equilibrium")
Prices: TypeAlias = str | ArrayLike
"""One of `PRICES`, or the LMPs themselves, as [hour] or [hour, bus]."""
Task = TypeVar("Task", bound="WeeklyTask")
_MOST_HOME_HOURS, _MOST_FLEET_HOURS = 20_000_000, 4_000_000
_latest: dict[tuple[object, ...], "WeeklyTask"] = {}
"""The last task opened, so that many environments of one scenario share its tables."""


class WeeklyTask:
    """A scenario's homes and weeks, as `Home-v0` plays them or, if it is live, as `Crowd-v0` does.

    Homes count by population, then by bus, and then by column, and each is one real home. In
    `Home-v0` they take given prices. In `Crowd-v0` each stands for its *group*, which is all the
    batteries of that home at that bus, and the market answers them.
    """

    def __init__(self, scenario: ProsumerScenario, prices: str | Array, name: str) -> None:
        if isinstance(prices, str) and prices not in PRICES:
            raise InputError(f"No prices are named '{prices}'. {suggest(prices, PRICES)}")
        self.scenario, self._prices, self.name, self.is_live = scenario, prices, name, name != HOME
        self.model = Model(scenario, scenario.seed)
        self.owners = [_one_in_each_home(scenario, owners) for owners in self.model.owners]
        self.count = sum(owners.count for owners in self.owners)
        hours, fleets = scenario.calendar.steps, len(self.model.fleet_buses)
        fewer = "Use fewer days, buses or homes."
        require_at_most(hours * self.count, _MOST_HOME_HOURS, "hours over all homes", fewer)
        require_at_most(hours * fleets, _MOST_FLEET_HOURS, "hours over all fleets", fewer)
        months = [each.homes.tariff.monthly for each in self.owners]
        has_peak = any(each and each.has_peaks for each in months)
        self.has_meters = any(each.homes.feels_own_load for each in self.owners)
        self.bounds = layout(name, has_peak, self.has_meters)
        self.pays_published = any(each.homes.tariff.pays_published for each in self.owners)
        self._scorers: dict[int, Scorer] = {}

    @classmethod
    def open(
        cls, scenario: ScenarioLike, prices: Prices = PRICES[0], *, live: bool = False
    ) -> "WeeklyTask":
        """Make the task, or return the last one if that is the same."""
        loaded = with_batteries(scenario)
        given = prices if isinstance(prices, str) else _checked_prices(prices, loaded)
        name, own = CROWD if live else HOME, given if isinstance(given, str) else given.tobytes()
        return opened((loaded.fingerprint(), name, own), lambda: cls(loaded, given, name))

    @cached_property
    def market(self) -> LiveMarket:
        """The market that answers the batteries of a live task."""
        run = self.whole_run
        return LiveMarket(self.model.engine, run.conditions, run.system_cost(run.idle))

    @cached_property
    def whole_run(self) -> CycleMarket:
        return whole_run(self.model)

    @cached_property
    def lmp(self) -> Array:
        """The whole run's LMPs, as [hour, bus]. In a live task they are those without storage."""
        steps = np.arange(self.scenario.calendar.steps)
        if not isinstance(self._prices, str):
            return self._prices
        if self._prices == "equilibrium":
            cycle = ProsumerStudy(self.scenario).converged_equilibrium().prices
            return cycle[steps % len(cycle)]
        return (self.whole_run if self.is_live else self.model.foreseen(steps)).base_prices

    @cached_property
    def published(self) -> Array:
        """The whole run's day-ahead prices without storage, as [hour, bus]."""
        return published_without_storage(self.model)

    @cached_property
    def tables(self) -> Tables:
        """All that the homes meet and observe at `lmp`, for every hour of the run."""
        features = tuple(name for name in self.bounds if name not in MEAN_FIELD_BOUNDS)
        tabulator = Tabulator(features, self.scenario.calendar, HISTORY_HOURS)
        return tabulator.for_homes(self.owners, map(self._quotes, self.owners))

    def prices_in(self, hours: Array) -> tuple[Array, Array | None]:
        """Give these hours' `lmp`, and their published prices if some tariff passes those on."""
        return self.lmp[hours], self.published[hours] if self.pays_published else None

    def rates(self, hours: Array, lmp: Array, published: Array | None) -> Array:
        """Find every fleet's `Quotes.rates` in these hours, at prices as [hour, bus]."""
        return np.hstack([rates_of(each.homes, hours, lmp, published) for each in self.owners])

    def scorer(self, week: int) -> Scorer:
        """Give the scorer of a week. Its window begins with the weeks of history before it."""
        if week not in self._scorers:
            first_day, calendar = (week - HISTORY_WEEKS) * WEEK_DAYS, self.scenario.calendar
            start = calendar.date_of(DAY_HOURS * first_day)
            own = Calendar((HISTORY_WEEKS + 1) * WEEK_DAYS, start=start, scored_days=WEEK_DAYS)
            window = Window(self.model, self.owners, own, first_day, True, self.lmp, self.is_live)
            self._scorers[week] = Scorer(self._as_played(window, week))
        return self._scorers[week]

    def best_profit(self, home: int, week: int) -> float:
        """Find the most that one home could earn in one week at `lmp`, in dollars."""
        scorer = self.scorer(week)
        owners, agent = [(each, n) for each in scorer.window.owners for n in range(each.count)][
            home
        ]
        return scorer.best_alone(owners, agent, *self.prices_in(hours_of([week])))

    def _as_played(self, window: Window, week: int) -> Window:
        return window

    def _quotes(self, owners: Owners) -> Quotes:
        """Quote a population's prices. Stored energy is worth the last 24 hours' mean price."""
        steps = np.arange(len(self.lmp))
        rates = rates_of(owners.homes, steps, *self.prices_in(steps))
        if self.is_live:
            occurred_mw = self.whole_run.conditions.net_demand_mw()
            return live_quotes(self.model, occurred_mw, owners.homes, rates, self.published)
        middle = np.pad(rates[..., [BUY, CAPPED_SELL]].mean(axis=2), ((DAY_HOURS, 0), (0, 0)))
        return Quotes(rates, sliding_window_view(middle, DAY_HOURS, axis=0).mean(axis=2))


def opened(key: tuple[object, ...], make: Callable[[], Task]) -> Task:
    """Make a task, or return the last one if that had the same key."""
    task = _latest.get(key) or make()
    _latest.clear()
    return cast(Task, _latest.setdefault(key, task))


def _checked_prices(prices: ArrayLike, scenario: ProsumerScenario) -> Array:
    """Copy a user's LMPs to every hour and bus of the run. A day's or a week's are repeated."""
    hours, buses = scenario.calendar.steps, len(scenario.network.network.buses)
    with suppress(TypeError, ValueError):
        lmp = np.atleast_1d(np.asarray(prices, float))
        if len(lmp) in (hours, DAY_HOURS, WEEK_HOURS) and np.isfinite(lmp).all():
            by_bus = np.broadcast_to(lmp[:, None] if lmp.ndim == 1 else lmp, (len(lmp), buses))
            return np.resize(by_bus, (hours, buses))
    raise InputError(
        f"prices must be a name, or finite numbers per MWh of shape ({hours},) or ({hours}, "
        f"{buses}), by hour and bus. A cycle of {DAY_HOURS} or {WEEK_HOURS} hours will also do."
    )


def _one_in_each_home(scenario: ProsumerScenario, owners: Owners) -> Owners:
    """Keep one agent for each home at each bus, of the size that it has before `split`.

    Each of its weeks is billed alone, as part of one month, and cuts the sessions at its ends.
    """
    homes, fields = owners.homes, owners.fields
    assert fields.device
    size = fields.agents / homes.agents_per_bus
    weeks = range(0, scenario.calendar.steps, WEEK_HOURS)
    load, solar = (part.changed(lambda kw: kw / size) for part in (homes.load, homes.solar))
    real = replace(
        homes.one_per_home(),
        load=load,
        solar=solar,
        tariff=scenario.priced_tariffs[fields.tariff].apart(weeks),
        export_limit_kw=fields.export_limit_kw,
        import_limit_kw=fields.import_limit_kw,
    )
    weight = fields.agents / homes.homes
    parking = owners.parking and replace(owners.parking, edges=[*weeks, scenario.calendar.steps])
    real_device = fields.device.scaled()
    return replace(owners, homes=real, battery=real_device, weight=weight, parking=parking)
