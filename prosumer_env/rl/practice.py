"""The training weeks as `train` plays them: at fixed prices, or in the live market."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from prosumer_agents.battery.observing.features import HOME_FEATURES
from prosumer_agents.battery.observing.observation import observe
from prosumer_agents.battery.policies.rules import steps_for
from prosumer_agents.battery.policies.trained import as_power
from prosumer_agents.battery.population import Policy
from prosumer_agents.battery.price_takers import GAIN, POTENTIAL
from prosumer_agents.battery.view import View
from prosumer_agents.contracts import Array
from prosumer_env.rl.benchmark.task import HomeTask
from prosumer_env.rl.benchmark.week_runs import WeekRun, profits_of
from prosumer_env.rl.benchmark.weeks import weeks_of
from prosumer_env.rl.home_batch import HomeBatch

ACTION = "departure"


class Practice(ABC):
    """Learners who start together and end together."""

    size: int

    @abstractmethod
    def start(self, generator: np.random.Generator) -> Array:
        """Draw training weeks, and return the first observations."""

    @abstractmethod
    def step(self, actions: Array) -> tuple[Array, Array, Array]:
        """The observations, the week's profit so far, and the worth of the charge, in dollars."""


class TakingPrices(Practice):
    """`Home-v0` itself."""

    def __init__(self, task: HomeTask, size: int) -> None:
        self.size, self._batch = size, HomeBatch(task, "train", size, ACTION)

    def start(self, generator: np.random.Generator) -> Array:
        self._batch.start(self._batch.drawn(generator.random(self.size)))
        return self._batch.observations()

    def step(self, actions: Array) -> tuple[Array, Array, Array]:
        observations, paid, _ = self._batch.step(actions, (self.size,))
        return observations, paid[GAIN], paid[POTENTIAL]


@dataclass
class _Departing(Policy):
    actions: Array | None = None

    def steps(self, view: View) -> Array:
        if self.actions is None:
            return np.zeros(len(view.charge))
        return steps_for(view, as_power(view, self.actions, ACTION))


class MakingPrices(Practice):
    """All the homes in the live market, in one week at a time."""

    def __init__(self, task: HomeTask, size: int) -> None:
        self._task, self._copies = task, max(round(size / task.count), 1)
        self.size = task.count * self._copies

    def start(self, generator: np.random.Generator) -> Array:
        week = int(generator.choice(weeks_of("train", self._task.scenario.days)))
        self._policies = [_Departing() for _ in self._task.owners]
        self._run = WeekRun(self._task, week, live=True).begin(
            self._policies.__getitem__, self._copies
        )
        return self._observations()

    def step(self, actions: Array) -> tuple[Array, Array, Array]:
        cuts = np.cumsum([len(batteries.charge) for batteries in self._run.populations])[:-1]
        for policy, own in zip(self._policies, np.split(actions.astype(float), cuts), strict=True):
            policy.actions = own
        self._run.step()
        worth = [
            (view.buy_prices + view.sell_prices).mean(axis=0)[view.bus]
            / 2
            * view.charge
            * view.battery.capacity_kwh
            / 1000
            for view in self._views()
        ]
        return self._observations(), profits_of(self._run), np.concatenate(worth)

    def _views(self) -> Iterator[View]:
        return (batteries.view(self._run.time) for batteries in self._run.populations)

    def _observations(self) -> Array:
        return np.vstack([observe(view, HOME_FEATURES) for view in self._views()])
