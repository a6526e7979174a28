"""The vehicle study, which gives the jobs its game, its simulation and its findings."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from prosumer_agents.calendar import Calendar
from prosumer_agents.contracts import Array, Mixture
from prosumer_agents.vehicle.mean_field import MeanFieldFleet
from prosumer_agents.vehicle.physics import Charging
from prosumer_agents.vehicle.population import TALLIES, FeedbackVehicles, PlannedVehicles, Vehicles
from prosumer_agents.vehicle.wardrop import WardropFleet
from prosumer_env.equilibrium import Game, Player
from prosumer_env.findings import Facts, Findings, Variable, Variables
from prosumer_env.simulation import Gauge, Simulation
from prosumer_env.studies.network.exogenous import WholeFiles
from prosumer_env.studies.study import Agents, Run, Study, run_of
from prosumer_env.studies.vehicles.fields import VehicleFleetFields, VehicleScenario
from prosumer_env.studies.vehicles.markets import ChargingMarket, GridMarket, PriceRuleMarket
from prosumer_env.studies.vehicles.presentation import BAND, PRESENTATION


class FleetAtBus(NamedTuple):
    """One fleet's vehicles at one bus. `channel` is that bus's index in the market's prices."""

    fields: VehicleFleetFields
    fleet: WardropFleet | MeanFieldFleet
    channel: int


class VehicleStudy(Study[VehicleScenario]):
    """Vehicles that charge over a day which ends where it began."""

    schema = VehicleScenario
    presentation = PRESENTATION

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.scenario.days, self.scenario.slices)

    @cached_property
    def groups(self) -> list[FleetAtBus]:
        """Every fleet at each of its buses. Each of these groups is a player in the game."""
        scenario = self.scenario
        return [
            FleetAtBus(fields, fleet, channel)
            for fields in scenario.fleet
            for fleet in [_fleet_of(fields, scenario.slices)]
            for channel in scenario.channels(fields)
        ]

    @cached_property
    def market(self) -> ChargingMarket:
        scenario, grid = self.scenario, self.scenario.grid
        on_arrival_mw = np.zeros((scenario.slices, len(grid.network.buses) if grid else 1))
        for _, fleet, channel in self.groups:
            on_arrival_mw[:, channel] += fleet.mw_per_kwh * fleet.vehicle.on_arrival()[1]
        if grid:
            files = WholeFiles(scenario.timezone)
            return GridMarket(grid, scenario.population, files, on_arrival_mw)
        assert scenario.dispatch
        mw_per_kwh = sum(group.fleet.mw_per_kwh for group in self.groups)
        return PriceRuleMarket(scenario.dispatch, mw_per_kwh, self._charging_sd_kwh, on_arrival_mw)

    def game(self) -> Game:
        players = [Player(group.fleet, [group.channel]) for group in self.groups]
        return self.day_game(self.market.clear, players, self.market.base_prices)

    def axes(self) -> Variables:
        names = [fields.name for fields in self.scenario.fleet]
        vehicles = [group.fleet.vehicle for group in self.groups]
        wishes = [np.where(each.weight > 0, each.wish_kwh, np.nan) for each in vehicles]
        own = {
            "fleet": Variable("fleet", names, "1", "Its name"),
            "wish": Variable("fleet hour", self._by_fleet(wishes), "kWh", "The wished charge"),
        }
        return self.time_axes() | self.market.axes() | own

    def describe_equilibrium(self) -> Findings:
        mixtures, sd_kwh = self.equilibrium.mixtures, self._charging_sd_kwh
        charging, charge, charge_sd, breaches = [], [], [], []
        for group, mixture in zip(self.groups, mixtures, strict=True):
            plan = _mean_plan(mixture)
            charging.append(plan.charging_kwh)
            charge.append(plan.charge_kwh)
            if isinstance(group.fleet, MeanFieldFleet):
                feedback = group.fleet.feedback(plan.prices)
                charge_sd.append(feedback.sd_kwh[:, 0])
                breaches.append(group.fleet.shares_out_of_bounds(feedback))
            else:
                charge_sd.append(np.zeros(self.scenario.slices))
                breaches.append((0.0, 0.0))
        mean_kwh, names = self._mean(charging), (fields.name for fields in self.scenario.fleet)
        summary: Facts = {
            "charging": mean_kwh.tolist(),
            "charging_sd": sd_kwh.tolist(),
            "charging_band": [(mean_kwh + side * BAND * sd_kwh).tolist() for side in (-1, 1)],
            "charging_by_fleet": dict(zip(names, self._by_fleet(charging).tolist(), strict=True)),
        } | _breach_summary(self._mean(breaches))
        charge_kwh, charge_sd_kwh = self._by_fleet(charge), self._by_fleet(charge_sd)
        variables = {
            "equilibrium_charging": Variable("hour", mean_kwh, "kWh", "A vehicle's mean charging"),
            "equilibrium_charging_sd": Variable("hour", sd_kwh, "kWh", "Its deviation"),
            "equilibrium_charge": Variable("fleet hour", charge_kwh, "kWh", "Mean charge"),
            "equilibrium_charge_sd": Variable("fleet hour", charge_sd_kwh, "kWh", "Its deviation"),
        }
        return Findings(summary, variables) | self.market.describe_equilibrium(self.equilibrium)

    def default_kinds(self) -> Sequence[str]:
        return "equilibrium", "on-arrival"

    def start(self, agents: Agents) -> Run:
        return run_of(self.simulation(agents), self.describe_run, self.score)

    def simulation(self, agents: Agents) -> Simulation[Vehicles]:
        """Set up a run of sampled vehicles, which follow the equilibrium or charge "on-arrival"."""
        equilibrium = self.equilibrium.require_converged()
        populations = [
            self._vehicles(index, None if agents == "on-arrival" else _mean_plan(mixture))
            for index, mixture in enumerate(equilibrium.mixtures)
        ]
        steps, shape = range(self.calendar.steps), (len(populations), len(TALLIES))
        gauges = {"tallies": Gauge(lambda: [each.tallies for each in populations], steps, shape)}
        market = self.market.live(equilibrium)
        return Simulation(market, populations, self.calendar, self.market.channels, gauges)

    def describe_run(self, run: Simulation[Vehicles]) -> Findings:
        tallies = self.calendar.mean_day(run.logs["tallies"]).swapaxes(0, 1)
        mean_kwh, variance, *breaches = self._mean(tallies).T
        summary: Facts = {
            "days": self.calendar.days,
            "agents": sum(len(each.charge_kwh) for each in run.populations),
            "charging": mean_kwh.tolist(),
            "charging_sd": np.sqrt(variance).tolist(),
        } | _breach_summary(np.mean(breaches, axis=1))
        variables = {
            "charging": Variable("hour", mean_kwh, "kWh", "A vehicle's mean charging"),
            "charging_sd": Variable("hour", np.sqrt(variance), "kWh", "Its deviation"),
        }
        prices, charging_mw = map(self.calendar.mean_day, (run.prices, run.total_demand_mw()))
        return Findings(summary, variables) | self.market.describe_day(prices, charging_mw)

    def score(self, run: Simulation[Vehicles]) -> Findings:
        return Findings({"demand_gap": self.demand_gap(run)})

    @cached_property
    def _charging_sd_kwh(self) -> Array:
        """The standard deviation of a vehicle's charging in kWh, pooled over groups, as [slice]."""
        none = np.zeros(self.scenario.slices)
        fleets = (group.fleet for group in self.groups)
        deviations = [f.charging_sd_kwh if isinstance(f, MeanFieldFleet) else none for f in fleets]
        return np.sqrt(self._mean(np.square(deviations)))

    def _vehicles(self, index: int, plan: Charging | None) -> Vehicles:
        """Build a group's vehicles, which follow `plan`, or charge on arrival if it is None."""
        fields, fleet, channel = self.groups[index]
        place = channel, min(fields.vehicles, fields.sample), self.stream.child(index)
        if plan and isinstance(fleet, MeanFieldFleet):
            return FeedbackVehicles(fleet, *place, fleet.feedback(plan.prices))
        day = (plan.charge_kwh[0], plan.charging_kwh) if plan else fleet.vehicle.on_arrival()
        return PlannedVehicles(fleet, *place, day, fields.driving_noise)

    def _mean(self, by_group: ArrayLike) -> Array:
        """Average values that are [group, …] over all vehicles, weighting groups by their size."""
        counts = [group.fleet.count for group in self.groups]
        return np.average(np.asarray(by_group), axis=0, weights=counts)

    def _by_fleet(self, by_group: list[Array]) -> Array:
        names, rows = np.array([group.fields.name for group in self.groups]), np.array(by_group)
        return np.array([rows[names == each.name].mean(axis=0) for each in self.scenario.fleet])


def _fleet_of(fields: VehicleFleetFields, slices: int) -> WardropFleet | MeanFieldFleet:
    if fields.model == "wardrop":
        return WardropFleet(fields.vehicle(slices), fields.vehicles)
    weights, noises = (fields.effort, fields.end_weight), (fields.noise_kwh, fields.start_sd_kwh)
    return MeanFieldFleet(fields.vehicle(slices), fields.vehicles, *weights, *noises)


def _mean_plan(mixture: Mixture) -> Charging:
    """Average a mixture's plans. Both models are convex, so the mean is as good as they are."""
    plans = [(share, cast(Charging, response)) for share, response in mixture]
    names = "prices", "demand_mw", "charging_kwh", "charge_kwh"
    prices, demand_mw, charging_kwh, charge_kwh = (
        np.sum([share * getattr(plan, name) for share, plan in plans], axis=0) for name in names
    )
    return Charging(prices, demand_mw, charging_kwh=charging_kwh, charge_kwh=charge_kwh)


def _breach_summary(shares: Array) -> Facts:
    negative, impossible = shares.tolist()
    return {"negative_charging_share": negative, "impossible_charge_share": impossible}
