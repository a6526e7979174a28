"""Check a DC dispatch with an AC power flow, for its voltages, losses and overloads."""

from dataclasses import dataclass

import numpy as np
import pandapower
from numpy.typing import ArrayLike
from pandapower.pypower.idx_brch import PF, PT, QF, QT

from prosumer_grids.arrays import Floats, is_first, sum_by
from prosumer_grids.bids import checked_by_bus
from prosumer_grids.crosscheck.ac_model import AcModel, read_ac_model
from prosumer_grids.elements import UnitKind
from prosumer_grids.grid import Grid
from prosumer_grids.quiet import quiet_pandapower
from prosumer_grids.readers import GridSource
from prosumer_grids.readers.pandapower.internals import branch_results


@dataclass(frozen=True, eq=False)
class AcCheck:
    """An AC power flow's results. Its numbers are NaN if it did not converge.

    Attributes
    ----------
    converged
        Whether the power flow found a solution.
    voltage_pu
        Voltage magnitudes per unit, as [bus]. It is NaN at a bus that no generator reaches.
    losses_mw
        The total loss in the lines.
    loading
        The MVA at a line's busier end over its limit, as [line]. It is 0 with no limit.
    overloaded
        The names of the lines whose loading is above 1.

    Examples
    --------
    The DC dispatch holds a line at its limit, which losses and reactive power then exceed.

    >>> from prosumer_grids import NodalMarket, load_grid
    >>> from prosumer_grids.crosscheck import ac_check
    >>> grid = load_grid("case14").with_line_limit(100)
    >>> hour = NodalMarket(grid).clear(grid.load_mw)
    >>> ac_check("case14", grid, grid.load_mw, hour.injection_mw).overloaded
    ('1-2 (line 0)',)
    """

    converged: bool
    voltage_pu: Floats  # by bus; NaN at a bus that no generator reaches
    losses_mw: float
    loading: Floats  # by line: MVA at its busier end over its limit, and 0 if it has no limit
    overloaded: tuple[str, ...]  # the lines whose loading is above 1


def ac_check(
    source: GridSource, grid: Grid, demand_mw: ArrayLike, injection_mw: ArrayLike
) -> AcCheck:
    """Run pandapower's AC power flow on an hour's DC dispatch.

    Plants hold their voltage, and one in each island makes up the losses. Demand keeps the power
    factor of the case's load at its bus.

    Parameters
    ----------
    source
        What `grid` was loaded from. It supplies the resistances and voltages.
    grid
        The grid that was cleared. Its generators or limits may have been replaced.
    demand_mw, injection_mw
        The hour's demand and its `Clearing.injection_mw`, each as [bus].

    Returns
    -------
    AcCheck
        If the flow does not converge, nothing is raised, and `converged` is False.

    Raises
    ------
    GridError
        If an array is not one finite number for each bus, or the source cannot be read.

    Examples
    --------
    >>> from prosumer_grids import NodalMarket, load_grid
    >>> from prosumer_grids.crosscheck import ac_check
    >>> grid = load_grid("case14")
    >>> hour = NodalMarket(grid).clear(grid.load_mw)
    >>> check = ac_check("case14", grid, grid.load_mw, hour.injection_mw)
    >>> check.converged, round(check.losses_mw)
    (True, 14)
    """
    demand = checked_by_bus(grid, "demand_mw", demand_mw)
    injection = checked_by_bus(grid, "injection_mw", injection_mw)
    with quiet_pandapower():
        model = read_ac_model(source, grid)
        _add_injections(model, grid, demand, injection)
        _add_voltage_control(model, grid)
        converged = len(model.net.gen) > 0 and any(_flows(model, init) for init in ("dc", "flat"))
    if not converged:
        unknown = np.full(len(grid.buses), np.nan), np.nan, np.full(len(grid.lines), np.nan)
        return AcCheck(False, *unknown, overloaded=())

    flows = branch_results(model.net, model.branch_rows, [PF, QF, PT, QT])
    from_mw, from_mvar, to_mw, to_mvar = np.nan_to_num(flows)
    busier_mva = np.maximum(np.hypot(from_mw, from_mvar), np.hypot(to_mw, to_mvar))
    loading = busier_mva / grid.lines.limit_mw
    return AcCheck(
        converged=True,
        voltage_pu=model.net.res_bus["vm_pu"].loc[model.net.bus.index].to_numpy(),
        losses_mw=float((from_mw + to_mw).sum()),
        loading=loading,
        overloaded=tuple(grid.lines.names[line] for line in np.flatnonzero(loading > 1 + 1e-6)),
    )


def _add_injections(model: AcModel, grid: Grid, demand_mw: Floats, injection_mw: Floats) -> None:
    """Add the cleared injections to the AC network, as a load at each bus.

    Demand keeps the power factor of the case's load at its bus, or 1 where there is none.
    """
    has_load = grid.load_mw > 0
    scale = np.divide(demand_mw, grid.load_mw, out=np.ones(len(demand_mw)), where=has_load)
    pandapower.create_loads(
        model.net,
        model.net.bus.index,
        p_mw=-injection_mw - grid.shunt_mw,  # the network draws its shunts' power itself
        q_mvar=np.maximum(scale, 0) * model.load_mvar + model.fixed_mvar,
    )


def _add_voltage_control(model: AcModel, grid: Grid) -> None:
    """Hold the voltage at each plant and DC terminal, and choose each AC island's slack.

    The slack makes up the losses. It is at the case's reference bus if that still holds a voltage,
    and otherwise at the largest plant.
    """
    units, links = grid.generators, grid.dc_lines
    plants = units.kind == UnitKind.PLANT
    capacity_mw = sum_by(units.bus[plants], units.max_mw[plants], len(grid.buses))
    bus = np.unique(np.concatenate([units.bus[plants], links.from_bus, links.to_bus]))
    bus = bus[np.lexsort((-capacity_mw[bus], ~model.is_reference[bus]))]
    bus = bus[is_first(grid.node[bus])]  # one a node
    if not bus.size:
        return
    is_slack = is_first(grid.islands()[grid.node[bus]])
    setpoint_pu = np.nan_to_num(model.setpoint_pu[bus], nan=1.0)
    pandapower.create_gens(model.net, model.net.bus.index[bus], 0.0, setpoint_pu, slack=is_slack)


def _flows(model: AcModel, init: str) -> bool:
    """Run the AC power flow from the start `init`, and return whether it converged."""
    try:
        # Compiling pandapower's Numba kernels takes far longer than a few flows without them.
        pandapower.runpp(
            model.net, init=init, calculate_voltage_angles=True, max_iteration=30, numba=False
        )
    except (pandapower.LoadflowNotConverged, FloatingPointError, np.linalg.LinAlgError):
        return False
    return True
