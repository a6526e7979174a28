"""The hourly loop: populations act, the market clears, and the populations learn the price.

`simulate`, `compare`, `Market-v0` and `Aggregator-v0` step this object, and so does `evaluate` for
an agent that reads a `View`. `Home-v0`, `Prosumer-v0` and `Crowd-v0` do not, since each of their
many episodes is at an hour of its own. They move the same table of homes through the same kernel
and the same accounts, from `rl/batches/tabled.py`.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from prosumer_agents.calendar import Calendar
from prosumer_agents.contracts import Array, Population, State, nest

Market = Callable[[int, Array], Array]
"""Gives prices by channel, for a step and the populations' demand in MW by channel."""

Member = TypeVar("Member", bound=Population, covariant=True)


def fixed_prices(cycle: Array) -> Market:
    """Make a price-taker's market, which gives this cycle of [step, channel] at any demand."""
    return lambda step, demand_mw: cycle[step % len(cycle)]


class MarketRecord(NamedTuple):
    """The prices and the demand of a run, which fill as it goes on."""

    prices: Array
    """The prices that cleared, as [step, channel]."""
    demand_mw: list[Array]
    """Each population's demand, as [step, channel of its own]."""

    @classmethod
    def blank(cls, steps: int, channels: int, traded: Iterable[Array]) -> Self:
        """Make room for a run whose populations trade on these channels."""
        return cls(np.zeros((steps, channels)), [np.zeros((steps, len(own))) for own in traded])


@dataclass(frozen=True)
class Gauge:
    """Something to record after certain steps."""

    read: Callable[[], ArrayLike]
    steps: Sequence[int]
    shape: tuple[int, ...] = ()
    is_saved: bool = True
    """Whether checkpoints hold it. If not, it is NaN for the steps before a run was resumed."""


@dataclass
class Simulation(Generic[Member]):
    """A run of whole days, and its record."""

    market: Market
    populations: Sequence[Member]
    calendar: Calendar
    channels: int
    gauges: Mapping[str, Gauge] = field(default_factory=dict)
    resumable: bool = True
    """False if some part keeps state that a checkpoint cannot hold."""
    record: MarketRecord | None = None
    """Where to write prices and demand, if some part of the run must read them as it goes."""

    def __post_init__(self) -> None:
        self._clock, traded = np.zeros((), int), (each.channels for each in self.populations)
        record = self.record or MarketRecord.blank(self.calendar.steps, self.channels, traded)
        self.prices, self.demand_mw = record
        self.logs = {name: np.zeros((len(g.steps), *g.shape)) for name, g in self.gauges.items()}
        self._saved = {name: log for name, log in self.logs.items() if self.gauges[name].is_saved}
        for name in self.logs.keys() - self._saved.keys():
            self.logs[name][:] = np.nan

    @property
    def time(self) -> int:
        """How many steps have cleared."""
        return int(self._clock)

    @property
    def finished(self) -> bool:
        return self.time == len(self.prices)

    def open_day(self) -> None:
        """Do what must come before a day's first step. A second call that day changes nothing."""

    def step(self) -> Array:
        """Clear one step, and return its prices."""
        time, total_mw = self.time, np.zeros(self.channels)
        if time % self.calendar.steps_per_day == 0:
            self.open_day()
        for population, demand_mw in zip(self.populations, self.demand_mw, strict=True):
            demand_mw[time] = population.act(time)
            total_mw[population.channels] += demand_mw[time]
        prices = self.prices[time] = self.market(time, total_mw)
        for population in self.populations:
            population.settle(time, prices[population.channels])
        for name, gauge in self.gauges.items():
            if time in gauge.steps:
                self.logs[name][gauge.steps.index(time)] = gauge.read()
        self._clock += 1
        return prices.copy()

    def run(self, after_each_step: Callable[[], None] = lambda: None) -> None:
        """Clear every step that is left."""
        while not self.finished:
            self.step()
            after_each_step()

    def total_demand_mw(self) -> Array:
        """Add up all populations' demand, as [step, channel]."""
        total_mw = np.zeros_like(self.prices)
        for population, demand_mw in zip(self.populations, self.demand_mw, strict=True):
            total_mw[:, population.channels] += demand_mw
        return total_mw

    def state(self) -> State:
        """Give everything that has changed since the run was built, as live arrays."""
        state = {"clock": self._clock, "prices": self.prices} | nest("log", self._saved)
        for index, population in enumerate(self.populations):
            own = population.state() | {"demand_mw": self.demand_mw[index]}
            state |= nest(f"population{index}", own)
        return state
