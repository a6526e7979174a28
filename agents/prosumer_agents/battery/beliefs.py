"""Feng and Liu's agents: each holds its own beliefs about prices, and replans every hour."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from prosumer_agents.battery.lanes import plan_in_lanes
from prosumer_agents.battery.planner import plan_each_by_table
from prosumer_agents.battery.population import Batteries, Policy, View
from prosumer_agents.contracts import Array, State
from prosumer_agents.draws import Stream
from prosumer_agents.kernels import in_parallel, kernel, summing_kernel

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
        self._initial = learning.initial[0][self._hours], learning.initial[1][self._hours]
        self.prices = np.empty((len(self._hours), agents), np.float32)
        self._born = np.zeros(agents, np.int32)
        self._shocks_seen = np.zeros((len(learning.shock_hours), agents), np.int32)
        self._worth = np.empty(agents, np.float32)
        self._any_negative = np.array(learning.initial[0].min() < _NEGATIVE)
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
        belief, gain = self._learning.announced(step).get(step % 24), self._learning.step
        if belief is None:
            self.total_error = _learn(self.prices[step % 24], prices, gain, self._born, step, 24)
        else:
            seen = self._shocks_seen[belief]
            self.total_error = _learn(self.prices[24 + belief], prices, gain, -seen, 0, 1)
            seen += 1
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
        draws = generator.random((len(self._hours), len(agents)))
        _draw_beliefs(self.prices, self._worth, *self._initial, agents, draws)
        self._born[agents] = step
        self._shocks_seen[:, agents] = 0


@kernel
def _draw_beliefs(
    beliefs: Array, worth: Array, low: Array, high: Array, agents: Array, draws: Array
) -> None:
    per_bus = beliefs.shape[1] // low.shape[1]
    for newcomer, agent in enumerate(agents):
        bus, total = agent // per_bus, 0.0
        for row in range(len(beliefs)):
            span = high[row, bus] - low[row, bus]
            beliefs[row, agent] = low[row, bus] + span * draws[row, newcomer]
            total += beliefs[row, agent]
        worth[agent] = max(total / len(beliefs), 1e-3)


@summing_kernel
def _learn(
    beliefs: Array, prices: Array, gain: float, since: Array, now: int, period: int
) -> float:
    """Move beliefs toward their bus's price, by less with each whole `period` of experience.

    Return by how much they missed it in all.
    """
    per_bus, missed = len(beliefs) // len(prices), 0.0
    for bus in range(len(prices)):
        held, began = beliefs[bus * per_bus :], since[bus * per_bus :]
        for agent in range(per_bus):
            periods = np.floor(
                (np.float32(now) - np.float32(began[agent]) + np.float32(0.5)) / np.float32(period)
            )
            miss = np.float32(prices[bus]) - held[agent]
            held[agent] += np.float32(gain) / np.sqrt(periods + np.float32(1)) * miss
            missed += abs(miss)
    return missed
