"""Add up a meter's registers, which are several columns or several groups of rows."""

from collections.abc import Mapping

import numpy as np

from prosumer_env.errors import InputError, count_of
from prosumer_env.series.cells.arrays import Bools, Floats, Ints
from prosumer_env.series.cells.stamps import Seconds
from prosumer_env.series.cells.units import MEASURES, StatedUnit
from prosumer_env.series.clock.timeline import Timeline
from prosumer_env.series.columns.rows import Column
from prosumer_env.series.options import Options, Remarks


def summed(
    columns: Mapping[str, Column], times: Timeline, options: Options, remarks: Remarks
) -> Column:
    """Add up the columns, and the groups of rows that `where` selects, time by time.

    Each time's sum stands in the first of its rows, and the others are left blank.
    """
    several = [times.table.find(name) for name in options.where]
    several = [index for index in several if len(set(times.table.column(index))) > 1]
    if len(columns) == 1 and not several:
        return next(iter(columns.values()))
    unit, values = _in_one_unit(columns)
    rows = np.flatnonzero(~np.isnan(values).all(axis=1))
    groups = _numbered(np.column_stack([rows * 0, *(_codes(times, i)[rows] for i in several)]))
    instants = times.instants[rows]
    stamps = _numbered(np.column_stack([instants, times.second_pass[rows]]))
    # Autumn gives a stamp twice, and then each group's second row belongs with the others'.
    turns = _repeat_numbers(_numbered(np.column_stack([stamps, groups])))
    slots = _numbered(np.column_stack([stamps, turns]))
    first_rows = np.unique(slots, return_index=True)[1]
    if len(first_rows) * (groups.max() + 1) > 20 * max(len(rows), 1_000_000):
        raise InputError("`where` selects too many series to add up. Select fewer.")
    parts = np.full((len(first_rows), groups.max() + 1, len(columns)), np.nan)
    parts[slots, groups] = values[rows]
    parts = parts.reshape(len(parts), -1)
    parts = _with_copies_completed(parts[:, ~np.isnan(parts).all(axis=0)], turns[first_rows])
    if options.values:
        parts = _filled_between(parts, instants[first_rows], is_counter=options.values == "counter")
    total = np.full(len(values), np.nan)
    total[rows[first_rows]] = np.nansum(parts, axis=1)
    _remark(~np.isnan(parts), times.table.row_numbers[rows[first_rows]], options, remarks)
    return Column(total, unit)


def _in_one_unit(columns: Mapping[str, Column]) -> tuple[StatedUnit | None, Floats]:
    """Return the first unit that is stated, and all the values in it, as [row, column]."""
    stated = {name: column.unit for name, column in columns.items() if column.unit}
    if len({MEASURES[unit]._replace(thousandths=0) for unit in stated.values()}) > 1:
        listed = ", ".join(f"'{name}' in {unit}" for name, unit in stated.items())
        raise InputError(f"columns of different quantities cannot be added: {listed}.")
    first = next(iter(stated.values()), None)
    scaled = [
        values * (MEASURES[unit].thousandths / MEASURES[first].thousandths if unit and first else 1)
        for values, unit in columns.values()
    ]
    return first, np.column_stack(scaled)


def _codes(times: Timeline, index: int) -> Ints:
    codes: dict[str, int] = {}
    return np.array([codes.setdefault(cell, len(codes)) for cell in times.table.column(index)])


def _numbered(keys: Ints) -> Ints:
    """Return each row's place among the distinct rows, in sorted order."""
    order = np.lexsort(keys.T[::-1])
    numbers = np.empty(len(keys), dtype=np.int64)
    numbers[order] = np.r_[0, np.diff(keys[order], axis=0).any(axis=1).cumsum()]
    return numbers


def _repeat_numbers(keys: Ints) -> Ints:
    """Count, for each row, the earlier rows that have the same key."""
    order = np.argsort(keys, kind="stable")
    turns = np.empty_like(keys)
    turns[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return turns


def _with_copies_completed(parts: Floats, turns: Ints) -> Floats:
    """Complete a repeated row from its original, where only some registers repeat theirs."""
    original = parts[np.arange(len(parts)) - turns]
    is_copy = ((parts == original) | np.isnan(parts)).all(axis=1)
    return np.where(is_copy[:, None], original, parts)


def _filled_between(parts: Floats, instants: Seconds, *, is_counter: bool) -> Floats:
    """Fill each register between its own readings: a counter rises evenly, and a log holds."""
    known = [np.flatnonzero(~np.isnan(part)) for part in parts.T]
    one_after_another = max(rows[0] for rows in known) > min(rows[-1] for rows in known)
    takes_turns = sum(map(len, known)) == len(parts)
    if takes_turns and (
        one_after_another or (is_counter and (np.diff(np.nansum(parts, axis=1)) >= 0).all())
    ):
        return parts  # one meter under several labels
    carried = parts.copy()
    for part, rows in zip(carried.T, known, strict=True):
        blank = np.flatnonzero(np.isnan(part))
        if is_counter:
            part[blank] = np.interp(instants[blank], instants[rows], part[rows])
        else:
            part[blank] = part[rows[np.maximum(np.searchsorted(rows, blank) - 1, 0)]]
    return carried


def _remark(known: Bools, row_numbers: Ints, options: Options, remarks: Remarks) -> None:
    if known.sum(axis=1).max() == 1:
        return  # registers that take turns, as by day and by night
    remarks.notes["sum"] = f"of {known.shape[1]} series, time by time"
    if options.measures == "price" and len(options.columns) < known.shape[1]:
        remarks.warnings.append("The prices of the rows that share a time are added up.")
    if (lacking := ~known.all(axis=1)).any() and not options.missing:
        remarks.warnings.append(
            f"A part of the sum is missing at {count_of(int(lacking.sum()), 'time')}, such as "
            f"that of row {row_numbers[lacking.argmax()]}, and counts as 0."
        )
