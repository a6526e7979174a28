"""Point out the columns in a table of homes that do not look like a home's load."""

import re
from collections.abc import Mapping

import numpy as np

from prosumer_env.series.cells.arrays import Floats
from prosumer_env.series.cells.names import words

_NAMES = {
    "a total or a mean": r"totale?s?|totaal|sum|summe|gesamt\w*|aggregated?|all|mean|average|avg",
    "weather": r"temp|\w*temperatu?\w*|deg ?[cf]|celsius|humidity|irradiance|radiation|ghi|wind"
    r"|outdoor|outside|ambient|t (out|air|amb|ext)",
    "money": r"prices?|preis|prix|prijs|costs?|eur|usd|gbp",
    "another quantity": r"gas|water|volt(s|age)?|amps|frequency|hz|k?varh?|soc|m3|therms?",
    "generation": r"solar|pv|generation|production|export|received|injection|feed in|einspeisung",
    "a label": r"id|(post|zip) ?code|status|flag|quality|week(day|end)?|holiday",
}
_OTHER_UNIT = re.compile(r"[°%€$£]|[(\[](V|C|F|K|m/s|W/m[2²])[)\]]")


def suspects(columns: Mapping[str, Floats]) -> dict[str, str]:
    """Return the reason to doubt each column that does not look like a home, by its name.

    A column may be named like weather or a price, say, or be constant, or be the sum of the others.
    A word that every name holds tells nothing, and is ignored.
    """
    found: dict[str, str] = {}
    for what, pattern in _NAMES.items():
        named = [name for name in columns if re.search(rf"\b({pattern})\b", words(name))]
        # Of "Ash" and "Birch with PV", or "id 7" and "id 8", none is suspect.
        named = [name for name in named if not re.search(r"\b(with|no|id \d+)\b", words(name))]
        if len(named) < len(columns):
            found |= dict.fromkeys(named, f"is named like {what}")
    found |= {name: "has another unit" for name in columns if _OTHER_UNIT.search(name)}
    for test in _constant, _whole, _total, _far_larger, _negative:
        others = {name: values for name, values in columns.items() if name not in found}
        found |= test(others) if len(others) > 1 else {}
    return {name: found[name] for name in columns if name in found}


def _constant(columns: Mapping[str, Floats]) -> dict[str, str]:
    found = {name: f"is always {v[0]:.10g}" for name, v in columns.items() if not np.ptp(v)}
    return found if len(found) < len(columns) else {}


def _whole(columns: Mapping[str, Floats]) -> dict[str, str]:
    found = [name for name, values in columns.items() if not (values % 1).any()]
    return dict.fromkeys(found if len(found) < len(columns) else [], "holds only whole numbers")


def _total(columns: Mapping[str, Floats]) -> dict[str, str]:
    """Find a column that is the mean of the others, or their sum.

    The sum may leave out one column, which may itself be no home.
    """
    if len(columns) < 3 or len({len(values) for values in columns.values()}) > 1:
        return {}
    names, table = [*columns], np.array([*columns.values()])
    whole, sizes = table.sum(axis=0), np.abs(table).sum(axis=1)

    def agree(one: Floats, other: Floats) -> bool:
        return bool(np.abs(one - other).sum() < 0.02 * np.abs(one).sum())

    for index in np.argsort(sizes)[::-1][:2]:
        rest, own = whole - table[index], table[index]
        strays = np.delete(table, index, axis=0) if 3 < len(table) < 50 else ()
        if agree(own, rest) or any(agree(own, rest - stray) for stray in strays):
            return {names[index]: "is the sum of other columns"}
    mean = whole / len(table)
    means = [name for name, own in columns.items() if np.abs(own - mean).max() < 0.01 * mean.std()]
    return {means[0]: "is the mean of the others"} if len(means) == 1 else {}


def _far_larger(columns: Mapping[str, Floats]) -> dict[str, str]:
    *rest, (size, name) = sorted((np.abs(values).mean(), name) for name, values in columns.items())
    sizes = [each for each, _ in rest]
    is_far = size > 5 * np.median(sizes) and size > 2.5 * sizes[-1]
    return {name: f"averages {columns[name].mean():.4g}, far above the others"} if is_far else {}


def _negative(columns: Mapping[str, Floats]) -> dict[str, str]:
    found = [name for name, values in columns.items() if (values < 0).mean() > 0.05]
    return dict.fromkeys(found if len(found) == 1 else [], "alone falls below 0")
