"""What a device offers: a `Fleet` to the equilibrium, and a `Population` to the simulation.

Both trade on *channels*, the columns of a market's prices: buses, or energy and response.
"""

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
        """`own_cost`, judged at the prices that `best` answers."""
        return self.own_cost


Mixture = list[tuple[float, Response]]
"""Shares of a fleet, each with the plan that it follows."""


class Fleet(Protocol):
    """A continuum of like devices that take prices as given."""

    @property
    def count(self) -> float:
        """How many devices the continuum stands for."""

    @property
    def power_mw(self) -> float:
        """The scale of its demand, against which a residual is judged."""

    def slope_mw(self, price: Array) -> Array | None:
        """Its steepest response, in MW per unit of price, or None if the response jumps."""

    def respond(self, prices: Array) -> Response:
        """Solve for the best policy, and carry the density forward under it."""


@runtime_checkable
class PliantFleet(Fleet, Protocol):
    """A fleet on one channel that can also weigh its bill against staying near a target."""

    def give_mw(self, typical_price: float) -> float:
        """A good slope for its bid, in MW per unit of price. It is 0 if no price moves it."""

    def approach(
        self, prices: Array, target_mw: Array, slope_mw: Array, last: Response | None
    ) -> Response:
        """The proximal step: minimise its cost plus Σ(demand − target)²/(2·slope)."""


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
    """A part's state, named so that it can join its owner's."""
    return {f"{prefix}.{name}": array for name, array in state.items()}
