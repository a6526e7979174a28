"""One week of every home as a run of its own, for agents that read a `View`.

The run begins two weeks early. Agents learn from those, and their batteries are then emptied.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from prosumer_agents.battery.policies.rules import UsersAgent
from prosumer_agents.battery.policies.tables import Foreseeing
from prosumer_agents.battery.policies.trained import TrainedPolicy
from prosumer_agents.battery.population import Batteries, Policy
from prosumer_agents.battery.view import View
from prosumer_agents.calendar import DAY_HOURS, WEEK_DAYS, WEEK_HOURS, Calendar
from prosumer_agents.contracts import Array
from prosumer_agents.meter import Rate, Tariff
from prosumer_env.rl.tasks.homes import Episodes, HomeTask
from prosumer_env.rl.tasks.weeks import HISTORY_HOURS, HISTORY_WEEKS
from prosumer_env.simulation import Simulation
from prosumer_env.studies.network.market import CycleMarket, HourlyMarket
from prosumer_env.studies.network.surroundings import Conditions
from prosumer_env.studies.prosumers.agents import Kind, policy_for
from prosumer_env.studies.prosumers.model import Owners
from prosumer_env.studies.prosumers.study import ProsumerStudy


@dataclass
class _Watching(Policy):
    """Stays idle through the history. Only a user's own agent may learn by acting."""

    policy: Policy

    def steps(self, view: View) -> Array:
        return np.zeros(len(view.charge)) if view.step < HISTORY_HOURS else self.policy.steps(view)

    def learn(self, batteries: Batteries, step: int, prices: Array) -> None:
        self.policy.learn(batteries, step, prices)


class WeekRun:
    """In the `live` market, the week's prices are the ones that the homes make."""

    def __init__(self, task: HomeTask, week: int, *, live: bool = False) -> None:
        self._task, self._week = task, week
        self._offset = (week - HISTORY_WEEKS) * WEEK_HOURS
        self._lmp = task.lmp[self._offset :]
        self._market = HourlyMarket(task.scenario.grid, self._conditions) if live else None

    def begin(self, policy_of: Callable[[int], Policy], copies: int = 1) -> Simulation[Batteries]:
        """A run as its week starts, with `copies` of each home and a policy for each population."""
        days, start = (
            (HISTORY_WEEKS + 1) * WEEK_DAYS,
            self._task.scenario.calendar.date_of(self._offset),
        )
        calendar = Calendar(days, start=start, scored_days=WEEK_DAYS)
        laws = range(len(self._task.owners))
        populations = [self._batteries(law, policy_of(law), calendar, copies) for law in laws]
        run = Simulation(self._prices, populations, calendar, self._lmp.shape[1])
        for batteries in populations:
            batteries.look_back_on(run.prices)
        for _ in range(HISTORY_HOURS):
            run.step()
        for batteries in populations:
            batteries.charge[:] = 0.0
        return run

    def play(self, kind: Kind | None) -> Simulation[Batteries]:
        """The finished run of one kind of agent."""
        run = self.begin(partial(self._policy, kind))
        run.run()
        return run

    def best_profits(self, run: Simulation[Batteries]) -> Array:
        """The most that each home could have earned at the prices of a finished run."""
        lmp = self._task.lmp.copy()
        lmp[self._offset :][: len(run.prices)] = run.prices
        return self._task.best_profits(self._task.episodes([self._week]), lmp)

    def _prices(self, step: int, demand_mw: Array) -> Array:
        if self._market is None or step < HISTORY_HOURS:
            return self._lmp[step]
        return self._market(step, demand_mw)

    def _conditions(self, step: int) -> Conditions:
        return self._task.model.surroundings.hour(self._offset + step, self._task.model.shocks)

    def _batteries(self, law: int, policy: Policy, calendar: Calendar, copies: int) -> Batteries:
        owners, net_kw = self._task.owners[law], self._task.net_load_kw[law][self._offset :]
        return Batteries(
            owners.battery,
            owners.homes.channels,
            np.zeros(owners.count * copies),
            policy,
            self._lmp[:DAY_HOURS, owners.homes.channels],
            lambda step: net_kw[step].repeat(copies),
            owners.stream.child("own").child(self._week),
            stands_for=owners.fields.agents / owners.homes.homes / copies,
            calendar=calendar,
            tariff=_from_hour(owners.homes.tariff, self._offset),
            export_limit_kw=owners.homes.export_limit_kw,
        )

    def _policy(self, kind: Kind | None, law: int) -> Policy:
        owners = self._task.owners[law]
        if foresees(owners, kind):
            return _Watching(self._foreseeing(law))
        # An agent's idea of a usual day must come from the history, and not from the whole run.
        model, first_day = copy.copy(self._task.model), self._offset + np.arange(DAY_HOURS)
        model.mean_day = CycleMarket(model.scenario.grid, model.surroundings.foreseen(first_day))
        unused = ProsumerStudy(model.scenario).converged_equilibrium
        policy = policy_for(model, self._as_remembered(owners), kind, unused)
        is_users_own = isinstance(policy, UsersAgent) and not isinstance(kind, TrainedPolicy | None)
        return policy if is_users_own else _Watching(policy)

    def _as_remembered(self, owners: Owners) -> Owners:
        """With the history's load and solar. No home is replaced, and none hears of shocks."""
        hours, homes = self._offset + np.arange(HISTORY_HOURS), owners.homes
        load, solar = (replace(p, mean_kw=p.at(hours)) for p in (homes.load, homes.solar))
        belief = owners.fields.belief.model_copy(update={"regeneration": 0.0, "notice": False})
        return replace(
            owners,
            fields=owners.fields.model_copy(update={"belief": belief}),
            homes=replace(homes, load=load, solar=solar),
            stream=owners.stream.child(self._week),
        )

    def _foreseeing(self, law: int) -> Policy:
        task, owners = self._task, self._task.owners[law]
        first = sum(each.count for each in task.owners[:law])
        leaders = first + np.arange(0, owners.count, owners.count // owners.groups)
        episodes = Episodes(leaders, np.full(len(leaders), self._week))
        outlooks = [outlook for _, outlook in task.outlooks(episodes, task.lmp)]
        return Foreseeing(outlooks, HISTORY_HOURS, task.scenario.solver.charge_points)


def foresees(owners: Owners, kind: Kind | None) -> bool:
    return (owners.fields.own_agent if kind is None else kind) == "value-iteration"


def profits_of(run: Simulation[Batteries]) -> Array:
    """What each battery has taken off its owner's bill so far, less wear, in dollars."""
    return np.concatenate([b.earnings - (b.wear if len(b.wear) else 0) for b in run.populations])


def _from_hour(tariff: Tariff, hour: int) -> Tariff:
    buy, sell = (Rate(r.lmp, np.roll(r.fixed, -hour)) for r in (tariff.buy, tariff.sell))
    return replace(tariff, buy=buy, sell=sell)
