"""Cut one island out of a grid, and put it in the arrays that the compiled solver takes."""

from dataclasses import replace

import numpy as np

from prosumer_grids.arrays import Bools, Floats, Ints
from prosumer_grids.catalogue import starts_mw
from prosumer_grids.elements import Generators, UnitKind
from prosumer_grids.errors import GridError
from prosumer_grids.grid import Grid
from prosumer_grids.nodal import hourly
from prosumer_grids.nodal.network import Links, Topology, build_network
from prosumer_grids.nodal.problem import Offers

UNLIMITED_MW = 1e8  # stands in for a missing bound
STIFFEST_MW = 1e9  # per radian. A stiffer jumper changes no flow, and drowns its own in rounding
TIE_BREAK = 2e-9  # per MWh: enough to settle a tie, and far within the tolerance for optimality


def assemble(
    grid: Grid, has_node: Bools, reference: Ints, lost_load_price: float, curtailment_price: float
) -> tuple[hourly.Layout, Topology, Offers]:
    """Build one island's layout, topology and offers.

    `has_node` marks the island's nodes, and `reference` gives the lowest node of each node's AC
    zone. Both are [node], over the whole grid.
    """
    local_node, dc = np.cumsum(has_node) - 1, grid.dc_lines
    bus_node, has_bus = local_node[grid.node], has_node[grid.node]
    bus, line = np.flatnonzero(has_bus), np.flatnonzero(has_node[grid.lines.from_node])
    link, real_nodes = np.flatnonzero(has_bus[dc.from_bus]), int(has_node.sum())
    links = Links(bus_node[dc.from_bus[link]], bus_node[dc.to_bus[link]], dc.efficiency[link])

    units = _without_wash_trades(grid.generators[has_bus[grid.generators.bus]])
    flows = _flows(grid, link)
    column = grid.availability.columns(units)
    capped, flow_link = np.flatnonzero(column >= 0), link[flows.bus]
    layout = hourly.Layout(
        bus=bus,
        line=line,
        generator_bus=units.bus,
        dc_line=flow_link,
        dc_from_bus=dc.from_bus[flow_link],
        dc_to_bus=dc.to_bus[flow_link],
        dc_efficiency=dc.efficiency[flow_link],
        limits=hourly.AvailabilityLimits(
            capped, column[capped], starts_mw(units)[capped], units.max_mw[capped]
        ),
        fixed_demand_mw=grid.fixed_demand_mw[bus],
        fixed_draw_mw=grid.fixed_draw_mw[bus],
        nodes=real_nodes + len(link),
        constant_cost=float(units.constant.sum() + flows.constant.sum()),
        lost_load_price=lost_load_price,
    )
    node = np.append(bus_node[units.bus], real_nodes + flows.bus)
    network = _network(grid, line, local_node, local_node[reference[has_node]], links)
    offers = _offers(units + flows, node, bus_node[bus], lost_load_price, curtailment_price)
    return layout, network, offers


def trade_within_a_bus(units: Generators) -> bool:
    """Check whether two units without limits, at one bus, would trade without end.

    Such a trade cancels in the bus's total, so the results would not show it.
    """
    is_step = _slope_mw(units) == 0
    sellers = units[is_step & (units.max_mw >= UNLIMITED_MW)]
    buyers = units[is_step & (units.min_mw <= -UNLIMITED_MW)]
    gains = sellers.linear[:, None] < buyers.linear - TIE_BREAK
    return bool((gains & (sellers.bus[:, None] == buyers.bus)).any())


def _without_wash_trades(units: Generators) -> Generators:
    """Keep units without limits from trading with each other for no gain."""
    is_step = _slope_mw(units) == 0
    sells, buys = units.max_mw >= UNLIMITED_MW, units.min_mw <= -UNLIMITED_MW
    other_sellers = np.count_nonzero(is_step & sells) - sells
    return _split_at_zero(units, is_step & buys & (other_sellers > 0))


def _flows(grid: Grid, link: Ints) -> Generators:
    """Return the offers of the DC lines in `link`, priced so that a tie takes the least flow."""
    dc = grid.dc_lines
    position, kind = np.arange(len(dc)), np.full(len(dc), UnitKind.STATIC)
    flows = Generators(position, kind, dc.min_mw, dc.max_mw, dc.quadratic, dc.linear, dc.constant)
    flows = replace(flows[link], bus=np.arange(len(link)))
    is_step = _slope_mw(flows) == 0
    split = _split_at_zero(flows, is_step & (flows.min_mw < 0))
    return replace(split, linear=split.linear + TIE_BREAK * (split.max_mw > 0))


def _split_at_zero(blocks: Generators, chosen: Bools) -> Generators:
    """Move the negative output of the chosen blocks to new blocks, priced `TIE_BREAK` lower."""
    corner_mw = np.minimum(blocks.max_mw, 0)
    zero = np.zeros(len(blocks))
    below = replace(
        blocks,
        min_mw=blocks.min_mw - corner_mw,
        max_mw=zero,
        linear=blocks.linear - TIE_BREAK,
        constant=zero,
        unit=np.full(len(blocks), -1),
    )
    return replace(blocks, min_mw=np.where(chosen, corner_mw, blocks.min_mw)) + below[chosen]


def _slope_mw(blocks: Generators) -> Floats:
    """Return each block's MW per unit of price, or 0 if its cost is as good as linear."""
    curvature = 2 * blocks.quadratic
    reach_mw = np.minimum(np.maximum(np.abs(blocks.min_mw), np.abs(blocks.max_mw)), UNLIMITED_MW)
    return np.divide(1, curvature, out=np.zeros(len(blocks)), where=curvature * reach_mw > 1e-8)


def _offers(
    blocks: Generators, node: Ints, bus_node: Ints, lost_load_price: float, curtailment_price: float
) -> Offers:
    """Return the blocks' offers, followed by room for those that each bus makes every hour."""
    bus_price, bus_low_mw, blank = np.zeros((3, len(bus_node), hourly.OFFERS_PER_BUS))
    bus_price[:, hourly.CURTAIL] = curtailment_price
    bus_price[:, hourly.SHED_LOAD] = lost_load_price
    bus_price[:, hourly.SPILL] = -lost_load_price
    bus_low_mw[:, hourly.SPILL] = -np.inf
    return Offers(
        node=np.append(node, np.repeat(bus_node, hourly.OFFERS_PER_BUS)),
        price=np.append(blocks.linear, bus_price),
        slope_mw=np.append(_slope_mw(blocks), blank),
        low_mw=np.append(np.clip(blocks.min_mw, -UNLIMITED_MW, UNLIMITED_MW), bus_low_mw),
        high_mw=np.append(np.clip(blocks.max_mw, -UNLIMITED_MW, UNLIMITED_MW), blank),
    )


def _network(grid: Grid, line: Ints, local_node: Ints, reference: Ints, links: Links) -> Topology:
    lines = grid.lines
    start, end = local_node[lines.from_node[line]], local_node[lines.to_node[line]]
    susceptance_mw = np.clip(lines.susceptance_mw[line], -STIFFEST_MW, STIFFEST_MW)
    shift_rad, limit_mw = lines.shift_rad[line], lines.limit_mw[line]
    try:
        return build_network(reference, start, end, susceptance_mw, shift_rad, limit_mw, links)
    except np.linalg.LinAlgError:
        suspect = lines.names[line[np.argmin(lines.susceptance_mw[line])]]
        raise GridError(
            f"{grid.name}: the reactances cancel, so the flows are undetermined. "
            f"Check the branches around {suspect}."
        ) from None
