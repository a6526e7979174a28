"""The micro-storage study, as the shared jobs see it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from prosumer_agents.battery.fleets.one_day import DayPolicy, OneDayFleet
from prosumer_agents.battery.population import Batteries, Policy
from prosumer_agents.calendar import DAY_HOURS, Calendar
from prosumer_agents.contracts import Array
from prosumer_agents.homes.households import Households
from prosumer_env.equilibrium import Elastic, Game, Player
from prosumer_env.findings import Facts, Findings, Variable, Variables
from prosumer_env.simulation import Simulation
from prosumer_env.studies.storage import model
from prosumer_env.studies.storage.fields import StorageScenario
from prosumer_env.studies.storage.presentation import PRESENTATION
from prosumer_env.studies.storage.receding import Forecaster, Replanning
from prosumer_env.studies.study import Agents, Run, Study, run_of

_NAIVE = {"naive": 1, "naive-x10": 10}
"""The kinds of naive device, which plan on the prices that would hold with no storage.

Each kind's number is the factor by which it multiplies the size of the fleet.
"""
_STARTS = np.linspace(0, 1, 21)


class StorageStudy(Study[StorageScenario]):
    """Storage on one price curve, over a day with a cost at its end."""

    schema = StorageScenario
    presentation = PRESENTATION

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.scenario.days, self.scenario.steps)

    @cached_property
    def fleets(self) -> list[OneDayFleet]:
        return [model.fleet_of(fields, self.scenario) for fields in self.scenario.fleet]

    @cached_property
    def demand_mw(self) -> Array:
        """Inflexible demand, as [step, 1]."""
        return self.scenario.market.demand_mw(self.scenario.steps, self.scenario.timezone)[:, None]

    def game(self) -> Game:
        curve = self.scenario.market.curve

        def clear(storage_mw: Array, elastic: Elastic | None) -> Array:
            return curve.clear(self.demand_mw + storage_mw, elastic)

        players = [Player(fleet, [0]) for fleet in self.fleets]
        return self.day_game(clear, players, curve.clear(self.demand_mw))

    def axes(self) -> Variables:
        names = [fleet.name for fleet in self.scenario.fleet]
        prices = self.scenario.market.curve.clear(self.demand_mw[:, 0])
        return self.time_axes() | {
            "fleet": Variable("fleet", names, "1", "Its name"),
            "inflexible_demand": Variable("hour", self.demand_mw[:, 0], "MW", "Without storage"),
            "price_without_storage": Variable("hour", prices, "£/MWh", "Price without storage"),
        }

    def describe_equilibrium(self) -> Findings:
        equilibrium, prices = self.equilibrium, self.equilibrium.prices
        storage_mw = equilibrium.demand_mw[:, 0]
        summary: Facts = {
            "peak_demand_mw": float((self.demand_mw[:, 0] + storage_mw).max()),
            "peak_without_storage_mw": float(self.demand_mw.max()),
            "price": prices[:, 0].tolist(),
            "storage_mw": storage_mw.tolist(),
            "price_without_storage": equilibrium.game.base_prices[:, 0].tolist(),
        }
        densities = [
            np.sum([share * fleet.density(plan.prices)[:-1] for share, plan in mixture], axis=0)
            for fleet, mixture in zip(self.fleets, equilibrium.mixtures, strict=True)
        ]
        policies = [
            fleet.policy(prices, 0.5) * fleet.battery.capacity_kwh / fleet.step_hours
            for fleet in self.fleets
        ]
        paths, profits = [], []
        for fleet in self.fleets:
            charge, draws = fleet.follow(prices, _STARTS)
            paths.append(charge[:-1])
            profits.append(-prices[:, 0] @ draws * fleet.battery.capacity_kwh / 1000)
        charges = np.linspace(0, 1, self.scenario.solver.charge_points)
        by_round = [r.demand_mw[:, 0] for r in equilibrium.rounds if r.demand_mw is not None]
        cells = "fleet hour charge"
        variables = {
            "charge": Variable("charge", charges, "1", "Charge, as a share of capacity"),
            "start": Variable("start", _STARTS, "1", "Starting charge"),
            "equilibrium_price": Variable("hour", prices[:, 0], "£/MWh", "Equilibrium price"),
            "equilibrium_storage": Variable("hour", storage_mw, "MW", "The devices' draw"),
            "storage_by_round": Variable("round hour", by_round, "MW", "Their draw in each round"),
            "density": Variable(cells, densities, "1", "Share of the fleet"),
            "policy": Variable(cells, policies, "kW", "Best power; if cyclic, from half full"),
            "path": Variable("fleet hour start", paths, "1", "Charge"),
            "profit": Variable("fleet start", profits, "£", "For the day's trading"),
        }
        return Findings(summary, variables)

    def default_kinds(self) -> Sequence[str]:
        return list(self._errors_mw) or ["equilibrium", *_NAIVE]

    def start(self, agents: Agents) -> Run:
        return run_of(self.simulation(agents), self.describe_run, self.score)

    def simulation(self, agents: Agents) -> Simulation[Batteries]:
        own = list(self._errors_mw)[-1] if self.scenario.receding else "equilibrium"
        kind, game = str(agents or own), self.game()
        starts = [
            model.starting_charges(fields, self.stream.child(index).at())
            for index, fields in enumerate(self.scenario.fleet)
        ]
        forecaster = None
        if self.scenario.receding:
            stream = self.stream.child("forecast")
            forecaster = Forecaster(game, self.scenario, self._errors_mw[kind], stream)

        def policy(index: int) -> Policy:
            if forecaster:
                return Replanning(forecaster, index)
            is_naive = kind in _NAIVE
            prices = game.base_prices if is_naive else self.equilibrium.require_converged().prices
            return DayPolicy(self.fleets[index], prices, starts[index])

        populations, prices = [], game.base_prices
        for index, (fleet, start) in enumerate(zip(self.fleets, starts, strict=True)):
            homes = Households.without_load(len(start))
            weight = _NAIVE.get(kind, 1) * fleet.count / len(start)
            populations.append(
                Batteries(homes, fleet.battery, start, policy(index), prices, self.calendar, weight)
            )
        if forecaster:
            forecaster.populations = populations
        curve, steps = self.scenario.market.curve, self.scenario.steps

        def market(step: int, storage_mw: Array) -> Array:
            return curve.clear(self.demand_mw[step % steps] + storage_mw)

        return Simulation(market, populations, self.calendar, 1)

    def describe_run(self, run: Simulation[Batteries]) -> Findings:
        storage_mw, prices = run.total_demand_mw()[:, 0], run.prices[:, 0]
        total_mw = np.tile(self.demand_mw[:, 0], self.calendar.days) + storage_mw
        curve, profits = self.scenario.market.curve, []
        for batteries in run.populations:
            stored_mwh = (batteries.charge - batteries.first_charge).mean() * batteries.capacity_mwh
            profit = batteries.accounts.earnings.mean() + stored_mwh * prices.mean()
            profits.append(float(profit) / self.calendar.days)
        pairs = zip(self.scenario.fleet, run.populations, strict=True)
        misses = [np.abs(each.charge - each.first_charge).max() for f, each in pairs if f.cyclic]
        saved = curve.cost(self.demand_mw).mean() - curve.cost(total_mw).mean()
        summary: Facts = {
            "days": self.calendar.days,
            "agents": sum(len(batteries.charge) for batteries in run.populations),
            "daily_profit": {f.name: p for f, p in zip(self.scenario.fleet, profits, strict=True)},
            "daily_generation_saving": float(DAY_HOURS * saved),
            "peak_demand_mw": float(total_mw.max()),
            "price": self.calendar.mean_day(prices).tolist(),
            "storage_mw": self.calendar.mean_day(storage_mw).tolist(),
        } | ({"largest_cyclic_miss": float(max(misses))} if misses else {})
        variables = {
            "price": Variable("time", prices, "£/MWh", "Price"),
            "storage": Variable("time", storage_mw, "MW", "The devices' draw"),
            "daily_profit": Variable("fleet", profits, "£", "One device's mean profit for a day"),
        }
        return Findings(summary, variables)

    def score(self, run: Simulation[Batteries]) -> Findings:
        price_gap = self.price_gap(run.prices[: self.calendar.steps_per_day])
        return Findings({"price_gap": price_gap, "demand_gap": self.demand_gap(run)})

    @property
    def _errors_mw(self) -> dict[str, float]:
        """The receding-horizon agents, each with its forecast's error."""
        receding = self.scenario.receding
        return {f"receding-{mw:g}": mw for mw in receding.error_mw} if receding else {}
