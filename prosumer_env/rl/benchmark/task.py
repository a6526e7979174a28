"""The learning benchmark's data: every home of a scenario, at prices that it cannot move."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.behind_meter import Outlook
from prosumer_agents.battery.history import recent_throughout
from prosumer_agents.battery.observing.features import (
    calendar_features,
    load_features,
    squashed,
    tariff_features,
)
from prosumer_agents.battery.observing.observation import battery_features, clock
from prosumer_agents.battery.physics import Physics
from prosumer_agents.battery.planning.hindsight import best_from_empty
from prosumer_agents.battery.price_takers import BUY, CAPACITY_MWH, FLOOR, LMP, SELL, WORTH, Tables
from prosumer_agents.calendar import DAY_HOURS, WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.kernels import in_parallel
from prosumer_agents.meter import Tariff, floor_of
from prosumer_env.errors import InputError, suggest
from prosumer_env.rl.benchmark.weeks import HISTORY_HOURS
from prosumer_env.scenarios.fields import Scenario, require_at_most
from prosumer_env.studies.network.market import CycleMarket
from prosumer_env.studies.prosumers.fields import ProsumerScenario
from prosumer_env.studies.prosumers.model import Model, Owners
from prosumer_env.studies.prosumers.study import ProsumerStudy

PRICES = ("without-storage", "equilibrium")
_MOST_HOME_HOURS, _MOST_FLEET_HOURS = 20_000_000, 4_000_000


class Episodes(NamedTuple):
    """Some homes, each in one week."""

    homes: Array
    weeks: Array


def with_batteries(scenario: Scenario) -> ProsumerScenario:
    if not isinstance(scenario, ProsumerScenario) or not any(
        group.battery for group in scenario.population
    ):
        raise InputError(
            "Home-v0 and evaluate need homes with batteries on a grid. "
            "Choose a scenario such as ieee14-homes."
        )
    return scenario


class HomeTask:
    """Homes count by population, then by bus, and then by column. Each is one real home."""

    def __init__(self, scenario: ProsumerScenario, prices: str = PRICES[0]) -> None:
        if prices not in PRICES:
            raise InputError(f"No prices are named '{prices}'. {suggest(str(prices), PRICES)}")
        self.scenario, self._prices = scenario, prices
        self.model = Model(scenario, scenario.seed)
        self.owners = [_one_in_each_home(owners) for owners in self.model.owners]
        self.count = sum(owners.count for owners in self.owners)
        hours, fleets = scenario.calendar.steps, len(self.model.fleet_buses)
        fewer = "Use fewer days, buses or homes."
        require_at_most(hours * self.count, _MOST_HOME_HOURS, "hours over all homes", fewer)
        require_at_most(hours * fleets, _MOST_FLEET_HOURS, "hours over all fleets", fewer)
        self._best: dict[tuple[int, ...], Array] = {}

    @cached_property
    def lmp(self) -> Array:
        """As [hour, bus], for the whole run."""
        steps = np.arange(self.scenario.calendar.steps)
        if self._prices == "equilibrium":
            cycle = ProsumerStudy(self.scenario).converged_equilibrium().prices
            return cycle[steps % len(cycle)]
        conditions = self.model.surroundings.foreseen(steps)
        return CycleMarket(self.scenario.grid, conditions).base_prices

    @cached_property
    def net_load_kw(self) -> list[Array]:
        """For each population, as [hour, home]. There is one hour more than the run has."""
        steps, shocks = np.arange(self.scenario.calendar.steps + 1), self.model.shocks
        return [
            np.array(
                [homes.net_load_kw(step, shocks.factor("load", step)) for step in steps.tolist()]
            )
            if homes.is_noisy
            else homes.foreseen_kw(steps, shocks.factors["load"][steps]).reshape(len(steps), -1)
            for homes in (owners.homes for owners in self.owners)
        ]

    @cached_property
    def laws(self) -> tuple[Physics, ...]:
        return tuple(owners.battery.physics() for owners in self.owners)

    @cached_property
    def tables(self) -> Tables:
        parts = [self._tables_of(law) for law in range(len(self.owners))]
        firsts = np.cumsum([(0, 0, 0), *((1, len(p.prices), len(p.net)) for p in parts)], axis=0)
        parts = [p._replace(homes=p.homes + first) for p, first in zip(parts, firsts, strict=False)]
        return Tables(
            *(np.ascontiguousarray(np.concatenate(each)) for each in zip(*parts, strict=True))
        )

    def episodes(self, weeks: Sequence[int]) -> Episodes:
        """Every home in each of these weeks."""
        return Episodes(np.tile(np.arange(self.count), len(weeks)), np.repeat(weeks, self.count))

    def best_profits_in(self, weeks: Sequence[int]) -> Array:
        """The most that each home could earn in these weeks, in dollars, as [week, home]."""
        if tuple(weeks) not in self._best:
            self._best[tuple(weeks)] = self.best_profits(self.episodes(weeks))
        return self._best[tuple(weeks)].reshape(len(weeks), -1).copy()

    def best_profits(self, episodes: Episodes, lmp: Array | None = None) -> Array:
        """The same for each episode, at its own prices or at others, as [hour, bus]."""
        outlooks = list(self.outlooks(episodes, self.lmp if lmp is None else lmp))
        # Homes that meet the same prices and the same load share one search.
        keys = [(law, *(part.tobytes() for part in outlook[:3])) for law, outlook in outlooks]
        distinct = list(dict(zip(keys, outlooks, strict=True)).items())
        best: dict[object, float] = {}

        def search(first: int, stop: int) -> None:
            for key, (law, outlook) in distinct[first:stop]:
                capacity_mwh = self.tables.terms[law, CAPACITY_MWH]
                best[key] = capacity_mwh * best_from_empty(self.laws[law], outlook)

        in_parallel(search, len(distinct))
        return np.array([best[key] for key in keys])

    def outlooks(self, episodes: Episodes, lmp: Array) -> Iterator[tuple[int, Outlook]]:
        """Each episode's population, and all that its battery meets."""
        tables, buses = self.tables, self.model.fleet_buses
        for home, week in zip(*episodes, strict=True):
            (law, fleet, load), hours = (
                tables.homes[home],
                week * WEEK_HOURS + np.arange(WEEK_HOURS),
            )
            homes = self.owners[law].homes
            net = (
                tables.net[load, hours, None] if homes.feels_own_load else np.zeros((WEEK_HOURS, 1))
            )
            buy, sell = homes.tariff.prices(hours, lmp[hours, buses[fleet]])
            yield law, Outlook(buy, sell, net, tables.terms[law, FLOOR])

    def _tables_of(self, law: int) -> Tables:
        """One population's, as if it were the only one."""
        homes, battery = self.owners[law].homes, self.owners[law].battery
        kinds: dict[bytes, int] = {}  # Buses often have the same homes.
        loads = [kinds.setdefault(home.tobytes(), len(kinds)) for home in self.net_load_kw[law].T]
        net_kw = self.net_load_kw[law].T[np.unique(loads, return_index=True)[1]]
        places, timely = np.arange(len(loads)), self._timely_features(law)
        fleets = [_fleet_tables(homes.tariff, self.lmp[:, bus], timely) for bus in homes.channels]
        prices, fleet_features = map(np.array, zip(*fleets, strict=True))
        terms = [
            floor_of(homes.export_limit_kw, battery.capacity_kwh),
            battery.capacity_kwh / 1000,
            battery.power_kw / battery.capacity_kwh,
            homes.tariff.daily_charge / DAY_HOURS,
        ]
        return Tables(
            np.column_stack([0 * places, places // homes.homes, loads]),
            np.array([terms]),
            prices,
            net_kw / battery.capacity_kwh,
            np.array([_load_table(each, battery.power_kw) for each in net_kw]),
            fleet_features,
        )

    def _timely_features(self, law: int) -> list[Array]:
        """The clock, the battery and the calendar, for each hour after the history."""
        steps = np.arange(HISTORY_HOURS, len(self.lmp) + 1)
        day = np.array([clock(hour) for hour in range(DAY_HOURS)])
        return [
            *day[steps % DAY_HOURS].T,
            *(np.full(len(steps), value) for value in battery_features(self.laws[law]).values()),
            *calendar_features(steps, self.scenario.calendar.start),
        ]


def _fleet_tables(tariff: Tariff, lmp: Array, timely: list[Array]) -> tuple[Array, Array]:
    """One bus's prices, and the features that its homes share."""
    paid = np.column_stack(tariff.prices(np.arange(len(lmp)), lmp))
    recent, prices = recent_throughout(paid[..., None], HISTORY_HOURS), np.zeros((len(lmp) + 1, 4))
    prices[:-1, [BUY, SELL]], prices[:-1, LMP] = paid, lmp
    prices[HISTORY_HOURS:, WORTH] = np.mean(sum(recent.latest), axis=(1, 2)) / DAY_HOURS
    return prices, _by_hour([*timely, *tariff_features(recent)[..., 0]])


def _load_table(net_kw: Array, power_kw: float) -> Array:
    recent = recent_throughout(net_kw[:-1].astype(np.float32), HISTORY_HOURS)
    return _by_hour([squashed(net_kw[HISTORY_HOURS:] / power_kw), *load_features(recent, power_kw)])


def _one_in_each_home(owners: Owners) -> Owners:
    """One agent for each home at each bus, of the size that it has before `split`."""
    homes, fields = owners.homes, owners.fields
    assert fields.battery
    size = fields.agents / homes.agents_per_bus
    load, solar = (replace(part, mean_kw=part.mean_kw / size) for part in (homes.load, homes.solar))
    real = replace(
        homes,
        agents_per_bus=homes.homes,
        load=load,
        solar=solar,
        tariff=replace(homes.tariff, daily_charge=homes.tariff.daily_charge / size),
        export_limit_kw=fields.export_limit_kw,
    )
    return replace(owners, homes=real, battery=fields.battery.scaled())


def _by_hour(features: Sequence[Array]) -> Array:
    """As [hour, feature], from features that begin after the history."""
    return np.pad(np.array(features, np.float32).T, ((HISTORY_HOURS, 0), (0, 0)))
