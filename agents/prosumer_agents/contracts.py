"""The two interfaces of a device: `Fleet` for the equilibrium, `Population` for a simulation.

Both trade on *channels*, the columns of a market's array of prices. On a grid a channel is a bus.
Under unit commitment there are two: energy and frequency response.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self, runtime_checkable

from numpy.typing import NDArray

Array = NDArray[Any]
State = dict[str, Array]
"""Live arrays by name. A checkpoint copies them out, and a resumed run copies them back in."""


@dataclass(frozen=True)
class Response:
    """A fleet's best plan for one cycle of prices. Arrays are [step, channel]."""

    prices: Array
    demand_mw: Array
    own_cost: float = 0.0
    """What the plan costs the fleet besides its bill, such as discomfort."""
    settled: bool = True
    """False if the plan was meant to repeat daily and had not yet begun to."""

    def cost_beside(self, best: Self) -> float:
        """Return `own_cost`, as it would be at the prices that the plan `best` was made for.

        A subclass overrides this if that cost depends on the prices, as a tariff's markup does.
        """
        return self.own_cost


Mixture = list[tuple[float, Response]]
"""Shares of a fleet, each with the plan that it follows."""


class Fleet(Protocol):
    """Many identical devices, described by a density of states and not one by one.

    No single device is large enough to move a price, so each minimises its own cost at the prices
    that it is given. The solver passes trial prices to `respond`, and receives the total demand
    that results.
    """

    @property
    def count(self) -> float:
        """The number of devices that the density stands for."""

    @property
    def power_mw(self) -> float:
        """The fleet's total power in MW, to which the solver's tolerance on demand is relative."""

    def slope_mw(self, price: Array) -> Array | None:
        """Bound how fast demand changes with price, in MW per unit of price.

        `price` and the result are [step, channel]. The result is None if demand can jump.
        """

    def respond(self, prices: Array) -> Response:
        """Find the best policy for `prices`, as [step, channel], and the demand under it."""


class ProximalBatch(Protocol):
    """Fleets that take their proximal steps together. Each starts from the last one's plans."""

    def step(self, prices: Array, target_mw: Array, slope_mw: Array) -> Array:
        """Find the demand that minimises each fleet's cost plus Σ(demand − target)²/(2·slope).

        The three arguments and the result are [fleet, step].
        """

    def responses(self) -> Sequence[Response]:
        """Give the plan behind each fleet's latest demand. The next step overwrites them."""


@runtime_checkable
class ProximalFleet(Fleet, Protocol):
    """A fleet on one channel that can take the proximal step of the solver's `Proximal` rule."""

    def suggested_slope_mw(self, typical_price: float) -> float | Array:
        """Suggest a slope for the bid in MW per unit of price, or one for each step.

        It is 0 if the fleet ignores prices, and otherwise positive throughout.
        """

    @classmethod
    def batch(cls, fleets: Sequence[Self], steps: int) -> ProximalBatch:
        """Lay out fleets of this kind side by side, for a cycle of so many steps."""


class Population(Protocol):
    """Individual devices, held as arrays."""

    @property
    def channels(self) -> Array:
        """The market's channels that it trades on, each once."""

    def act(self, step: int) -> Array:
        """Move every device through one step, and return their demand in MW by channel."""

    def settle(self, step: int, prices: Array) -> None:
        """Learn the prices at which that step cleared."""

    def state(self) -> State:
        """Every array that changes as the population runs."""


def nest(prefix: str, state: State) -> State:
    """Put a prefix before each name in a part's state, so that it can join its owner's."""
    return {f"{prefix}.{name}": array for name, array in state.items()}
