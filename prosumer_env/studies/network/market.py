"""A grid's or a history's market, under conditions that no price moves: by cycle or by hour."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.equilibrium import Elastic
from prosumer_env.studies.network.exogenous import Conditions
from prosumer_env.studies.network.fields import GridFields
from prosumer_grids import Clearing, Clearings, NodalMarket

if TYPE_CHECKING:
    from prosumer_grids.crosscheck import PandapowerMarket
    from prosumer_grids.revealed.market import RevealedMarket

Engine: TypeAlias = "NodalMarket | RevealedMarket"
BINDING = 1e-4
"""The shadow price, in $/MWh, above which a line counts as binding."""


class CycleMarket:
    """The market of an equilibrium. Arrays are [hour, bus]."""

    def __init__(
        self, grid: "GridFields | Engine", conditions: Conditions, idle_mw: Array | float = 0.0
    ) -> None:
        """Take a grid or its `fast_engine`, which markets share since a large one builds slowly.

        `idle_mw` is what the devices draw while they are idle, as vehicles do on arrival.
        """
        self.idle_mw = idle_mw + np.zeros_like(conditions.load_mw)
        self._market = fast_engine(grid) if isinstance(grid, GridFields) else grid
        self.conditions, self._demand_mw = conditions, conditions.load_mw - conditions.farms_mw

    @cached_property
    def idle(self) -> Clearings:
        """The cycle's clearings with idle devices."""
        return self.clearings(self.idle_mw)

    @property
    def base_prices(self) -> Array:
        return self.idle.lmp

    def clearings(self, flexible_mw: Array, elastic: Elastic | None = None) -> Clearings:
        demand_mw, given = self._demand_mw + flexible_mw, self.conditions
        return self._market.clear_many(
            demand_mw, given.curtailable_mw, elastic=elastic, **given.supply
        )

    def prices(self, flexible_mw: Array, elastic: Elastic | None = None) -> Array:
        return self.clearings(flexible_mw, elastic).lmp

    def system_cost(self, hours: Clearings) -> Array:
        """Find each hour's cost of generation, of lost load, and of subsidy lost by curtailment."""
        lost = self._market.lost_load_price * (hours.shed_mw + hours.spilled_mw)
        return hours.cost + lost - self._market.curtailment_price * hours.curtailed_mw

    def surpluses(self, hours: Clearings, lmp: Array) -> dict[str, Array]:
        """Find what the parties other than the homes make in each hour, if these LMPs are paid.

        Load that is shed is worth the lost-load price, which is then its LMP. So load loses as much
        by shedding as it would have paid. Farms that are curtailed forgo the curtailment price, so
        they gain by any LMP below it.
        """
        market, (load_mw, farms_mw, curtailable_mw, homes_mw, *_) = self._market, self.conditions
        fixed_mw = market.grid.fixed_generation_mw
        own_load_mw = load_mw - homes_mw + market.grid.fixed_demand_mw + fixed_mw
        spared = np.maximum(market.curtailment_price - lmp, 0) * curtailable_mw
        return {
            "other_load": -(lmp * own_load_mw).sum(axis=1),
            "plants": (lmp * (hours.generation_mw + fixed_mw)).sum(axis=1) - hours.cost,
            "renewables": (lmp * farms_mw + spared).sum(axis=1),
        }

    def saving(self, hours: Clearings) -> Array:
        """Find by how much each hour costs less than with idle devices."""
        return self.system_cost(self.idle) - self.system_cost(hours)


class HourlyMarket:
    """The market of a simulation. It remembers its latest hour, for the gauges."""

    latest: Clearing
    load_mw: Array
    """Load less the homes' solar, plus the flexible demand, by bus."""

    def __init__(
        self, grid: "GridFields | RevealedMarket", conditions: Callable[[int], Conditions]
    ) -> None:
        self._conditions = conditions
        self._engine = _engine(grid) if isinstance(grid, GridFields) else grid

    def __call__(self, step: int, flexible_mw: Array) -> Array:
        if step % DAY_HOURS == 0:
            self._engine.reset()  # So a run resumed at midnight matches an unbroken one exactly.
        given = self._conditions(step)
        self.load_mw = given.load_mw + flexible_mw
        demand_mw = self.load_mw - given.farms_mw
        self.latest = self._engine.clear(demand_mw, given.curtailable_mw, **given.supply)
        return self.latest.lmp


def _engine(grid: GridFields) -> "NodalMarket | PandapowerMarket":
    if grid.engine == "pandapower":
        from prosumer_grids.crosscheck import PandapowerMarket

        return PandapowerMarket(
            grid.network, grid.lost_load_price, curtailment_price=grid.curtailment_price
        )
    return fast_engine(grid)


def fast_engine(grid: GridFields) -> NodalMarket:
    return NodalMarket(grid.network, grid.lost_load_price, curtailment_price=grid.curtailment_price)
