"""A prosumer scenario as objects: its homes, its markets and its runs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from prosumer_agents.battery.physics import Battery
from prosumer_agents.battery.population import Batteries, Policy
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.draws import Stream
from prosumer_agents.homes.households import Households, NoisyProfile
from prosumer_env.scenarios.alignment import AlignedSeries
from prosumer_env.scenarios.forecasts import week_before
from prosumer_env.simulation import Simulation
from prosumer_env.studies.network.exogenous import Conditions, ExogenousInputs, households_of
from prosumer_env.studies.network.market import CycleMarket, HourlyMarket
from prosumer_env.studies.network.shocks import ShockCalendar
from prosumer_env.studies.prosumers.day_ahead import DayAheadMarket
from prosumer_env.studies.prosumers.fields import PopulationFields, ProsumerScenario
from prosumer_env.studies.prosumers.forecasts import Forecasts
from prosumer_env.studies.prosumers.gauges import gauges_of


@dataclass(frozen=True)
class Owners:
    """A population that has batteries, after `split`."""

    fields: PopulationFields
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
        self.exogenous = ExogenousInputs(scenario.grid, self.households, weather, scenario.aligned)
        self.shocks = ShockCalendar(scenario.shock, scenario.days, weather.child("shocks"))

    @cached_property
    def forecasts(self) -> Forecasts:
        return Forecasts(self.scenario, self.households, self.occurred)

    @cached_property
    def first_prices(self) -> Array:
        """What agents take for the day before the run, as [hour, bus]."""
        return self.forecasts.usual_prices() if self.days_differ else self.mean_day.base_prices

    @property
    def days_differ(self) -> bool:
        """Whether, noise and shocks apart, the run is more than one day that repeats."""
        tariffs = self.scenario.priced_tariffs.values()
        dated = any(len(rate.fixed) > DAY_HOURS for t in tariffs for rate in (t.buy, t.sell))
        return dated or self.scenario.aligned.days_differ

    def occurred(self, step: int) -> Conditions:
        return self.exogenous.hour(step, self.shocks)

    @cached_property
    def mean_day(self) -> CycleMarket:
        return CycleMarket(self.scenario.grid, self.exogenous.foreseen(None))

    @cached_property
    def cycle_steps(self) -> Array | None:
        """The steps of the equilibrium's cycle, or None if that is the mean day."""
        return np.arange(self.calendar.steps) if self.scenario.solver.horizon == "run" else None

    @cached_property
    def cycle(self) -> CycleMarket:
        """The market of the equilibrium."""
        if self.cycle_steps is None:
            return self.mean_day
        return CycleMarket(self.scenario.grid, self.exogenous.foreseen(self.cycle_steps))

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
    def has_months(self) -> bool:
        """Whether results may hold bills by month."""
        is_billed_so = any(homes.tariff.monthly for homes in self.households)
        return is_billed_so or (self.has_retail and self.calendar.start is not None)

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
            import_limit_kw=owners.homes.import_limit_kw,
        )

    def simulation(
        self, policy_for: Callable[[Owners], Policy], *, recorded: bool = True
    ) -> Simulation[Batteries]:
        """A run in the live market. One that is not `recorded` keeps only prices and demand."""
        before, grid = self.first_prices, self.scenario.grid
        populations = [self.batteries(each, policy_for(each), before) for each in self.owners]
        market = HourlyMarket(grid, self.occurred)
        gauges = (
            gauges_of(grid, self.calendar, market, populations, self.has_retail) if recorded else {}
        )
        resumable = all(population.policy.resumable for population in populations)
        buses = len(self.grid.buses)
        run = Simulation(market, populations, self.calendar, buses, gauges, resumable)
        self.inform(run)
        return run

    def day_ahead_of(self, run: Simulation[Batteries]) -> DayAheadMarket:
        """The market that `inform` gave a run. One with no batteries has none until it is asked."""
        given = run.populations[0].known.operator if run.populations else None
        return given if isinstance(given, DayAheadMarket) else DayAheadMarket(self.forecasts, run)

    def paid_prices(self, run: Simulation[Batteries], homes: Households) -> tuple[Array, Array]:
        """What a finished run's imports cost and its exports earned, each as [step, bus]."""
        tariff, buses = homes.tariff, homes.channels
        ahead = self.day_ahead_of(run).all_published()[:, buses] if tariff.pays_published else None
        return tariff.billed_prices(np.arange(len(run.prices)), run.prices[:, buses], ahead)

    def inform(self, run: Simulation[Batteries], first_day: int = 0, *, live: bool = True) -> None:
        """Give a run's agents its record and a `DayAheadMarket`, whose arguments these are."""
        operator = DayAheadMarket(self.forecasts, run, first_day, live)
        for population in run.populations:
            population.look_back_on(run.prices)
            population.known.operator = operator


def _households(scenario: ProsumerScenario, group: PopulationFields, stream: Stream) -> Households:
    """After `split`, an agent stands for `size` real ones, in its limit and its charges too."""
    homes, before = (
        _powers(scenario, group, stream, aligned)
        for aligned in (scenario.aligned, scenario.aligned.read_as(week_before))
    )
    load = replace(homes.load, before_kw=before.load.mean_kw)
    solar = replace(homes.solar, before_kw=before.solar.mean_kw)
    size, tariff = group.agents / homes.agents_per_bus, scenario.priced_tariffs[group.tariff]
    export_kw, import_kw = (None if kw is None else size * kw for kw in group.limits_kw)
    homes = replace(homes, load=load, solar=solar, tariff=tariff.scaled(size))
    return replace(homes, export_limit_kw=export_kw, import_limit_kw=import_kw)


def _powers(
    scenario: ProsumerScenario, group: PopulationFields, stream: Stream, aligned: AlignedSeries
) -> Households:
    homes = households_of(group, scenario.grid, scenario.split, stream, aligned)
    if not group.homes:
        return homes
    size, (load_kw, solar_kw) = group.agents / homes.agents_per_bus, group.homes.cycles_kw(aligned)
    load = NoisyProfile(size * load_kw, group.homes.noise, homes.load.stream)
    solar = NoisyProfile(size * solar_kw, group.homes.noise, homes.solar.stream)
    return replace(homes, load=load, solar=solar)


def _net_load_kw(homes: Households, shocks: ShockCalendar, step: int) -> Array:
    return homes.net_load_kw(step, shocks.factor("load", step))
