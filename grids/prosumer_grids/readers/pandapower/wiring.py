"""The nodes and lines of a pandapower network, from pandapower's own electrical model."""

from typing import NamedTuple

import numpy as np
from pandapower.create import create_ext_grid
from pandapower.pypower.idx_bus import GS

from prosumer_grids.arrays import Bools, Floats, Ints
from prosumer_grids.elements import Lines
from prosumer_grids.errors import GridError
from prosumer_grids.readers import branches
from prosumer_grids.readers.pandapower.entries import bare_copy
from prosumer_grids.readers.pandapower.internals import Matrices, to_matrices
from prosumer_grids.readers.pandapower.protocol import Net
from prosumer_grids.readers.pandapower.tables import ElementTable

INJECTORS = (
    *("ext_grid", "gen", "sgen", "load", "storage", "motor", "asymmetric_load", "asymmetric_sgen"),
    *("poly_cost", "pwl_cost", "dcline"),
)
_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
}
_NEVER_NEGATIVE = {"line": ("length_km", "parallel"), "trafo": ("sn_mva", "parallel")}


class Wiring(NamedTuple):
    """A network's lines, and each bus's node and shunt conductance, as `Grid` holds them."""

    node: Ints
    shunt_mw: Floats
    lines: Lines


class _Label(NamedTuple):
    element: str
    from_bus: int
    to_bus: int


def read_wiring(name: str, net: Net, numbers: Ints, in_service: Bools) -> Wiring:
    """Convert a network's branches, switches and shunts. `numbers` are the buses' own."""
    _check_branches(name, net)
    model = bare_copy(net, INJECTORS)
    create_ext_grid(model, net.bus.index[in_service][0])  # it insists on one, wherever that is
    case = to_matrices(model)
    bus_node, branch = case.bus_row, case.branch
    ends = branch[:, [branches.FROM, branches.TO]].astype(np.int64)
    rows = _without_stubs(np.flatnonzero(case.is_closed), ends, bus_node[in_service])
    every_label = _labels(name, model, case)
    labels = [every_label[row] for row in rows]

    branch[np.isnan(branch[:, branches.RATING]), branches.RATING] = 0
    where = [f"{name}: {label.element}" for label in labels]
    parameters = branches.dc_parameters(where, branch[rows], float(net.sn_mva))
    _, node = np.unique(np.append(bus_node, ends[rows].T), return_inverse=True)
    node, from_node, to_node = np.split(node, [len(numbers), len(numbers) + len(rows)])
    names = tuple(f"{numbers[start]}-{numbers[end]} ({element})" for element, start, end in labels)
    from_bus = np.array([label.from_bus for label in labels], dtype=np.int64)
    to_bus = np.array([label.to_bus for label in labels], dtype=np.int64)
    lines = Lines(names, from_bus, to_bus, from_node, to_node, *parameters, source_row=rows)
    shunt_mw = np.zeros(len(numbers))
    first = np.unique(bus_node, return_index=True)[1]
    shunt_mw[first] = case.bus[bus_node[first], GS]
    for bus in np.flatnonzero(~np.isfinite(shunt_mw)):
        raise GridError(
            f"{name}: a shunt or ward at bus {numbers[bus]} has no finite power. Give one."
        )
    return Wiring(node, shunt_mw, lines)


def _check_branches(name: str, net: Net) -> None:
    for element, columns in _ENDS.items():
        table = ElementTable(name, net, element)
        for column in columns:
            table.buses(column)
        for column in _NEVER_NEGATIVE.get(element, ()):
            table.numbers(column, table.flags("in_service", True), least=0)
    for element in ("switch", "shunt"):
        ElementTable(name, net, element).buses()


def _without_stubs(rows: Ints, ends: Ints, bus_node: Ints) -> Ints:
    """Drop branches that lead to no bus, as those do that end at an open switch."""
    while rows.size:
        is_dead_end = np.bincount(ends[rows].ravel(), minlength=bus_node.max(initial=0) + 1) == 1
        is_dead_end[bus_node] = False
        is_stub = is_dead_end[ends[rows]].any(axis=1)
        if not is_stub.any():
            break
        rows = rows[~is_stub]
    return rows


def _labels(name: str, model: Net, case: Matrices) -> list[_Label]:
    """Find the element that each row of pandapower's matrix of branches came from."""
    labels = [_Label("internal branch", 0, 0)] * len(case.branch)
    for element, (first, last) in case.branch_spans.items():
        table = ElementTable(name, model, element)
        if element == "switch":
            table.frame = table.frame[case.switch_is_branch]
            parts = [("", "bus", "element")]
        elif element == "trafo3w":
            parts = [(f" {side}", "hv_bus", f"{side}_bus") for side in ("hv", "mv", "lv")]
        elif element in _ENDS:
            parts = [("", _ENDS[element][0], _ENDS[element][1])]
        else:
            continue
        labels[first:last] = [
            _Label(f"{element} {index}{part}", start, end)
            for part, from_column, to_column in parts
            for index, start, end in zip(
                table.frame.index, table.buses(from_column), table.buses(to_column), strict=True
            )
        ]
    return labels
