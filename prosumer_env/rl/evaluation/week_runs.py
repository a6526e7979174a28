"""One week of every home as a run of its own, for agents that read a `View`.

The run begins two weeks early. Agents learn from those, and their batteries are then emptied.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from prosumer_agents.battery.fleets.cycle import CycleResponse
from prosumer_agents.battery.known import Known
from prosumer_agents.battery.policies.charging import Replaying
from prosumer_agents.battery.policies.rules import tell_of_episode
from prosumer_agents.battery.policies.tables import Foreseeing
from prosumer_agents.battery.policies.trained import TrainedPolicy
from prosumer_agents.battery.population import Policy
from prosumer_agents.contracts import Array
from prosumer_env.equilibrium import find_equilibrium
from prosumer_env.rl.tasks.weekly import WeeklyTask
from prosumer_env.rl.tasks.weeks import HISTORY_HOURS, hours_of
from prosumer_env.saved_policies.models import Recurrent
from prosumer_env.studies.prosumers.agents import Kinds, chosen_for, policy_for
from prosumer_env.studies.prosumers.model import Owners
from prosumer_env.studies.prosumers.study import ProsumerStudy
from prosumer_env.studies.prosumers.window import ProsumerRun


@dataclass
class _Replaying(Policy):
    """Takes the steps of the week's equilibrium, as [battery, hour]."""

    planned: Array

    def steps(self, known: Known) -> Array:
        return self.planned[:, known.step - HISTORY_HOURS].copy()


class WeekRun:
    """One kind of agent in one week of a task.

    In a live task, built-in agents move the prices of the history too, since that is how they
    learn. All others are shown the history as `Crowd-v0` shows it, without storage.
    """

    def __init__(self, task: WeeklyTask, week: int, kind: Kinds) -> None:
        self._task, self._week, self._kind = task, week, kind
        self._window = task.scorer(week).window
        if task.is_live and any(isinstance(chosen_for(each, kind), str) for each in task.owners):
            self._window = replace(self._window, given_prices=None)

    def play(self) -> ProsumerRun:
        """Run the history and the week."""
        for kind in self._kind.values() if isinstance(self._kind, Mapping) else [self._kind]:
            tell_of_episode(kind)
        run = self._window.simulation(self._policy, recorded=False)
        run.run()
        return run

    def _policy(self, owners: Owners) -> Policy:
        model, kind = self._task.model, self._kind
        if foresees(owners, kind):
            policy, waits = self._foreseeing(owners), True
        else:  # No home is replaced, and none hears of shocks.
            belief = owners.fields.belief.model_copy(update={"regeneration": 0.0, "notice": False})
            fields = owners.fields.model_copy(update={"belief": belief})
            staying = replace(owners, fields=fields, stream=owners.stream.child(self._week))
            unused = ProsumerStudy(model.scenario).converged_equilibrium
            policy = policy_for(model, staying, kind, unused, self._window.first_day)
            # A user's agent may learn by acting, and so does any agent that moves the prices.
            # A recurrent model waits, so that its memory is blank as the week begins.
            is_fixed = isinstance(chosen_for(owners, kind), str | TrainedPolicy | Recurrent)
            waits = is_fixed and self._window.given_prices is not None
        policy.idle_until = HISTORY_HOURS if waits else 0
        return policy

    def _foreseeing(self, owners: Owners) -> Policy:
        task, window, size = self._task, self._window, owners.count // owners.groups
        if task.is_live:
            place = [each is owners for each in window.owners].index(True)
            plans = self._plans[sum(each.groups for each in window.owners[:place]) :][
                : owners.groups
            ]
            if owners.parking:
                return Replaying(plans, owners.parking.during(window.hours), HISTORY_HOURS)
            return _Replaying(np.repeat([plan.path.steps for plan in plans], size, axis=0))
        prices = task.prices_in(hours_of([self._week]))
        outlooks = window.outlooks(owners, np.arange(0, owners.count, size), *prices)
        points = task.scenario.solver.charge_points
        return Foreseeing(outlooks, HISTORY_HOURS, points, window.rules(owners))

    @cached_property
    def _plans(self) -> list[CycleResponse]:
        """Each group's plan in the week's equilibrium with hindsight."""
        found = find_equilibrium(self._window.game()).require_converged()
        return [cast(CycleResponse, plan) for ((_, plan),) in found.mixtures]


def foresees(owners: Owners, kind: Kinds) -> bool:
    """Whether this population knows its week in advance, when `kind` is asked to play."""
    return chosen_for(owners, kind) == "value-iteration"
