"""Choosing the next offer when every fleet can take a proximal step.

This is the alternating direction method of multipliers. In each round:

1. Fleet i bids vᵢ − ρᵢλ, and the market clears. Call the cleared bid zᵢ.
2. The fleet finds the demand dᵢ that minimises its cost at λ plus Σ(dᵢ − zᵢ)²/2ρᵢ.
3. vᵢ moves toward dᵢ + ρᵢλ.

Step 2 has one answer even where best responses tie, and its work is linear in the hours.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from prosumer_agents.contracts import Array, PliantFleet, Response
from prosumer_agents.kernels import in_parallel
from prosumer_env.equilibrium.anderson import Anderson
from prosumer_env.equilibrium.game import Elastic, Game, Offer, Player

_RELAXATION = 1.5
_MEMORY = 0
_EVERY = 5
_RATIO = 5.0
_FACTOR = 2.0
_UP, _DOWN = 30.0, 1000.0
_NOISE = 1e-2


def are_pliant(players: Sequence[Player]) -> bool:
    return bool(players) and all(isinstance(player.fleet, PliantFleet) for player in players)


class Proximal:
    """Arrays of the fleets are [fleet, step], and hold only those that prices move."""

    stalled, strictness = False, 20.0

    def __init__(self, game: Game, prices: Array) -> None:
        self._game, self._prices, self._round = game, prices, 0
        fleets = [cast(PliantFleet, player.fleet) for player in game.players]
        give_mw = np.array([fleet.give_mw(game.typical_price) for fleet in fleets])
        self._moving = np.flatnonzero(give_mw)
        self._fleets, self._give_mw = [fleets[i] for i in self._moving], give_mw[self._moving]
        self._channel: Array = np.array([p.channels[0] for p in game.players])[self._moving]
        self._at_channel = np.eye(prices.shape[1])[self._channel]
        self._responses: dict[int, Response] = dict(
            zip(
                np.flatnonzero(give_mw == 0).tolist(),
                game.best_responses(prices, np.flatnonzero(give_mw == 0).tolist()),
                strict=True,
            )
        )
        self._softness = np.ones(prices.shape[::-1])
        """A factor on the slopes, as [channel, step]."""
        self._cleared_mw = np.zeros((len(self._moving), len(prices)))
        self._bid_mw = self._cleared_mw + self._slope_mw * prices.T[self._channel]
        self._anderson = Anderson(_MEMORY)
        self._moves = np.zeros((2, *self._softness.shape))

    @property
    def _slope_mw(self) -> Array:
        return self._give_mw[:, None] * self._softness[self._channel]

    def offer(self) -> Offer:
        slope_mw = self._slope_mw
        demand_mw = self._approach(slope_mw)
        excess_mw = demand_mw - self._cleared_mw
        total_slope_mw = slope_mw.T @ self._at_channel
        per_mw = 1 / np.where(total_slope_mw > 0, total_slope_mw, np.inf)
        answered = self._prices + excess_mw.T @ self._at_channel * per_mw
        self._demand_mw = demand_mw
        if _MEMORY and self._round:
            weight = 1 / np.sqrt(slope_mw)
            self._bid_mw = self._anderson.next(
                self._bid_mw + _RELAXATION * excess_mw, excess_mw * weight
            )
        else:
            self._bid_mw = self._bid_mw + _RELAXATION * excess_mw
        elastic = Elastic(total_slope_mw, (self._bid_mw - demand_mw).T @ self._at_channel * per_mw)
        mixtures = [[(1.0, self._responses[i])] for i in range(len(self._game.players))]
        return Offer(mixtures, elastic, answered, moved=total_slope_mw[0] > 0)

    def learn(self, prices: Array) -> None:
        slope_mw = self._slope_mw
        cleared_mw = self._bid_mw - slope_mw * prices.T[self._channel]
        total_slope_mw = self._at_channel.T @ slope_mw
        self._moves[0] += (total_slope_mw * (prices - self._prices).T) ** 2
        self._moves[1] += (self._at_channel.T @ (cleared_mw - self._cleared_mw)) ** 2
        self._prices, self._cleared_mw = prices, cleared_mw
        self._round += 1
        if _EVERY and self._round % _EVERY == 0:
            self._rebalance()

    def _rebalance(self) -> None:
        by_price, by_demand = self._moves
        noise = _NOISE * (by_price + by_demand).mean()
        change = np.where(by_price > _RATIO**2 * by_demand + noise, 1 / _FACTOR, 1.0)
        change = np.where(by_demand > _RATIO**2 * by_price + noise, _FACTOR, change)
        self._softness = np.clip(self._softness * change, 1 / _DOWN, _UP)
        self._bid_mw = self._cleared_mw + self._slope_mw * self._prices.T[self._channel]
        self._moves[:] = 0
        self._anderson.forget()

    def _approach(self, slope_mw: Array) -> Array:
        demand_mw = np.empty_like(self._cleared_mw)

        def step(first: int, stop: int) -> None:
            for row in range(first, stop):
                player, prices = int(self._moving[row]), self._prices[:, self._channel[row], None]
                response = self._responses[player] = self._fleets[row].approach(
                    prices, self._cleared_mw[row], slope_mw[row], self._responses.get(player)
                )
                demand_mw[row] = response.demand_mw[:, 0]

        in_parallel(step, len(demand_mw), grain=self._game.grain)
        return demand_mw
