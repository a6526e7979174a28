"""The day-ahead market: each midnight, the operator clears the coming day on its forecasts."""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from prosumer_agents.battery.fleets.cycle import CycleResponse
from prosumer_agents.battery.known import CROWD_BINS, Forecast
from prosumer_agents.battery.policies.ahead import Bidder, planned_hours
from prosumer_agents.battery.population import Batteries
from prosumer_agents.calendar import DAY_HOURS, ONE_DAY
from prosumer_agents.contracts import Array, Response, State
from prosumer_env.equilibrium import Game, find_equilibrium
from prosumer_env.simulation import MarketRecord
from prosumer_env.studies.prosumers.forecasts import Forecasts
from prosumer_env.studies.prosumers.game import game_of, spread_over


class DayAheadMarket:
    """The `Operator` of one run, which publishes each day's prices as that day opens.

        published = the LMPs of (forecasts as given + the draw that is expected + the bids)

    The operator expects batteries that do not bid to draw their mean of the last `expects_days`,
    and days before the run had no storage. The bids are the first day of the bidders' equilibrium
    on corrected forecasts, beside that same expected draw. This market is this project's.

    A day with no bids follows from the forecasts and from the days before it. So its prices are
    worked out only if somebody asks for them, and no checkpoint holds them.

    Parameters
    ----------
    record
        The run's prices and demand so far.
    channels
        Each population's buses, or None for a population that bids.
    first_day
        The scenario's day on which the run begins.
    live
        If false, the batteries take prices: what is published is cleared without them.
    fleet_size
        The run's fleet, as a multiple of the scenario's.
    """

    def __init__(
        self,
        forecasts: Forecasts,
        record: MarketRecord,
        channels: Sequence[Array | None],
        first_day: int = 0,
        live: bool = True,
        fleet_size: float = 1.0,
    ) -> None:
        self._forecasts, self._record, self._channels = forecasts, record, channels
        self._first_day, self._live, self._fleet_size = first_day, live, fleet_size
        self.crowd = np.zeros(CROWD_BINS)
        self.has_bids = any(buses is None for buses in channels)
        self.cleared, self.unconverged = np.zeros((2, len(record.prices) // DAY_HOURS), bool)
        """For each day, whether its prices are out, and whether its bids failed to converge."""

    def open_day(self, day: int, populations: Sequence[Batteries]) -> None:
        """Take the day's bids, clear them, give each bidder its plans, and publish the prices."""
        bidders = [
            (each, policy)
            for each in populations
            if isinstance(policy := each.policy.acting, Bidder)
            and DAY_HOURS * day >= each.policy.idle_until
        ]
        if bidders and not self.cleared[day]:
            self._publish(day, self._clear_bids(day, bidders))

    def count_crowd(self, populations: Sequence[Batteries]) -> None:
        """Set `crowd` from the devices' charges, before any of them moves in the coming hour."""
        counts = sum(
            p.weight * p.homes.count * p.histogram(CROWD_BINS).mean(axis=0) for p in populations
        )
        self.crowd[:] = counts / np.sum(counts)

    def published(self, day: int) -> Array:
        """Give the prices that were published for a day, as [hour, bus]."""
        day = min(day, len(self.cleared) - 1)  # An episode's last observation is past its end.
        if not self.cleared[day]:
            assert not (self.has_bids and self._live), "The day's bids must be taken first."
            self._publish(day, 0.0)
        return self._prices[day].copy()

    def all_published(self) -> Array:
        """Give every day's published prices, as [step, bus], once the run has finished."""
        return np.concatenate([self.published(day) for day in range(len(self.cleared))])

    def forecast(self, day: int) -> Forecast:
        """Give the forecast on which a day's prices were cleared."""
        return self._forecasts.summary(self._first_day + day).scaled(self._fleet_size)

    def lmp(self, step: int) -> Array:
        """Give the prices at which an earlier step cleared, by bus."""
        return self._record.prices[step]

    def net_demand_mw(self, step: int) -> float:
        """Give the net demand that occurred in an earlier step."""
        return self._forecasts.occurred_mw(DAY_HOURS * self._first_day + step)

    def state(self) -> State:
        """Give the arrays that a checkpoint needs, of which there are none without bids."""
        if not self.has_bids:
            return {}
        return {"prices": self._prices, "cleared": self.cleared, "unconverged": self.unconverged}

    @cached_property
    def _prices(self) -> Array:
        return ONE_DAY.by_day(np.zeros_like(self._record.prices))

    def _publish(self, day: int, bids_mw: Array | float) -> None:
        market = self._forecasts.market(self._first_day + day)
        self._prices[day] = market.prices(self._expected_mw(day) + bids_mw * self._live)
        self.cleared[day] = True

    def _expected_mw(self, day: int) -> Array:
        """Find what the batteries that do not bid are expected to draw, as [hour, bus]."""
        expected_mw = np.zeros((DAY_HOURS, self._record.prices.shape[1]))
        fields = self._forecasts.scenario.day_ahead
        count = fields.expects_days if fields and self._live else 0
        for buses, demand_mw in zip(self._channels, self._record.demand_mw, strict=True):
            if count and buses is not None:
                days_mw = ONE_DAY.by_day(demand_mw)[max(day - count, 0) : day]
                expected_mw[:, buses] += days_mw.sum(axis=0) / count
        return expected_mw

    def _clear_bids(self, day: int, bidders: Sequence[tuple[Batteries, Bidder]]) -> Array:
        """Give each bidder its plans, and return what they will draw today, as [hour, bus]."""
        knowns = [each.known(DAY_HOURS * day) for each, _ in bidders]
        players = [
            player
            for (each, policy), known in zip(bidders, knowns, strict=True)
            for player in spread_over(policy.fleets(known, each.weight), each.channels)
        ]
        market = self._forecasts.corrected_market(
            self._first_day + day, planned_hours(knowns[0]), self._expected_mw(day)
        )
        game = game_of(market, players, self._forecasts.scenario.solver)
        plans = cast(list[CycleResponse], self._plans(day, game))
        bids_mw, first = np.zeros((DAY_HOURS, game.base_prices.shape[1])), 0
        for player, plan in zip(players, plans, strict=True):
            bids_mw[:, player.channels[0]] += (plan.demand_mw[:, 0] - plan.wasted())[:DAY_HOURS]
        for _, policy in bidders:
            policy.awarded = plans[first : (first := first + policy.groups)]
        return bids_mw

    def _plans(self, day: int, game: Game) -> list[Response]:
        if not self._live:
            return game.best_responses(game.base_prices, range(len(game.players)))
        # Yesterday's bids save no rounds as a start, and would linger wherever today's plans tie.
        found = find_equilibrium(game)
        self.unconverged[day] = not found.converged
        return [response for ((_, response),) in found.mixtures]
