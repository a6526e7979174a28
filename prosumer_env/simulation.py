"""The one loop: populations bid, the market clears, and the populations learn the price.

`simulate`, `compare` and every environment step this object.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from prosumer_agents.calendar import Calendar
from prosumer_agents.contracts import Array, Population, State, nest

Market = Callable[[int, Array], Array]
"""Prices by channel, given the step and the populations' demand in MW by channel."""

Member = TypeVar("Member", bound=Population, covariant=True)


def fixed_prices(cycle: Array) -> Market:
    """A price-taker's market: this cycle of prices, as [step, channel], whatever the demand."""
    return lambda step, demand_mw: cycle[step % len(cycle)]


@dataclass(frozen=True)
class Gauge:
    """Something to record after certain steps."""

    read: Callable[[], ArrayLike]
    steps: Sequence[int]
    shape: tuple[int, ...] = ()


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

    def __post_init__(self) -> None:
        steps = self.calendar.steps
        self._clock = np.zeros((), int)
        self.prices = np.zeros((steps, self.channels))
        self.demand_mw = [np.zeros((steps, len(member.channels))) for member in self.populations]
        self.logs = {name: np.zeros((len(g.steps), *g.shape)) for name, g in self.gauges.items()}

    @property
    def time(self) -> int:
        """How many steps have cleared."""
        return int(self._clock)

    @property
    def finished(self) -> bool:
        return self.time == len(self.prices)

    def step(self) -> Array:
        """Clear one step, and return its prices."""
        time, total_mw = self.time, np.zeros(self.channels)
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
        """All populations' demand, as [step, channel]."""
        total_mw = np.zeros_like(self.prices)
        for population, demand_mw in zip(self.populations, self.demand_mw, strict=True):
            total_mw[:, population.channels] += demand_mw
        return total_mw

    def state(self) -> State:
        """Everything that has changed since it was built, as live arrays."""
        state = {"clock": self._clock, "prices": self.prices} | nest("log", self.logs)
        for index, population in enumerate(self.populations):
            own = population.state() | {"demand_mw": self.demand_mw[index]}
            state |= nest(f"population{index}", own)
        return state
