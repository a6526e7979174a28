"""Use a meter's running total to tell whether the stamps beside it start or end their intervals."""

from contextlib import suppress
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from prosumer_env.errors import InputError
from prosumer_env.series.cells.arrays import Floats
from prosumer_env.series.cells.numbers import read_numbers
from prosumer_env.series.cells.stamps import DAY
from prosumer_env.series.clock.timeline import Side, Timeline
from prosumer_env.series.options import DecimalMark, Options

UP_TO_STAMP = Side("end", "each value is the rise of a counter up to its time")
_FROM_STAMP = Side("start", "each value is the rise of a counter from its time")
_MOST_COLUMNS_TO_SEARCH = 40
_ROWS_TO_JUDGE = 100


class Counters:
    """The running totals in a table: its columns that mostly rise over time, and their sum."""

    def __init__(self, times: Timeline) -> None:
        self._wall, self._order = times.wall, np.argsort(times.instants, kind="stable")
        others = set(range(len(times.table.names))) - set(times.columns.values())
        self._totals: list[Floats] = []
        for index in sorted(others)[:_MOST_COLUMNS_TO_SEARCH]:
            changes = np.diff(_numbers(times.table.cells[self._order[:_ROWS_TO_JUDGE], index]))
            if (changes > 0).sum() > 4 * (changes < 0).sum():
                self._totals.append(_numbers(times.table.cells[self._order, index]))
        if len(self._totals) > 1:
            self._totals.append(np.sum(self._totals, axis=0))

    def side_of(self, values: Floats, step: int, options: Options) -> Side | None:
        """Return the end of its interval that a stamp marks, if a running total shows it.

        A total is read at its stamp. So if each value, in any unit, is the total's rise up to its
        stamp, the stamps are ends. If it is the rise from its stamp, they are starts.
        """
        values = values[self._order]
        starts_fit = self._wall.min() % DAY == 0 == (self._wall.max() + step) % DAY
        for totals in self._totals:
            until, scale = _misfit(np.diff(totals), values[1:])
            since, _ = _misfit(np.diff(totals), values[:-1])
            # A sum that was worked out from the values begins with the first, and proves nothing.
            begins_alike = np.isclose(scale * totals[0], values[0], 0.02)
            is_derived = begins_alike and (values[0] or starts_fit)
            # Nor does an inverter's power beside its yield outweigh whole days from midnight.
            is_power = options.missing or abs(np.log10(scale) - round(np.log10(scale))) > 0.02
            if until < min(0.15, since / 3) and not is_derived and not (is_power and starts_fit):
                return UP_TO_STAMP
            if since < min(0.15, until / 3):
                return _FROM_STAMP
        return None


def _numbers(cells: NDArray[np.object_]) -> Floats:
    """Read cells with any decimal mark that fits, since the mark only scales a running total."""
    for mark in get_args(DecimalMark):
        with suppress(InputError):
            return read_numbers(cells.tolist(), range(len(cells)), mark)
    return np.full(len(cells), np.nan)


def _misfit(rises: Floats, values: Floats) -> tuple[float, float]:
    """Return by what share the values differ from a multiple of the rises, and the multiple."""
    known = (rises >= 0) & ~np.isnan(values)
    rises, values = rises[known], values[known]
    if len(rises) < 12 or rises.sum() <= 0 or values.sum() <= 0:
        return np.inf, 1.0
    scale = values.sum() / rises.sum()
    return np.abs(values - scale * rises).sum() / values.sum() + 1e-6, scale
