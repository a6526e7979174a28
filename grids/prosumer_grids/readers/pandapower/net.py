"""Convert a pandapower network, with the meaning that `rundcopp` gives it."""

import re
from numbers import Real

import numpy as np
import pandas as pd

from prosumer_grids.arrays import Floats, Ints, sum_by
from prosumer_grids.errors import GridError
from prosumer_grids.grid import Grid
from prosumer_grids.quiet import quiet_pandapower
from prosumer_grids.readers import dc_lines, units
from prosumer_grids.readers.buses import area_numbers, check_bus_count
from prosumer_grids.readers.limits import LARGEST_VALUE, MOST_BUS_INDEX
from prosumer_grids.readers.pandapower.entries import NOT_MODELLED
from prosumer_grids.readers.pandapower.protocol import Net
from prosumer_grids.readers.pandapower.tables import ElementTable
from prosumer_grids.readers.pandapower.units import list_units, read_costs, read_dc_lines
from prosumer_grids.readers.pandapower.wiring import read_wiring


def convert_net(name: str, net: Net) -> Grid:
    """Convert a pandapower network to a `Grid`, and leave the network as it was."""
    try:
        with quiet_pandapower():
            return _convert(name, net)
    except GridError:
        raise
    except Exception as error:  # pandapower lets through whatever a damaged table raises
        raise GridError(
            f"{name}: pandapower cannot model it ({type(error).__name__}: {str(error)[:200]}). "
            "Look for the faulty element with pandapower.diagnostic."
        ) from error


def _convert(name: str, net: Net) -> Grid:
    bus = ElementTable(name, net, "bus")
    in_service = bus.flags("in_service", True)
    check_bus_count(name, in_service)
    _refuse_unmodelled(name, net)
    if not (isinstance(net.sn_mva, Real) and 0 < float(net.sn_mva) < LARGEST_VALUE):
        raise GridError(f"{name}: sn_mva is {net.sn_mva!r}. Give a positive number.")
    if not isinstance(net.f_hz, Real):
        raise GridError(f"{name}: f_hz is {net.f_hz!r}. Give the frequency as a number.")
    numbers = _bus_numbers(bus)
    bus.numbers("vn_kv", in_service, least=0)
    costs = read_costs(name, net)
    static_mw = _fixed_mw(ElementTable(name, net, "sgen"))
    generators, catalogue = units.tabulate_units(list_units(name, net, costs, static_mw))
    zone = pd.to_numeric(bus.frame.reindex(columns=["zone"])["zone"], errors="coerce")
    wiring = read_wiring(name, net, numbers, in_service)

    def total_mw(*elements: str) -> Floats:
        tables = [ElementTable(name, net, element) for element in elements]
        return np.sum([sum_by(t.buses(), _fixed_mw(t), len(bus)) for t in tables], axis=0)

    return Grid(
        name=name,
        buses=numbers,
        in_service=in_service,
        node=wiring.node,
        load_mw=total_mw("load", "motor", "asymmetric_load"),
        shunt_mw=wiring.shunt_mw,
        fixed_load_mw=total_mw("storage", "ward", "xward"),
        fixed_generation_mw=total_mw("sgen", "asymmetric_sgen"),
        lines=wiring.lines,
        generators=generators,
        has_costs=bool(costs),
        area=area_numbers(zone.to_numpy(float, na_value=np.nan)),
        dc_lines=dc_lines.stack(read_dc_lines(ElementTable(name, net, "dcline"), costs, numbers)),
        roster=catalogue,
    )


def _refuse_unmodelled(name: str, net: Net) -> None:
    for element in NOT_MODELLED:
        table = ElementTable(name, net, element)
        for row in np.flatnonzero(table.flags("in_service", True)):
            raise GridError(
                f"{table.where(row)} is in service. A {element} would change the prices and is not "
                "modelled. Take it out of service, and put loads or generators in its place."
            )


def _bus_numbers(bus: ElementTable) -> Ints:
    """Return the buses' names if they are unique integers, and otherwise their index."""
    index: Ints = bus.frame.index.to_numpy(dtype=np.int64, copy=True)
    for row in np.flatnonzero((index < 0) | (index > MOST_BUS_INDEX)):
        raise GridError(
            f"{bus.where(row)}: the index must lie from 0 to {MOST_BUS_INDEX:,}. "
            "Renumber with pandapower.toolbox.create_continuous_bus_index."
        )
    names = [re.fullmatch(r"(-?\d{1,18})(\.0)?", str(n).strip()) for n in bus.frame.get("name", ())]
    numbers = [int(found[1]) for found in names if found]
    return np.array(numbers, dtype=np.int64) if len(set(numbers)) == len(index) else index


def _fixed_mw(table: ElementTable) -> Floats:
    """Return each element's power if it is in service and not dispatched, and otherwise 0."""
    fixed = table.live()
    if table.element in ("load", "sgen", "storage"):
        fixed &= ~table.flags("controllable", False)
    if table.element in ("ward", "xward"):
        return table.numbers("ps_mw", fixed)
    if table.element == "motor":
        shaft_mw = table.numbers("pn_mech_mw", fixed) * table.numbers("loading_percent", fixed)
        power_mw = shaft_mw / table.numbers("efficiency_percent", fixed, least=1e-6)
    elif table.element.startswith("asymmetric"):
        power_mw = np.sum([table.numbers(f"p_{phase}_mw", fixed) for phase in "abc"], axis=0)
    else:
        power_mw = table.numbers("p_mw", fixed)
    if table.element == "sgen":
        least_mw, most_mw = table.optional("min_p_mw", -np.inf), table.optional("max_p_mw", np.inf)
        power_mw = np.clip(power_mw, least_mw, most_mw)
    return np.where(fixed, power_mw * table.numbers("scaling", fixed), 0.0)
