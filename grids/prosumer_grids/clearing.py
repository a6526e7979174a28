"""The prices and dispatch that a market on a grid returns, and the tables that collect them."""

from typing import NamedTuple

import numpy as np

from prosumer_grids.arrays import Floats
from prosumer_grids.bids import Bids
from prosumer_grids.errors import GridError
from prosumer_grids.grid import Grid

GENERATION, INJECTION, LMP = range(3)
FLOW, SHADOW_PRICE = range(2)
COST, SHED, SPILLED, CURTAILED = range(4)


class Clearing(NamedTuple):
    """One hour's prices and dispatch. Arrays by bus follow the case's order.

    Attributes
    ----------
    lmp
        The locational marginal price per MWh, as [bus].
    cost
        The hour's cost of generation, without the penalties for shedding and spilling.
    shed_mw, spilled_mw, curtailed_mw
        The totals of demand not served, of surplus dumped, and of wind and solar not used.
    generation_mw
        The output of dispatched units, as [bus].
    injection_mw
        The net power that enters the AC lines, that of DC lines included, as [bus].
    flow_mw
        The flow away from each line's `from_bus`, as [line].
    shadow_price
        The hourly saving from one more MW of a line's limit, as [line].

    Examples
    --------
    >>> from prosumer_grids import NodalMarket, load_grid
    >>> grid = load_grid("case14")
    >>> hour = NodalMarket(grid).clear(grid.load_mw)
    >>> print(f"{hour.generation_mw.sum():.0f} MW for {hour.cost:.0f} $")
    259 MW for 7643 $
    """

    lmp: Floats  # by bus, per MWh
    cost: float  # of generation for the hour, without the penalties for shedding and spilling
    shed_mw: float
    spilled_mw: float
    curtailed_mw: float
    generation_mw: Floats  # by bus, from dispatched units
    injection_mw: Floats  # by bus: all that enters the AC lines there, DC lines' power included
    flow_mw: Floats  # by line, positive from its `from_bus`
    shadow_price: Floats  # by line: the saving per hour from one more MW of limit


class Clearings(NamedTuple):
    """Many hours' prices and dispatch: the fields of `Clearing`, each with the hour first.

    Examples
    --------
    >>> from prosumer_grids import NodalMarket, load_grid
    >>> grid = load_grid("case14")
    >>> hours = NodalMarket(grid).clear_many([0.5 * grid.load_mw, grid.load_mw])
    >>> hours.cost.shape, hours.lmp.shape, hours.flow_mw.shape
    ((2,), (2, 14), (2, 20))
    """

    lmp: Floats
    cost: Floats
    shed_mw: Floats
    spilled_mw: Floats
    curtailed_mw: Floats
    generation_mw: Floats
    injection_mw: Floats
    flow_mw: Floats
    shadow_price: Floats


class Results(NamedTuple):
    """The tables that a market fills in, before they become a `Clearing` or `Clearings`."""

    by_bus: Floats  # [GENERATION, INJECTION or LMP, hour, bus]
    by_line: Floats  # [FLOW or SHADOW_PRICE, hour, line]
    totals: Floats  # [COST, SHED, SPILLED or CURTAILED, hour]
    dc_flow_mw: Floats  # [hour, DC line]

    @classmethod
    def blank(cls, grid: Grid, hours: int) -> "Results":
        """Make tables of zeros for so many hours on this grid."""
        by_bus = np.zeros((3, hours, len(grid.buses)))
        by_line = np.zeros((2, hours, len(grid.lines)))
        return cls(by_bus, by_line, np.zeros((4, hours)), np.zeros((hours, len(grid.dc_lines))))

    def settle_dead_buses(self, grid: Grid, bids: Bids) -> None:
        """Count demand at out-of-service buses as shed, and surplus as curtailed or spilled.

        No power reaches or leaves such a bus, and its price stays 0.
        """
        for bus in np.flatnonzero(~grid.in_service):
            surplus_mw = np.maximum(-bids.demand_mw[:, bus], 0)
            curtailed_mw = np.minimum(surplus_mw, bids.curtailable_mw[:, bus])
            self.totals[SHED] += np.maximum(bids.demand_mw[:, bus], 0)
            self.totals[CURTAILED] += curtailed_mw
            self.totals[SPILLED] += surplus_mw - curtailed_mw

    def to_clearings(self) -> Clearings:
        """Convert the tables of many hours to `Clearings`."""
        generation_mw, injection_mw, lmp = self.by_bus
        cost, shed_mw, spilled_mw, curtailed_mw = self.totals
        return Clearings(
            lmp, cost, shed_mw, spilled_mw, curtailed_mw, generation_mw, injection_mw, *self.by_line
        )

    def to_clearing(self) -> Clearing:
        """Convert the tables of a single hour to a `Clearing`."""
        cost, shed_mw, spilled_mw, curtailed_mw = self.totals[:, 0].tolist()
        buses = self.by_bus[GENERATION, 0], self.by_bus[INJECTION, 0]
        lines = self.by_line[FLOW, 0], self.by_line[SHADOW_PRICE, 0]
        return Clearing(
            self.by_bus[LMP, 0], cost, shed_mw, spilled_mw, curtailed_mw, *buses, *lines
        )


def check_market(grid: Grid, lost_load_price: float, curtailment_price: float) -> None:
    """Raise `GridError` if the grid has no costs, or a penalty price is out of range."""
    if not grid.has_costs:
        raise GridError(
            f"{grid.name} has no generator costs, so it sets no prices. Add them (gencost in "
            "MATPOWER, poly_cost or pwl_cost in pandapower), or replace the generators."
        )
    if not 0 < lost_load_price <= 1e9:
        raise GridError(f"lost_load_price is {lost_load_price}. Give a positive price, up to 1e9.")
    if not abs(curtailment_price) < lost_load_price:
        raise GridError(
            f"curtailment_price is {curtailment_price:g}. Give one between minus and plus the "
            f"lost-load price, {lost_load_price:g}."
        )
