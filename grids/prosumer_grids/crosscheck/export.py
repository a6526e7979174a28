"""Write a grid's DC dispatch as a network for `pandapower.rundcopp`."""

import numpy as np
import pandapower
from numpy.typing import ArrayLike

from prosumer_grids.arrays import Floats, Ints, is_first, sum_by
from prosumer_grids.bids import checked_available
from prosumer_grids.crosscheck.per_unit import build_net
from prosumer_grids.elements import Generators
from prosumer_grids.grid import Grid
from prosumer_grids.readers import branches
from prosumer_grids.readers.pandapower.protocol import Net

_BASE_MVA = 100.0
_WIDEST_DC_LINE_MW = 1e6  # pandapower needs a limit


def to_pandapower(grid: Grid, available_mw: ArrayLike | None = None) -> "pandapower.pandapowerNet":
    """Write a grid's dispatch as a network for `pandapower.rundcopp`.

    The network is at the grid's own load, with no curtailment or shedding.

    Parameters
    ----------
    grid
        A grid with generator costs.
    available_mw
        The maximum output of each unit named in `Grid.with_availability`, in order.

    Returns
    -------
    pandapowerNet
        Row i of `net.load` is bus i's demand, to be changed at will. The network's buses are the
        grid's nodes, so bus i's price is `net.res_bus.lam_p[grid.node[i]]`.

    Raises
    ------
    GridError
        If `available_mw` does not fit the grid.

    Examples
    --------
    >>> import pandapower
    >>> from prosumer_grids import load_grid
    >>> from prosumer_grids.crosscheck import to_pandapower
    >>> net = to_pandapower(load_grid("case14"))
    >>> pandapower.rundcopp(net)
    >>> print(f"{net.res_bus.lam_p[0]:.2f} $/MWh")
    39.02 $/MWh
    """
    net, _ = export_wiring(grid)
    available = checked_available(grid, available_mw)
    set_generators(net, grid, grid.availability.applied(grid.generators, available))
    return net


def export_wiring(grid: Grid) -> tuple[Net, Ints]:
    """Build the network without generators. Also return each line's row among its branches."""
    lines = grid.lines
    branch = np.zeros((len(lines), branches.STATUS))
    branch[:, branches.FROM] = lines.from_node
    branch[:, branches.TO] = lines.to_node
    branch[:, branches.REACTANCE] = _BASE_MVA / lines.susceptance_mw
    branch[:, branches.RATING] = lines.limit_mw
    branch[:, branches.SHIFT] = np.degrees(lines.shift_rad)
    net, rows = build_net(grid.node_count, branch, _BASE_MVA)
    pandapower.create_loads(net, grid.node, grid.load_mw, controllable=False)
    fixed_mw = dc_injection_mw(grid, _least_flow_mw(grid)) - grid.fixed_demand_mw
    fixed = np.flatnonzero(fixed_mw)
    if fixed.size:
        pandapower.create_sgens(net, grid.node[fixed], fixed_mw[fixed], controllable=False)
    _add_dc_lines(net, grid)
    return net, rows


def dc_flow_mw(net: Net, grid: Grid) -> Floats:
    """Return each DC line's flow in the network's last solution, as [DC line]."""
    line, extra_mw = net.dcline["name"].to_numpy(np.int64), net.res_dcline["p_from_mw"].to_numpy()
    return _least_flow_mw(grid) + sum_by(line, extra_mw, len(grid.dc_lines))


def dc_injection_mw(grid: Grid, flow_mw: Floats) -> Floats:
    """Return the net power that these flows on the DC lines bring to each bus, as [bus]."""
    dc, buses = grid.dc_lines, len(grid.buses)
    return sum_by(dc.to_bus, dc.efficiency * flow_mw, buses) - sum_by(dc.from_bus, flow_mw, buses)


def _least_flow_mw(grid: Grid) -> Floats:
    return np.clip(0.0, grid.dc_lines.min_mw, grid.dc_lines.max_mw)


def _add_dc_lines(net: Net, grid: Grid) -> None:
    """Add the grid's DC lines to the network.

    pandapower's DC lines run one way from 0. So each of ours becomes a fixed flow, the one nearest
    0 that it allows, and up to two lines for the range on either side of that.
    """
    dc = grid.dc_lines
    for line, least_mw in enumerate(_least_flow_mw(grid)):
        for reach_mw in (dc.max_mw[line] - least_mw, dc.min_mw[line] - least_mw):
            if reach_mw == 0:
                continue
            index = pandapower.create_dcline(
                net,
                grid.node[dc.from_bus[line]],
                grid.node[dc.to_bus[line]],
                p_mw=np.copysign(1e-6, reach_mw),
                loss_percent=100 * (1 / dc.efficiency[line] - 1),
                loss_mw=0.0,
                vm_from_pu=1.0,
                vm_to_pu=1.0,
                name=line,
                max_p_mw=min(abs(reach_mw), _WIDEST_DC_LINE_MW),
            )
            pandapower.create_poly_cost(
                net,
                index,
                "dcline",
                cp1_eur_per_mw=dc.linear[line] + 2 * dc.quadratic[line] * least_mw,
                cp2_eur_per_mw2=-dc.quadratic[line],  # pandapower turns the sign of every term
            )


def set_generators(net: Net, grid: Grid, units: Generators) -> None:
    """Replace the network's generators. The first in each island is its slack."""
    net.gen, net.poly_cost = net.gen.iloc[:0].copy(), net.poly_cost.query("et != 'gen'").copy()
    if not len(units):
        return
    node = grid.node[units.bus]
    index = pandapower.create_gens(
        net,
        node,
        p_mw=0.0,
        slack=is_first(grid.islands()[node]),
        controllable=True,
        min_p_mw=_bound(units.min_mw),
        max_p_mw=_bound(units.max_mw),
    )
    pandapower.create_poly_costs(
        net,
        index,
        "gen",
        cp0_eur=units.constant,
        cp1_eur_per_mw=units.linear,
        cp2_eur_per_mw2=units.quadratic,
        check=False,
    )


def _bound(mw: Floats) -> Floats:
    return np.where(np.isfinite(mw), mw, np.nan)  # pandapower's mark for no bound
