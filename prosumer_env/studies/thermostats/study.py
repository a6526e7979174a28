"""The thermostat study, which gives the jobs its game, its simulation and its findings."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from prosumer_agents.calendar import DAY_HOURS, Calendar
from prosumer_agents.contracts import Array
from prosumer_agents.thermostat.mean_field import ThermostatFleet
from prosumer_agents.thermostat.population import (
    FlexibleThermostats,
    OrdinaryThermostats,
    Thermostats,
)
from prosumer_env.equilibrium import Elastic, Game, Player
from prosumer_env.findings import Facts, Findings, Variable, Variables
from prosumer_env.scenarios.profiles import resample
from prosumer_env.simulation import Gauge, Simulation
from prosumer_env.studies.study import Agents, Run, Study, run_of
from prosumer_env.studies.thermostats.devices import device_savings, saving, temperatures
from prosumer_env.studies.thermostats.fields import ThermostatScenario
from prosumer_env.studies.thermostats.market import CommitmentDay, cost_of
from prosumer_env.studies.thermostats.presentation import PRESENTATION
from prosumer_grids.commitment import Commitment, Commitments

_SEARCHES = 10  # It converges after about as many plans in all, however many rounds find them.


class ThermostatStudy(Study[ThermostatScenario]):
    """Cold appliances in a market for energy and frequency response."""

    schema = ThermostatScenario
    presentation = PRESENTATION

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.scenario.days, self.scenario.steps)

    @cached_property
    def market(self) -> CommitmentDay:
        return CommitmentDay(self.scenario.market, self.scenario.steps, self.scenario.timezone)

    @cached_property
    def fleets(self) -> list[ThermostatFleet]:
        """A fleet for each appliance, of the devices that take part in the market."""
        scenario = self.scenario
        return [scenario.fleet(each, scenario.participation) for each in scenario.appliance]

    @cached_property
    def ordinary_mw(self) -> Array:
        """The bid in MW if all appliances were ordinary thermostats, as [step, 2].

        Their cycles are out of step with each other, so their load is flat. They offer no response.
        """
        appliances = self.scenario.appliance
        watts = sum(each.devices * each.appliance().mean_power_w for each in appliances)
        return np.tile([watts / 1e6, 0.0], (self.scenario.steps, 1))

    @cached_property
    def baseline(self) -> Commitments:
        """The day's unit commitment if all appliances were ordinary thermostats."""
        return self.market.clear(self.ordinary_mw)

    def total_bid_mw(self, flexible_mw: Array) -> Array:
        """Add the bid of the devices that do not take part to `flexible_mw`, which is [step, 2]."""
        return flexible_mw + (1 - self.scenario.participation) * self.ordinary_mw

    def game(self) -> Game:
        def clear(flexible_mw: Array, elastic: Elastic | None) -> Array:
            return self.market.clear(self.total_bid_mw(flexible_mw), elastic).prices

        players = [Player(fleet, [0, 1]) for fleet in self.fleets if fleet.count]
        game = self.day_game(clear, players, self.baseline.prices)
        return replace(game, searches=max(2, _SEARCHES // len(self.fleets)))

    def axes(self) -> Variables:
        scenario, (energy, response) = self.scenario, self.baseline.prices.T
        bands_c, load_mw = [each.band_c for each in scenario.appliance], self.ordinary_mw[:, 0]
        technologies = [each.name for each in scenario.market.technology]
        return self.time_axes() | {
            "fleet": Variable("fleet", [each.name for each in scenario.appliance], "1", "Its name"),
            "band": Variable("fleet edge", bands_c, "°C", "Band"),
            "technology": Variable("technology", technologies, "1", "Its name"),
            "inflexible_load": Variable("hour", load_mw, "MW", "Ordinary thermostats"),
            "inflexible_price": Variable("hour", energy, "£/MWh", "Their energy price"),
            "inflexible_response_price": Variable(
                "hour", response, "£/MWh", "Their response price"
            ),
        }

    def describe_equilibrium(self) -> Findings:
        prices, bids_mw = self.equilibrium.prices, self.total_bid_mw(self.equilibrium.demand_mw)
        day, load_mw, response_mw = self.market.clear(bids_mw), bids_mw[:, 0], 0 - bids_mw[:, 1]
        summary = self._system_savings(cost_of(day), prices[:, 1], response_mw) | {
            "price": prices[:, 0].tolist(),
            "response_price": prices[:, 1].tolist(),
            "load_mw": load_mw.tolist(),
            "response_mw": response_mw.tolist(),
            "inflexible_load_mw": self.ordinary_mw[:, 0].tolist(),
        }
        variables = {
            "equilibrium_price": Variable("hour", prices[:, 0], "£/MWh", "Energy price"),
            "equilibrium_response_price": Variable("hour", prices[:, 1], "£/MWh", "Response price"),
            "equilibrium_load": Variable("hour", load_mw, "MW", "The appliances' load"),
            "equilibrium_response": Variable("hour", response_mw, "MW", "Their response"),
            "online": Variable("hour technology", day.online_mw, "MW", "Capacity committed"),
            "output": Variable("hour technology", day.output_mw, "MW", "Output"),
        }
        if not self.scenario.participation:
            summary |= {"device_saving": None, "exploitability_share": None}
            return Findings(summary, variables)
        names = (each.name for each in self.scenario.appliance)
        devices = self.equilibrium, dict(zip(names, self.fleets, strict=True))
        found = device_savings(*devices) | Findings(summary, variables)
        return found | temperatures(*devices, self.stream.child("paths"))

    def default_kinds(self) -> Sequence[str]:
        return "equilibrium", "ordinary"

    def start(self, agents: Agents) -> Run:
        return run_of(self.simulation(agents), self.describe_run, self.score)

    def simulation(self, agents: Agents) -> Simulation[Thermostats]:
        """Set up a run of sampled appliances, none of them flexible if `agents` is "ordinary"."""
        scenario, populations = self.scenario, list[Thermostats]()
        share = 0.0 if agents == "ordinary" else scenario.participation
        for index, fields in enumerate(scenario.appliance):
            sample, stream = min(fields.devices, fields.sample), self.stream.child(index)
            if share:
                fleet, count = self.fleets[index], max(round(share * sample), 1)
                mixture = self.equilibrium.require_converged().mixtures[index]
                populations.append(FlexibleThermostats(fleet, count, stream, mixture))
            if share < 1:
                fleet = scenario.fleet(fields, 1 - share)
                count = max(round((1 - share) * sample), 1)
                populations.append(OrdinaryThermostats(fleet, count, stream))
        latest: list[Commitment] = []

        def market(step: int, bid_mw: Array) -> Array:
            latest[:] = [self.market.clear_step(step, bid_mw)]
            return latest[0].prices

        gauges = {"cost": Gauge(lambda: latest[0].cost, range(self.calendar.steps))}
        return Simulation(market, populations, self.calendar, 2, gauges)

    def describe_run(self, run: Simulation[Thermostats]) -> Findings:
        bids_mw, prices = run.total_demand_mw(), run.prices
        load_mw, response_mw = bids_mw[:, 0], 0 - bids_mw[:, 1]
        outside = max(
            max(-each.extremes[0], each.extremes[1] - 1, 0) * each.fleet.appliance.band_c
            for each in run.populations
        )
        series = {
            "price": prices[:, 0],
            "response_price": prices[:, 1],
            "load_mw": load_mw,
            "response_mw": response_mw,
        }
        cost = DAY_HOURS * float(run.logs["cost"].mean())
        summary: Facts = {
            "days": self.calendar.days,
            "agents": sum(len(each.warmth) for each in run.populations),
            "mean_load_mw": float(load_mw.mean()),
            "outside_band_c": float(outside),
            **self._system_savings(cost, prices[:, 1], response_mw),
            **{key: self.calendar.mean_day(values).tolist() for key, values in series.items()},
        }
        variables = {
            "price": Variable("time", prices[:, 0], "£/MWh", "Energy price"),
            "response_price": Variable("time", prices[:, 1], "£/MWh", "Response price"),
            "load": Variable("time", load_mw, "MW", "The appliances' load"),
            "response": Variable("time", response_mw, "MW", "Their response"),
        }
        return Findings(summary, variables)

    def score(self, run: Simulation[Thermostats]) -> Findings:
        """Measure the first day's largest gap from the equilibrium's half-hourly load.

        The gap is a share of the peak of that load.
        """
        theory_mw = resample(self.total_bid_mw(self.equilibrium.demand_mw)[:, 0], 2 * DAY_HOURS)
        sample_mw = resample(run.total_demand_mw()[: self.calendar.steps_per_day, 0], 2 * DAY_HOURS)
        return Findings({"load_gap": float(np.abs(sample_mw - theory_mw).max() / theory_mw.max())})

    def _system_savings(self, cost: float, response_price: Array, response_mw: Array) -> Facts:
        before = cost_of(self.baseline)
        payments = DAY_HOURS * float(np.mean(response_price * response_mw))
        return {
            "generation_cost": cost,
            "inflexible_generation_cost": before,
            "response_payments": payments,
            "generation_saving": saving(cost, before),
            "net_generation_saving": saving(cost + payments, before),
        }
