"""Individual batteries: their charge and their earnings."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.behind_meter import steps_that_draw
from prosumer_agents.battery.known import Known
from prosumer_agents.battery.physics import Battery, Physics, draw, feasible, step_that_draws
from prosumer_agents.battery.view import View
from prosumer_agents.calendar import ONE_DAY, Calendar
from prosumer_agents.contracts import Array, State, nest
from prosumer_agents.draws import Stream
from prosumer_agents.homes.ledger import Ledger
from prosumer_agents.homes.meter import WHOLESALE, Tariff, above, cost, floor_of, reading, top_of
from prosumer_agents.kernels import in_parallel, kernel, summing_kernel

_BLOCK = 4096
"""Draws are summed in blocks of this many, so that the thread count cannot change a sum."""


class Gift(NamedTuple):
    """The charge that regeneration added to some batteries, after a step."""

    step: int
    agents: Array
    charge: Array


class Policy(ABC):
    """How a population's batteries choose their steps."""

    resumable = True
    """Whether `state` holds all that it remembers."""
    knows_future = False
    learns = False
    """Whether it improves with experience, so that its first days are not its best."""

    @property
    def acting(self) -> "Policy":
        """Itself or, for a wrapper, the policy inside."""
        return self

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
    """Like batteries, equally many in each home at each bus, and ordered by bus and then home."""

    battery: Battery
    channels: Array
    charge: Array
    policy: Policy
    past_prices: Array
    """The prices that agents treat as yesterday's on the first day."""
    net_load_kw: Callable[[int], Array] | None = None
    stream: Stream = field(default_factory=lambda: Stream(0))
    stands_for: float = 1.0
    """How many real batteries each of these represents."""
    calendar: Calendar = ONE_DAY
    """`earnings` count over its scored steps."""
    tariff: Tariff = WHOLESALE
    export_limit_kw: float | None = None
    import_limit_kw: float | None = None

    def __post_init__(self) -> None:
        self.physics = self.battery.physics(self.calendar.step_hours)
        self.floor = floor_of(self.export_limit_kw, self.battery.capacity_kwh)
        self.top = top_of(self.import_limit_kw, self.battery.capacity_kwh)
        self.per_bus = len(self.charge) // len(self.channels)
        self.bus = np.repeat(np.arange(len(self.channels)), self.per_bus)
        self.past_prices = self.past_prices.copy()
        self.draws = np.zeros_like(self.charge)
        self.earnings = np.zeros_like(self.charge)
        """The fall in each owner's bill, in dollars."""
        self.wear = np.zeros(len(self.charge) if self.physics.wear else 0)
        """Each owner's cost of wear so far. It is empty if the battery has no wear."""
        self.first_charge = self.charge.copy()
        self.restarted = np.zeros(len(self.charge), bool)
        self.gifts: list[Gift] = []
        """Not in `state`, since only a comparison reads it, and those are never resumed."""
        self.over_limit = np.zeros(2)
        """The hours, and the kWh, by which meters were above the import limit, in all."""
        self.ledger, self.idle_ledger = self._new_ledger(), self._new_ledger()
        """The homes' accounts with their batteries and without, if the tariff has monthly parts."""
        self.known = Known(self.tariff, self.calendar, self.channels, ledger=self.ledger)
        self._net_step, self._net_kw, self._net = -1, np.zeros(0), np.zeros(0)

    @property
    def capacity_mwh(self) -> float:
        """The capacity of one battery."""
        return self.battery.capacity_kwh / 1000

    @property
    def feels_own_load(self) -> bool:
        return self.tariff.feels_own_load(self.export_limit_kw, self.import_limit_kw)

    def net(self, step: int) -> Array:
        """Each owner's load less its solar, in shares of capacity."""
        self._own_load_kw(step)
        return self._net

    def view(self, step: int) -> View:
        """What the agent knows before `step` clears."""
        charge, bus, past_prices = map(_read_only, (self.charge, self.bus, self.past_prices))
        seen = step, self.battery, charge, bus, past_prices, self._copy_of_own_load_kw, self.stream
        return View(*seen, self.export_limit_kw, self.known, self.import_limit_kw)

    def look_back_on(self, lmp: Array) -> None:
        """Let its agent read the recent past from the run's record, as [step, channel]."""
        if self.net_load_kw:
            self.known.look_back_on(lmp, self.net_load_kw, len(self.charge))

    def act(self, step: int) -> Array:
        if step == self.calendar.scored.start:
            self.first_charge[:] = self.charge
            self.restarted[:] = False
        steps = self.policy.steps(self.view(step))
        if self.import_limit_kw is not None:
            room = np.maximum(self.top - self.net(step), 0)
            steps = np.minimum(steps, steps_that_draw(self.physics, room))
        buses, blocks = len(self.channels), -(-self.per_bus // _BLOCK)
        sums = np.empty(buses * blocks)
        arrays = self.charge, steps, self.draws, self.per_bus, sums
        in_parallel(lambda a, b: _move(self.physics, *arrays, a, b), len(sums), grain=32)
        if self.export_limit_kw is not None:  # Solar that would have been lost is no demand.
            net = self.net(step)
            sums = reading(net + self.draws, self.floor) - reading(net, self.floor)
        scale = self.capacity_mwh * self.stands_for / self.calendar.step_hours
        return sums.reshape(buses, -1).sum(axis=1) * scale

    def settle(self, step: int, prices: Array) -> None:
        self.past_prices[step % len(self.past_prices)] = prices
        is_scored = step >= self.calendar.scored.start
        if self.ledger and self.idle_ledger:
            rates = self.known.billed_rates(step, prices)
            self.ledger.enter(step, *rates, self._read_kw(step, self.draws))
            self.idle_ledger.enter(step, *rates, self._read_kw(step, 0.0))
            self.earnings[:] = self.idle_ledger.scored - self.ledger.scored
        elif is_scored:
            self.add_earnings(self.earnings, step, prices)
        if is_scored:
            self.add_wear(self.wear)
        if is_scored and self.import_limit_kw is not None:
            self.over_limit += above(self.import_limit_kw, self._read_kw(step, self.draws))
        self.policy.learn(self, step, prices)

    def add_earnings(self, total: Array, step: int, prices: Array) -> None:
        """Add what the latest draws took off each owner's bill, once settled at these LMPs."""
        if self.ledger and self.idle_ledger:
            total += self.idle_ledger.paid - self.ledger.paid
            return
        buy, sell = (price * self.capacity_mwh for price in self.known.billed_rates(step, prices))
        net = self.net(step) if self.feels_own_load else None
        _pay(total, self.draws, buy, sell, net, self.floor)

    def add_wear(self, total: Array) -> None:
        """Add the cost of what the latest draws took out of store."""
        if self.physics.wear:
            _wear(self.physics, total, self.draws, self.capacity_mwh)

    def restart(self, step: int, agents: Array, charge: Array) -> None:
        """Replace some batteries by new ones, whose earnings no longer count."""
        if step >= self.calendar.scored.start:
            self.gifts.append(Gift(step, agents, charge - self.charge[agents]))
        self.charge[agents] = charge
        self.restarted[agents] = True

    def histogram(self, bins: int) -> Array:
        """The share of each bus's batteries in even bins of charge."""
        return _count(self.charge.reshape(len(self.channels), -1), bins) / self.per_bus

    def state(self) -> State:
        names = ["charge", "past_prices", "earnings", "first_charge", "restarted"]
        names += ["wear"] if self.physics.wear else []
        names += ["over_limit"] if self.import_limit_kw is not None else []
        own = {name: getattr(self, name) for name in names} | nest("policy", self.policy.state())
        if self.ledger and self.idle_ledger:
            own |= nest("ledger", self.ledger.state()) | nest("idle", self.idle_ledger.state())
        return own | nest("operator", self.known.operator.state() if self.known.operator else {})

    def _new_ledger(self) -> Ledger | None:
        meters = len(self.channels), len(self.charge), self.calendar.scored.start
        return Ledger(self.tariff.terms, *meters) if self.tariff.monthly else None

    def _read_kw(self, step: int, draws: Array | float) -> Array:
        return self.battery.capacity_kwh * reading(self.net(step) + draws, self.floor)

    def _own_load_kw(self, step: int) -> Array:
        """Kept for the step, since the agent, the market and the bill all ask for it."""
        if step != self._net_step:
            self._net_kw = self.net_load_kw(step) if self.net_load_kw else 0 * self.charge
            self._net_step, self._net = step, self._net_kw / self.battery.capacity_kwh
        return self._net_kw

    def _copy_of_own_load_kw(self, step: int) -> Array:
        return self._own_load_kw(step).copy()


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
def _pay(
    earnings: Array, draws: Array, buy: Array, sell: Array, net: Array | None, floor: float
) -> None:
    per_bus = len(draws) // len(buy)
    for bus in range(len(buy)):
        first, prices = bus * per_bus, (buy[bus], sell[bus])
        paid, drawn = earnings[first:], draws[first:]
        if net is None:
            for agent in range(per_bus):
                paid[agent] -= cost(*prices, drawn[agent])
        else:
            own = net[first:]
            for agent in range(per_bus):
                idle = cost(*prices, reading(own[agent], floor))
                paid[agent] += idle - cost(*prices, reading(own[agent] + drawn[agent], floor))


@kernel
def _wear(physics: Physics, total: Array, draws: Array, capacity_mwh: float) -> None:
    for agent, drawn in enumerate(draws):
        total[agent] -= physics.wear * capacity_mwh * step_that_draws(physics, min(drawn, 0.0))
