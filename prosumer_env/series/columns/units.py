"""Find the unit that a table states for a column of values."""

import re
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from prosumer_env.errors import InputError
from prosumer_env.series.cells.arrays import Bools, Floats
from prosumer_env.series.cells.names import words
from prosumer_env.series.cells.units import StatedUnit, named_unit
from prosumer_env.series.options import Options
from prosumer_env.series.tables.table import RawTable

_UNIT = r"(?:units?(?: of measure(?:ment)?)?|uom|\w*einheit|eenheid|unit[eéaà]|unidad|enhet)"
_MOST_COLUMNS_TO_SEARCH = 40
_LARGEST_KW = 50


def stated_unit(table: RawTable, index: int, values: Floats, options: Options) -> StatedUnit | None:
    """Return the unit that the table states nearest to this column, or None.

    Rows of several units are refused, if the unit matters.
    """
    is_price, is_large = options.quantity == "price", bool((values > _LARGEST_KW).any())
    for texts in _statements(table, index, ~np.isnan(values), options):
        found = {named_unit(text, is_price=is_price, is_large=is_large) for text in texts}
        units = sorted(filter(None, found))
        if len(units) == 1:
            return units[0]
        if units and options.quantity:
            raise InputError(
                f"the values mix units: {' and '.join(units)}. Select the rows of one with "
                "`where`, or convert them to one unit."
            )
    return None


def _statements(
    table: RawTable, index: int, has_value: Bools, options: Options
) -> Iterator[list[str]]:
    """Yield the groups of texts that may state the column's unit, the nearest first."""
    name = table.names[index]
    yield [table.units.get(index, "")]
    yield [name]
    suffixes = (re.search(r"\D+$", cell) for cell in table.sample(index)[:3])
    yield [f"[{found[0]}]" for found in suffixes if found]
    own = {*words(name).split(), "attributes"}  # as in Home Assistant's JSON
    for other, label in enumerate(table.names[:_MOST_COLUMNS_TO_SEARCH]):
        prefix = _unit_prefix(label)
        if prefix is not None and prefix <= own and label != options.home_column:
            yield [f"[{cell}]" for cell in set(table.cells[has_value, other])]
    for label in options.where:
        yield table.distinct(table.find(label))
    lead = rf"\b(?:{_UNIT}|(?:values|werte|{re.escape(name)}) in)\W+([^\s,;)\]]+(?: per \w+)?)"
    in_title = [f"[{text}]" for text in re.findall(lead, table.title, re.I)]
    yield [" ".join(in_title)]


@lru_cache(maxsize=_MOST_COLUMNS_TO_SEARCH)
def _unit_prefix(name: str) -> frozenset[str] | None:
    """Return the words before "unit" in a name such as `consumptionUnit`, or else None.

    They say which column of values a column of units belongs to.
    """
    found = re.fullmatch(rf"(.*? )?{_UNIT}", words(name[:100]))
    return found and frozenset((found[1] or "").split())
