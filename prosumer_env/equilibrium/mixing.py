"""Choosing the next offer when responses jump with price, so that the equilibrium mixes plans.

Each fleet keeps the plans that it has found, and shares itself among them. The shares are those
that best trade its own cost against staying near what the market last delivered. With the
market's elastic clearing, this is the alternating direction method of multipliers over a growing
set of plans. It needs far fewer rounds than averaging with fixed weights.
"""

import daqp
import numpy as np

from prosumer_agents.contracts import Array, Mixture, Response
from prosumer_env.equilibrium.game import Elastic, Game, Offer, Player

_ROUNDS_UNUSED = 6
_REBALANCE_EVERY = 5


class Plans:
    """One player's plans, and the share of it that follows each."""

    def __init__(self, player: Player, first: Response) -> None:
        self.player, self._best = player, first
        self._responses, self._shares, self._unused = [first], np.ones(1), np.zeros(1, int)
        self._moves: Array
        self._products: Array

    @property
    def mixture(self) -> Mixture:
        pairs = zip(self._shares.tolist(), self._responses, strict=True)
        return [(share, response) for share, response in pairs if share > 0]

    def add(self, best: Response) -> None:
        """Take in a new best response, and drop the plans that nobody has followed lately."""
        self._unused = np.where(self._shares > 0, 0, self._unused + 1)
        kept = np.flatnonzero(self._unused <= _ROUNDS_UNUSED)
        self._extend_products(kept, (best.demand_mw.ravel() - self._centre_mw) * self._weights)
        self._best, self._responses = best, [*(self._responses[k] for k in kept), best]
        self._shares, self._unused = np.r_[self._shares[kept], 0], np.r_[self._unused[kept], 0]

    def _extend_products(self, kept: Array, move: Array) -> None:
        """Keep the inner products of the `kept` plans, and add those of a new plan's `move`.

        Only the new row is computed, which is far cheaper than computing the whole matrix again.
        """
        count = len(kept)
        if count == len(self._moves):
            self._moves = np.concatenate([self._moves, np.empty_like(self._moves)])
        for place in np.flatnonzero(kept != np.arange(count)):
            self._moves[place] = self._moves[kept[place]]
        self._moves[count] = move
        self._products = np.pad(self._products[np.ix_(kept, kept)], (0, 1))
        self._products[count] = self._products[:, count] = self._moves[: count + 1] @ move

    def centre(self, slope_mw: Array) -> None:
        """Store each plan's demand as (d_k − the mixture's demand)/√ρ, for the slopes ρ."""
        demands = np.array([response.demand_mw.ravel() for response in self._responses])
        self._centre_mw, self._weights = self._shares @ demands, slope_mw.ravel() ** -0.5
        self._moves = (demands - self._centre_mw) * self._weights
        self._products = self._moves @ self._moves.T

    def reshare(self, prices: Array, step_hours: float) -> Array:
        """Choose the shares w ≥ 0, with Σw = 1, and return the change δ in demand that follows.

            minimise  Σ_k w_k·(π·d_k + own_cost_k/Δt) + Σ δ²/(2ρ)

        Here d_k is plan k's demand, π is `prices`, Δt is `step_hours`, and ρ holds the slopes last
        given to `centre`. d and δ are in MW, as [step, channel].
        """
        before, moves = self._shares, self._moves[: len(self._shares)]
        own_costs = np.array([response.cost_beside(self._best) for response in self._responses])
        costs = moves @ (prices.ravel() / self._weights) + own_costs / step_hours
        with_mean = self._products @ before
        curvature = self._products - with_mean - with_mean[:, None] + before @ with_mean
        self._shares = _minimise_on_simplex(curvature, costs - before @ costs, before)
        return ((self._shares - before) @ moves / self._weights).reshape(prices.shape)


class Mixing:
    """The solver's rule for fleets whose demand jumps with price. It is this project's.

    With the fleets' total demand d, the last prices λ and the last cleared bid z, a round is:

        1. π = λ + (d − z)/ρ
        2. Each fleet adds its best response to π to its plans, and calls `Plans.reshare`.
        3. The market clears the bid d − ρ·(λ′ − λ), which gives the next λ and z.

    Steps 1 and 2 run `Game.searches` times. Arrays are [step, channel]. The slope ρ, in MW per unit
    of price, halves or doubles every fifth round if one residual is five times the other.
    """

    stalled, strictness = False, 1.0

    def __init__(self, game: Game, prices: Array) -> None:
        self._game, self._prices, self._round = game, prices, 0
        self._plans = [Plans(player, player.respond(prices)) for player in game.players]
        self._demand_mw = game.demand_mw([plans.mixture for plans in self._plans])
        self._delivered_mw = self._demand_mw.copy()
        # At first a bid gives way by its whole power over the day's spread of prices.
        spread = np.ptp(np.clip(prices, -3 * game.typical_price, 3 * game.typical_price))
        self._price_unit = max(float(spread), game.typical_price / 100)
        self._slope_mw = np.tile(game.power_mw / self._price_unit, (len(prices), 1))
        self._answered, self._stiffness = prices, 0

    def offer(self) -> Offer:
        for plans in self._plans:
            plans.centre(self._slope_mw[:, plans.player.channels])
        self._reshare()
        for _ in range(self._game.searches):
            prices, regret = self._implied_prices(), 0.0
            for plans in self._plans:
                best = plans.player.respond(prices)
                regret += max(self._game.regret(plans.mixture, best), 0.0)
                plans.add(best)
            self._reshare()
        self._answered = self._implied_prices()
        mixtures = [plans.mixture for plans in self._plans]
        demand_mw, elastic = self._game.demand_mw(mixtures), Elastic(self._slope_mw, self._prices)
        return Offer(demand_mw, lambda: mixtures, elastic, self._answered, regret)

    def learn(self, prices: Array) -> None:
        traded = self._game.power_mw > 0
        demand_residual = np.linalg.norm((prices - self._prices)[:, traded])
        price_residual = np.linalg.norm((prices - self._answered)[:, traded])
        self._delivered_mw = self._demand_mw - self._slope_mw * (prices - self._prices)
        self._prices = prices
        self._round += 1
        if self._round % _REBALANCE_EVERY == 0:
            self._rebalance(float(demand_residual), float(price_residual))

    def _rebalance(self, demand_residual: float, price_residual: float) -> None:
        """Stiffen the bid if demand lags, and soften it if prices do."""
        lag = demand_residual / max(price_residual, 1e-300)
        change = 1 if lag > 5 else -1 if lag < 1 / 5 else 0
        if abs(self._stiffness + change) <= 10:
            self._stiffness += change
            self._slope_mw = self._slope_mw / 2.0**change

    def _implied_prices(self) -> Array:
        excess_mw = self._demand_mw - self._delivered_mw
        return self._prices + excess_mw / np.where(self._slope_mw > 0, self._slope_mw, 1)

    def _reshare(self) -> None:
        for plans in self._plans:
            channels = plans.player.channels
            prices = self._implied_prices()[:, channels]
            self._demand_mw[:, channels] += plans.reshare(prices, self._game.step_hours)


def _minimise_on_simplex(curvature: Array, gradient: Array, start: Array) -> Array:
    """Minimise a quadratic, given about `start`, over shares that sum to one."""
    count, scale = len(start), max(np.diag(curvature).max(), np.abs(gradient).max())
    if count == 1 or scale == 0:
        return start
    hessian = curvature / scale + 1e-9 * np.eye(count)
    upper, lower = np.r_[1 - start, 0.0], np.r_[-start, 0.0]
    sense = np.r_[np.zeros(count), 5].astype(np.intc)  # DAQP's code for an equality is 5.
    move, _, status, _ = daqp.solve(
        hessian, gradient / scale, np.ones((1, count)), upper, lower, sense, primal_tol=1e-10
    )
    if status < 1:  # The shares stay feasible, and the certificate shows what this has cost.
        return start
    shares = np.where(start + move > 1e-9, start + move, 0.0)
    return shares / shares.sum()
