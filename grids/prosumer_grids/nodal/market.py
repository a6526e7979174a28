"""The nodal market, which clears a DC optimal power flow for each hour."""

import numpy as np
from numpy.typing import ArrayLike

from prosumer_grids.bids import Bids, Elastic, bids_of_hour, bids_of_hours
from prosumer_grids.clearing import GENERATION, Clearing, Clearings, Results, check_market
from prosumer_grids.dispatch_warnings import DispatchWarnings
from prosumer_grids.errors import ClearingError
from prosumer_grids.grid import Grid


class NodalMarket:
    """An hourly market that dispatches a grid at least cost, and sets a price at each bus.

        minimise   Σ (quadratic·g² + linear·g + constant) + L·Σ (shed + spilled) − κ·Σ curtailed
        such that  g + shed − spilled − curtailed − demand = net flow out,   at each node
                   flow = susceptance·(θ_from − θ_to − shift),  |flow| ≤ limit,   on each line
                   min_mw ≤ g ≤ max_mw,   for each generator

    Demand includes `Grid.fixed_demand_mw`, and the flows of DC lines are chosen with g. A bus's
    locational marginal price (LMP) is the dual of its balance, and lies within ±L. This is the
    economic dispatch of Feng and Liu (2024), slide "The Wholesale Market Model and LMPs". Shedding,
    spilling, curtailment, DC lines and the solver are this project's.

    Parameters
    ----------
    grid
        A grid with generator costs.
    lost_load_price
        L, per MWh: the penalty for demand that is shed, and for surplus that is spilled.
    curtailment_price
        κ, per MWh: the price at or below which wind and solar are curtailed.

    Raises
    ------
    GridError
        If the grid has no costs, or the prices do not satisfy |κ| < L ≤ 1e9.

    Examples
    --------
    With no line at its limit, there is one price. Congestion separates the buses.

    >>> from prosumer_grids import NodalMarket, load_grid
    >>> grid = load_grid("case14")
    >>> for each in grid, grid.with_line_limit(100):
    ...     print(NodalMarket(each).clear(grid.load_mw).lmp[:3].round(1))
    [39. 39. 39.]
    [33.3 42.  41.1]
    """

    def __init__(
        self, grid: Grid, lost_load_price: float = 10_000.0, *, curtailment_price: float = 0.0
    ) -> None:
        # Numba is slow to import.
        from prosumer_grids.nodal.assembly import UNLIMITED_MW, assemble, trade_within_a_bus
        from prosumer_grids.nodal.island import Island

        check_market(grid, lost_load_price, curtailment_price)
        self.grid = grid
        self.lost_load_price = float(lost_load_price)
        self.curtailment_price = float(curtailment_price)
        label, reference = grid.islands(across_dc_lines=True), grid.islands()
        prices = self.lost_load_price, self.curtailment_price
        self._islands = [
            Island(grid.name, *assemble(grid, label == island, reference, *prices))
            for island in sorted(set(label[grid.node[grid.in_service]].tolist()))
        ]
        self._warnings = DispatchWarnings(grid)
        self._has_dead_buses = not grid.in_service.all()
        units = grid.generators[grid.availability.columns(grid.generators) < 0]
        bounds_mw = [units.min_mw, units.max_mw, grid.dc_lines.min_mw, grid.dc_lines.max_mw]
        is_unlimited = (np.abs(np.concatenate(bounds_mw)) >= UNLIMITED_MW).any()
        self._endless_mw = UNLIMITED_MW / 2 if is_unlimited else None
        self._trades_within_a_bus = trade_within_a_bus(units)

    def clear(
        self,
        demand_mw: ArrayLike,
        curtailable_mw: ArrayLike | None = None,
        *,
        elastic: Elastic | None = None,
        available_mw: ArrayLike | None = None,
    ) -> Clearing:
        """Clear one hour, starting the search from the last hour's solution.

        Parameters
        ----------
        demand_mw
            Load less wind and solar, as [bus] in the case's order. It may be negative.
        curtailable_mw
            How much of that wind and solar may be curtailed, as [bus]. The default is none.
        elastic
            A pair `(slope_mw, price)`, each as [bus], in MW per unit of price and per MWh. A bus
            then asks for `demand_mw - slope_mw * (lmp - price)`.
        available_mw
            This hour's maximum output of each unit named in `Grid.with_availability`, in order.

        Raises
        ------
        GridError
            If an array has the wrong shape, or a value that is not finite or out of range.
        ClearingError
            If no dispatch can be shown to be optimal.

        Examples
        --------
        Demand beyond the plants' capacity is shed, at the lost-load price.

        >>> from prosumer_grids import NodalMarket, load_grid
        >>> grid = load_grid("case14")
        >>> hour = NodalMarket(grid, lost_load_price=500).clear(3 * grid.load_mw)
        >>> round(hour.shed_mw, 1), round(hour.lmp.max())
        (4.6, 500)
        """
        bids = bids_of_hour(self.grid, demand_mw, curtailable_mw, elastic, available_mw)
        results = Results.blank(self.grid, 1)
        for island in self._islands:
            island.clear(bids, results, 0, 1, in_blocks=False)
        self._finish(bids, results)
        return results.to_clearing()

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

        It raises the same errors as `clear`.

        Examples
        --------
        >>> from prosumer_grids import NodalMarket, load_grid
        >>> grid = load_grid("case14")
        >>> demand_mw = [share * grid.load_mw for share in (0.5, 0.75, 1.0)]
        >>> NodalMarket(grid).clear_many(demand_mw).lmp[:, 0].round(1).tolist()
        [29.5, 34.3, 39.0]
        """
        from prosumer_grids.nodal.threads import share_hours

        bids = bids_of_hours(self.grid, demand_mw, curtailable_mw, elastic, available_mw)
        hours, buses = bids.demand_mw.shape
        results = Results.blank(self.grid, hours)

        def clear_span(first: int, end: int) -> None:
            for island in self._islands:
                island.for_thread().clear(bids, results, first, end, in_blocks=True)

        share_hours(clear_span, hours, buses)
        self._finish(bids, results)
        return results.to_clearings()

    def reset(self) -> None:
        """Forget earlier hours, so that later results equal a new market's bit for bit.

        Examples
        --------
        >>> from prosumer_grids import NodalMarket, load_grid
        >>> grid = load_grid("case14")
        >>> market = NodalMarket(grid)
        >>> first = market.clear(grid.load_mw)
        >>> peak = market.clear(2 * grid.load_mw)
        >>> market.reset()
        >>> market.clear(grid.load_mw).lmp.tolist() == first.lmp.tolist()
        True
        """
        for island in self._islands:
            island.reset()

    def _finish(self, bids: Bids, results: Results) -> None:
        if self._has_dead_buses:
            results.settle_dead_buses(self.grid, bids)
        if self._endless_mw and (
            self._trades_within_a_bus
            or (np.abs(results.by_bus[GENERATION]) > self._endless_mw).any()
            or (np.abs(results.dc_flow_mw) > self._endless_mw).any()
        ):
            raise ClearingError(
                f"{self.grid.name}: generators or DC lines without limits trade without end. Give "
                "each external grid, generator and DC line a least and a greatest power."
            )
        self._warnings.check(results)
