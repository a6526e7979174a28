"""The prosumer study, as the shared jobs see it."""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from prosumer_agents.battery.periodic import PeriodicFleet, PeriodicResponse
from prosumer_agents.battery.population import Batteries
from prosumer_agents.calendar import Calendar
from prosumer_agents.contracts import Array
from prosumer_env.equilibrium import Game, Player
from prosumer_env.findings import Facts, Findings, Variable, Variables
from prosumer_env.simulation import Simulation
from prosumer_env.studies.network.ac_check import ac_checks
from prosumer_env.studies.network.variables import by_bus, grid_axes
from prosumer_env.studies.prosumers import scores
from prosumer_env.studies.prosumers.agents import OWN_AGENTS, policy_for, resolve
from prosumer_env.studies.prosumers.fields import MAIN_KINDS, ProsumerScenario
from prosumer_env.studies.prosumers.model import CHARGE_BINS, Model
from prosumer_env.studies.prosumers.presentation import PRESENTATION
from prosumer_env.studies.study import Agents, Run, Study, run_of


class ProsumerStudy(Study[ProsumerScenario]):
    """Batteries that trade at nodal prices, in a day that repeats."""

    schema = ProsumerScenario
    presentation = PRESENTATION

    @cached_property
    def model(self) -> Model:
        return Model(self.scenario, self.scenario.seed)

    @property
    def calendar(self) -> Calendar:
        return self.model.calendar

    def start(self, agents: Agents) -> Run:
        return run_of(self.simulation(agents), self.describe_run, self.score)

    def game(self) -> Game:
        settings = self.scenario.discount, self.scenario.solver.charge_points
        players = [
            Player(PeriodicFleet(owners.battery, owners.homes.agents_per_bus, *settings), [bus])
            for owners in self.model.owners
            for bus in owners.homes.channels.tolist()
        ]
        return self.day_game(self.model.mean_day.prices, players, self.model.mean_day.base_prices)

    def axes(self) -> Variables:
        model, days = self.model, self.scenario.days
        names = [each.fields.name for each in model.owners for _ in each.homes.channels]
        populations = [group.name for group in self.scenario.population]
        bins = (np.arange(CHARGE_BINS) + 0.5) / CHARGE_BINS
        return (
            self.time_axes()
            | grid_axes(model.grid)
            | {
                "day": Variable("day", np.arange(1, days + 1), "1", "Day of the run"),
                "charge_bin": Variable("charge_bin", bins, "1", "Middle of a bin of charge"),
                "population": Variable("population", np.array(populations, str), "1", "Its name"),
                "fleet_population": Variable(
                    "fleet", np.array(names, str), "1", "The fleet's owners"
                ),
                "fleet_bus": Variable("fleet", model.grid.buses[model.fleet_buses], "1", "Its bus"),
                "shocked": Variable("day", model.shocks.struck_days, "1", "Whether a shock struck"),
                "lmp_without_storage": Variable(
                    "hour bus",
                    model.mean_day.base_prices,
                    "$/MWh",
                    "Mean-day price with no batteries",
                ),
            }
        )

    def describe_equilibrium(self) -> Findings:
        equilibrium, grid = self.equilibrium, self.model.grid
        prices, base = equilibrium.prices, equilibrium.game.base_prices
        summary: Facts = {
            "largest_effect": float(np.abs(prices - base).max()),
            "lmp": by_bus(grid, prices),
            "lmp_without_storage": by_bus(grid, base),
            "storage_mw": by_bus(grid, equilibrium.demand_mw),
        }
        clearings = self.model.mean_day.clearings(equilibrium.demand_mw, equilibrium.elastic)
        shadow_prices = [hour.shadow_price for hour in clearings]
        charges = np.linspace(0, 1, self.scenario.solver.charge_points)
        value, policy, density = self._fleet_solutions()
        cells = "fleet hour charge"
        variables = {
            "charge": Variable("charge", charges, "1", "Charge, as a share of capacity"),
            "equilibrium_lmp": Variable("hour bus", prices, "$/MWh", "Equilibrium price"),
            "equilibrium_storage": Variable("hour bus", equilibrium.demand_mw, "MW", "Draw"),
            "equilibrium_shadow_price": Variable("hour line", shadow_prices, "$/MWh", "Of a limit"),
            "value": Variable(cells, value, "$", "Worth to one battery of the charge it holds"),
            "policy": Variable(cells, policy, "1/h", "Mean step, as a share of capacity"),
            "density": Variable(cells, density, "1", "Share of the fleet as the hour starts"),
        }
        return Findings(summary, variables)

    def rivals(self) -> Sequence[str]:
        own = {owners.fields.agent for owners in self.model.owners}
        return MAIN_KINDS if len(own) <= 1 and own <= {*MAIN_KINDS} else (*MAIN_KINDS, OWN_AGENTS)

    def check_agents(self, agents: Agents) -> None:
        resolve(agents)

    def equilibrium_prices(self) -> Array:
        return self.equilibrium.require_converged().prices

    def simulation(self, agents: Agents) -> Simulation[Batteries]:
        kind, model = resolve(agents), self.model
        return model.simulation(lambda each: policy_for(model, each, kind, self.equilibrium_prices))

    def describe_run(self, run: Simulation[Batteries]) -> Findings:
        model, logs, first = self.model, run.logs, self.model.scored.start
        prices, storage_mw = run.prices[first:], run.total_demand_mw()
        volatility, bills = scores.volatility(prices), scores.daily_bills(model, run)
        names = (group.name for group in self.scenario.population)
        summary: Facts = {
            "days": self.calendar.days,
            "agents": sum(homes.agents_per_bus * len(homes.channels) for homes in model.households),
            "lmp": by_bus(model.grid, self.calendar.mean_day(prices)),
            "volatility": by_bus(model.grid, volatility),
            "mean_volatility": float(volatility[model.grid.in_service].mean()),
            "generation_cost": float(logs["cost"].sum()),
            "shed_mwh": float(logs["shed"].sum()),
            "spilled_mwh": float(logs["spilled"].sum()),
            "curtailed_mwh": float(logs["curtailed"].sum()),
            "daily_generation_cost": float(logs["cost"][first:].mean() * 24),
            "peak_demand_mw": float(logs["load"][first:].max()),
            "daily_bill": dict(zip(names, bills, strict=True)),
        }
        if self.scenario.grid.ac_check:
            flows = logs["checked_load"], logs["checked_injection"]
            summary["ac_check"] = ac_checks(self.scenario.grid, *flows)
        # Charge is read as an hour ends, which is as the next one starts.
        histogram = np.roll(self.calendar.mean_day(logs["charge"]), 1, axis=0)
        errors = logs["belief_error"].reshape(-1, 24).mean(axis=1)
        variables = {
            "lmp": Variable("time bus", run.prices, "$/MWh", "Locational marginal price"),
            "storage": Variable("time bus", storage_mw, "MW", "The batteries' draw"),
            "demand": Variable("time", logs["load"], "MW", "Load less solar, plus batteries"),
            "generation_cost": Variable("time", logs["cost"], "$/h", "Cost of generation"),
            "shed": Variable("time", logs["shed"], "MW", "Load shed"),
            "curtailed": Variable("time", logs["curtailed"], "MW", "Wind and solar curtailed"),
            "mean_lmp": Variable(
                "hour bus", self.calendar.mean_day(prices), "$/MWh", "The mean day"
            ),
            "volatility": Variable("bus", volatility, "$/MWh", "Mean hourly change of price"),
            "daily_bill": Variable("population", bills, "$", "One agent's bill for a day"),
            "shadow_price": Variable(
                "hour line",
                self.calendar.mean_day(logs["shadow_price"]),
                "$/MWh",
                "Of a limit, mean day",
            ),
            "charge_share": Variable("hour fleet charge_bin", histogram, "1", "Share of the fleet"),
            "belief": Variable("day hour fleet", logs["beliefs"], "$/MWh", "Mean at the day's end"),
            "belief_error": Variable("day", errors, "$/MWh", "Mean miss of the price that came"),
        }
        return Findings(summary, variables)

    def score(self, run: Simulation[Batteries]) -> Findings:
        model, first = self.model, self.model.scored.start
        days_mw = run.total_demand_mw().reshape(self.calendar.days, 24, -1)
        calm = ~model.shocks.struck_days

        def gap(chosen_mw: Array) -> float | None:
            if not len(chosen_mw):
                return None
            return self.price_gap(model.mean_day.prices(chosen_mw.mean(axis=0)))

        last_gap = gap(days_mw[first // 24 :][calm[first // 24 :]])
        each_day = (
            days_mw[day : day + 1][calm[day : day + 1]] for day in range(self.calendar.days)
        )
        daily_gaps = np.array([gap(day_mw) for day_mw in each_day], float)
        reached = last_gap is not None and last_gap <= scores.REACHED
        profits = scores.profits(run.populations, run.prices[first:])
        summary: Facts = {
            "price_gap": last_gap,
            "profit_share": profits.share,
            "exploitability": profits.exploitability,
            "reached_on_day": scores.first_day_reached(daily_gaps) if reached else None,
        }
        return Findings(
            summary, {"price_gap": Variable("day", daily_gaps, "1", "Of each calm day")}
        )

    def _fleet_solutions(self) -> Array:
        """Value, policy and density, each as [fleet, hour, charge]."""
        equilibrium = self.equilibrium
        solutions = np.zeros((3, len(equilibrium.mixtures), 24, self.scenario.solver.charge_points))
        for index, player in enumerate(equilibrium.game.players):
            best = cast(PeriodicResponse, player.respond(equilibrium.prices))
            value, policy, density = solutions[:, index]
            value[:] = (
                best.plan.value * cast(PeriodicFleet, player.fleet).battery.capacity_kwh / 1e3
            )
            for share, response in equilibrium.mixtures[index]:
                followed = cast(PeriodicResponse, response)
                density += share * followed.density
                policy += share * followed.density * followed.plan.steps
            # Where plans mix, this is the mean step of the batteries that are there.
            policy[:] = np.divide(
                policy, density, out=best.plan.steps.copy(), where=density > 1e-12
            )
        return solutions
