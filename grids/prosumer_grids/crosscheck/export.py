"""Write a grid's DC dispatch as a network for `pandapower.rundcopp`."""

from typing import Any

import numpy as np
import pandapower

from prosumer_grids.arrays import Floats, Ints
from prosumer_grids.crosscheck.per_unit import build_net
from prosumer_grids.grid import Generators, Grid
from prosumer_grids.readers import branches

_BASE_MVA = 100.0


def to_pandapower(grid: Grid) -> Any:
    """The grid's dispatch at its own load, without curtailment or shedding.

    Row i of `net.load` is bus i's demand, to be changed at will. The network's buses are the
    grid's nodes, so bus i's price is `net.res_bus.lam_p[grid.node[i]]`.
    """
    net, _ = export_wiring(grid)
    set_generators(net, grid, grid.generators)
    return net


def export_wiring(grid: Grid) -> tuple[Any, Ints]:
    """The network with no generators yet, and each line's row in its matrix of branches."""
    lines = grid.lines
    branch = np.zeros((len(lines), branches.STATUS))
    branch[:, branches.FROM] = lines.from_node
    branch[:, branches.TO] = lines.to_node
    branch[:, branches.REACTANCE] = _BASE_MVA / lines.susceptance_mw
    branch[:, branches.RATING] = lines.limit_mw
    branch[:, branches.SHIFT] = np.degrees(lines.shift_rad)
    net, rows = build_net(grid.node_count, branch, _BASE_MVA)
    pandapower.create_loads(net, grid.node, grid.load_mw, controllable=False)
    fixed = np.flatnonzero(grid.fixed_demand_mw)
    if fixed.size:
        pandapower.create_sgens(
            net, grid.node[fixed], -grid.fixed_demand_mw[fixed], controllable=False
        )
    return net, rows


def set_generators(net: Any, grid: Grid, units: Generators) -> None:
    """Replace the network's generators. The first in each island is its slack."""
    net.gen, net.poly_cost = net.gen.iloc[:0].copy(), net.poly_cost.iloc[:0].copy()
    if not len(units):
        return
    node = grid.node[units.bus]
    is_slack = np.zeros(len(units), dtype=bool)
    is_slack[np.unique(grid.islands()[node], return_index=True)[1]] = True
    index = pandapower.create_gens(
        net,
        node,
        p_mw=0.0,
        slack=is_slack,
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
