"""The nodal market."""

import numpy as np
from numpy.typing import ArrayLike

from prosumer_grids.clearing import (
    RESULT_ROWS,
    Clearing,
    check_market,
    settle_dead_buses,
    summarise,
    tabulate_bids,
)
from prosumer_grids.grid import Grid


class NodalMarket:
    """Clears one hour at a time at least cost, and prices each bus by the dual of its balance."""

    def __init__(self, grid: Grid, lost_load_price: float = 10_000.0) -> None:
        from prosumer_grids.nodal.island import Island  # Numba is slow to import

        check_market(grid, lost_load_price)
        self.grid = grid
        self.lost_load_price = float(lost_load_price)
        label = grid.islands()
        self._islands = [
            Island(grid, label == island, self.lost_load_price)
            for island in sorted(set(label[grid.node[grid.in_service]].tolist()))
        ]
        self._has_dead_buses = not grid.in_service.all()

    def clear(
        self,
        demand_mw: ArrayLike,
        curtailable_mw: ArrayLike | None = None,
        *,
        elastic: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> Clearing:
        """Clear one hour. Every array is by bus, in the case's order.

        `demand_mw` is net of wind and solar, and `curtailable_mw` is how much of those may be
        curtailed at no cost. With `elastic = (slope_mw, price)`, a bus asks for
        `demand_mw - slope_mw * (lmp - price)`.
        """
        slope_mw, price = (None, None) if elastic is None else elastic
        bids = tabulate_bids(self.grid, demand_mw, curtailable_mw, slope_mw, price)
        by_bus = np.zeros((RESULT_ROWS, bids.shape[1]))
        by_line = np.zeros((2, len(self.grid.lines.names)))
        cost = 0.0
        for island in self._islands:
            cost += island.clear(bids, by_bus, by_line)
        if self._has_dead_buses:
            settle_dead_buses(self.grid, bids, by_bus)
        return summarise(by_bus, cost, by_line[0], by_line[1])

    def reset(self) -> None:
        """Forget earlier hours, so that later results equal a new market's bit for bit."""
        for island in self._islands:
            island.reset()
