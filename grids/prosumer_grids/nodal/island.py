"""One connected part of a grid, and the order in which solvers are tried on it."""

import math

import numpy as np

from prosumer_grids.arrays import Bools, Floats, Ints
from prosumer_grids.clearing import GENERATION
from prosumer_grids.errors import ClearingError, GridError
from prosumer_grids.grid import Grid
from prosumer_grids.nodal import active_set, hour
from prosumer_grids.nodal.network import Network, build_network
from prosumer_grids.nodal.problem import Offers

UNLIMITED_MW = 1e8  # stands in for a generator's missing bound
STIFFEST_MW = 1e9  # per radian. A stiffer jumper changes no flow, and drowns its own in rounding


class Island:
    """Holds an island's arrays and its active set from one hour to the next."""

    def __init__(self, grid: Grid, has_node: Bools, lost_load_price: float) -> None:
        local_node = np.cumsum(has_node) - 1
        bus = np.flatnonzero(has_node[grid.node])
        line = np.flatnonzero(has_node[grid.lines.from_node])
        unit = np.flatnonzero(has_node[grid.node[grid.generators.bus]])
        self._name = grid.name
        self._layout = hour.Layout(
            bus=bus,
            line=line,
            generator_bus=grid.generators.bus[unit],
            fixed_demand_mw=grid.fixed_demand_mw[bus],
            fixed_draw_mw=grid.fixed_draw_mw[bus],
            nodes=int(has_node.sum()),
            constant_cost=float(grid.generators.constant[unit].sum()),
            lost_load_price=lost_load_price,
        )
        self._network = _network(grid, line, local_node, self._layout.nodes)
        self._offers = _offers(grid, unit, bus, local_node[grid.node], lost_load_price)
        self._active = active_set.allocate(self._layout.nodes, len(line), len(self._offers.node))
        bounds_mw = self._offers.low_mw[: len(unit)], self._offers.high_mw[: len(unit)]
        self._has_unlimited_unit = bool((np.abs(bounds_mw) == UNLIMITED_MW).any())

    def clear(self, bids: Floats, by_bus: Floats, by_line: Floats) -> float:
        """Fill in this island's part of the results, and return its cost of generation."""
        cost = self._ascend(self._offers, bids, by_bus, by_line)
        if math.isnan(cost):
            cost = self._solve_afresh(bids, by_bus, by_line)
        if self._has_unlimited_unit and np.abs(by_bus[GENERATION]).max() > UNLIMITED_MW / 2:
            raise ClearingError(
                f"{self._name}: generators without limits trade without end. Give each external "
                "grid and generator a least and a greatest output."
            )
        return cost

    def reset(self) -> None:
        active_set.forget(self._active)

    def _ascend(self, offers: Offers, bids: Floats, by_bus: Floats, by_line: Floats) -> float:
        return hour.clear_hour(
            self._layout, self._network, offers, self._active, bids, by_bus, by_line
        )

    def _solve_afresh(self, bids: Floats, by_bus: Floats, by_line: Floats) -> float:
        self.reset()
        cost = self._ascend(_without_ties(self._offers), bids, by_bus, by_line)
        if not math.isnan(cost):
            return cost
        from prosumer_grids.nodal.interior import solve_interior

        self.reset()
        demand_mw = hour.post_bids(self._layout, self._offers, bids)
        solution = solve_interior(self._name, self._network, self._offers, demand_mw)
        return float(hour.record(self._layout, self._offers, solution, bids, by_bus, by_line))


def _without_ties(offers: Offers) -> Offers:
    """Move each price away from 0 by its own amount, within the tolerance for optimality."""
    share = np.random.default_rng(0).random(len(offers.price))
    most = 0.1 * hour.TOLERANCE * np.where(offers.price > 0, 1, -1) + 5e-11 * offers.price
    return offers._replace(price=offers.price + share * most)


def _network(grid: Grid, line: Ints, local_node: Ints, nodes: int) -> Network:
    lines = grid.lines
    try:
        return build_network(
            nodes,
            local_node[lines.from_node[line]],
            local_node[lines.to_node[line]],
            np.clip(lines.susceptance_mw[line], -STIFFEST_MW, STIFFEST_MW),
            lines.shift_rad[line],
            lines.limit_mw[line],
        )
    except np.linalg.LinAlgError:
        suspect = lines.names[line[np.argmin(lines.susceptance_mw[line])]]
        raise GridError(
            f"{grid.name}: the reactances cancel, so the flows are undetermined. "
            f"Check the branches around {suspect}."
        ) from None


def _offers(grid: Grid, unit: Ints, bus: Ints, bus_node: Ints, lost_load_price: float) -> Offers:
    """The generators' offers, then room for those that each bus makes hour by hour."""
    units = grid.generators
    low_mw = np.clip(units.min_mw[unit], -UNLIMITED_MW, UNLIMITED_MW)
    high_mw = np.clip(units.max_mw[unit], -UNLIMITED_MW, UNLIMITED_MW)
    curvature = 2 * units.quadratic[unit]
    is_ramp = curvature * np.maximum(np.abs(low_mw), np.abs(high_mw)) > 1e-8  # moves the price
    slope_mw = np.divide(1, curvature, out=np.zeros(len(unit)), where=is_ramp)

    bus_price, bus_low_mw, blank = np.zeros((3, len(bus), hour.OFFERS_PER_BUS))
    bus_price[:, hour.SHED_LOAD] = lost_load_price
    bus_price[:, hour.SPILL] = -lost_load_price
    bus_low_mw[:, hour.SPILL] = -np.inf
    return Offers(
        node=bus_node[np.append(units.bus[unit], np.repeat(bus, hour.OFFERS_PER_BUS))],
        price=np.append(units.linear[unit], bus_price),
        slope_mw=np.append(slope_mw, blank),
        low_mw=np.append(low_mw, bus_low_mw),
        high_mw=np.append(high_mw, blank),
    )
