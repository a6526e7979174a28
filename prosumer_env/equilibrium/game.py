"""A cycle's game between one market and some fleets. Arrays are [step, channel]."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array, Fleet, Mixture, Response
from prosumer_agents.kernels import map_in_parallel
from prosumer_env.errors import warn

_FEW_DAYS = 3
"""In a cycle this short, a fleet's answer is mostly Python, which threads cannot share."""


class Elastic(NamedTuple):
    """The slope of a bid: at a price λ, a demand D becomes D − slope_mw·(λ − price)."""

    slope_mw: Array
    price: Array


@dataclass(frozen=True)
class Player:
    """A fleet, and the market's channels that it trades on."""

    fleet: Fleet
    channels: list[int]

    def respond(self, prices: Array) -> Response:
        return self.fleet.respond(prices[:, self.channels])


@dataclass(frozen=True)
class Game:
    """Everything that the solver knows of a study."""

    clear: Callable[[Array, Elastic | None], Array]
    """Gives the cycle's prices, for the players' demand and perhaps a slope on it."""
    players: Sequence[Player]
    base_prices: Array
    """The prices when no device answers them."""
    step_hours: float
    tolerance: float
    max_iterations: int
    searches: int = 2
    """Where plans mix, how many best responses each fleet finds between two clearings."""
    least_softness: float = 1e-6
    """The least share of its first slope to which the `Proximal` rule may stiffen a bid."""

    @property
    def days(self) -> int:
        return max(round(len(self.base_prices) * self.step_hours / DAY_HOURS), 1)

    @property
    def grain(self) -> int:
        """The fewest players for which a thread is worth starting."""
        return 1 if self.days > _FEW_DAYS else max(len(self.players), 1)

    @cached_property
    def power_mw(self) -> Array:
        """The players' power on each channel."""
        power_mw = np.zeros(self.base_prices.shape[1])
        for player in self.players:
            power_mw[player.channels] += player.fleet.power_mw
        return power_mw

    @cached_property
    def devices(self) -> float:
        return sum(player.fleet.count for player in self.players)

    @cached_property
    def typical_price(self) -> float:
        """A positive price of the right order, even if most are zero or a few are spikes."""
        sizes = np.abs(self.base_prices)
        return float(np.median(sizes[sizes > 1e-6])) if sizes.max() > 1e-6 else 1.0

    def price_unit(self, prices: Array) -> float:
        """Find the players' effect on price, clipped to between 1% and 100% of a typical price.

        It is the largest effect in a day, and the RMS effect in a longer cycle.
        """
        effects = np.abs(prices - self.base_prices)
        effect = effects.max() if self.days == 1 else rms(effects[:, self.power_mw > 0])
        return float(np.clip(effect, self.typical_price / 100, self.typical_price))

    def demand_mw(self, mixtures: Sequence[Mixture]) -> Array:
        """Add up the players' demand in MW, with each plan weighted by its share of the fleet."""
        demand_mw = np.zeros_like(self.base_prices)
        for player, mixture in zip(self.players, mixtures, strict=True):
            for share, response in mixture:
                demand_mw[:, player.channels] += share * response.demand_mw
        return demand_mw

    def best_responses(self, prices: Array, players: Sequence[int]) -> list[Response]:
        """Find the best plan of each of these players, and warn if any did not settle."""
        found = map_in_parallel(lambda n: self.players[n].respond(prices), players, self.grain)
        _warn_unless([response.settled for response in found])
        return found

    def regret(self, mixture: Mixture, best: Response) -> float:
        """Find the money that a fleet loses over a cycle by following `mixture` in place of `best`.

            Σ_k share_k·J(plan_k) − J(best),   where J = Δt·Σ λ·demand_mw + own cost

        The prices λ are those that `best` answers, and Δt is `step_hours`.
        """

        def cost(response: Response) -> float:
            bill = float(np.vdot(best.prices, response.demand_mw)) * self.step_hours
            return bill + response.cost_beside(best)

        return sum(share * cost(response) for share, response in mixture) - cost(best)

    def exploitability(self, mixtures: Sequence[Mixture], prices: Array) -> float:
        """Find what a device would gain in a day, on average, by switching to its best plan.

            Σ over fleets of max(regret, 0) / (days·devices)

        The best plans are solved afresh at `prices`, so this checks the solver. It is zero at an
        equilibrium.
        """

        def lost(player: int) -> tuple[float, bool]:  # A year's plans are too large to keep.
            best = self.players[player].respond(prices)
            return max(self.regret(mixtures[player], best), 0.0), best.settled

        found = map_in_parallel(lost, range(len(mixtures)), self.grain)
        _warn_unless([settled for _, settled in found])
        gain = sum(regret for regret, _ in found)
        return gain / self.days / max(self.devices, 1)


@dataclass(frozen=True)
class Offer:
    """The players' demand in one round, and the slope with which they bid it."""

    demand_mw: Array
    mixtures: Callable[[], list[Mixture]]
    """Gives the plans behind that demand, which only the last rounds need."""
    elastic: Elastic
    answered: Array
    """The prices to which the mixtures are best, or within `regret` of best."""
    regret: float = 0.0
    moved: Array | None = None
    """The channels on which some player answers prices, if not all that they trade on."""


def rms(values: Array) -> float:
    # Not by a dot product: BLAS would wake threads that spin on the cores that the fleets need.
    return math.sqrt(np.square(values).sum() / values.size)


def _warn_unless(settled: Sequence[bool]) -> None:
    if not all(settled):
        warn(
            "A fleet's best response did not settle, so exploitability and the scores that "
            "rest on it are approximate. Lower discount, or give the batteries some fade."
        )
