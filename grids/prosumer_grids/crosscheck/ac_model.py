"""Read the AC network of a grid's source, stripped of its loads and generators."""

from typing import NamedTuple

import numpy as np
import pandapower

from prosumer_grids.arrays import Bools, Floats, Ints, sum_by
from prosumer_grids.crosscheck.per_unit import build_net
from prosumer_grids.errors import GridError
from prosumer_grids.grid import Grid
from prosumer_grids.readers import branches
from prosumer_grids.readers.matpower import case as matpower
from prosumer_grids.readers.matpower.syntax import Case
from prosumer_grids.readers.pandapower.entries import bare_copy
from prosumer_grids.readers.pandapower.protocol import Net
from prosumer_grids.readers.pandapower.tables import ElementTable
from prosumer_grids.readers.pandapower.wiring import INJECTORS
from prosumer_grids.readers.source import GridSource, convert, open_source


class AcModel(NamedTuple):
    """An AC network with no loads or generators, and what the removed ones had specified."""

    net: Net
    branch_rows: Ints
    """The row of each of the grid's lines in pandapower's matrix of branches, as [line]."""
    load_mvar: Floats
    """The reactive power of the case's load, which scales with demand, as [bus]."""
    fixed_mvar: Floats
    """The reactive power drawn by storage, less that of fixed static generators, as [bus]."""
    setpoint_pu: Floats
    """The voltage setpoint per unit, as [bus]. It is NaN where nothing holds the voltage."""
    is_reference: Bools


def read_ac_model(source: GridSource, grid: Grid) -> AcModel:
    """Read the AC network from `source`, which must have the buses and lines of `grid`."""
    name, opened = open_source(source)
    original = convert(name, opened)
    if not np.array_equal(original.buses, grid.buses) or original.lines.names != grid.lines.names:
        raise GridError(
            f"{name} does not have the buses and lines of {grid.name}. "
            "Give the source that the grid was loaded from."
        )
    if isinstance(opened, Case):
        return _from_case(name, opened, grid)
    return _from_net(name, opened, grid)


def _from_case(name: str, case: Case, grid: Grid) -> AcModel:
    bus, gen = matpower.table(name, case, "bus"), matpower.table(name, case, "gen")
    branch = matpower.table(name, case, "branch")[grid.lines.source_row]
    branch[:, branches.FROM], branch[:, branches.TO] = grid.lines.from_bus, grid.lines.to_bus
    net, rows = build_net(len(bus), branch, matpower.base_mva(name, case))
    net.bus["in_service"] = grid.in_service
    pandapower.create_shunts(
        net, net.bus.index, p_mw=grid.shunt_mw, q_mvar=-bus[:, matpower.SHUNT_MVAR]
    )
    setpoint_pu = np.full(len(bus), np.nan)
    links = matpower.table(name, case, "dcline", required=False)
    for link in links[links[:, matpower.DC_STATUS] > 0]:
        ends = [grid.position(link[end]) for end in (matpower.DC_FROM, matpower.DC_TO)]
        voltage_pu = link[[matpower.DC_FROM_VOLTAGE, matpower.DC_TO_VOLTAGE]]
        setpoint_pu[ends] = np.where(voltage_pu > 0, voltage_pu, np.nan)
    for unit in gen[(gen[:, matpower.GEN_STATUS] > 0) & (gen[:, matpower.GEN_VOLTAGE] > 0)]:
        setpoint_pu[grid.position(unit[matpower.GEN_BUS])] = unit[matpower.GEN_VOLTAGE]
    is_reference = bus[:, matpower.BUS_TYPE] == matpower.REFERENCE
    load_mvar = bus[:, matpower.LOAD_MVAR]
    return AcModel(net, rows, load_mvar, np.zeros(len(bus)), setpoint_pu, is_reference)


def _from_net(name: str, net: Net, grid: Grid) -> AcModel:
    buses = len(grid.buses)

    def total_mvar(element: str) -> Floats:
        table = ElementTable(name, net, element)
        mvar = table.optional("q_mvar", 0.0) * table.optional("scaling", 1.0) * table.live()
        return sum_by(table.buses(), mvar, buses)

    setpoint_pu, is_reference = np.full(buses, np.nan), np.zeros(buses, dtype=bool)
    links = ElementTable(name, net, "dcline")
    for end in ("from", "to") if len(grid.dc_lines) else ():
        live = links.live("from_bus", "to_bus")
        setpoint_pu[links.buses(f"{end}_bus")[live]] = links.optional(f"vm_{end}_pu", 1.0)[live]
    for element in ("gen", "ext_grid"):
        table = ElementTable(name, net, element)
        bus, live = table.buses(), table.live()
        setpoint_pu[bus[live]] = table.optional("vm_pu", 1.0)[live]
        is_reference[bus[live & table.flags("slack", element == "ext_grid")]] = True
    static_mvar = total_mvar("sgen") * (grid.fixed_generation_mw != 0)

    model = bare_copy(net, INJECTORS)
    model.ward["ps_mw"] = model.xward["ps_mw"] = 0.0  # the cleared injections hold these
    model.user_pf_options = {}
    fixed_mvar, load_mvar = total_mvar("storage") - static_mvar, total_mvar("load")
    return AcModel(model, grid.lines.source_row, load_mvar, fixed_mvar, setpoint_pu, is_reference)
