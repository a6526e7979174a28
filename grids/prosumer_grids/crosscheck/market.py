"""A second implementation of the nodal market, which `pandapower.rundcopp` clears."""

from functools import reduce
from operator import add

import numpy as np
import pandapower
from numpy.typing import ArrayLike
from pandapower.pypower.idx_brch import MU_SF, MU_ST, PF

from prosumer_grids import clearing
from prosumer_grids.arrays import Floats, Ints, sum_by
from prosumer_grids.bids import Bids, bids_of_hour
from prosumer_grids.clearing import Clearing, Results, check_market
from prosumer_grids.crosscheck import export
from prosumer_grids.dispatch_warnings import DispatchWarnings
from prosumer_grids.elements import DcLines, Generators, UnitKind
from prosumer_grids.errors import ClearingError
from prosumer_grids.grid import Grid
from prosumer_grids.quiet import quiet_pandapower
from prosumer_grids.readers.pandapower.internals import branch_results

_ZERO = 1e-4  # an interior point nears its bounds and never meets them

Offers = dict[int, Generators]
"""Groups of offers, keyed by the row of `Results.totals` that each group adds to."""


class PandapowerMarket:
    """The problem of `NodalMarket`, solved by `pandapower.rundcopp` as a slow cross-check.

    It takes the arguments of `NodalMarket`, and raises the same errors. The two share the `Grid`
    and the checks of their input, so agreement tests the solver and not the grid's reader.

    Examples
    --------
    >>> from prosumer_grids import NodalMarket, load_grid
    >>> from prosumer_grids.crosscheck import PandapowerMarket
    >>> grid = load_grid("case14")
    >>> for market in NodalMarket(grid), PandapowerMarket(grid):
    ...     print(f"{market.clear(grid.load_mw).lmp[0]:.2f} $/MWh")
    39.02 $/MWh
    39.02 $/MWh
    """

    def __init__(
        self, grid: Grid, lost_load_price: float = 10_000.0, *, curtailment_price: float = 0.0
    ) -> None:
        check_market(grid, lost_load_price, curtailment_price)
        self.grid = grid
        self.lost_load_price = float(lost_load_price)
        self.curtailment_price = float(curtailment_price)
        self._warnings = DispatchWarnings(grid)
        with quiet_pandapower():
            self._net, self._branch_rows = export.export_wiring(grid)

    def clear(
        self,
        demand_mw: ArrayLike,
        curtailable_mw: ArrayLike | None = None,
        *,
        available_mw: ArrayLike | None = None,
    ) -> Clearing:
        """Clear one hour as `NodalMarket.clear` does, but with no `elastic` bid."""
        grid = self.grid
        bids = bids_of_hour(grid, demand_mw, curtailable_mw, None, available_mw)
        demand = self._net.load["p_mw"] = bids.demand_mw[0] * grid.in_service
        spare_mw = bids.curtailable_mw[0] * grid.in_service
        usual = {
            clearing.COST: grid.availability.applied(grid.generators, bids.available_mw[0]),
            clearing.CURTAILED: _steps(-spare_mw, self.curtailment_price),
        }
        # Prices as far apart as these slow the solver, so they enter only when they must.
        for offers in (usual, usual | self._last_resorts(demand)):
            if self._solve(offers) and (len(offers) > len(usual) or self._prices_are_usual()):
                return self._results(bids, offers).to_clearing()
        raise ClearingError(
            f"{self.grid.name}: pandapower's rundcopp did not converge. Use the fast engine."
        )

    def reset(self) -> None:
        """Do nothing, since every hour is solved from a flat start."""

    def _last_resorts(self, demand_mw: Floats) -> Offers:
        """Return the offers to shed demand and to spill surplus, at ± the lost-load price."""
        grid = self.grid
        least_mw = [grid.generators.min_mw, grid.dc_lines.min_mw, -grid.dc_lines.max_mw]
        must_run_mw = np.maximum(np.concatenate(least_mw), 0).sum()
        surplus_mw = np.abs(demand_mw + grid.fixed_demand_mw).sum() + must_run_mw + 1
        sheddable_mw = np.maximum(demand_mw, 0) + grid.fixed_draw_mw
        return {
            clearing.SHED: _steps(sheddable_mw, self.lost_load_price),
            clearing.SPILLED: _steps(-surplus_mw * grid.in_service, -self.lost_load_price),
        }

    def _solve(self, offers: Offers) -> bool:
        with quiet_pandapower():
            export.set_generators(self._net, self.grid, reduce(add, offers.values()))
            try:
                pandapower.rundcopp(self._net)
            except Exception:  # a singular or empty program fails in many ways, not just one
                return False
        return True

    def _prices(self) -> Floats:
        price: Floats = self._net.res_bus["lam_p"].to_numpy()[self.grid.node]
        return np.where(self.grid.in_service, price, 0.0)

    def _prices_are_usual(self) -> bool:
        """Check that every bus was served, at a price at which nobody would shed or spill."""
        served = self._net.res_bus["va_degree"].notna().to_numpy()[self.grid.node]
        usual = served & (np.abs(self._prices()) <= self.lost_load_price)
        return bool(usual[self.grid.in_service].all())

    def _results(self, bids: Bids, offers: Offers) -> Results:
        grid, net, buses = self.grid, self._net, len(self.grid.buses)
        results = Results.blank(grid, 1)
        by_bus, by_line, totals = results.by_bus[:, 0], results.by_line[:, 0], results.totals[:, 0]
        by_bus[clearing.LMP] = np.clip(self._prices(), -self.lost_load_price, self.lost_load_price)
        flow_mw = results.dc_flow_mw[0] = export.dc_flow_mw(net, grid)
        by_bus[clearing.INJECTION] = export.dc_injection_mw(grid, flow_mw) - grid.fixed_demand_mw
        by_bus[clearing.INJECTION] -= net.load["p_mw"].to_numpy()
        ends = np.cumsum([len(units) for units in offers.values()])
        outputs_mw = np.split(net.res_gen["p_mw"].to_numpy(), ends[:-1])
        for (row, units), output_mw in zip(offers.items(), outputs_mw, strict=True):
            supply_mw = sum_by(units.bus, output_mw, buses)
            by_bus[clearing.INJECTION] += supply_mw
            if row == clearing.COST:
                by_bus[clearing.GENERATION] = supply_mw
                totals[clearing.COST] = _cost(units, output_mw) + _cost(grid.dc_lines, flow_mw)
            else:
                totals[row] = _size(supply_mw).sum()
        results.settle_dead_buses(grid, bids)
        solved = branch_results(net, self._branch_rows, [PF, MU_SF, MU_ST])
        by_line[clearing.FLOW], forward, backward = solved
        by_line[clearing.SHADOW_PRICE] = _size(forward - backward)
        self._warnings.check(results)
        return results


def _cost(table: Generators | DcLines, power_mw: Floats) -> float:
    return float((table.quadratic * power_mw + table.linear) @ power_mw + table.constant.sum())


def _steps(reach_mw: Floats, price: float) -> Generators:
    """Make an offer at `price` for each bus, from 0 to `reach_mw`, which may be negative."""
    bus: Ints = np.flatnonzero(reach_mw)
    return Generators(
        bus=bus,
        kind=np.full(len(bus), UnitKind.STATIC),
        min_mw=np.minimum(reach_mw[bus], 0),
        max_mw=np.maximum(reach_mw[bus], 0),
        quadratic=np.zeros(len(bus)),
        linear=np.full(len(bus), price),
        constant=np.zeros(len(bus)),
    )


def _size(values: Floats) -> Floats:
    """Return absolute values, with those within the solver's noise set to 0."""
    return np.where(np.abs(values) > _ZERO, np.abs(values), 0.0)
