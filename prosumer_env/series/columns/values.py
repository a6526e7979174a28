"""Decide which columns hold values."""

import re

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_env.errors import InputError
from prosumer_env.series.cells.counts import parse_count
from prosumer_env.series.cells.names import Role, matches, named_role, words
from prosumer_env.series.cells.numbers import is_blank, is_number
from prosumer_env.series.options import Remarks, setting, where_setting
from prosumer_env.series.tables.table import RawTable

_NO_VALUES = "no column of values was found. Check that this is the data file."
_IDENTIFIER = re.compile(r"nmi|mpan|ean( code)?|id|(meter|account|customer|site) (id|no|number)")


def named_value_column(table: RawTable, name: str) -> int:
    """Return the index of the column of values that has this name.

    In a long table the name may be a cell instead. The error then says how `where` selects it.
    """
    if not matches(name, table.names):
        for index, label in enumerate(table.names):
            if not is_number(name) and matches(name, list(set(table.sample(index)))):
                remedy = where_setting(table.label(index), name)
                raise InputError(
                    f"'{name}' is not a column, but a value in column '{label}'. Name the column "
                    f"of numbers, and select the rows with {remedy}."
                )
    found = matches(name, table.names)
    numeric = [index for index in found if any(map(is_number, table.sample(index)))]
    return numeric[0] if len(numeric) == 1 else table.find(name)


def only_value_column(
    table: RawTable, roles: dict[int, Role], taken: set[int], remarks: Remarks
) -> int:
    """Find the one column of numbers that is no time, identifier, row number or constant."""
    samples = {i: _filled(table, i) for i in range(len(table.names)) if i not in taken}
    numeric = [i for i, cells in samples.items() if sum(map(is_number, cells)) > len(cells) / 3]
    unnamed = [index for index in numeric if index not in roles]
    readings = [index for index in unnamed if not _is_identifier(table, index)] or unnamed
    varying = [index for index in readings if len(set(samples[index])) > 1]
    candidates = [i for i in varying if not _numbers_rows(table.column(i))] or varying or readings
    if not candidates:
        raise InputError(_NO_VALUES)
    if len(candidates) > 1:
        raise InputError(
            f"several columns hold numbers: {_listed(table, candidates)}. "
            f"Choose one, as with {setting('column', table.label(candidates[0]))}."
        )
    if left_out := [index for index in numeric if index not in candidates]:
        remarks.notes["left out"] = _listed(table, left_out)
    is_plain = left_out == [0] and _numbers_rows(table.column(0))
    if not is_plain and any(i in roles or not named_role(table.names[i]) for i in left_out):
        remarks.warnings.append(
            f"Column '{table.names[candidates[0]]}' is read. These are left out, since they hold "
            f"times, labels or a constant: {_listed(table, left_out)}. To choose, name the column, "
            f"as with {setting('column', table.label(candidates[0]))}."
        )
    return candidates[0]


def all_value_columns(
    table: RawTable, roles: dict[int, Role], taken: set[int]
) -> tuple[list[int], list[str]]:
    """Return the columns that are no time or label, and a warning of numbers that go unused."""
    found, left_out = [], []
    for index, name in enumerate(table.names):
        cells = _filled(table, index)
        is_named = name != f"column {index + 1}"
        if index in taken or not (any(map(is_number, cells)) if cells else is_named):
            continue
        role = roles.get(index)
        # "HH 7" names a household, where "HH" counts half hours.
        counts_time = role and not re.search(r"\d", name)
        is_time = counts_time or role in (Role.MOMENT, Role.DATE, Role.CLOCK)
        is_row_number = index == 0 and _numbers_rows(table.column(0))
        if is_time or is_row_number or _is_identifier(table, index):
            left_out.append(index)
        else:
            found.append(index)
    if not found:
        raise InputError(_NO_VALUES)
    warning = (
        "These columns of numbers are left out, since they hold times, identifiers or row numbers: "
        f"{_listed(table, left_out)}. If one holds values, rename it."
    )
    return found, [warning] if left_out else []


def _filled(table: RawTable, index: int) -> list[str]:
    return [cell for cell in table.sample(index) if not is_blank(cell)]


def _listed(table: RawTable, indices: list[int]) -> str:
    return ", ".join(f"'{table.names[index]}'" for index in indices[:20])


def _is_identifier(table: RawTable, index: int) -> bool:
    """Check whether a column identifies meters or rows, by both its name and its cells.

    The name is not enough, since a home may be called Ean. An identifier recurs, or else it counts
    the rows.
    """
    if not _IDENTIFIER.fullmatch(words(table.names[index])):
        return False
    cells = table.distinct(index)
    if any(re.fullmatch(r"\d*[.,]\d*[1-9]\d*", cell) for cell in cells):
        return len(cells) == 1
    counts = np.array([parse_count(cell) or 0 for cell in cells])
    is_sorted = len(cells) == len(table) and len(set(np.sign(np.diff(counts)))) == 1
    return len(cells) <= max(len(table) / DAY_HOURS, 1) or is_sorted or not counts.any()


def _numbers_rows(cells: list[str]) -> bool:
    return any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))
