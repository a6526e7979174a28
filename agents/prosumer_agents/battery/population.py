"""Individual batteries: their charge, their earnings, and what their agent may see."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from prosumer_agents.battery.physics import Battery, Physics, draw, feasible
from prosumer_agents.contracts import Array, State, nest
from prosumer_agents.draws import Stream
from prosumer_agents.kernels import in_parallel, kernel, summing_kernel

_BLOCK = 4096
"""Draws are summed in blocks of this many, so that the thread count cannot change a sum."""


@dataclass(frozen=True)
class View:
    """What a population's agent knows as it decides. It holds no price that is yet to clear."""

    step: int
    """Hours since the run began."""
    battery: Battery
    charge: Array
    """Each battery's charge, from 0 to 1."""
    bus: Array
    """Each battery's column in `past_prices`."""
    past_prices: Array
    """The latest price for each hour of the day, as [hour, bus]."""
    _net_load_kw: Callable[[int], Array] = field(repr=False)
    _stream: Stream = field(repr=False)

    @property
    def hour(self) -> int:
        """The hour of the day that is about to clear."""
        return self.step % len(self.past_prices)

    @property
    def net_load_kw(self) -> Array:
        """Each owner's load less its solar, in this hour."""
        return self._net_load_kw(self.step)

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers of this hour's own, which follow from the run's seed."""
        return self._stream.at(self.step)


class Policy(ABC):
    """How a population's batteries choose their steps."""

    resumable = True
    """Whether `state` holds all that it remembers."""

    @abstractmethod
    def steps(self, view: View) -> Array:
        """The step that each battery wants, before clipping."""

    def learn(self, batteries: "Batteries", step: int, prices: Array) -> None:  # noqa: B027
        """Take in the step's price at each bus."""

    def state(self) -> State:
        """Every array that changes as it runs."""
        return {}


@dataclass
class Batteries:
    """Like batteries, equally many at each bus, and ordered bus by bus."""

    battery: Battery
    channels: Array
    charge: Array
    policy: Policy
    past_prices: Array
    """What agents take for the day before the first. It also sets the steps in a day."""
    net_load_kw: Callable[[int], Array] | None = None
    stream: Stream = field(default_factory=lambda: Stream(0))
    stands_for: float = 1.0
    """How many real batteries each of these represents."""
    count_from: int = 0
    """The step from which `earnings` count."""

    def __post_init__(self) -> None:
        self.step_hours = 24 / len(self.past_prices)
        self.physics = self.battery.physics(self.step_hours)
        self.per_bus = len(self.charge) // len(self.channels)
        self.bus = np.repeat(np.arange(len(self.channels)), self.per_bus)
        self.past_prices = self.past_prices.copy()
        self.draws = np.zeros_like(self.charge)
        self.earnings = np.zeros_like(self.charge)
        self.first_charge = self.charge.copy()
        self.restarted = np.zeros(len(self.charge), bool)

    @property
    def capacity_mwh(self) -> float:
        """The capacity of one battery."""
        return self.battery.capacity_kwh / 1000

    def view(self, step: int) -> View:
        """What the agent knows before `step` clears."""
        net_load_kw = self.net_load_kw or (lambda _: np.zeros_like(self.charge))
        charge, bus, past_prices = map(_read_only, (self.charge, self.bus, self.past_prices))
        return View(step, self.battery, charge, bus, past_prices, net_load_kw, self.stream)

    def act(self, step: int) -> Array:
        if step == self.count_from:
            self.first_charge[:] = self.charge
            self.restarted[:] = False
        steps = self.policy.steps(self.view(step))
        buses, blocks = len(self.channels), -(-self.per_bus // _BLOCK)
        sums = np.empty(buses * blocks)
        arrays = self.charge, steps, self.draws, self.per_bus, sums
        in_parallel(lambda a, b: _move(self.physics, *arrays, a, b), len(sums), grain=32)
        scale = self.capacity_mwh * self.stands_for / self.step_hours
        return sums.reshape(buses, blocks).sum(axis=1) * scale

    def settle(self, step: int, prices: Array) -> None:
        self.past_prices[step % len(self.past_prices)] = prices
        if step >= self.count_from:
            _pay(self.earnings, self.draws, prices * self.capacity_mwh)
        self.policy.learn(self, step, prices)

    def restart(self, agents: Array, charge: Array) -> None:
        """Replace some batteries by new ones, whose earnings no longer count."""
        self.charge[agents] = charge
        self.restarted[agents] = True

    def histogram(self, bins: int) -> Array:
        """The share of each bus's batteries in even bins of charge."""
        return _count(self.charge.reshape(len(self.channels), -1), bins) / self.per_bus

    def state(self) -> State:
        names = "charge", "past_prices", "earnings", "first_charge", "restarted"
        return {name: getattr(self, name) for name in names} | nest("policy", self.policy.state())


def _read_only(array: Array) -> Array:
    window = array.view()
    window.flags.writeable = False
    return window


@summing_kernel
def _move(
    physics: Physics,
    charge: Array,
    steps: Array,
    draws: Array,
    per_bus: int,
    sums: Array,
    first: int,
    stop: int,
) -> None:
    blocks = -(-per_bus // _BLOCK)
    for block in range(first, stop):
        bus, offset = block // blocks, block % blocks * _BLOCK
        a, b = bus * per_bus + offset, bus * per_bus + min(offset + _BLOCK, per_bus)
        levels, wanted, drawn = charge[a:b], steps[a:b], draws[a:b]
        total = 0.0
        for agent in range(b - a):
            step = feasible(physics, levels[agent], wanted[agent])
            levels[agent] = min(levels[agent] + step, 1.0)
            drawn[agent] = draw(physics, step)
            total += drawn[agent]
        sums[block] = total


@kernel
def _count(charge: Array, bins: int) -> Array:
    counts = np.zeros((len(charge), bins), np.int64)
    for bus in range(len(charge)):
        for level in charge[bus]:
            counts[bus, min(int(level * bins), bins - 1)] += 1
    return counts


@kernel
def _pay(earnings: Array, draws: Array, prices: Array) -> None:
    per_bus = len(draws) // len(prices)
    for bus, price in enumerate(prices):
        paid, drawn = earnings[bus * per_bus :], draws[bus * per_bus :]
        for agent in range(per_bus):
            paid[agent] -= price * drawn[agent]
