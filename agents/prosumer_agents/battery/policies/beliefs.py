"""Feng and Liu's agents: each holds its own beliefs about prices, and replans every hour."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from prosumer_agents.battery.known import Known
from prosumer_agents.battery.physics import Physics
from prosumer_agents.battery.planning.many_agents import plan_in_lanes
from prosumer_agents.battery.planning.one_agent import Metering, plan_each_by_table, take_turns
from prosumer_agents.battery.population import Newcomers, Policy
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array, State
from prosumer_agents.draws import Stream
from prosumer_agents.kernels import in_parallel, kernel, single, summing_kernel

_PAPER_POINTS = 100
_NEGATIVE = -1e-6


def no_notice(step: int) -> dict[int, int]:
    """Announce no shock. Unlike a lambda, this lets a run be pickled."""
    return {}


@dataclass(frozen=True)
class Learning:
    """How agents start, learn and plan. `step` is the gain α of `Beliefs.learn`."""

    step: float
    initial: tuple[Array, Array]
    """The lowest and the highest first belief, each as [hour, bus]."""
    regeneration: float
    discount: float
    tabular: bool = False
    shock_hours: Sequence[int] = ()
    """The hour of the day that each separate belief, for use under a shock, is about."""
    announced: Callable[[int], dict[int, int]] = no_notice
    """Gives, for a step, the hours of the day known to be under a shock, each with its belief."""
    usual_net: Array | None = None
    """Each home's usual net load in shares of capacity, as [hour, home], if that load matters."""
    caution: float = 0.0
    """The share of the gap between buying and selling by which this hour's prices count as worse.

    It favours a surplus or a load that is at hand over one that is only expected.
    """


class Beliefs(Policy):
    """Agents who each forecast the day's prices, and act as if that forecast were certain.

    This is the algorithm of Feng and Liu (2024), slide "A Heuristic Algorithm to Update Agents'
    Beliefs". `prices` holds the beliefs in $/MWh, as [row, agent]: a row for each hour of the day,
    and then one for each hour of each announced kind of shock.
    """

    learns = True

    def __init__(self, learning: Learning, agents: int, stream: Stream) -> None:
        self._learning, self._regeneration = learning, stream.child("regeneration")
        self._hours = np.r_[np.arange(DAY_HOURS), learning.shock_hours].astype(int)
        self._initial = learning.initial[0][self._hours], learning.initial[1][self._hours]
        self.prices = np.empty((len(self._hours), agents), np.float32)
        self.net = np.empty((0 if learning.usual_net is None else DAY_HOURS, agents), np.float32)
        """Beliefs about each home's own net load."""
        self._born = np.zeros(agents, np.int32)
        self._shocks_seen = np.zeros((len(learning.shock_hours), agents), np.int32)
        self._worth = np.empty(agents, np.float32)
        self._any_negative = np.array(learning.initial[0].min() < _NEGATIVE)
        self.total_error = 0.0
        """By how much the agents together missed the latest price."""
        generator = stream.child("beliefs").at()
        for first in range(0, agents, 1 << 16):
            self._forget(np.arange(first, min(first + (1 << 16), agents)), generator, 0)

    def steps(self, known: Known) -> Array:
        """Find each agent's best step under its own beliefs, in shares of capacity, as [agent]."""
        rows = (known.hour + np.arange(2 * DAY_HOURS)) % DAY_HOURS
        for hour, belief in self._learning.announced(known.step).items():
            rows[(hour - known.hour) % DAY_HOURS] = DAY_HOURS + belief
        beliefs, metering = self.prices, self._metering(known)
        if known.hours_left is not None and known.hours_left <= DAY_HOURS:
            # Energy is free after the end, and so worthless.
            rows[known.hours_left :] = len(beliefs)
            beliefs = np.pad(beliefs, ((0, 1), (0, 0)))
            metering = metering and _with_free_row(metering)
        published = known.published_if_paid
        if metering is None or published is None:
            return self._steps(known, beliefs, metering, rows, slice(None))
        steps, tariff = [], known.tariff
        for prices, agents in zip(published.T, _by_bus(known), strict=True):
            ahead = np.zeros(len(beliefs), np.float32)
            ahead[: len(self._hours)] = prices[self._hours]
            own = metering._replace(
                buy_fixed=metering.buy_fixed + single(tariff.buy.day_ahead) * ahead,
                sell_fixed=metering.sell_fixed + single(tariff.sell.day_ahead) * ahead,
                net=np.ascontiguousarray(metering.net[:, agents]),
                net_now=metering.net_now[agents],
            )
            steps.append(
                self._steps(known, np.ascontiguousarray(beliefs[:, agents]), own, rows, agents)
            )
        return np.concatenate(steps)

    def _steps(
        self, known: Known, beliefs: Array, metering: Metering | None, rows: Array, agents: slice
    ) -> Array:
        """Find the steps of some agents, whose `beliefs` and `metering` these are."""
        physics, charge, worth = known.physics, known.charge[agents], self._worth[agents]
        if self._learning.tabular:
            steps, each = np.empty(len(charge)), np.arange(len(charge))
            problem = physics, beliefs, metering, rows, charge, self._learning.discount
            in_parallel(
                lambda a, b: plan_each_by_table(*problem, _PAPER_POINTS, each[a:b], steps),
                len(each),
            )
            return steps
        paid = self._rows_that_pay(beliefs, metering)
        steps = self._plan(physics, beliefs, metering, paid, rows, charge, worth)
        if paid[rows[0]] and paid[rows[1]]:
            ahead = metering and metering._replace(
                net_now=metering.net[(known.hour + 1) % DAY_HOURS]
            )
            then = np.clip(charge + np.clip(steps, -physics.limit, physics.limit), 0, 1)
            then.flags.writeable = False  # As the known charge is, so one compiled kernel serves.
            next_rows = np.r_[rows[1:], rows[DAY_HOURS]]
            later = self._plan(physics, beliefs, ahead, paid, next_rows, then, worth.copy())
            take_turns(physics, beliefs, metering, rows, charge, later, steps)
        return steps

    def learn(self, known: Known, prices: Array) -> Newcomers | None:
        """Move each agent's belief b about this hour toward the price p, and then regenerate.

            b ← b + α·(p − b)/√(d + 1)

        Here α is `Learning.step`, and d is the agent's age in whole days. For a belief about a
        shock, d counts the times that the agent has updated it. Beliefs about net load follow the
        same rule. Then each agent, with probability `Learning.regeneration`, restarts at age 0 with
        random beliefs and a uniform charge.

        `prices` is [bus], in $/MWh.
        """
        step, hour, gain = known.step, known.hour, self._learning.step
        belief, age = self._learning.announced(step).get(hour), (self._born, step, DAY_HOURS)
        if belief is None:
            self.total_error = _learn(self.prices[hour], prices, gain, *age)
        else:
            seen = self._shocks_seen[belief]
            self.total_error = _learn(self.prices[DAY_HOURS + belief], prices, gain, -seen, 0, 1)
            seen += 1
        if len(self.net):
            _learn_each(self.net[hour], known.net, gain, *age)
        self._any_negative |= prices.min() < _NEGATIVE
        generator, agents = self._regeneration.at(step), len(self._born)
        if leaving := generator.binomial(agents, self._learning.regeneration):
            newcomers = generator.choice(agents, leaving, replace=False)
            self._forget(newcomers, generator, step + 1)
            return Newcomers(newcomers, generator.random(leaving))
        return None

    def state(self) -> State:
        return {
            "prices": self.prices,
            "born": self._born,
            "shocks_seen": self._shocks_seen,
            "worth": self._worth,
            "any_negative": self._any_negative,
        } | ({"net": self.net} if len(self.net) else {})

    def _metering(self, known: Known) -> Metering | None:
        tariff = known.tariff
        if self._learning.usual_net is None:
            return None
        buy, sell = (
            rate.fixed[self._hours].astype(np.float32) for rate in (tariff.buy, tariff.sell)
        )
        return Metering(
            buy_lmp=single(tariff.buy.lmp),
            sell_lmp=single(tariff.sell.lmp),
            buy_fixed=buy,
            sell_fixed=sell,
            hours=self._hours,
            net=self.net,
            net_now=known.net.astype(np.float32),
            floor=single(known.floor),
            caution=single(self._learning.caution),
        )

    def _rows_that_pay(self, beliefs: Array, metering: Metering | None) -> Array:
        """Whether anybody expects a negative price, for each row of the beliefs."""
        lowest = beliefs.min(axis=1) if self._any_negative else np.zeros(len(beliefs))
        if metering:
            buy = metering.buy_lmp * lowest + metering.buy_fixed
            lowest = np.minimum(buy, metering.sell_lmp * lowest + metering.sell_fixed)
        return lowest < _NEGATIVE

    def _plan(
        self,
        physics: Physics,
        beliefs: Array,
        metering: Metering | None,
        paid: Array,
        rows: Array,
        charge: Array,
        worth: Array,
    ) -> Array:
        steps, law = np.empty(len(charge)), physics.in_single_precision()
        believed = beliefs, metering, True if paid.any() else None
        problem = law, *believed, rows, charge, self._learning.discount, worth, steps
        in_parallel(lambda a, b: plan_in_lanes(*problem, a, b), len(steps), grain=1024)
        return steps

    def _forget(self, agents: Array, generator: np.random.Generator, step: int) -> None:
        draws = generator.random((len(self._hours), len(agents)))
        _draw_beliefs(self.prices, self._worth, *self._initial, agents, draws)
        if (usual := self._learning.usual_net) is not None:
            factors = generator.uniform(0.75, 1.25, (DAY_HOURS, len(agents)))
            self.net[:, agents] = factors * usual[:, agents * usual.shape[1] // len(self._born)]
        self._born[agents] = step
        self._shocks_seen[:, agents] = 0


def _with_free_row(metering: Metering) -> Metering:
    buy, sell, hours = (
        np.pad(part, (0, 1)) for part in (metering.buy_fixed, metering.sell_fixed, metering.hours)
    )
    return metering._replace(buy_fixed=buy, sell_fixed=sell, hours=hours)


def _by_bus(known: Known) -> list[slice]:
    size = len(known.charge) // known.past_prices.shape[1]
    return [slice(first, first + size) for first in range(0, len(known.charge), size)]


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


@kernel
def _weight(gain: float, since: int, now: int, period: int) -> float:
    """Find how far a belief moves, which is less with each whole `period` of experience."""
    periods = np.floor((single(now) - single(since) + single(0.5)) / single(period))
    return single(gain) / np.sqrt(periods + single(1))


@summing_kernel
def _learn(
    beliefs: Array, prices: Array, gain: float, since: Array, now: int, period: int
) -> float:
    """Move beliefs toward their bus's price, and return by how much they missed it in all."""
    per_bus, missed = len(beliefs) // len(prices), 0.0
    for bus in range(len(prices)):
        held, began = beliefs[bus * per_bus :], since[bus * per_bus :]
        for agent in range(per_bus):
            miss = single(prices[bus]) - held[agent]
            held[agent] += _weight(gain, began[agent], now, period) * miss
            missed += abs(miss)
    return missed


@kernel
def _learn_each(
    beliefs: Array, seen: Array, gain: float, since: Array, now: int, period: int
) -> None:
    """Update beliefs as `_learn` does, but toward a separate value for each agent."""
    for agent in range(len(beliefs)):
        miss = single(seen[agent]) - beliefs[agent]
        beliefs[agent] += _weight(gain, since[agent], now, period) * miss
