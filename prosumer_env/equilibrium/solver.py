"""The one fixed-point loop, and the certificate that it returns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from prosumer_agents.contracts import Array, Mixture
from prosumer_env.equilibrium.acceleration import Acceleration, steepest_slopes
from prosumer_env.equilibrium.game import Elastic, Game, rms
from prosumer_env.equilibrium.mixing import Mixing
from prosumer_env.equilibrium.proximal import Proximal, take_proximal_steps
from prosumer_env.errors import ConvergenceError, count_of

_LONG_CYCLE_SLACK = 5.0
_ROUNDS_BETWEEN_CHECKS = 10


@dataclass(frozen=True)
class Round:
    """One clearing of the players' offer, and how far it is from a fixed point."""

    demand_mw: Array | None
    """The players' demand. It is kept only for a day, since a year's rounds would fill memory."""
    price_residual: float
    """The largest gap between the prices that cleared and those that the players answered."""
    residual_mw: float
    """The largest gap between the players' demand and that at which the market gives its prices."""


@dataclass(frozen=True)
class Equilibrium:
    """The last round's prices and plans. They are an equilibrium only if `converged`."""

    game: Game
    prices: Array
    demand_mw: Array
    mixtures: list[Mixture]
    elastic: Elastic
    """The last bid's slope, under which `demand_mw` clears at exactly `prices`."""
    rounds: list[Round]
    converged: bool

    @cached_property
    def exploitability(self) -> float:
        """`Game.exploitability` of these plans at these prices, in money per device and day."""
        return self.game.exploitability(self.mixtures, self.prices)

    def require_converged(self, result: object = None) -> Self:
        """Return self if it converged, and otherwise raise `ConvergenceError` with `result`."""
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
    """Find prices λ = P(D(λ)), for the market's prices P and the fleets' best response D.

    In each round a rule makes an elastic bid, and the market clears it. The rule is `Proximal` if
    every fleet can take a proximal step, `Acceleration` if every response is smooth, and otherwise
    `Mixing`, which also takes over if acceleration stalls.

    Parameters
    ----------
    game
        The market, the fleets, the tolerance ε and the limit on rounds.
    start
        The first trial prices, as [step, channel]. The default is `game.base_prices`.
    on_round
        Called after each round with the number of rounds so far.

    Returns
    -------
    Equilibrium
        The last round. At the limit on rounds nothing is raised, and `converged` is False.

    Notes
    -----
    The certificate is this project's. Let π be the prices that the fleets answered, ρ and p the
    bid's slope and reference price, and u the fleets' largest effect on price, clipped to between
    1% and 100% of the typical price. A one-day cycle has converged when every plan repeats daily,
    and for every step and channel

        |λ − π| ≤ ε·u,   ρ·|λ − p| ≤ ε·(the channel's power),   regret ≤ ε·u·(total power)

    where ε is first divided by the rule's `strictness`. A longer cycle must meet the first two in
    root mean square at 5ε, with u from the RMS effect. Its exploitability must also be at most 5ε
    times a device's trade for an hour, at full power and the typical price.
    """
    rule = _first_rule(game, game.base_prices if start is None else start)
    rounds: list[Round] = []
    next_check = 0
    while True:
        offer = rule.offer()
        demand_mw, prices = offer.demand_mw, game.clear(offer.demand_mw, offer.elastic)
        moved = game.power_mw > 0 if offer.moved is None else offer.moved
        price_gaps = np.abs(prices - offer.answered) * moved
        demand_gaps_mw = np.abs(prices - offer.elastic.price) * offer.elastic.slope_mw
        kept_mw = demand_mw if game.days == 1 else None
        rounds.append(Round(kept_mw, float(price_gaps.max()), float(demand_gaps_mw.max())))
        on_round(len(rounds))
        last, gaps = len(rounds) >= game.max_iterations, (price_gaps, demand_gaps_mw)
        if game.days == 1:
            agrees = _each_step_agrees(game, prices, rule.strictness, offer.regret, *gaps)
        else:
            agrees = (last or len(rounds) >= next_check) and _agree_in_rms(game, prices, *gaps)
        if agrees or last:
            mixtures = offer.mixtures()
            found = Equilibrium(game, prices, demand_mw, mixtures, offer.elastic, rounds, True)
            if agrees and _is_settled(mixtures):
                if game.days == 1 or _leaves_little_to_gain(found):
                    return found
                next_check = len(rounds) + _ROUNDS_BETWEEN_CHECKS
            if last:
                return replace(found, converged=False)
        rule.learn(prices)
        if isinstance(rule, Proximal) and next_check == len(rounds) + _ROUNDS_BETWEEN_CHECKS:
            rule.soften()
        if rule.stalled:
            rule = Mixing(game, prices)


def _first_rule(game: Game, prices: Array) -> Proximal | Acceleration | Mixing:
    if take_proximal_steps(game.players):
        return Proximal(game, prices)
    slope_mw = steepest_slopes(game, prices)
    return Mixing(game, prices) if slope_mw is None else Acceleration(game, prices, slope_mw)


def _each_step_agrees(
    game: Game,
    prices: Array,
    strictness: float,
    regret: float,
    price_gaps: Array,
    demand_gaps_mw: Array,
) -> bool:
    """Judge demand against the players' power, and prices against the players' effect on them."""
    tolerance, price_unit = game.tolerance / strictness, game.price_unit(prices)
    power_mw = sum(player.fleet.power_mw for player in game.players)
    return bool(
        price_gaps.max() <= tolerance * price_unit
        and (demand_gaps_mw <= tolerance * game.power_mw).all()
        and regret <= tolerance * price_unit * power_mw
    )


def _agree_in_rms(game: Game, prices: Array, price_gaps: Array, demand_gaps_mw: Array) -> bool:
    """Judge a long cycle's gaps in RMS, since one hour can lag long after the rest are right."""
    traded = game.power_mw > 0
    if not traded.any():
        return True
    tolerance = _LONG_CYCLE_SLACK * game.tolerance
    if rms(demand_gaps_mw[:, traded] / game.power_mw[traded]) > tolerance:
        return False
    return rms(price_gaps[:, traded]) <= tolerance * game.price_unit(prices)


def _leaves_little_to_gain(found: Equilibrium) -> bool:
    """Judge exploitability against an hour's trade at full power and a typical price."""
    game = found.game
    trade = game.typical_price * game.power_mw.sum() / max(game.devices, 1)
    return bool(found.exploitability <= _LONG_CYCLE_SLACK * game.tolerance * trade)


def _is_settled(mixtures: list[Mixture]) -> bool:
    return all(response.settled for mixture in mixtures for _, response in mixture)
