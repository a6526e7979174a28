"""The one fixed-point loop, and the certificate that it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from prosumer_agents.contracts import Array, Mixture
from prosumer_env.equilibrium.acceleration import Acceleration, steepest_slopes
from prosumer_env.equilibrium.game import Elastic, Game, Offer
from prosumer_env.equilibrium.mixing import Mixing
from prosumer_env.errors import ConvergenceError, count_of


@dataclass(frozen=True)
class Round:
    """One clearing of the players' offer, and how far it is from a fixed point."""

    demand_mw: Array
    price_residual: float
    """The largest gap between the prices that cleared and those that the players answered."""
    residual_mw: float
    """The largest gap between the players' demand and that at which the market gives its prices."""


@dataclass(frozen=True)
class Equilibrium:
    """The last round's prices and plans. They are an equilibrium only if `converged`."""

    game: Game
    prices: Array
    mixtures: list[Mixture]
    elastic: Elastic
    """The last bid's slope, under which `demand_mw` clears at exactly `prices`."""
    rounds: list[Round]
    converged: bool

    @property
    def demand_mw(self) -> Array:
        return self.rounds[-1].demand_mw

    @cached_property
    def exploitability(self) -> float:
        return self.game.exploitability(self.mixtures, self.prices)

    def require_converged(self, result: object = None) -> Self:
        """Itself, or a `ConvergenceError` that carries `result`."""
        if not self.converged:
            last, remedy = self.rounds[-1], "Raise solver.max_iterations or solver.tolerance."
            if not _is_settled(self.mixtures):
                remedy = "The fleets' days do not come to repeat. Lower discount."
            raise ConvergenceError(
                f"The equilibrium did not converge in {count_of(len(self.rounds), 'round')}: the "
                f"price residual is {last.price_residual:.3g}, and the demand residual "
                f"{last.residual_mw:.3g} MW. {remedy}",
                result,
            )
        return self


def find_equilibrium(
    game: Game, start: Array | None = None, on_round: Callable[[int], None] = lambda count: None
) -> Equilibrium:
    """Alternate the players' offers with the market's clearing until the two agree."""
    prices = game.base_prices if start is None else start
    slope_mw = steepest_slopes(game, prices)
    rule = Mixing(game, prices) if slope_mw is None else Acceleration(game, prices, slope_mw)
    rounds: list[Round] = []
    while True:
        offer = rule.offer()
        demand_mw = game.demand_mw(offer.mixtures)
        prices = game.clear(demand_mw, offer.elastic)
        price_gaps = np.abs(prices - offer.answered) * (game.power_mw > 0)
        demand_gaps_mw = np.abs(prices - offer.elastic.price) * offer.elastic.slope_mw
        rounds.append(Round(demand_mw, float(price_gaps.max()), float(demand_gaps_mw.max())))
        on_round(len(rounds))
        converged = _is_converged(
            game, game.tolerance / rule.strictness, offer, prices, price_gaps, demand_gaps_mw
        )
        if converged or len(rounds) >= game.max_iterations:
            return Equilibrium(game, prices, offer.mixtures, offer.elastic, rounds, converged)
        rule.learn(prices)
        if rule.stalled:
            rule = Mixing(game, prices)


def _is_converged(
    game: Game,
    tolerance: float,
    offer: Offer,
    prices: Array,
    price_gaps: Array,
    demand_gaps_mw: Array,
) -> bool:
    """Judge demand against the players' power, and prices against the players' effect on them."""
    effect = np.abs(prices - game.base_prices).max()
    price_unit = np.clip(effect, game.typical_price / 100, game.typical_price)
    power_mw = sum(player.fleet.power_mw for player in game.players)
    return bool(
        price_gaps.max() <= tolerance * price_unit
        and (demand_gaps_mw <= tolerance * game.power_mw).all()
        and offer.regret <= tolerance * price_unit * power_mw
        and _is_settled(offer.mixtures)
    )


def _is_settled(mixtures: list[Mixture]) -> bool:
    return all(response.settled for mixture in mixtures for _, response in mixture)
