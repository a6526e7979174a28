"""What batteries save the system, beside the most that they could have."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from prosumer_agents.battery.fleets.cycle import CycleResponse
from prosumer_agents.battery.population import Batteries
from prosumer_agents.contracts import Array
from prosumer_agents.homes.meter import WHOLESALE
from prosumer_env.equilibrium import Equilibrium, Game
from prosumer_env.scenarios.fields import Solver
from prosumer_env.simulation import Simulation
from prosumer_env.studies.network.market import CycleMarket
from prosumer_env.studies.prosumers.game import game_of, homes_of, players_of
from prosumer_env.studies.prosumers.model import Model, Owners


class BestCycle:
    """The most that the batteries could have saved the system over the scored days.

        saving_t = C_t(idle batteries) − C_t(the batteries' draw)

    C is the market's objective: the cost of generation, with shed and spilled energy at the
    lost-load price, and curtailed energy at minus the curtailment price. The best draw is the
    equilibrium of the scored days as one cycle, at the load and weather that occurred. That is
    solved at wholesale prices with no discount and no wear, so it also minimises ΣC. This benchmark
    is this project's.

    `saving` is in dollars, as [scored hour], or None if the solver did not converge.
    """

    def __init__(self, model: Model, solve: Callable[[Game], Equilibrium]) -> None:
        self._scored, steps = model.calendar.scored, np.array(model.calendar.scored)
        conditions = model.exogenous.occurred(self._scored, model.shocks)
        self._market = CycleMarket(model.scenario.grid, conditions)
        load_factor = model.shocks.factors["load"][steps]
        groups = [
            players_of(owners, homes_of(owners, steps, load_factor), 1.0)
            for owners in map(_at_wholesale, model.owners)
        ]
        players = [player for group in groups for player in group]
        # The scenario's own settings may be coarse, and every score hangs on this.
        found = solve(game_of(self._market, players, Solver(max_iterations=3000)))
        self.saving: Array | None = self._market.saving(self._market.clearings(found.demand_mw))
        if not found.converged:
            self.saving = None
            warnings.warn(
                "The search for the best saving did not converge, so best_daily_saving and "
                "saving_share are left empty. Try fewer scored_days.",
                stacklevel=1,
            )
        responses = iter(found.game.best_responses(found.prices, range(len(players))))
        self._worth = [np.array([_worth(next(responses)) for _ in group]) for group in groups]
        """The worth of a MWh in store: for each population, an array as [group, hour]."""

    @property
    def is_worthwhile(self) -> bool:
        """Whether there is more to save than rounding."""
        turnover = np.abs(self._market.system_cost(self._market.idle)).sum() + 1
        return self.saving is not None and bool(self.saving.sum() > 1e-8 * turnover)

    def saving_of(self, run: Simulation[Batteries]) -> Array:
        """A run's saving in dollars, as [scored hour], corrected for energy that it did not buy.

            total = Σ_t saving_t + ν_0·(E_end − E_start) − Σ_t ν_t·G_t

        For each fleet, E is the energy in store and G the energy that regeneration adds, in MWh,
        and ν is the worth in the best cycle, in $/MWh. By duality, the total cannot exceed the best
        cycle's, up to the solver's tolerance. `saving_share` is the ratio of the two.
        """
        first = self._scored.start
        saving = self._market.saving(self._market.clearings(run.total_demand_mw()[first:]))
        for batteries, worth in zip(run.populations, self._worth, strict=True):
            value, size = worth * batteries.capacity_mwh, len(batteries.charge) // len(worth)
            gained = (batteries.charge - batteries.first_charge).reshape(-1, size).sum(axis=1)
            saving[-1] += gained @ value[:, 0]
            for step, agents, charge in batteries.gifts:
                saving[step - first] -= charge @ value[agents // size, step - first]
        return saving


def _at_wholesale(owners: Owners) -> Owners:
    """An export limit stays, since it is a fact of the wires and not of the bill."""
    homes, battery = (
        replace(owners.homes, tariff=WHOLESALE),
        replace(owners.battery, wear_per_kwh=0),
    )
    return replace(owners, homes=homes, battery=battery)


def _worth(response: object) -> Array:
    assert isinstance(response, CycleResponse)
    return response.path.worth
