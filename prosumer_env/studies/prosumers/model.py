"""A prosumer scenario as objects: its homes, its batteries and its markets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from prosumer_agents.battery.physics import Battery
from prosumer_agents.battery.sessions import Parking, charge_on_arrival, seen_from
from prosumer_agents.calendar import DAY_HOURS, ONE_DAY
from prosumer_agents.contracts import Array
from prosumer_agents.draws import Stream
from prosumer_agents.homes.households import Households, NoisyProfile
from prosumer_agents.homes.meter import WHOLESALE, reading
from prosumer_agents.homes.table import HomeTable
from prosumer_env.scenarios.alignment import AlignedSeries
from prosumer_env.scenarios.forecasts import week_before
from prosumer_env.studies.network.exogenous import Conditions, households_of
from prosumer_env.studies.network.market import CycleMarket, Engine, fast_engine
from prosumer_env.studies.network.shocks import ShockCalendar
from prosumer_env.studies.prosumers.fields import PopulationFields, ProsumerScenario
from prosumer_env.studies.prosumers.forecasts import Forecasts, inputs_of
from prosumer_grids.plants import Plants


@dataclass(frozen=True)
class Owners:
    """A population that has batteries or vehicles, after `split`."""

    fields: PopulationFields
    homes: Households
    battery: Battery
    stream: Stream
    weight: float = 1.0
    """How many such homes and batteries each agent stands for in the market."""
    parking: Parking | None = None
    """The sessions of its vehicles, whose `battery` is then the nominal one."""
    episode_charge: float = 0.0
    """The charge at which its batteries start an episode."""

    @cached_property
    def on_arrival(self) -> tuple[Array, Array]:
        """What idle vehicles draw, and what that adds to their meters, in kW as [hour, group]."""
        assert self.parking
        net_kw, draws_kw, _ = self._charge_on_arrival(self.parking.edges[-1])
        before, after = (reading(kw, self.homes.floor_kw) for kw in (net_kw, net_kw + draws_kw))
        found = np.zeros((2, self.parking.edges[-1], self.groups))  # Unused hours take no memory.
        found[:, self.parking.edges[0] :] = draws_kw, after - before
        return found[0], found[1]

    def sessions_from(self, hour: int) -> list[Array]:
        """Give each group's sessions from an hour on, as charging on arrival leaves them then."""
        net_kw, _, sessions = self._charge_on_arrival(hour)
        return [seen_from(own, len(net_kw)) for own in sessions]

    def least_shortfall(self, hours: range) -> Array:
        """Find what each group's sessions that end in these hours miss, if they never wait."""
        net_kw, _, sessions = self._charge_on_arrival(hours.stop)
        left = (seen_from(own, len(net_kw) - len(hours)) for own in sessions)
        return np.array([own["missing"] @ (own["departure"] <= len(hours)) for own in left])

    @cached_property
    def foreseen(self) -> Self:
        """These owners with neither noise nor shocks, wherever those would change their draw."""
        calm = replace(self.homes.without_noise(), load_factors=np.ones(1))
        return replace(self, homes=calm) if self.homes.feels_own_load else self

    def net_kw(self, steps: Array) -> Array:
        """Find each home's net load as it occurs, in the mean of its agents, as [hour, row]."""
        homes = self.homes
        rows = len(homes.channels) * homes.homes
        return homes.summed_net_kw(steps).reshape(len(steps), rows) / homes.per_home

    def _charge_on_arrival(self, stop: int) -> tuple[Array, Array, list[Array]]:
        """Play from the parking's first hour to `stop`, on a clock that starts at that hour.

        The results are the net loads and the draws, in kW, and each group's sessions as they end.
        """
        assert self.parking
        first, full_kwh, homes = self.parking.edges[0], self.battery.capacity_kwh, self.homes
        draws = np.zeros((self.groups, stop - first))
        net_kw = self.net_kw(np.arange(first, stop)) if homes.feels_own_load else 0 * draws.T
        sessions = [seen_from(self.parking.of(n % homes.homes), first) for n in range(self.groups)]
        for own, own_kw, drawn in zip(sessions, net_kw.T, draws, strict=True):
            charge_on_arrival(own, own_kw / full_kwh, drawn)
        return net_kw, full_kwh * draws.T, sessions

    @property
    def count(self) -> int:
        return self.homes.count

    @property
    def table(self) -> HomeTable:
        """A row for each of its homes at each of its buses."""
        return HomeTable.of(self.homes, self.battery.record(), self.weight)

    def as_planned(self) -> Self:
        """Give these owners as a central planner sees them: at wholesale prices, with no wear.

        The meters' limits stay, since they are facts of the wires and not of the bill.
        """
        homes = replace(self.homes, tariff=WHOLESALE)
        battery = replace(self.battery, wear_per_kwh=0)
        return replace(self, homes=homes, battery=battery)

    def first_charges(self) -> Array:
        """Draw each battery's charge at the start of a run."""
        return self.stream.child("charge").at().random(self.count)

    @property
    def groups(self) -> int:
        """How many plans they need: one for each bus, or for each home at each bus."""
        differ = self.parking or self.homes.feels_own_load
        return len(self.homes.channels) * (self.homes.homes if differ else 1)


class Model:
    """The grid, homes and conditions that every run of one scenario and seed shares."""

    def __init__(self, scenario: ProsumerScenario, seed: int) -> None:
        self.scenario, self.calendar = scenario, scenario.calendar
        self.grid, parkings = scenario.network.network, scenario.parkings
        # Weather and load have streams apart from the agents', so all kinds meet the same days.
        weather, agents = Stream(seed).child("weather"), Stream(seed).child("agents")
        self.shocks = ShockCalendar(scenario.shock, scenario.days, weather.child("shocks"))
        # A population keeps its own draws when another one has no agents.
        groups = [(index, group) for index, group in enumerate(scenario.population) if group.agents]
        factors = self.shocks.factors["load"]
        self.households = [
            replace(_households(scenario, group, weather.child(index)), load_factors=factors)
            for index, group in groups
        ]
        self.owners = [
            Owners(group, homes, battery, agents.child(index), 1.0, parkings.get(group.name))
            for (index, group), homes in zip(groups, self.households, strict=True)
            if group.device
            for battery in [group.device.scaled(group.agents / homes.agents_per_bus)]
        ]
        self.exogenous = inputs_of(scenario, self.households, weather, scenario.aligned)

    @cached_property
    def engine(self) -> Engine:
        """The solver that every market of many hours shares."""
        if self.scenario.grid:
            return fast_engine(self.scenario.grid)
        from prosumer_grids.revealed.market import RevealedMarket

        return RevealedMarket(self.grid)

    @cached_property
    def plants(self) -> Plants:
        return Plants(self.grid)

    @cached_property
    def forecasts(self) -> Forecasts:
        return Forecasts(self.scenario, self.engine, self.households, self.occurred)

    @cached_property
    def first_prices(self) -> Array:
        """What agents take for the day before the run, as [hour, bus]."""
        return self.forecasts.usual_prices() if self.days_differ else self.mean_day.base_prices

    @property
    def days_differ(self) -> bool:
        """Whether, noise and shocks apart, the run is more than one day that repeats."""
        tariffs = self.scenario.priced_tariffs.values()
        dated = any(len(rate.fixed) > DAY_HOURS for t in tariffs for rate in (t.buy, t.sell))
        return dated or bool(self.scenario.parkings) or self.scenario.aligned.days_differ

    def occurred(self, step: int) -> Conditions:
        """Give one hour's load and weather as they occur, with their noise and their shocks."""
        return self.exogenous.hour(step, self.shocks)

    @cached_property
    def mean_day(self) -> CycleMarket:
        """The market of the run's mean day."""
        return self.foreseen(None)

    def foreseen(self, steps: Array | None) -> CycleMarket:
        """Make the market of these steps with neither noise nor shocks, or the mean day's."""
        idle_mw = self.idle_mw([each.foreseen for each in self.owners], steps)
        return CycleMarket(self.engine, self.exogenous.foreseen(steps), idle_mw)

    def idle_mw(self, owners: Sequence[Owners], steps: Array | None) -> Array:
        """Find what idle devices draw in these steps or on the mean day, as [hour, bus].

        That is the charging of vehicles on arrival, against which all savings are measured.
        """
        total_mw = np.zeros((DAY_HOURS if steps is None else len(steps), len(self.grid.buses)))
        for each in (each for each in owners if each.parking):
            _, added_kw = each.on_arrival
            by_row_kw = ONE_DAY.mean_day(added_kw) if steps is None else added_kw[steps]
            by_bus_kw = by_row_kw.reshape(len(total_mw), -1, each.homes.homes).sum(axis=2)
            total_mw[:, each.homes.channels] += by_bus_kw * each.homes.per_home * each.weight / 1000
        return total_mw

    @cached_property
    def cycle_steps(self) -> Array | None:
        """The steps of the equilibrium's cycle, or None if that is the mean day."""
        return np.arange(self.calendar.steps) if self.scenario.solver.horizon == "run" else None

    @cached_property
    def cycle(self) -> CycleMarket:
        """The market of the equilibrium."""
        return self.mean_day if self.cycle_steps is None else self.foreseen(self.cycle_steps)

    @property
    def fleet_buses(self) -> Array:
        """The bus of each *fleet*, which is one population's batteries at one bus."""
        return np.concatenate([np.zeros(0, int), *(each.homes.channels for each in self.owners)])

    @property
    def has_retail(self) -> bool:
        """Whether any homes are measured, or are on other terms than the wholesale price."""
        pairs = zip(self.scenario.residents, self.households, strict=True)
        return any(g.homes or h.feels_own_load or not h.tariff.is_wholesale for g, h in pairs)

    @property
    def pays_published(self) -> bool:
        """Whether any tariff passes the day-ahead prices on."""
        return any(homes.tariff.pays_published for homes in self.households)

    @property
    def has_months(self) -> bool:
        """Whether results may hold bills by month."""
        is_billed_so = any(homes.tariff.monthly for homes in self.households)
        return is_billed_so or (self.has_retail and self.calendar.start is not None)

    @property
    def meters_feel_noise(self) -> bool:
        """Whether noise in their load sets like batteries apart."""
        return any(each.homes.is_noisy and each.homes.feels_own_load for each in self.owners)


def _households(scenario: ProsumerScenario, group: PopulationFields, stream: Stream) -> Households:
    """Make a population's homes. After `split`, its limits and charges are scaled like its load."""
    homes, before = (
        _powers(scenario, group, stream, aligned)
        for aligned in (scenario.aligned, scenario.aligned.read_as(week_before))
    )
    load = replace(homes.load, before_kw=before.load.mean_kw)
    solar = replace(homes.solar, before_kw=before.solar.mean_kw)
    if copies := group.vehicle and group.home_count // homes.homes:
        load, solar = (part.changed(lambda kw: np.tile(kw, copies)) for part in (load, solar))
    size, tariff = group.agents / homes.agents_per_bus, scenario.priced_tariffs[group.tariff]
    export_kw, import_kw = (None if kw is None else size * kw for kw in group.limits_kw)
    homes = replace(homes, load=load, solar=solar, tariff=tariff.scaled(size))
    return replace(homes, export_limit_kw=export_kw, import_limit_kw=import_kw)


def _powers(
    scenario: ProsumerScenario, group: PopulationFields, stream: Stream, aligned: AlignedSeries
) -> Households:
    homes = households_of(group, scenario.network, scenario.split, stream, aligned)
    if not group.homes:
        return homes
    size, (load_kw, solar_kw) = group.agents / homes.agents_per_bus, group.homes.cycles_kw(aligned)
    load = NoisyProfile(size * load_kw, group.homes.noise, homes.load.stream)
    solar = NoisyProfile(size * solar_kw, group.homes.noise, homes.solar.stream)
    return replace(homes, load=load, solar=solar)
