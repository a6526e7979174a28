"""The nodal market."""

import numpy as np
from numpy.typing import ArrayLike

from prosumer_grids.bids import Bids, Elastic, bids_of_hour, bids_of_hours
from prosumer_grids.clearing import (
    GENERATION,
    Clearing,
    Clearings,
    Results,
    blank_results,
    check_market,
    every_hour,
    only_hour,
    settle_dead_buses,
)
from prosumer_grids.errors import ClearingError
from prosumer_grids.grid import Grid
from prosumer_grids.watch import Watch


class NodalMarket:
    """Clears one hour at a time at least cost, and prices each bus by the dual of its balance."""

    def __init__(
        self, grid: Grid, lost_load_price: float = 10_000.0, *, curtailment_price: float = 0.0
    ) -> None:
        from prosumer_grids.nodal.assembly import UNLIMITED_MW, assemble  # Numba is slow to import
        from prosumer_grids.nodal.island import Island

        check_market(grid, lost_load_price, curtailment_price)
        self.grid = grid
        self.lost_load_price = float(lost_load_price)
        self.curtailment_price = float(curtailment_price)
        label, reference = grid.islands(across_dc_lines=True), grid.islands()
        self._islands = [
            Island(
                grid.name,
                *assemble(
                    grid, label == island, reference, self.lost_load_price, self.curtailment_price
                ),
            )
            for island in sorted(set(label[grid.node[grid.in_service]].tolist()))
        ]
        self._watch = Watch(grid)
        self._has_dead_buses = not grid.in_service.all()
        units = grid.generators[grid.availability.columns(grid.generators) < 0]
        bounds_mw = [units.min_mw, units.max_mw, grid.dc_lines.min_mw, grid.dc_lines.max_mw]
        is_unlimited = (np.abs(np.concatenate(bounds_mw)) >= UNLIMITED_MW).any()
        self._endless_mw = UNLIMITED_MW / 2 if is_unlimited else None

    def clear(
        self,
        demand_mw: ArrayLike,
        curtailable_mw: ArrayLike | None = None,
        *,
        elastic: Elastic | None = None,
        available_mw: ArrayLike | None = None,
    ) -> Clearing:
        """Clear one hour. Every array is by bus, in the case's order.

        `demand_mw` is net of wind and solar, and `curtailable_mw` is how much of those may be
        curtailed, at or below `curtailment_price`. With `elastic = (slope_mw, price)`, a bus
        asks for `demand_mw - slope_mw * (lmp - price)`. `available_mw` follows the names that were
        given to `Grid.with_availability`.
        """
        bids = bids_of_hour(self.grid, demand_mw, curtailable_mw, elastic, available_mw)
        results = blank_results(self.grid, 1)
        for island in self._islands:
            island.clear(bids, results, 0, 1, in_blocks=False)
        self._finish(bids, results)
        return only_hour(results)

    def clear_many(
        self,
        demand_mw: ArrayLike,
        curtailable_mw: ArrayLike | None = None,
        *,
        elastic: Elastic | None = None,
        available_mw: ArrayLike | None = None,
    ) -> Clearings:
        """Clear many hours on all cores. The arrays are those of `clear`, with the hour first.

        Each block of 24 hours equals `reset()` followed by 24 calls of `clear`. Neither earlier
        calls nor the number of threads change a result, and this call changes no later one.
        """
        from prosumer_grids.nodal.threads import share_hours

        bids = bids_of_hours(self.grid, demand_mw, curtailable_mw, elastic, available_mw)
        hours, buses = bids.demand_mw.shape
        results = blank_results(self.grid, hours)

        def clear_span(first: int, end: int) -> None:
            for island in self._islands:
                island.twin().clear(bids, results, first, end, in_blocks=True)

        share_hours(clear_span, hours, buses)
        self._finish(bids, results)
        return every_hour(results)

    def reset(self) -> None:
        """Forget earlier hours, so that later results equal a new market's bit for bit."""
        for island in self._islands:
            island.reset()

    def _finish(self, bids: Bids, results: Results) -> None:
        if self._has_dead_buses:
            settle_dead_buses(self.grid, bids, results)
        if self._endless_mw and any(
            (np.abs(power_mw) > self._endless_mw).any()
            for power_mw in (results.by_bus[GENERATION], results.dc_flow_mw)
        ):
            raise ClearingError(
                f"{self.grid.name}: generators or DC lines without limits trade without end. Give "
                "each external grid, generator and DC line a least and a greatest power."
            )
        self._watch.check(results)
