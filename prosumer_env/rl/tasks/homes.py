"""The learning benchmark's data: every home of a scenario, at prices that it cannot move."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from prosumer_agents.battery.behind_meter import Outlook
from prosumer_agents.battery.observing.observation import layout
from prosumer_agents.battery.physics import Physics
from prosumer_agents.battery.planning.hindsight import best_from_empty
from prosumer_agents.battery.planning.month import MeterRules
from prosumer_agents.battery.price_takers import (
    BUY,
    CAPACITY_MWH,
    CAPPED_SELL,
    FLOOR,
    SELL,
    TOP,
    Tables,
)
from prosumer_agents.calendar import DAY_HOURS, WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.kernels import in_parallel
from prosumer_env.errors import InputError, suggest
from prosumer_env.rl.tasks.runs import published_without_storage, with_batteries
from prosumer_env.rl.tasks.tables import Quotes, Tabulator, net_load_kw, rates_of
from prosumer_env.rl.tasks.weeks import HISTORY_HOURS, hours_of
from prosumer_env.scenarios.fields import require_at_most
from prosumer_env.scenarios.loading import ScenarioLike
from prosumer_env.studies.network.market import CycleMarket
from prosumer_env.studies.prosumers.fields import ProsumerScenario
from prosumer_env.studies.prosumers.model import Model, Owners
from prosumer_env.studies.prosumers.study import ProsumerStudy

PRICES = ("without-storage", "equilibrium")
_MOST_HOME_HOURS, _MOST_FLEET_HOURS = 20_000_000, 4_000_000
_latest: dict[tuple[str, ...], "HomeTask"] = {}
"""The last task opened, so that many environments of one scenario share its tables."""


class Episodes(NamedTuple):
    """Some homes, each in one week."""

    homes: Array
    weeks: Array


class HomeTask:
    """Homes count by population, then by bus, and then by column. Each is one real home."""

    env = "Home-v0"

    def __init__(self, scenario: ProsumerScenario, prices: str = PRICES[0]) -> None:
        if prices not in PRICES:
            raise InputError(f"No prices are named '{prices}'. {suggest(str(prices), PRICES)}")
        self.scenario, self._prices = scenario, prices
        self.model = Model(scenario, scenario.seed)
        self.owners = [_one_in_each_home(scenario, owners) for owners in self.model.owners]
        self.count = sum(owners.count for owners in self.owners)
        hours, fleets = scenario.calendar.steps, len(self.model.fleet_buses)
        fewer = "Use fewer days, buses or homes."
        require_at_most(hours * self.count, _MOST_HOME_HOURS, "hours over all homes", fewer)
        require_at_most(hours * fleets, _MOST_FLEET_HOURS, "hours over all fleets", fewer)
        months = [each.homes.tariff.monthly for each in self.owners]
        self.bounds = layout(self.env, any(each and each.has_peaks for each in months))
        self.pays_published = any(each.homes.tariff.pays_published for each in self.owners)
        self._best: dict[tuple[int, ...], Array] = {}

    @classmethod
    def open(cls, scenario: ScenarioLike, *prices: str) -> Self:
        loaded = with_batteries(scenario)
        key = cls.env, loaded.fingerprint(), *map(str, prices or PRICES[:1])
        task = kept if isinstance(kept := _latest.get(key), cls) else cls(loaded, *prices)
        _latest.clear()
        _latest[key] = task
        return task

    @cached_property
    def lmp(self) -> Array:
        """As [hour, bus], for the whole run."""
        steps = np.arange(self.scenario.calendar.steps)
        if self._prices == "equilibrium":
            cycle = ProsumerStudy(self.scenario).converged_equilibrium().prices
            return cycle[steps % len(cycle)]
        conditions = self.model.exogenous.foreseen(steps)
        return CycleMarket(self.scenario.grid, conditions).base_prices

    @cached_property
    def published(self) -> Array:
        return published_without_storage(self.model)

    @cached_property
    def net_load_kw(self) -> list[Array]:
        """For each population, as [hour, home]. There is one hour more than the run has."""
        hours = self.scenario.calendar.steps + 1
        return [net_load_kw(owners.homes, self.model.shocks, hours) for owners in self.owners]

    @cached_property
    def laws(self) -> tuple[Physics, ...]:
        return tuple(owners.battery.physics() for owners in self.owners)

    @cached_property
    def tables(self) -> Tables:
        tabulator = Tabulator(tuple(self.bounds), self.scenario.calendar, HISTORY_HOURS)
        return tabulator.for_homes(self.owners, map(self._quotes, self.owners), self.net_load_kw)

    def rates(self, hours: Array, lmp: Array, published: Array | None = None) -> Array:
        """Every fleet's `Quotes.rates` in these hours, at LMPs as [hour, bus]."""
        if published is None and self.pays_published:
            published = self.published[hours]
        return np.hstack([rates_of(each.homes, hours, lmp, published) for each in self.owners])

    def episodes(self, weeks: Sequence[int]) -> Episodes:
        """Every home in each of these weeks."""
        return Episodes(np.tile(np.arange(self.count), len(weeks)), np.repeat(weeks, self.count))

    def best_profits_in(self, weeks: Sequence[int]) -> Array:
        """The most that each home could earn in these weeks, in dollars, as [week, home]."""
        if tuple(weeks) not in self._best:
            self._best[tuple(weeks)] = self.best_profits(self.episodes(weeks))
        return self._best[tuple(weeks)].reshape(len(weeks), -1).copy()

    def best_profits(self, episodes: Episodes, rates: Array | None = None) -> Array:
        """The same for each episode, at its own prices or at other `rates` for the whole run."""
        outlooks = list(self.outlooks(episodes, rates))
        # Homes that meet the same prices and the same load in one week share one search.
        keys = [
            (law, week, b"".join(part.tobytes() for part in outlook[:3]))
            for (law, outlook), week in zip(outlooks, episodes.weeks.tolist(), strict=True)
        ]
        distinct, best = list(dict(zip(keys, outlooks, strict=True)).items()), dict[object, float]()
        rules = {pair: self.rules(*pair) for pair in {key[:2] for key in keys}}

        def search(first: int, stop: int) -> None:
            for key, (law, outlook) in distinct[first:stop]:
                most = best_from_empty(self.laws[law], outlook, rules[key[:2]])
                best[key] = self.tables.terms[law, CAPACITY_MWH] * most

        in_parallel(search, len(distinct))
        return np.array([best[key] for key in keys])

    def outlooks(
        self, episodes: Episodes, rates: Array | None = None
    ) -> Iterator[tuple[int, Outlook]]:
        """Each episode's population, and all that its battery meets."""
        tables = self.tables
        for home, week in zip(*episodes, strict=True):
            (law, fleet, load), hours = tables.homes[home], hours_of([week])
            own = tables.prices[fleet, hours] if rates is None else rates[hours, fleet]
            buy, sell = own.T[[BUY, SELL]]
            net = np.where(self.owners[law].homes.feels_own_load, tables.net[load, hours, None], 0)
            yield law, Outlook(buy, sell, net, tables.terms[law, FLOOR])

    def rules(self, law: int, week: int) -> MeterRules:
        """What a population's homes face in a week beyond each hour's prices."""
        owners = self.owners[law]
        tariff = owners.homes.tariff.during(slice(week * WEEK_HOURS, (week + 1) * WEEK_HOURS))
        terms = tariff.terms if tariff.feels_month else None
        return MeterRules(terms, owners.battery.capacity_kwh, self.tables.terms[law, TOP])

    def _quotes(self, owners: Owners) -> Quotes:
        """Stored energy is worth the mean price of the last 24 hours."""
        published = self.published if self.pays_published else None
        rates = rates_of(owners.homes, np.arange(len(self.lmp)), self.lmp, published)
        middle = np.pad(rates[..., [BUY, CAPPED_SELL]].mean(axis=2), ((DAY_HOURS, 0), (0, 0)))
        return Quotes(rates, sliding_window_view(middle, DAY_HOURS, axis=0).mean(axis=2))


def _one_in_each_home(scenario: ProsumerScenario, owners: Owners) -> Owners:
    """One agent for each home at each bus, of the size that it has before `split`.

    Each of its weeks is billed alone, as part of one month.
    """
    homes, fields = owners.homes, owners.fields
    assert fields.battery
    size = fields.agents / homes.agents_per_bus
    load, solar = (part.changed(lambda kw: kw / size) for part in (homes.load, homes.solar))
    real = replace(
        homes,
        agents_per_bus=homes.homes,
        load=load,
        solar=solar,
        tariff=scenario.priced_tariffs[fields.tariff].apart(
            range(0, scenario.calendar.steps, WEEK_HOURS)
        ),
        export_limit_kw=fields.export_limit_kw,
        import_limit_kw=fields.import_limit_kw,
    )
    return replace(owners, homes=real, battery=fields.battery.scaled())
