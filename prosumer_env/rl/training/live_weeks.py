"""All the homes in the live market, in one training week at a time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from prosumer_agents.battery.observing.features import HOME_FEATURES
from prosumer_agents.battery.observing.observation import observe
from prosumer_agents.battery.policies.rules import steps_for
from prosumer_agents.battery.policies.trained import as_power
from prosumer_agents.battery.population import Policy
from prosumer_agents.battery.view import View
from prosumer_agents.calendar import WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.rl.batches.base import Batch, Columns, Hour
from prosumer_env.rl.batches.chance import Chance
from prosumer_env.rl.evaluation.week_runs import WeekRun, profits_of
from prosumer_env.rl.spaces import action_box
from prosumer_env.rl.tasks.homes import HomeTask
from prosumer_env.rl.tasks.weeks import weeks_of


@dataclass
class _Departing(Policy):
    actions: Array | None = None

    def steps(self, view: View) -> Array:
        if self.actions is None:
            return np.zeros(len(view.charge))
        return steps_for(view, as_power(view, self.actions, "departure"))


class LiveWeeks(Batch):
    hours, keys = WEEK_HOURS, ("total_gain", "potential")

    def __init__(self, task: HomeTask, size: int) -> None:
        self._task, self._copies = task, max(round(size / task.count), 1)
        self.learners, self.action_space = task.count * self._copies, action_box(1, "departure")

    def start(self, chances: Mapping[int, Chance], options: Columns) -> Columns:
        week = int(chances[0].generator.choice(weeks_of("train", self._task.scenario.days)))
        self._policies = [_Departing() for _ in self._task.owners]
        run = WeekRun(self._task, week, live=True)
        self._run = run.begin(self._policies.__getitem__, self._copies)
        return {}

    def observe(self) -> Array:
        return np.vstack([observe(view, HOME_FEATURES) for view in self._views()])

    def step(self, actions: Array) -> Hour:
        cuts = np.cumsum([len(batteries.charge) for batteries in self._run.populations])[:-1]
        for policy, own in zip(self._policies, np.split(actions, cuts), strict=True):
            policy.actions = own
        self._run.step()
        worth = [
            (v.buy_prices + v.sell_prices).mean(axis=0)[v.bus] * v.charge * v.battery.capacity_kwh
            for v in self._views()
        ]
        profit = profits_of(self._run)
        return self.observe(), np.array([profit, profit, np.concatenate(worth) / 2000]), {}

    def picture(self, place: int) -> Array:
        raise NotImplementedError

    def _views(self) -> list[View]:
        return [batteries.view(self._run.time) for batteries in self._run.populations]
