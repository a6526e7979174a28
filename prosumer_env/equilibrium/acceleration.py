"""Choosing the next trial price when every fleet's response is smooth.

At a trial price, the fleets bid their response with a slope as steep as it can be. The price
that clears this bid is a continuous, non-expansive function of the trial, even where the market's
own price jumps. Anderson acceleration finds its fixed point.
"""

from collections import deque

import numpy as np

from prosumer_agents.contracts import Array
from prosumer_env.equilibrium.game import Elastic, Game, Offer

_MEMORY = 12
_PATIENCE = 20


def steepest_slopes(game: Game, prices: Array) -> Array | None:
    """Add up the players' `slope_mw`, as [step, channel], or give None if some response jumps."""
    floored = np.maximum(np.abs(prices), game.typical_price / 4)
    slope_mw = np.zeros_like(prices)
    for player in game.players:
        own = player.fleet.slope_mw(floored[:, player.channels])
        if own is None:
            return None
        slope_mw[:, player.channels] += own
    return slope_mw


class Acceleration:
    """Anderson acceleration of the map from a trial price p to the price λ that clears.

        λ_k = the market's price for the bid D(p_k) − ρ·(λ − p_k)
        r_k = √ρ·(λ_k − p_k)
        p_{k+1} = λ_k − Σ_j γ_j·Δλ_j,   where γ minimises ‖r_k − Σ_j γ_j·Δr_j‖² plus a small ridge

    D is the fleets' best response in MW, and ρ is `slope_mw`, both [step, channel]. Δ is the change
    from one round to the next, over the last 12 rounds. If ‖r‖ more than doubles, the history is
    dropped and the next trial is the previous λ. The elastic bid is this project's.
    """

    # Where fleets barely respond, the error is many times the residual. Extra rounds cost little.
    strictness = 20.0

    def __init__(self, game: Game, prices: Array, slope_mw: Array) -> None:
        self._game, self._trial, self._slope_mw = game, prices, slope_mw
        self._weight = np.sqrt(slope_mw).ravel()
        self._cleared: deque[Array] = deque(maxlen=_MEMORY)
        self._residuals: deque[Array] = deque(maxlen=_MEMORY)
        self._milestone, self._rounds_since_halving = np.inf, 0

    @property
    def stalled(self) -> bool:
        """Whether the residual has stopped halving, as when prices near zero make demand jump."""
        return self._rounds_since_halving >= _PATIENCE + int((self._game.power_mw > 0).sum()) // 2

    def offer(self) -> Offer:
        mixtures = [[(1.0, player.respond(self._trial))] for player in self._game.players]
        elastic = Elastic(self._slope_mw, self._trial)
        return Offer(self._game.demand_mw(mixtures), lambda: mixtures, elastic, self._trial)

    def learn(self, prices: Array) -> None:
        residual = (prices - self._trial).ravel() * self._weight
        size = float(np.linalg.norm(residual))
        self._rounds_since_halving += 1
        if size < self._milestone / 2:
            self._milestone, self._rounds_since_halving = size, 0
        if len(self._residuals) > 1 and size > 2 * np.linalg.norm(self._residuals[-1]):
            self._trial = self._cleared[-1].reshape(prices.shape)
            self._cleared.clear()
            self._residuals.clear()
            return
        self._cleared.append(prices.ravel())
        self._residuals.append(residual)
        self._trial = prices - self._correction().reshape(prices.shape)

    def _correction(self) -> Array:
        changes = np.diff(np.array(self._residuals), axis=0)
        latest = self._residuals[-1]
        # The ridge bounds the leap where the residual is flat, as it is on a jump in price.
        ridge = 1e-6 * (latest @ latest) + 1e-12 * np.vdot(changes, changes) + 1e-300
        gram = changes @ changes.T + ridge * np.eye(len(changes))
        weights = np.linalg.solve(gram, changes @ latest)
        return weights @ np.diff(np.array(self._cleared), axis=0)
