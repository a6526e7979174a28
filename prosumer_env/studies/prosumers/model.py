"""A prosumer scenario as objects: its market, its fleets and its runs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from prosumer_agents.battery.beliefs import Beliefs
from prosumer_agents.battery.physics import Battery
from prosumer_agents.battery.population import Batteries, Policy
from prosumer_agents.calendar import Calendar
from prosumer_agents.contracts import Array
from prosumer_agents.draws import Stream
from prosumer_agents.households import Households
from prosumer_env.simulation import Gauge, Simulation
from prosumer_env.studies.network.market import HourlyMarket, MeanDay, Surroundings, households_of
from prosumer_env.studies.network.shocks import ShockCalendar
from prosumer_env.studies.prosumers.fields import Population, ProsumerScenario

SCORED_DAYS = 10
CHARGE_BINS = 25


@dataclass(frozen=True)
class Owners:
    """A population that has batteries, after `split`."""

    fields: Population
    homes: Households
    battery: Battery
    stream: Stream

    @property
    def count(self) -> int:
        return self.homes.agents_per_bus * len(self.homes.channels)


class Model:
    """What every run of one scenario and seed shares."""

    def __init__(self, scenario: ProsumerScenario, seed: int) -> None:
        self.scenario, self.grid = scenario, scenario.grid.network
        # Weather and load have streams apart from the agents', so all kinds meet the same days.
        weather, agents = Stream(seed).child("weather"), Stream(seed).child("agents")
        self.households = [
            households_of(group, scenario.grid, scenario.split, weather.child(index))
            for index, group in enumerate(scenario.population)
        ]
        self.owners = [
            Owners(group, homes, battery, agents.child(index))
            for index, (group, homes) in enumerate(
                zip(scenario.population, self.households, strict=True)
            )
            if group.battery
            for battery in [group.battery.scaled(group.agents / homes.agents_per_bus)]
        ]
        self.surroundings = Surroundings(scenario.grid, self.households, weather)
        self.shocks = ShockCalendar(scenario.shock, scenario.days, weather.child("shocks"))
        self.calendar = Calendar(scenario.days, scored_days=SCORED_DAYS)
        self.scored = range(24 * max(scenario.days - SCORED_DAYS, 0), 24 * scenario.days)

    @cached_property
    def mean_day(self) -> MeanDay:
        return MeanDay(self.surroundings)

    @property
    def fleet_buses(self) -> Array:
        """The bus of each *fleet*, which is one population's batteries at one bus."""
        return np.concatenate([np.zeros(0, int), *(each.homes.channels for each in self.owners)])

    def net_load_kw(self, homes: Households) -> Callable[[int], Array]:
        return lambda step: homes.net_load_kw(step, self.shocks.factor("load", step))

    def batteries(self, owners: Owners, policy: Policy, past_prices: Array) -> Batteries:
        """A population at the start of a run, given the day before's prices at every bus."""
        return Batteries(
            owners.battery,
            owners.homes.channels,
            owners.stream.child("charge").at().random(owners.count),
            policy,
            past_prices[:, owners.homes.channels],
            self.net_load_kw(owners.homes),
            owners.stream.child("own"),
            count_from=self.scored.start,
        )

    def simulation(
        self, policy_for: Callable[[Owners], Policy], *, recorded: bool = True
    ) -> Simulation[Batteries]:
        """A run in the live market. One that is not `recorded` keeps only prices and demand."""
        before = self.mean_day.base_prices
        populations = [self.batteries(each, policy_for(each), before) for each in self.owners]
        market = HourlyMarket(self.surroundings, self.shocks)
        gauges = self._gauges(market, populations) if recorded else {}
        resumable = all(population.policy.resumable for population in populations)
        buses = len(self.grid.buses)
        return Simulation(market, populations, self.calendar, buses, gauges, resumable)

    def _gauges(self, market: HourlyMarket, populations: list[Batteries]) -> dict[str, Gauge]:
        hours, midnights = range(self.scored.stop), range(23, self.scored.stop, 24)
        buses, lines, fleets = len(self.grid.buses), len(self.grid.lines), len(self.fleet_buses)
        checked = sorted(set(self.scenario.grid.ac_check))
        believers = [each.policy for each in populations if isinstance(each.policy, Beliefs)]
        return {
            "cost": Gauge(lambda: market.latest.cost, hours),
            "shed": Gauge(lambda: market.latest.shed_mw, hours),
            "spilled": Gauge(lambda: market.latest.spilled_mw, hours),
            "curtailed": Gauge(lambda: market.latest.curtailed_mw, hours),
            "load": Gauge(lambda: market.load_mw.sum(), hours),
            "belief_error": Gauge(lambda: _belief_error(believers), hours),
            "beliefs": Gauge(lambda: _mean_beliefs(populations), midnights, (24, fleets)),
            "charge": Gauge(lambda: _histograms(populations), self.scored, (fleets, CHARGE_BINS)),
            "shadow_price": Gauge(lambda: market.latest.shadow_price, self.scored, (lines,)),
            "checked_load": Gauge(lambda: market.load_mw, checked, (buses,)),
            "checked_injection": Gauge(lambda: market.latest.injection_mw, checked, (buses,)),
        }


def _belief_error(believers: list[Beliefs]) -> float:
    agents = sum(each.prices.shape[1] for each in believers)
    return sum(each.total_error for each in believers) / agents if agents else np.nan


def _mean_beliefs(populations: list[Batteries]) -> Array:
    means = [
        each.policy.prices[:24].reshape(24, len(each.channels), -1).mean(axis=2)
        if isinstance(each.policy, Beliefs)
        else np.full((24, len(each.channels)), np.nan)
        for each in populations
    ]
    return np.hstack([np.zeros((24, 0)), *means])


def _histograms(populations: list[Batteries]) -> Array:
    shares = [each.histogram(CHARGE_BINS) for each in populations]
    return np.vstack([np.zeros((0, CHARGE_BINS)), *shares])
