"""A prosumer scenario as objects: its homes, its markets and its runs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from prosumer_agents.battery.physics import Battery
from prosumer_agents.battery.population import Batteries, Policy
from prosumer_agents.contracts import Array
from prosumer_agents.draws import Stream
from prosumer_agents.households import Households, NoisyProfile
from prosumer_env.simulation import Simulation
from prosumer_env.studies.network.market import CycleMarket, HourlyMarket
from prosumer_env.studies.network.shocks import ShockCalendar
from prosumer_env.studies.network.surroundings import Surroundings, households_of
from prosumer_env.studies.prosumers.fields import Population, ProsumerScenario
from prosumer_env.studies.prosumers.gauges import gauges_of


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

    @property
    def groups(self) -> int:
        """How many plans they need: one for each bus, or for each home at each bus."""
        return len(self.homes.channels) * (self.homes.homes if self.homes.feels_own_load else 1)


class Model:
    """The grid, homes and conditions that every run of one scenario and seed shares."""

    def __init__(self, scenario: ProsumerScenario, seed: int) -> None:
        self.scenario, self.grid, self.calendar = scenario, scenario.grid.network, scenario.calendar
        # Weather and load have streams apart from the agents', so all kinds meet the same days.
        weather, agents = Stream(seed).child("weather"), Stream(seed).child("agents")
        self.households = [
            _households(scenario, group, weather.child(index))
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
        self.surroundings = Surroundings(scenario.grid, self.households, weather, scenario.lineup)
        self.shocks = ShockCalendar(scenario.shock, scenario.days, weather.child("shocks"))

    @cached_property
    def mean_day(self) -> CycleMarket:
        return CycleMarket(self.scenario.grid, self.surroundings.foreseen(None))

    @cached_property
    def cycle_steps(self) -> Array | None:
        """The steps of the equilibrium's cycle, or None if that is the mean day."""
        return np.arange(self.calendar.steps) if self.scenario.solver.horizon == "run" else None

    @cached_property
    def cycle(self) -> CycleMarket:
        """The market of the equilibrium."""
        if self.cycle_steps is None:
            return self.mean_day
        return CycleMarket(self.scenario.grid, self.surroundings.foreseen(self.cycle_steps))

    @property
    def fleet_buses(self) -> Array:
        """The bus of each *fleet*, which is one population's batteries at one bus."""
        return np.concatenate([np.zeros(0, int), *(each.homes.channels for each in self.owners)])

    @property
    def has_retail(self) -> bool:
        """Whether any homes are measured, or are on other terms than the wholesale price."""
        pairs = zip(self.scenario.population, self.households, strict=True)
        return any(g.homes or h.feels_own_load or not h.tariff.is_wholesale for g, h in pairs)

    @property
    def meters_feel_noise(self) -> bool:
        """Whether noise in their load sets like batteries apart."""
        return any(each.homes.is_noisy and each.homes.feels_own_load for each in self.owners)

    def net_load_kw(self, homes: Households) -> Callable[[int], Array]:
        return partial(_net_load_kw, homes, self.shocks)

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
            calendar=self.calendar,
            tariff=owners.homes.tariff,
            export_limit_kw=owners.homes.export_limit_kw,
        )

    def simulation(
        self, policy_for: Callable[[Owners], Policy], *, recorded: bool = True
    ) -> Simulation[Batteries]:
        """A run in the live market. One that is not `recorded` keeps only prices and demand."""
        before, grid = self.mean_day.base_prices, self.scenario.grid
        populations = [self.batteries(each, policy_for(each), before) for each in self.owners]
        market = HourlyMarket(grid, partial(self.surroundings.hour, shocks=self.shocks))
        gauges = (
            gauges_of(grid, self.calendar, market, populations, self.has_retail) if recorded else {}
        )
        resumable = all(population.policy.resumable for population in populations)
        buses = len(self.grid.buses)
        run = Simulation(market, populations, self.calendar, buses, gauges, resumable)
        for population in populations:
            population.look_back_on(run.prices)
        return run


def _households(scenario: ProsumerScenario, group: Population, stream: Stream) -> Households:
    """After `split`, an agent stands for `size` real ones, in its limit and its charges too."""
    homes = households_of(group, scenario.grid, scenario.split, stream, scenario.lineup)
    size, tariff = group.agents / homes.agents_per_bus, scenario.priced_tariffs[group.tariff]
    if group.homes:
        load_kw, solar_kw = group.homes.cycles_kw(scenario.lineup)
        load = NoisyProfile(size * load_kw, group.homes.noise, homes.load.stream)
        solar = NoisyProfile(size * solar_kw, group.homes.noise, homes.solar.stream)
        homes = replace(homes, load=load, solar=solar)
    limit_kw = None if group.export_limit_kw is None else size * group.export_limit_kw
    tariff = replace(tariff, daily_charge=size * tariff.daily_charge)
    return replace(homes, tariff=tariff, export_limit_kw=limit_kw)


def _net_load_kw(homes: Households, shocks: ShockCalendar, step: int) -> Array:
    return homes.net_load_kw(step, shocks.factor("load", step))
