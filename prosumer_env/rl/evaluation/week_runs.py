"""One week of every home as a run of its own, for agents that read a `View`.

The run begins two weeks early. Agents learn from those, and their batteries are then emptied.
"""

from dataclasses import dataclass, replace

import numpy as np

from prosumer_agents.battery.fleets.cycle import CycleResponse
from prosumer_agents.battery.policies.tables import Foreseeing
from prosumer_agents.battery.policies.trained import TrainedPolicy
from prosumer_agents.battery.population import Batteries, Policy
from prosumer_agents.battery.view import View
from prosumer_agents.calendar import DAY_HOURS, WEEK_DAYS, WEEK_HOURS, Calendar
from prosumer_agents.contracts import Array
from prosumer_env.rl.tasks.crowd import CrowdTask
from prosumer_env.rl.tasks.homes import Episodes, HomeTask
from prosumer_env.rl.tasks.weeks import HISTORY_HOURS, HISTORY_WEEKS
from prosumer_env.simulation import Simulation
from prosumer_env.studies.network.exogenous import Conditions
from prosumer_env.studies.network.market import HourlyMarket
from prosumer_env.studies.prosumers.agents import Kind, policy_for
from prosumer_env.studies.prosumers.model import Owners
from prosumer_env.studies.prosumers.study import ProsumerStudy


@dataclass
class _Watching(Policy):
    """Stays idle through the history."""

    policy: Policy

    @property
    def acting(self) -> Policy:
        return self.policy.acting

    def steps(self, view: View) -> Array:
        return np.zeros(len(view.charge)) if view.step < HISTORY_HOURS else self.policy.steps(view)

    def learn(self, batteries: Batteries, step: int, prices: Array) -> None:
        self.policy.learn(batteries, step, prices)


@dataclass
class _Replaying(Policy):
    """Takes the steps of the week's equilibrium, as [battery, hour]."""

    planned: Array

    def steps(self, view: View) -> Array:
        return self.planned[:, view.step - HISTORY_HOURS].copy()


class WeekRun:
    """For a `CrowdTask`, the week's prices are the ones that the homes make.

    Built-in agents then move the prices of the history too, since that is how they learn. All
    others are shown the history as `Crowd-v0` shows it, without storage.
    """

    def __init__(self, task: HomeTask, week: int, kind: Kind | None) -> None:
        self._task, self._week, self._kind = task, week, kind
        self._first_day = (week - HISTORY_WEEKS) * WEEK_DAYS
        self._offset = DAY_HOURS * self._first_day
        self._lmp, self._live_from = task.lmp[self._offset :], HISTORY_HOURS + WEEK_HOURS
        if isinstance(task, CrowdTask):
            self._market = HourlyMarket(task.scenario.grid, self._conditions)
            kinds = [_own_kind(owners, kind) for owners in task.owners]
            self._live_from = 0 if any(isinstance(each, str) for each in kinds) else HISTORY_HOURS

    def play(self) -> Simulation[Batteries]:
        task, start = self._task, self._task.scenario.calendar.date_of(self._offset)
        calendar = Calendar((HISTORY_WEEKS + 1) * WEEK_DAYS, start=start, scored_days=WEEK_DAYS)
        populations = [self._batteries(law, calendar) for law in range(len(task.owners))]
        run = Simulation(self._prices, populations, calendar, self._lmp.shape[1])
        task.model.inform(run, self._first_day, live=not self._live_from)
        for _ in range(HISTORY_HOURS):
            run.step()
        for batteries in populations:
            batteries.charge[:], batteries.known.ends = 0.0, True
        run.run()
        return run

    def _prices(self, step: int, demand_mw: Array) -> Array:
        return self._lmp[step] if step < self._live_from else self._market(step, demand_mw)

    def _conditions(self, step: int) -> Conditions:
        return self._task.model.occurred(self._offset + step)

    def _batteries(self, law: int, calendar: Calendar) -> Batteries:
        owners, net_kw = self._task.owners[law], self._task.net_load_kw[law][self._offset :]
        return Batteries(
            owners.battery,
            owners.homes.channels,
            np.zeros(owners.count),
            self._policy(law),
            self._task.model.forecasts.usual_prices(self._first_day)[:, owners.homes.channels],
            net_kw.__getitem__,
            owners.stream.child("own").child(self._week),
            stands_for=owners.fields.agents / owners.homes.homes,
            calendar=calendar,
            tariff=owners.homes.tariff.during(slice(self._offset, self._offset + calendar.steps)),
            export_limit_kw=owners.homes.export_limit_kw,
            import_limit_kw=owners.homes.import_limit_kw,
        )

    def _policy(self, law: int) -> Policy:
        model, owners, kind = self._task.model, self._task.owners[law], self._kind
        if foresees(owners, kind):
            return _Watching(self._foreseeing(law))
        # No home is replaced, and none hears of shocks.
        belief = owners.fields.belief.model_copy(update={"regeneration": 0.0, "notice": False})
        fields = owners.fields.model_copy(update={"belief": belief})
        staying = replace(owners, fields=fields, stream=owners.stream.child(self._week))
        unused = ProsumerStudy(model.scenario).converged_equilibrium
        policy = policy_for(model, staying, kind, unused, self._first_day)
        learns_by_acting = not isinstance(_own_kind(owners, kind), str | TrainedPolicy)
        return policy if learns_by_acting or not self._live_from else _Watching(policy)

    def _foreseeing(self, law: int) -> Policy:
        task, owners = self._task, self._task.owners[law]
        if isinstance(task, CrowdTask):
            first = sum(each.groups for each in task.owners[:law])
            plans = (
                task.equilibrium(self._week).require_converged().mixtures[first:][: owners.groups]
            )
            paths = [plan.path.steps for ((_, plan),) in plans if isinstance(plan, CycleResponse)]
            return _Replaying(np.repeat(paths, owners.count // owners.groups, axis=0))
        first = sum(each.count for each in task.owners[:law])
        leaders = first + np.arange(0, owners.count, owners.count // owners.groups)
        episodes = Episodes(leaders, np.full(len(leaders), self._week))
        outlooks = [outlook for _, outlook in task.outlooks(episodes)]
        points = task.scenario.solver.charge_points
        return Foreseeing(outlooks, HISTORY_HOURS, points, task.rules(law, self._week))


def foresees(owners: Owners, kind: Kind | None) -> bool:
    return _own_kind(owners, kind) == "value-iteration"


def _own_kind(owners: Owners, kind: Kind | None) -> Kind:
    return owners.fields.own_agent if kind is None else kind


def profits_of(run: Simulation[Batteries]) -> Array:
    """What each battery has taken off its owner's bill so far, less wear, in dollars."""
    return np.concatenate([b.earnings - (b.wear if len(b.wear) else 0) for b in run.populations])
