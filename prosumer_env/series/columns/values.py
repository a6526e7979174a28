"""Decide which columns hold values."""

import re
from collections.abc import Iterable

from prosumer_env.errors import InputError
from prosumer_env.series.cells.names import Role, matches, words
from prosumer_env.series.cells.numbers import is_blank, is_number
from prosumer_env.series.options import setting, where_setting
from prosumer_env.series.tables.table import Table

_NO_VALUES = "no column of values was found. Check that this is the data file."
_IDENTIFIER = re.compile(r"nmi|mpan|ean( code)?|id|(meter|account|customer|site) (id|no|number)")


def named_value_column(table: Table, name: str) -> int:
    """The column of that name. In a long table the name may be a cell, which `where` selects."""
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


def only_value_column(table: Table, times: set[int]) -> int:
    """The one column of numbers that is no time, row number or constant."""
    samples = {
        index: [cell for cell in table.sample(index) if not is_blank(cell)]
        for index in range(len(table.names))
        if index not in times
    }
    numeric = [i for i, cells in samples.items() if sum(map(is_number, cells)) > len(cells) / 3]
    numeric = [i for i in numeric if not _IDENTIFIER.fullmatch(words(table.names[i]))] or numeric
    varying = [index for index in numeric if len(set(samples[index])) > 1]
    candidates = [i for i in varying if not _numbers_rows(table.column(i))] or varying or numeric
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise InputError(_NO_VALUES)
    listed = ", ".join(f"'{table.names[index]}'" for index in candidates[:20])
    raise InputError(
        f"several columns hold numbers: {listed}. "
        f"Choose one, as with {setting('column', table.label(candidates[0]))}."
    )


def all_value_columns(
    table: Table, roles: dict[int, Role], times: set[int], filters: Iterable[str]
) -> list[int]:
    """The columns that are no time, label or row number. One that is named and blank counts."""
    taken = times | set(map(table.find, filters))
    found = []
    for index, name in enumerate(table.names):
        role = roles.get(index)
        # "HH 7" names a household, where "HH" counts half hours.
        is_time = role in (Role.MOMENT, Role.DATE, Role.CLOCK) or (
            role and not re.search(r"\d", name)
        )
        if index in taken or is_time or _IDENTIFIER.fullmatch(words(name)):
            continue
        is_named = name != f"column {index + 1}"
        cells = [cell for cell in table.sample(index) if not is_blank(cell)]
        holds_numbers = any(map(is_number, cells)) if cells else is_named
        if holds_numbers and (index or not _numbers_rows(table.column(index))):
            found.append(index)
    if not found:
        raise InputError(_NO_VALUES)
    return found


def _numbers_rows(cells: list[str]) -> bool:
    return any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))
