"""Feng and Liu's agents: each holds its own beliefs about prices, and replans every hour."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from prosumer_agents.battery.lanes import plan_in_lanes
from prosumer_agents.battery.planner import plan_each_by_table
from prosumer_agents.battery.population import Batteries, Policy, View
from prosumer_agents.contracts import Array, State
from prosumer_agents.draws import Stream
from prosumer_agents.kernels import in_parallel, kernel

_PAPER_POINTS = 100
_FALLBACK_POINTS = 41
_NEGATIVE = -1e-6


@dataclass(frozen=True)
class Learning:
    """How agents start, learn and plan."""

    step: float
    initial: tuple[Array, Array]
    """The lowest and the highest first belief, each as [hour, bus]."""
    regeneration: float
    discount: float
    tabular: bool = False
    shock_hours: Sequence[int] = ()
    """The hour of the day that each separate belief, for use under a shock, is about."""
    announced: Callable[[int], dict[int, int]] = lambda step: {}
    """For a step, the hours of the day known to be under a shock, and the belief for each."""


class Beliefs(Policy):
    """Holds beliefs as [row, agent]: 24 ordinary rows, and then those for shocks."""

    def __init__(self, learning: Learning, agents: int, stream: Stream) -> None:
        self._learning, self._regeneration = learning, stream.child("regeneration")
        self._hours = np.r_[np.arange(24), learning.shock_hours].astype(int)
        self._per_bus = agents // learning.initial[0].shape[1]
        self.prices = np.empty((len(self._hours), agents), np.float32)
        self._born = np.zeros(agents, np.int32)
        self._shocks_seen = np.zeros((len(learning.shock_hours), agents), np.int32)
        self._worth = np.empty(agents, np.float32)
        self._any_negative = np.array(False)
        self.total_error = 0.0
        """By how much the agents together missed the latest price."""
        generator = stream.child("beliefs").at()
        for first in range(0, agents, 1 << 16):
            self._forget(np.arange(first, min(first + (1 << 16), agents)), generator, 0)

    def steps(self, view: View) -> Array:
        rows = (view.hour + np.arange(48)) % 24
        for hour, belief in self._learning.announced(view.step).items():
            rows[(hour - view.hour) % 24] = 24 + belief
        steps = np.empty(len(view.charge))
        problem = view.battery.physics(), self.prices, rows, view.charge, self._learning.discount

        def by_table(agents: Array, points: int) -> None:
            in_parallel(
                lambda a, b: plan_each_by_table(*problem, points, agents[a:b], steps), len(agents)
            )

        if self._learning.tabular:
            by_table(np.arange(len(steps)), _PAPER_POINTS)
            return steps
        in_parallel(
            lambda a, b: plan_in_lanes(*problem, self._worth, steps, a, b), len(steps), grain=1024
        )
        if self._any_negative:
            # Being paid for losses breaks the convexity that the exact planner needs.
            by_table(np.flatnonzero(self.prices.min(axis=0) < _NEGATIVE), _FALLBACK_POINTS)
        return steps

    def learn(self, batteries: Batteries, step: int, prices: Array) -> None:
        belief = self._learning.announced(step).get(step % 24)
        if belief is None:
            row, experience = step % 24, (np.int32(step) - self._born) // np.int32(24)
        else:
            row, experience = 24 + belief, self._shocks_seen[belief].copy()
            self._shocks_seen[belief] += 1
        misses = prices.astype(np.float32)[:, None] - self.prices[row].reshape(len(prices), -1)
        self.total_error = float(np.abs(misses).sum())
        _move_toward(self.prices[row], misses.ravel(), self._learning.step, experience)
        self._any_negative |= prices.min() < _NEGATIVE
        generator, agents = self._regeneration.at(step), len(self._born)
        if leaving := generator.binomial(agents, self._learning.regeneration):
            newcomers = generator.choice(agents, leaving, replace=False)
            self._forget(newcomers, generator, step + 1)
            batteries.restart(newcomers, generator.random(leaving))

    def state(self) -> State:
        return {
            "prices": self.prices,
            "born": self._born,
            "shocks_seen": self._shocks_seen,
            "worth": self._worth,
            "any_negative": self._any_negative,
        }

    def _forget(self, agents: Array, generator: np.random.Generator, step: int) -> None:
        cells = np.ix_(self._hours, agents // self._per_bus)
        low, high = (bound[cells] for bound in self._learning.initial)
        beliefs = low + (high - low) * generator.random(low.shape)
        self.prices[:, agents] = beliefs
        self._born[agents] = step
        self._shocks_seen[:, agents] = 0
        self._worth[agents] = np.maximum(beliefs.mean(axis=0), 1e-3)
        self._any_negative |= low.min() < _NEGATIVE


@kernel
def _move_toward(beliefs: Array, misses: Array, step: float, experience: Array) -> None:
    for agent in range(len(beliefs)):
        gain = np.float32(step) / np.sqrt(np.float32(experience[agent] + 1))
        beliefs[agent] += gain * misses[agent]
