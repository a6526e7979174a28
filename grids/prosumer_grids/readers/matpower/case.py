"""Convert the tables of a MATPOWER case to a `Grid`."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from prosumer_grids.arrays import Bools, Floats, Ints, is_first
from prosumer_grids.elements import Lines, UnitKind
from prosumer_grids.errors import GridError
from prosumer_grids.grid import Grid
from prosumer_grids.readers import branches, dc_lines, units
from prosumer_grids.readers.buses import area_numbers, check_bus_count
from prosumer_grids.readers.limits import LARGEST_VALUE
from prosumer_grids.readers.matpower.syntax import Case

BUS_NUMBER, BUS_TYPE, LOAD_MW, LOAD_MVAR, SHUNT_MW, SHUNT_MVAR, AREA = range(7)
REFERENCE, ISOLATED = 3, 4
GEN_BUS, GEN_VOLTAGE, GEN_STATUS, GEN_MAX, GEN_MIN = 0, 5, 7, 8, 9
COST_MODEL, COST_COUNT, COST_FIRST = 0, 3, 4
PIECEWISE, POLYNOMIAL = 1, 2
DC_FROM, DC_TO, DC_STATUS, DC_FROM_VOLTAGE, DC_TO_VOLTAGE = 0, 1, 2, 7, 8
DC_MIN, DC_MAX, DC_LOSS_MW, DC_LOSS_SHARE = 9, 10, 15, 16

_LEAST_COLUMNS = {
    "baseMVA": 1,
    "bus": 13,
    "gen": 10,
    "branch": 11,
    "gencost": 4,
    "dcline": 3,
    "dclinecost": 4,
}
_THREE_PHASE = "a three-phase network"
_NOT_MODELLED = {
    "A": "extra constraints",
    "N": "extra costs",
    "if": "interface limits",
    "reserves": "reserve requirements",
    "softlims": "soft limits",
    "storage": "storage",
    "switch": "switches",
    "buslink": _THREE_PHASE,
    **dict.fromkeys(("busdc", "dcbus", "convdc", "dcconv", "branchdc", "dcbranch"), "a DC grid"),
}


def convert_case(name: str, case: Case) -> Grid:
    _refuse_extensions(name, case)
    bus = table(name, case, "bus")
    numbers = _bus_numbers(name, bus)
    bus_type = bus[:, BUS_TYPE]
    _require(name, "bus", "type", bus_type, np.isin(bus_type, (1, 2, 3, 4)), "1, 2, 3 or 4")
    in_service = bus_type != ISOLATED
    check_bus_count(name, in_service)
    generators, catalogue = units.tabulate_units(_units(name, case, numbers, in_service))
    return Grid(
        name=name,
        buses=numbers,
        in_service=in_service,
        node=np.arange(len(bus)),
        load_mw=_finite(name, "bus", "Pd", np.where(in_service, bus[:, LOAD_MW], 0)),
        shunt_mw=_finite(name, "bus", "Gs", np.where(in_service, bus[:, SHUNT_MW], 0)),
        fixed_load_mw=np.zeros(len(bus)),
        fixed_generation_mw=np.zeros(len(bus)),
        lines=_lines(name, case, numbers, in_service),
        generators=generators,
        has_costs="gencost" in case.fields,
        area=area_numbers(bus[:, AREA]),
        dc_lines=dc_lines.stack(_dc_lines(name, case, numbers, in_service)),
        roster=catalogue,
    )


def table(name: str, case: Case, field: str, required: bool = True) -> Floats:
    """Return one of the case's tables, checked to have the columns that the format prescribes."""
    if required and field not in case.tables:
        raise GridError(
            f"{name} sets no mpc.{field}. Give a whole MATPOWER case: this one may be truncated."
        )
    values, least = case.tables.get(field, np.zeros(0)), _LEAST_COLUMNS[field]
    if not values.size:
        return np.zeros((0, least))
    if values.shape[1] < least:
        raise GridError(
            f"{name}: {field} has {values.shape[1]} columns. Give the {least} of MATPOWER's format."
        )
    return values


def base_mva(name: str, case: Case) -> float:
    base = table(name, case, "baseMVA")
    if base.size != 1 or not 0 < base.item() < LARGEST_VALUE:
        raise GridError(f"{name}: baseMVA must be one positive number, such as 100.")
    return float(base.item())


def _refuse_extensions(name: str, case: Case) -> None:
    for field in sorted(case.fields):
        stem = field.split(".")[0]
        if what := _THREE_PHASE if stem.endswith("3p") else _NOT_MODELLED.get(stem):
            raise GridError(
                f"{name}: mpc.{field} holds {what}, which would change the prices and is not "
                "modelled. Remove the field."
            )


def _require(name: str, field: str, column: str, values: Floats, valid: Bools, remedy: str) -> None:
    for row in np.flatnonzero(~valid):
        raise GridError(
            f"{name}: {field} row {row + 1}: {column} is {values[row]:.15g}. Give {remedy}."
        )


def _finite(name: str, field: str, column: str, values: Floats) -> Floats:
    remedy = f"a finite number, no larger than {LARGEST_VALUE:g}"
    _require(name, field, column, values, np.abs(values) <= LARGEST_VALUE, remedy)
    return values


def _bus_numbers(name: str, bus: Floats) -> Ints:
    numbers = bus[:, BUS_NUMBER]
    whole = (numbers >= 0) & (numbers < 2**53) & (numbers == np.floor(numbers))
    _require(name, "bus", "the number", numbers, whole, "a whole number that is not negative")
    unique = is_first(numbers)
    _require(name, "bus", "the number", numbers, unique, "a number that no other bus has")
    return numbers.astype(np.int64)


def _positions(name: str, field: str, wanted: Floats, numbers: Ints) -> Ints:
    is_known = np.isin(wanted, numbers)
    _require(name, field, "the bus", wanted, is_known, "one from the table of buses")
    order = np.argsort(numbers)
    return order[np.searchsorted(numbers, wanted, sorter=order)]


def _lines(name: str, case: Case, numbers: Ints, in_service: Bools) -> Lines:
    branch = table(name, case, "branch")
    start = _positions(name, "branch", branch[:, branches.FROM], numbers)
    end = _positions(name, "branch", branch[:, branches.TO], numbers)
    status = branch[:, branches.STATUS]
    _require(name, "branch", "status", status, np.isin(status, (0, 1)), "1 or 0")
    rows = np.flatnonzero((status == 1) & in_service[start] & in_service[end])
    where = [f"{name}: branch row {row + 1}" for row in rows]
    parameters = branches.dc_parameters(where, branch[rows], base_mva(name, case))
    start, end = start[rows], end[rows]
    names = _line_names(numbers[start], numbers[end])
    angle_limits_rad = branches.angle_limits_rad(branch[rows])
    return Lines(names, start, end, start, end, *parameters, rows, *angle_limits_rad)


def _line_names(start: Ints, end: Ints) -> tuple[str, ...]:
    """Name lines by their ends, and number the circuits that run in parallel."""
    names, seen = [], Counter[str]()
    for ends in map("{}-{}".format, start, end):
        seen[ends] += 1
        names.append(ends if seen[ends] == 1 else f"{ends} ({seen[ends]})")
    return tuple(names)


def _dc_lines(name: str, case: Case, numbers: Ints, in_service: Bools) -> Iterator[dc_lines.DcLine]:
    link = table(name, case, "dcline", required=False)
    costs = table(name, case, "dclinecost", required=False)
    if len(costs) not in (0, len(link)):
        raise GridError(
            f"{name}: dclinecost has {len(costs)} rows and dcline has {len(link)}. "
            "Give one cost for each DC line."
        )
    running = _finite(name, "dcline", "status", link[:, DC_STATUS]) > 0
    if not running.any():
        return
    if link.shape[1] <= DC_LOSS_SHARE:
        raise GridError(
            f"{name}: dcline has {link.shape[1]} columns. Give the 17 of MATPOWER's format."
        )
    start, end = (_positions(name, "dcline", link[:, c], numbers) for c in (DC_FROM, DC_TO))
    rows = np.flatnonzero(running & in_service[start] & in_service[end])
    names = _line_names(numbers[start[rows]], numbers[end[rows]])
    for row, ends in zip(rows.tolist(), names, strict=True):
        yield dc_lines.DcLine(
            where=f"{name}: dcline row {row + 1}",
            name=f"{ends} (DC)",
            from_bus=start[row],
            to_bus=end[row],
            min_mw=link[row, DC_MIN],
            max_mw=link[row, DC_MAX],
            efficiency=1 - link[row, DC_LOSS_SHARE],
            loss_mw=link[row, DC_LOSS_MW],
            priced=_pricing(f"{name}: dclinecost", costs, row),
        )


def _units(name: str, case: Case, numbers: Ints, in_service: Bools) -> Iterator[units.CaseUnit]:
    gen, costs = table(name, case, "gen"), table(name, case, "gencost", required=False)
    if len(costs) not in (0, len(gen), 2 * len(gen)):  # a second half prices reactive power
        raise GridError(
            f"{name}: gencost has {len(costs)} rows and gen has {len(gen)}. "
            "Give one cost for each generator."
        )
    bus = _positions(name, "gen", gen[:, GEN_BUS], numbers)
    running = _finite(name, "gen", "status", gen[:, GEN_STATUS]) > 0
    is_named = len(case.generator_names) == len(gen)
    for row, (min_mw, max_mw) in enumerate(gen[:, [GEN_MIN, GEN_MAX]].tolist()):
        yield units.CaseUnit(
            where=f"{name}: gen row {row + 1}",
            name=case.generator_names[row] if is_named else "",
            bus=bus[row],
            bus_in_service=in_service[bus[row]],
            kind=UnitKind.LOAD if min_mw < 0 and max_mw == 0 else UnitKind.PLANT,
            limits_mw=(min_mw, max_mw) if running[row] and in_service[bus[row]] else None,
            priced=_pricing(f"{name}: gencost", costs, row),
        )


def _pricing(where: str, costs: Floats, row: int) -> units.Pricing:
    return partial(_priced, f"{where} row {row + 1}", costs[row]) if len(costs) else units.free


def _priced(where: str, cost: Floats, unit: units.Block) -> list[units.Block]:
    model, count, terms = cost[COST_MODEL], cost[COST_COUNT], cost[COST_FIRST:]
    if model not in (PIECEWISE, POLYNOMIAL):
        raise GridError(f"{where}: the model is {model:g}. Give 1 (piecewise) or 2 (polynomial).")
    used = count * (2 if model == PIECEWISE else 1)
    if not (0 <= used <= len(terms) and count.is_integer()):
        raise GridError(
            f"{where}: n is {count:g}, but {len(terms)} numbers follow. Make the two agree."
        )
    terms = terms[: int(used)]
    if model == PIECEWISE:
        return units.with_piecewise_cost(where, unit, terms[::2], terms[1::2])
    return units.with_polynomial_cost(where, unit, terms[::-1])
