"""The dispatchable elements of a pandapower network, with their costs."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from prosumer_grids.arrays import Floats, Ints
from prosumer_grids.elements import UnitKind
from prosumer_grids.errors import GridError
from prosumer_grids.readers import dc_lines, units
from prosumer_grids.readers.pandapower.protocol import Net
from prosumer_grids.readers.pandapower.tables import ElementTable

_KINDS = {
    "ext_grid": UnitKind.PLANT,
    "gen": UnitKind.PLANT,
    "sgen": UnitKind.STATIC,
    "storage": UnitKind.STATIC,
    "load": UnitKind.LOAD,
}
_CONSUMERS = ("storage", "load")  # their power is positive when they draw it
_TERMS = ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")

Costs = dict[tuple[str, int], tuple[ElementTable, int]]


def list_units(name: str, net: Net, costs: Costs, static_mw: Floats) -> Iterator[units.CaseUnit]:
    """Yield every generator, and the loads and storage that are dispatched.

    `static_mw` is the fixed output of each static generator, as [sgen].
    """
    for element in _KINDS:
        table = ElementTable(name, net, element)
        yield from _units(table, costs, static_mw if element == "sgen" else np.zeros(len(table)))


def read_dc_lines(table: ElementTable, costs: Costs, numbers: Ints) -> Iterator[dc_lines.DcLine]:
    """Yield the DC lines in service, with the meaning that `rundcopp` gives them.

    A line runs one way, set by the sign of `p_mw`, and both its ends are limited. What leaves its
    `from_bus` is `loss_mw` and `loss_percent` more than what reaches its `to_bus`.
    """
    if not table.flags("in_service", True).any():
        return
    live = table.live("from_bus", "to_bus")
    start, end = table.buses("from_bus"), table.buses("to_bus")
    ratio = 1 + table.numbers("loss_percent", live, least=0) / 100
    loss_mw, most_mw = table.numbers("loss_mw", live, least=0), table.optional("max_p_mw", np.inf)
    backward_mw = np.minimum(most_mw, most_mw * ratio - loss_mw)
    is_forward = table.numbers("p_mw", live) > 0
    for row in np.flatnonzero(live).tolist():
        yield dc_lines.DcLine(
            where=table.where(row),
            name=f"{numbers[start[row]]}-{numbers[end[row]]} (dcline {table.frame.index[row]})",
            from_bus=start[row],
            to_bus=end[row],
            min_mw=loss_mw[row] if is_forward[row] else -backward_mw[row],
            max_mw=most_mw[row] if is_forward[row] else 0.0,
            efficiency=1 / ratio[row],
            loss_mw=loss_mw[row] / ratio[row],
            priced=_pricing(costs, table, row),
        )


def _units(table: ElementTable, costs: Costs, static_mw: Floats) -> Iterator[units.CaseUnit]:
    kind, live, bus = _KINDS[table.element], table.live(), table.buses()
    min_mw, max_mw = table.optional("min_p_mw", -np.inf), table.optional("max_p_mw", np.inf)
    if table.element == "gen":
        # To rundcopp, None means not controllable, though NaN and no column mean controllable.
        is_none = np.array([cell is None for cell in table.frame.get("controllable", [True])], bool)
        fixed = live & (is_none | ~table.flags("controllable", True))
        fixed_mw = table.numbers("p_mw", fixed)
        min_mw, max_mw = np.where(fixed, fixed_mw, min_mw), np.where(fixed, fixed_mw, max_mw)
    elif table.element != "ext_grid":
        live &= table.flags("controllable", False)
    consumes = table.element in _CONSUMERS
    if consumes:
        min_mw, max_mw = -max_mw, -min_mw
    names, bus_in_service = table.names(), table.bus_in_service()
    for row in np.flatnonzero(live | (not consumes)).tolist():
        yield units.CaseUnit(
            where=table.where(row),
            name="" if consumes else names[row],
            bus=bus[row],
            bus_in_service=bus_in_service[row],
            kind=kind,
            limits_mw=(min_mw[row], max_mw[row]) if live[row] else None,
            priced=_pricing(costs, table, row),
            fixed_mw=static_mw[row],
        )


def read_costs(name: str, net: Net) -> Costs:
    """Find the table and row of each element's cost, keyed by the element's kind and index."""
    costs: Costs = {}
    for table in (ElementTable(name, net, "poly_cost"), ElementTable(name, net, "pwl_cost")):
        for row, cost in enumerate(table.frame.to_dict("records")):
            if cost.get("power_type") == "q":
                continue
            key = cost["et"], cost["element"]
            if key[0] not in (*_KINDS, "dcline"):
                raise GridError(f"{table.where(row)}: et is {key[0]!r}. Give one of {[*_KINDS]}.")
            if key[1] not in ElementTable(name, net, key[0]).frame.index:
                raise GridError(
                    f"{table.where(row)}: the cost is for {key[0]} {key[1]}, which does not exist. "
                    "Correct its element, or remove the row."
                )
            if key in costs:
                raise GridError(f"{table.where(row)}: {key[0]} {key[1]} has two costs. Keep one.")
            costs[key] = table, row
    return costs


def _pricing(costs: Costs, table: ElementTable, row: int) -> units.Pricing:
    """Return the function that attaches an element's cost. An element without one is free."""
    cost = costs.get((table.element, table.frame.index[row]))
    return partial(_priced, *cost, table.element in _CONSUMERS) if cost else units.free


def _priced(table: ElementTable, row: int, consumes: bool, unit: units.Block) -> list[units.Block]:
    where = table.where(row)
    if table.element == "poly_cost":
        cells = pd.Series([table.frame[term].iloc[row] for term in _TERMS])
        terms = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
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


def _piecewise(where: str, unit: units.Block, points: object) -> list[units.Block]:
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
