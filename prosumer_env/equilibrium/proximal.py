"""Choosing the next offer when every fleet can take a proximal step.

This is the alternating direction method of multipliers. In each round:

1. Fleet i bids vᵢ − ρᵢλ, and the market clears. Call the cleared bid zᵢ.
2. The fleet finds the demand dᵢ that minimises its cost at λ plus Σ(dᵢ − zᵢ)²/2ρᵢ.
3. vᵢ moves by r·(dᵢ − zᵢ), for a relaxation r between 1 and 2.

Step 2 has one answer even where best responses tie, and its work is linear in the hours. The slope
ρ adapts for each bus and hour, since an hour on a jump in price and one on a plateau need slopes
that are orders of magnitude apart.

Most games converge in the early rounds. What lasts longer is near-ties: on a congested grid, many
fleets trade hours with each other for tiny gains, and each trade crawls until it meets a bound.
Later rounds hasten only the trades whose gain the tolerance can see. They also take r = 1, since a
relaxed bid overshoots a crawling demand by more than the tolerance allows.

Here λ is the price, d, v and z are in MW, and ρ is in MW per unit of price. This use of the method
is this project's.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from prosumer_agents.contracts import Array, Mixture, ProximalFleet
from prosumer_agents.kernels import sum_by_group
from prosumer_env.equilibrium.acceleration import Acceleration, steepest_slopes
from prosumer_env.equilibrium.game import Elastic, Game, Offer, Player

_MOST_SOFTNESS = 1e4
_EARLY_ROUNDS = 100


class _Pace(NamedTuple):
    relaxation: float
    imbalance: float
    """The ratio of the two residuals beyond which a slope adapts."""
    strictness: float


_SMOOTH = _Pace(1.6, 5.0, Acceleration.strictness)
_TIED = _Pace(1.3, 2.0, 1.0)
"""Without fade the rounds spiral about the answer, and less relaxation damps that sooner."""
_BY_HOUR = _Pace(1.5, 10.0, 1.0)
"""Slopes that already follow the power plugged in, as those of vehicles do, need less adapting."""


def take_proximal_steps(players: Sequence[Player]) -> bool:
    """Whether there are players, and all of them can take a proximal step."""
    kinds = {type(player.fleet): player.fleet for player in players}  # The check is slow.
    return bool(kinds) and all(isinstance(fleet, ProximalFleet) for fleet in kinds.values())


class Proximal:
    """The module's three steps, for all players. Arrays are [channel, step] or [fleet, step].

    A fleet that no price moves gives its best response once, and has no row.
    """

    stalled = False

    def __init__(self, game: Game, prices: Array) -> None:
        self._game, self._round, self._window, self._next_rebalance = game, 0, 0, 3
        pace = _TIED if steepest_slopes(game, prices) is None else _SMOOTH
        fleets = [cast(ProximalFleet, player.fleet) for player in game.players]
        suggested = [np.ravel(fleet.suggested_slope_mw(game.typical_price)) for fleet in fleets]
        slopes_mw = np.empty((len(fleets), max(map(len, suggested))))
        for row, own_mw in zip(slopes_mw, suggested, strict=True):
            row[:] = own_mw
        pace = _BY_HOUR if slopes_mw.shape[1] > 1 else pace
        self._relaxation, self._imbalance, self.strictness = pace
        fixed = np.flatnonzero(slopes_mw[:, 0] == 0).tolist()
        self._moving = np.flatnonzero(slopes_mw[:, 0])
        self._fixed = dict(zip(fixed, game.best_responses(prices, fixed), strict=True))
        self._fixed_mw = game.demand_mw(
            [[(1.0, self._fixed[n])] if n in self._fixed else [] for n in range(len(fleets))]
        )
        moving = [fleets[player] for player in self._moving]
        self._batch = moving[0].batch(moving, len(prices)) if moving else None
        self._slope_mw = slopes_mw[self._moving]
        """Each fleet's first slope, which `_softness` then multiplies."""
        self._channel: Array = np.array([p.channels[0] for p in game.players])[self._moving]
        self._total_slope_mw = sum_by_group(self._channel, self._slope_mw, prices.shape[1])
        self._prices = prices.T.copy()
        self._softness = np.ones_like(self._prices)
        """A factor on the fleets' slopes, for each channel and step."""
        self._delivered_mw = np.zeros((len(self._moving), len(prices)))
        """Each fleet's bid at `_prices`."""
        self._bid_change_mw = np.zeros_like(self._prices)
        self._moves, self._net_moves = np.zeros((2, 2, *self._prices.shape))
        """What price and demand moved the bids by in the last `_window` rounds, squared and net."""

    def offer(self) -> Offer:
        """Take steps 2 and 3 for every fleet, and return the bid for the next step 1."""
        channel, demand_mw, count = self._channel, self._delivered_mw, len(self._prices)
        if self._batch:
            slopes_mw = self._slope_mw * self._softness[channel]
            demand_mw = self._batch.step(self._prices[channel], self._delivered_mw, slopes_mw)
        excess_mw = demand_mw - self._delivered_mw
        self._delivered_mw += self._relaxation * excess_mw
        total_excess_mw = sum_by_group(channel, excess_mw, count)
        slope_mw, moved = self._total_slope_mw * self._softness, self._total_slope_mw[:, 0] > 0
        shift = total_excess_mw / np.where(moved[:, None], slope_mw, 1)
        self._bid_change_mw = self._relaxation * total_excess_mw
        # The market takes the demand d, so what relaxation adds beyond d goes into the bid's price.
        elastic = Elastic(slope_mw.T, (self._prices + (self._relaxation - 1) * shift).T)
        total_mw = self._fixed_mw + sum_by_group(channel, demand_mw, count).T
        return Offer(total_mw, self._mixtures, elastic, (self._prices + shift).T, moved=moved)

    def learn(self, prices: Array) -> None:
        """Finish step 1: find each cleared bid z at the new `prices`, as [step, channel]."""
        before, self._prices = self._prices, prices.T.copy()
        retreat = self._softness * (self._prices - before)
        self._delivered_mw -= self._slope_mw * retreat[self._channel]
        retreat_mw = self._total_slope_mw * retreat
        moves_mw = np.array([retreat_mw, self._bid_change_mw - retreat_mw])
        self._moves += moves_mw**2
        self._net_moves += moves_mw
        self._round, self._window = self._round + 1, self._window + 1
        if self._round >= self._next_rebalance:
            self._rebalance()
            # Ever more seldom, since the method is sure to converge only under fixed slopes.
            self._next_rebalance += max(3, self._round // 40)

    def soften(self) -> None:
        """Undo all stiffening, once the prices agree and some fleet still has a better plan.

        On a jump in price a bus's total is fixed, so its bids stiffen until its fleets can no
        longer trade that hour among themselves.
        """
        self._softness = np.maximum(self._softness, 1.0)

    def _mixtures(self) -> list[Mixture]:
        moving = self._batch.responses() if self._batch else []
        plans = self._fixed | dict(zip(self._moving.tolist(), moving, strict=True))
        return [[(1.0, plans[player])] for player in range(len(plans))]

    def _rebalance(self) -> None:
        """Adapt the slopes to the rounds since they last adapted."""
        if self._round < _EARLY_ROUNDS:
            change = self._to_balance(self._moves)
        else:
            self._relaxation, change = 1.0, self._to_end_crawls()
        self._softness = np.clip(self._softness * change, self._game.least_softness, _MOST_SOFTNESS)
        self._moves[:], self._net_moves[:], self._window = 0, 0, 0

    def _to_balance(self, moves: Array) -> Array:
        """Stiffen a bid where the price does the moving, and soften it where the demand does."""
        by_price, by_demand = moves
        slight = 0.01 * moves.sum(axis=0).mean()
        change = np.where(by_price > self._imbalance**2 * by_demand + slight, 0.5, 1.0)
        change[by_demand > self._imbalance**2 * by_price + slight] = 2.0
        return change

    def _to_end_crawls(self) -> Array:
        """Hasten the demand that crawls toward a better hour, and slow that which gains nothing.

        Demand crawls at its slope times the gap in price. Moves are netted, so that a crawl
        outweighs a swing, and divided by the slope, so that a stiff bid's crawl counts too.
        """
        moves = self._net_moves**2 / self._softness
        change = self._to_balance(moves)
        change[moves[1] > 100 * moves[0] + moves.sum(axis=0).mean()] = 4.0
        tolerance, power_mw = self._game.tolerance / self.strictness, self._game.power_mw[:, None]
        slope_mw = self._total_slope_mw * self._softness
        allowed_mw = slope_mw * tolerance * self._game.price_unit(self._prices.T)
        pace_mw = np.sqrt(self._moves[1] / self._window)
        change[(pace_mw < 0.3 * allowed_mw) & (change > 1)] = 1.0
        is_restless = self._moves.sum(axis=0) / self._window > (tolerance * power_mw) ** 2
        change[is_restless & (pace_mw < 0.1 * allowed_mw) & (self._softness > 1)] = 0.5
        return change
