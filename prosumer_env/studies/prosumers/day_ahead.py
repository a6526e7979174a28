"""The day-ahead market: each midnight, the operator clears the coming day on its forecasts."""

from functools import cached_property

import numpy as np

from prosumer_agents.battery.fleets.cycle import CycleResponse
from prosumer_agents.battery.known import Forecast
from prosumer_agents.battery.policies.ahead import Bidding, planned_hours
from prosumer_agents.battery.population import Batteries
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array, Response, State
from prosumer_env.equilibrium import Game, Player, find_equilibrium
from prosumer_env.simulation import Simulation
from prosumer_env.studies.prosumers.forecasts import Forecasts


class DayAheadMarket:
    """The `Operator` of one run. It clears a day when that day's prices are first asked for.

        published = the LMPs of (forecasts as given + the draw that is expected + the bids)

    The operator expects batteries that do not bid to draw their mean of the last `expects_days`,
    and days before the run had no storage. The bids are the first day of the bidders' equilibrium
    on corrected forecasts, beside that same expected draw. This market is this project's.

    Parameters
    ----------
    first_day
        The scenario's day on which the run begins.
    live
        If false, the batteries take prices: what is published is cleared without them.
    """

    def __init__(
        self,
        forecasts: Forecasts,
        run: Simulation[Batteries],
        first_day: int = 0,
        live: bool = True,
    ) -> None:
        self._forecasts, self._run, self._first_day, self._live = forecasts, run, first_day, live
        self.cleared, self.unconverged = np.zeros((2, run.calendar.days), bool)
        """For each day, whether its prices are out, and whether its bids fell short."""
        self._bidders = [
            (each, policy)
            for each in run.populations
            if isinstance(policy := each.policy.acting, Bidding)
        ]

    @property
    def has_bids(self) -> bool:
        return bool(self._bidders)

    def published(self, day: int) -> Array:
        day = min(day, len(self.cleared) - 1)  # An episode's last observation is past its end.
        if not self.cleared[day]:
            flexible_mw = self._expected_mw(day)
            if self._bidders:
                flexible_mw += self._bids_mw(day, flexible_mw)
            market = self._forecasts.market(self._first_day + day)
            self._prices[day], self.cleared[day] = market.prices(flexible_mw * self._live), True
        return self._prices[day].copy()

    def all_published(self) -> Array:
        """As [step, bus], once the run has finished."""
        return np.concatenate([self.published(day) for day in range(len(self.cleared))])

    def forecast(self, day: int) -> Forecast:
        return self._forecasts.summary(self._first_day + day)

    def net_demand_mw(self, step: int) -> float:
        return self._forecasts.occurred_mw(DAY_HOURS * self._first_day + step)

    def state(self) -> State:
        """Without bids, every day follows from the run's record."""
        if not self._bidders:
            return {}
        return {"prices": self._prices, "cleared": self.cleared, "unconverged": self.unconverged}

    @cached_property
    def _prices(self) -> Array:
        return self._run.calendar.by_day(np.zeros_like(self._run.prices))

    def _expected_mw(self, day: int) -> Array:
        run, expected_mw = self._run, np.zeros((DAY_HOURS, self._run.channels))
        fields = self._forecasts.scenario.day_ahead
        count = fields.expects_days if fields else 0
        for each, demand_mw in zip(run.populations, run.demand_mw, strict=True):
            if count and not isinstance(each.policy.acting, Bidding):
                days_mw = run.calendar.by_day(demand_mw)[max(day - count, 0) : day]
                expected_mw[:, each.channels] += days_mw.sum(axis=0) / count
        return expected_mw

    def _bids_mw(self, day: int, expected_mw: Array) -> Array:
        """Give each bidder its plans, and return what they will draw today, as [hour, bus]."""
        views = [each.view(DAY_HOURS * day) for each, _ in self._bidders]
        players = [
            Player(fleet, [int(each.channels[group * len(each.channels) // policy.groups])])
            for (each, policy), view in zip(self._bidders, views, strict=True)
            for group, fleet in enumerate(policy.fleets(view, each.stands_for))
        ]
        hours, solver = planned_hours(views[0]), self._forecasts.scenario.solver
        market = self._forecasts.corrected_market(
            self._first_day + day, hours, expected_mw * self._live
        )
        game = Game(
            market.prices, players, market.base_prices, 1.0, solver.tolerance, solver.max_iterations
        )
        responses = (
            self._equilibrium(day, game)
            if self._live
            else game.best_responses(game.base_prices, range(len(players)))
        )
        plans = [each for each in responses if isinstance(each, CycleResponse)]
        bids_mw, first = np.zeros_like(expected_mw), 0
        for player, plan in zip(players, plans, strict=True):
            bids_mw[:, player.channels[0]] += (plan.demand_mw[:, 0] - plan.wasted())[:DAY_HOURS]
        for _, policy in self._bidders:
            policy.awarded = plans[first : (first := first + policy.groups)]
        return bids_mw

    def _equilibrium(self, day: int, game: Game) -> list[Response]:
        # Yesterday's bids save no rounds as a start, and would linger wherever today's plans tie.
        found = find_equilibrium(game)
        self.unconverged[day] = not found.converged
        return [response for ((_, response),) in found.mixtures]
