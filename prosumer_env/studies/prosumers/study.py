"""The prosumer study, as the shared jobs see it."""

from collections.abc import Sequence
from functools import cache, cached_property, partial

import numpy as np

from prosumer_agents.battery.precompile import precompiling
from prosumer_agents.calendar import Calendar
from prosumer_agents.contracts import Array
from prosumer_env.equilibrium import Equilibrium, Game
from prosumer_env.errors import warn
from prosumer_env.findings import Facts, Findings, Variable, Variables
from prosumer_env.studies.network.variables import grid_axes
from prosumer_env.studies.prosumers.agents import OWN_AGENTS, chosen_for, policy_for, resolve
from prosumer_env.studies.prosumers.fields import (
    FORECASTING_KINDS,
    LEARNED,
    MAIN_KINDS,
    ProsumerScenario,
)
from prosumer_env.studies.prosumers.findings import scores
from prosumer_env.studies.prosumers.findings.bills import (
    PERCENTILES,
    Bills,
    bills_if_idle,
    bills_in_run,
    of_real_homes,
    paid_by_all,
)
from prosumer_env.studies.prosumers.findings.equilibrium import describe_equilibrium
from prosumer_env.studies.prosumers.findings.history import history_axes
from prosumer_env.studies.prosumers.findings.months import describe_approximation, month_axes
from prosumer_env.studies.prosumers.findings.run import describe_run
from prosumer_env.studies.prosumers.findings.system import daily_gains, warn_of_shedding
from prosumer_env.studies.prosumers.game import day_methods, scenario_game, waste_matters
from prosumer_env.studies.prosumers.gauges import CHARGE_BINS
from prosumer_env.studies.prosumers.model import Model
from prosumer_env.studies.prosumers.presentation import PRESENTATION
from prosumer_env.studies.prosumers.price_forecast import FEWEST_DAYS, forecast_prices
from prosumer_env.studies.prosumers.scoring import Played, Scorer, played_in, saving_share
from prosumer_env.studies.prosumers.window import ProsumerRun, Window
from prosumer_env.studies.study import Agents, Run, Study


class ProsumerStudy(Study[ProsumerScenario]):
    """Home batteries that trade under a tariff, at nodal prices."""

    schema = ProsumerScenario
    presentation = PRESENTATION
    _any_forecasts = False
    """Whether a kind of this job plans ahead. All its runs then hold the published prices."""
    _has_warned_of_shedding = False

    @cached_property
    def model(self) -> Model:
        return Model(self.scenario, self.scenario.seed)

    @property
    def calendar(self) -> Calendar:
        return self.scenario.calendar

    def game(self) -> Game:
        return scenario_game(self.model, self._methods[0])

    @property
    def _methods(self) -> list[int | None]:
        return day_methods(self.model) if self.model.cycle_steps is None else [None]

    @cached_property
    def equilibrium(self) -> Equilibrium:
        """The scenario's equilibrium, solved on first use.

        A day can afford a second method, in which the fleets spread over a grid of charge. It
        serves where wasting energy pays, so that batteries take turns at it, and where the first
        method did not converge.
        """
        found, model = self.solved(self.game(), "equilibrium"), self.model
        if len(self._methods) == 1:
            return found
        if found.converged and not waste_matters(model.cycle, found):
            return found
        spread = self.solved(scenario_game(model, self._methods[1]), "equilibrium")
        if found.converged and not spread.converged:
            warn(
                "At these negative prices, the equilibrium in which batteries take turns to waste "
                "energy did not converge. This is the one in which each may waste it at will."
            )
        return spread if spread.converged else found

    def converged_equilibrium(self) -> Equilibrium:
        return self.equilibrium.require_converged()

    @cached_property
    def scorer(self) -> Scorer:
        """The scorer of the scenario's own run, which all kinds of agent share."""
        solve = partial(self.solved, task="best saving")
        return Scorer(Window.of_run(self.model), solve, lambda: self.equilibrium)

    def axes(self) -> Variables:
        model, days = self.model, np.arange(self.calendar.days)
        owners = np.array([each.fields.name for each in model.owners], str)
        names = np.repeat(owners, [len(each.homes.channels) for each in model.owners])
        populations = np.array([group.name for group in self.scenario.residents], str)
        sizes = [g.agents / g.agents_per_bus(self.scenario.split) for g in self.scenario.residents]
        bins = (np.arange(CHARGE_BINS) + 0.5) / CHARGE_BINS
        cells = "hour bus" if model.cycle_steps is None else "time bus"
        own = {
            "day": Variable("day", days + 1, "1", "Day of the run"),
            "scored": Variable("day", days >= self.calendar.first_scored_day, "1", "Whether it is"),
            "charge_bin": Variable("charge_bin", bins, "1", "Middle of a bin of charge"),
            "population": Variable("population", populations, "1", "Its name"),
            "homes_per_agent": Variable("population", sizes, "1", "Real homes in one agent"),
            "fleet_population": Variable("fleet", names, "1", "The fleet's owners"),
            "fleet_bus": Variable("fleet", model.grid.buses[model.fleet_buses], "1", "Its bus"),
            "shocked": Variable("day", model.shocks.struck_days, "1", "Whether a shock struck"),
            "lmp_without_storage": Variable(
                cells, model.cycle.base_prices, "$/MWh", "Price with idle devices, without noise"
            ),
        }
        if model.has_retail:
            own["owners"] = Variable("owners", owners, "1", "A population that has devices")
            own["percentile"] = Variable("percentile", PERCENTILES, "%", "Of the homes, by bill")
        if parked := list(self.scenario.parkings):
            is_parked = np.isin(populations, parked)
            own["has_vehicles"] = Variable("population", is_parked, "1", "Whether it has")
            idle_mw = model.idle_mw(model.owners, np.arange(self.calendar.steps)).sum(axis=1)
            own["idle_draw"] = Variable("time", idle_mw, "MW", "Vehicles' draw on arrival")
        own |= month_axes(model) if model.has_months else {}
        own["plant"] = Variable("plant", np.array(model.plants.names, str), "1", "Its name")
        own = self.time_axes() | grid_axes(model.grid) | own
        return history_axes(supply, own) if (supply := self.scenario.supply) else own

    def describe_equilibrium(self) -> Findings:
        self._has_warned_of_shedding = warn_of_shedding(self.model.cycle)
        return describe_equilibrium(self.model, self.equilibrium)

    def describe_benchmark(self) -> Findings:
        best = self.scorer.best_saving
        if not self._has_warned_of_shedding:  # Noise or a shock may shed what the cycle does not.
            warn_of_shedding(self.scorer.window.market)
        return Findings(
            {"best_daily_saving": None if best is None else self.calendar.daily(best)},
            {
                "best_saving": Variable(
                    "day", self._by_day(best), "$", "The most that could be saved"
                )
            },
        )

    def default_kinds(self) -> Sequence[str]:
        kinds = [*MAIN_KINDS[:2], LEARNED, *MAIN_KINDS[2:]] if self.model.has_retail else MAIN_KINDS
        kinds = (
            [*kinds, *FORECASTING_KINDS]
            if self.calendar.start or self.scenario.has_forecasts
            else kinds
        )
        kinds = [*kinds, "timer"] if self.scenario.parkings else kinds
        own = {owners.fields.agent for owners in self.model.owners}
        return kinds if len(own) <= 1 and own <= {*kinds} else (*kinds, OWN_AGENTS)

    def check_agents(self, agents: Agents) -> None:
        resolve(agents, self.model)

    def prepare(self, kinds: Sequence[Agents], *, solving: bool) -> None:
        super().prepare(kinds, solving=solving)
        chosen = [chosen_for(each, kind) for kind in kinds for each in self.model.owners]
        names = [kind for kind in chosen if isinstance(kind, str)]
        self._any_forecasts = any(name in FORECASTING_KINDS for name in names)
        wanted = {
            "equilibrium": solving or "value-iteration" in names,
            "beliefs": "belief" in names and not self.model.has_retail,
            "hindsight": solving and bool(kinds),
        }
        with precompiling(part for part, needed in wanted.items() if needed and self.model.owners):
            _ = self.model.cycle.base_prices

    def start(self, agents: Agents) -> Run:
        scenario = self.scenario
        published = self._any_forecasts or scenario.has_forecasts or scenario.day_ahead is not None
        run = self.simulation(agents)
        bills = cache(partial(bills_in_run, self.model, run))
        return Run(
            run,
            lambda: describe_run(self.scorer.window, published, bills(), run),
            lambda: self.score(run, bills()),
        )

    def simulation(self, agents: Agents) -> ProsumerRun:
        """Set up the scenario's own run with this kind of agent."""
        kind, equilibrium = resolve(agents, self.model), self.converged_equilibrium
        return self.scorer.window.simulation(lambda o: policy_for(self.model, o, kind, equilibrium))

    def score(self, run: ProsumerRun, bills: list[Bills]) -> Findings:
        """Score a finished run against the best saving, hindsight and the equilibrium."""
        calendar, played = self.calendar, played_in(run)
        saving, (gap, daily_gaps) = self.scorer.saving(played), self._price_gaps(run)
        records = [run.price_record()] if calendar.first_scored_day >= FEWEST_DAYS else []
        profits = self.scorer.profits(played, *forecast_prices(records, len(played.lmp)))
        populations = of_real_homes(self.model, bills)
        shares = profits.by_population(self.model.owners)
        for figures in populations.values():
            figures["profit_share"] = None
        for owners, own in zip(self.model.owners, shares, strict=True):
            populations[owners.fields.name]["profit_share"] = own.share
        max([profits, *shares], key=lambda each: each.excess).warn_if_beaten()
        reached = (
            self.model.cycle_steps is None
            and gap is not None
            and gap <= scores.REACHED
            and (profits.share or 0) >= scores.EARNING
        )
        policies = [batteries.policy for batteries in run.populations]
        summary: Facts = {
            "saving_share": saving_share([self.scorer], saving.sum()),
            "daily_saving": calendar.daily(saving),
            "daily_gains": self._gains(played, bills, calendar.daily(saving)),
            "populations": populations,
            "knows_future": any(policy.knows_future for policy in policies),
            "scored_while_learning": calendar.first_scored_day < scores.LEARNING_DAYS
            and any(policy.learns for policy in policies),
            "price_gap": gap,
            "profit_share": profits.share,
            "exploitability": profits.exploitability,
            "exploitability_no_foresight": profits.exploitability_no_foresight,
            "reached_on_day": scores.first_day_reached(daily_gaps) if reached else None,
        }
        summary |= describe_approximation(self.model, run.prices, hindsight=True)
        variables = {
            "price_gap": Variable("day", daily_gaps, "1", "Of each calm day"),
            "saving": Variable("day", self._by_day(saving), "$", "Generation cost saved"),
        }
        return Findings(summary, variables)

    def _gains(self, played: Played, bills: list[Bills], daily_saving: float) -> Facts:
        market = self.scorer.window.market
        hours = market.clearings(played.storage_mw)
        stored = daily_saving - self.calendar.daily(market.saving(hours))
        paid = self._paid_if_idle, paid_by_all(self.model, bills)
        return daily_gains(market, hours, played.lmp, played.storage_mw, paid, stored)

    @cached_property
    def _paid_if_idle(self) -> float:
        lmp = self.scorer.window.market.base_prices
        return paid_by_all(self.model, bills_if_idle(self.model, lmp))

    def _price_gaps(self, run: ProsumerRun) -> tuple[float | None, Array]:
        """Find the price gap over the scored days, and for each day. Shocked days are left out."""
        calendar, market, calm = self.calendar, self.model.cycle, ~self.model.shocks.struck_days
        counted = calm & (np.arange(calendar.days) >= calendar.first_scored_day)
        days_mw = calendar.by_day(run.total_demand_mw())
        if self.model.cycle_steps is None:
            daily = [self.price_gap(market.prices(day_mw)) for day_mw in days_mw]
            mean_mw = days_mw[counted].sum(axis=0) / max(counted.sum(), 1)
            gap = self.price_gap(market.prices(mean_mw))
        else:
            prices = market.prices(run.total_demand_mw())
            days = calendar.by_day(self.model.cycle_steps)
            daily = [self.price_gap(prices, steps) for steps in days]
            gap = self.price_gap(prices, days[counted].ravel())
        return gap if counted.any() else None, np.where(calm, np.array(daily, float), np.nan)

    def _by_day(self, scored_hours: Array | None) -> Array:
        """Add up the scored hours by day, and give NaN for the other days."""
        days = np.full(self.calendar.days, np.nan)
        if scored_hours is not None:
            days[self.calendar.first_scored_day :] = self.calendar.by_day(scored_hours).sum(axis=1)
        return days
