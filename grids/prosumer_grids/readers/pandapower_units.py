"""The dispatchable elements of a pandapower network, with their costs."""

from typing import Any

import numpy as np

from prosumer_grids.errors import GridError
from prosumer_grids.grid import Generators, Kind
from prosumer_grids.readers import units
from prosumer_grids.readers.pandapower_tables import Table

_KINDS = {
    "ext_grid": Kind.PLANT,
    "gen": Kind.PLANT,
    "sgen": Kind.STATIC,
    "storage": Kind.STATIC,
    "load": Kind.LOAD,
}
_CONSUMERS = ("storage", "load")  # their power is positive when they draw it
_TERMS = ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")

Costs = dict[tuple[str, int], tuple[Table, int]]


def read_units(name: str, net: Any) -> tuple[Generators, bool]:
    """The units, and whether the network has any costs. A unit without one is free."""
    costs = _cost_rows(name, net)
    blocks = []
    for element in _KINDS:
        for index, unit in _units(Table(name, net, element)).items():
            cost = costs.get((element, index))
            blocks += _priced(unit, *cost, element in _CONSUMERS) if cost else [unit]
    return units.stack(blocks), bool(costs)


def _units(table: Table) -> dict[int, units.Block]:
    kind, live, bus = _KINDS[table.element], table.live(), table.buses()
    min_mw, max_mw = table.optional("min_p_mw", -np.inf), table.optional("max_p_mw", np.inf)
    if table.element == "gen":
        fixed = live & ~table.flags("controllable", True)
        fixed_mw = table.numbers("p_mw", fixed)
        min_mw, max_mw = np.where(fixed, fixed_mw, min_mw), np.where(fixed, fixed_mw, max_mw)
    elif table.element != "ext_grid":
        live &= table.flags("controllable", False)
    found = {}
    for row in np.flatnonzero(live):
        unit = units.unit(table.where(row), bus[row], kind, min_mw[row], max_mw[row])
        if table.element in _CONSUMERS:
            unit = unit._replace(min_mw=-unit.max_mw, max_mw=-unit.min_mw)
        found[table.frame.index[row]] = unit
    return found


def _cost_rows(name: str, net: Any) -> Costs:
    costs: Costs = {}
    for table in (Table(name, net, "poly_cost"), Table(name, net, "pwl_cost")):
        for row, cost in enumerate(table.frame.to_dict("records")):
            if cost.get("power_type") == "q":
                continue
            key = cost["et"], cost["element"]
            if key[0] not in (*_KINDS, "dcline"):
                raise GridError(f"{table.where(row)}: et is {key[0]!r}. Give one of {[*_KINDS]}.")
            if key in costs:
                raise GridError(f"{table.where(row)}: {key[0]} {key[1]} has two costs. Keep one.")
            costs[key] = table, row
    return costs


def _priced(unit: units.Block, table: Table, row: int, consumes: bool) -> list[units.Block]:
    where = table.where(row)
    if table.element == "poly_cost":
        terms = np.array([table.frame[term].iloc[row] for term in _TERMS], dtype=np.float64)
        if not consumes:
            return units.with_polynomial_cost(where, unit, terms)
        if terms[2] == 0:
            return units.with_polynomial_cost(where, unit, terms * [1, -1, 1])
    elif not consumes:
        return _piecewise(where, unit, table.frame["points"].iloc[row])
    raise GridError(
        f"{where}: a quadratic or piecewise cost on a controllable load or storage is not "
        "modelled. Give it a linear cost, or write it as an sgen with negative output."
    )


def _piecewise(where: str, unit: units.Block, points: Any) -> list[units.Block]:
    try:
        start_mw, end_mw, slope = np.array(points, dtype=np.float64).T
        consecutive = start_mw.ndim == 1 and np.array_equal(start_mw[1:], end_mw[:-1])
    except (TypeError, ValueError):
        consecutive = False
    if not consecutive:
        raise GridError(
            f"{where}: give points as [from MW, to MW, cost per MW], each from the end of the last."
        )
    cost = np.cumsum(np.append(start_mw[0] * slope[0], (end_mw - start_mw) * slope))
    return units.with_piecewise_cost(where, unit, np.append(start_mw[0], end_mw), cost)
