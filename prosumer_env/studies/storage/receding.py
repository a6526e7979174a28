"""The receding horizon: at each step, solve the game on a forecast, and take its first step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from prosumer_agents.battery.fleets.one_day import DayPolicy, OneDayFleet
from prosumer_agents.battery.known import Known
from prosumer_agents.battery.population import Batteries, Policy
from prosumer_agents.contracts import Array, State
from prosumer_agents.draws import Stream
from prosumer_agents.kernels import density_of
from prosumer_env.equilibrium import Elastic, Game, Player, find_equilibrium
from prosumer_env.studies.storage.fields import StorageScenario


class Forecaster:
    """The operator, who measures the fleets' charge and broadcasts prices for the time ahead."""

    def __init__(
        self, day_game: Game, scenario: StorageScenario, error_mw: float, stream: Stream
    ) -> None:
        assert scenario.receding
        self._game, self._curve = day_game, scenario.market.curve
        self._demand_mw = scenario.market.demand_mw(scenario.steps, scenario.timezone)[:, None]
        self._fixed_end = scenario.receding.fixed_end
        # One path serves every forecast, so that each is a revision of the one before.
        draws = stream.at().standard_normal((scenario.days + 1) * scenario.steps)
        self._error_mw = error_mw * np.sqrt(day_game.step_hours) * draws.cumsum()
        self.last_prices = day_game.base_prices.copy()
        """The latest forecast for each step of the day, from which the next solve starts."""
        self.populations: Sequence[Batteries] = ()
        self._step, self._policies = -1, list[Policy]()

    def policy(self, step: int, fleet: int) -> Policy:
        """Give a fleet's answer to the forecast made at this step, whose clock starts from it."""
        if step != self._step:
            self._step, self._policies = step, self._replan(step)
        return self._policies[fleet]

    def _replan(self, step: int) -> list[Policy]:
        per_day = len(self._demand_mw)
        ahead = step + np.arange(per_day - step % per_day if self._fixed_end else per_day)
        error_mw = self._error_mw[ahead] - self._error_mw[step]
        forecast_mw = self._demand_mw[ahead % per_day] + error_mw[:, None]

        def clear(storage_mw: Array, elastic: Elastic | None) -> Array:
            return self._curve.clear(forecast_mw + storage_mw, elastic)

        pairs = zip(self._game.players, self.populations, strict=True)
        fleets = [self._from_now(player.fleet, batteries) for player, batteries in pairs]
        players = [Player(fleet, [0]) for fleet in fleets]
        base_prices = self._curve.clear(forecast_mw)
        game = replace(self._game, clear=clear, players=players, base_prices=base_prices)
        first_guess = self.last_prices[ahead % per_day]
        prices = find_equilibrium(game, first_guess).require_converged().prices
        self.last_prices[ahead % per_day] = prices
        return [
            DayPolicy(fleet, prices, each.charge)
            for fleet, each in zip(fleets, self.populations, strict=True)
        ]

    def _from_now(self, fleet: object, batteries: Batteries) -> OneDayFleet:
        """Restart a fleet from its present charges. A rolling day ends at their mean."""
        assert isinstance(fleet, OneDayFleet)
        charge = batteries.charge
        density = density_of(charge, np.full(len(charge), 1 / len(charge)), len(fleet.start))
        target = fleet.target if self._fixed_end else charge.mean()
        return replace(fleet, start=density, target=target)


@dataclass
class Replanning(Policy):
    """Takes the first step of its best answer to the latest forecast."""

    forecaster: Forecaster
    fleet: int

    def steps(self, known: Known) -> Array:
        return self.forecaster.policy(known.step, self.fleet).steps(replace(known, step=0))

    def state(self) -> State:
        return {"last_prices": self.forecaster.last_prices}
