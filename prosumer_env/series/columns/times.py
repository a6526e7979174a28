"""Decide which columns give each row's time."""

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_env.errors import InputError
from prosumer_env.series.cells.arrays import Floats
from prosumer_env.series.cells.counts import (
    counts_evenly,
    parse_count,
    runs_in_order,
    visits_equally,
)
from prosumer_env.series.cells.names import (
    Role,
    may_hold_stamps,
    named_role,
    named_side,
    names_bookkeeping,
    names_issue,
    names_time,
    names_utc,
    without_unit,
    words,
)
from prosumer_env.series.cells.numbers import is_missing, is_number
from prosumer_env.series.cells.stamps import Stamp, month_number, parse_numeric_stamp, parse_stamp
from prosumer_env.series.options import Remarks, setting
from prosumer_env.series.tables.table import RawTable

TimeColumns = dict[Role, int]
"""The index of the column that gives each part of a row's time."""
_CALENDAR_PARTS = (Role.YEAR, Role.MONTH, Role.DAY)
_STAMPS = (Role.MOMENT, Role.DATE, Role.CLOCK)
_TIME_OF_DAY = (Role.CLOCK, Role.HOUR, Role.MINUTE, Role.PERIOD)
_TARGET = re.compile(r"\b(valid|target|deliver)")
_MADE = re.compile(r"\b(forecast|fcst|predict)")


def column_roles(table: RawTable, values: Sequence[int], labels: set[int]) -> dict[int, Role]:
    """Return the role of each column that says something about time, by the column's index.

    The columns of `values` are left out, and so are the `labels` that an option puts to other use.
    """
    # Tables set side by side repeat their time columns, and each serves the values on its right.
    own = {name: index for index, name in enumerate(table.names[: min(values, default=0)])}
    taken = {*values, *labels}
    others = (i for i, name in enumerate(table.names) if i not in taken and own.get(name, i) == i)
    roles = _confirmed(table, {index: role for index in others if (role := _role(table, index))})
    if not {Role.MOMENT, *_TIME_OF_DAY} & set(roles.values()):
        roles |= _unnamed_counter(table, {*roles, *taken}, dated=bool(roles))
    return roles


def choose_time_columns(table: RawTable, roles: dict[int, Role], asked: str | None) -> TimeColumns:
    """Choose the fewest columns that make a time: a full stamp if there is one, or its parts."""
    named = _asked_roles(table, roles, asked) if asked else {}
    roles = _without_issue_times(table, roles)
    best: TimeColumns = {}
    is_log = all(names_bookkeeping(table.names[index]) for index in roles)
    for index in sorted(roles, key=partial(_rank, table)):
        if not names_bookkeeping(table.names[index]) or is_log:
            best.setdefault(roles[index], index)
    if named:
        rivals = [Role.MOMENT]
        rivals += [Role.CLOCK, Role.HOUR] if set(named) & set(_TIME_OF_DAY) - {Role.MINUTE} else []
        best = {role: index for role, index in best.items() if role not in rivals} | named
    if Role.MOMENT in best:
        return {Role.MOMENT: best[Role.MOMENT]}
    return _date_parts(best) | _time_of_day_parts(table, best)


def stamp_parser(table: RawTable, index: int) -> Callable[[str], Stamp | None]:
    """Return the function that parses this column's cells as stamps.

    Bare numbers are taken for stamps only if the column's name hints at time, or if it is the first
    of several.
    """
    named = may_hold_stamps(table.names[index])
    if not named and (index > 0 or len(table.names) == 1):
        return parse_stamp
    return lambda cell: parse_stamp(cell) or parse_numeric_stamp(cell, spreadsheet_days=named)


def count_parser(role: Role) -> Callable[[str], float | None]:
    """Return the function that parses a cell as a count of this unit of time."""
    return month_number if role is Role.MONTH else parse_count


def read_counts(table: RawTable, index: int, role: Role) -> Floats:
    """Return a column's counts of a unit of time, leaving out the cells that hold none."""
    parse = count_parser(role)
    known = {cell: count for cell in table.distinct(index) if (count := parse(cell)) is not None}
    return np.array([known[cell] for cell in table.column(index) if cell in known], dtype=float)


def refuse_unread_times(table: RawTable, value_columns: list[int]) -> None:
    """Raise `InputError` if a column might hold times in a form that is not known.

    Rows are taken as a plain list only if there is no such column.
    """
    for index, name in enumerate(table.names):
        cells = [cell for cell in table.sample(index) if not is_missing(cell)]
        coded = sum(not is_number(cell) for cell in cells) > len(cells) / 2
        if index not in value_columns and len(set(cells)) > 1 and (coded or names_time(name)):
            raise InputError(
                f"column '{name}' holds '{cells[0][:60]}', which is not a known form of time. "
                "Write times like 2024-01-31 13:00, or name the column that has them with "
                f"{setting('time_column', 'NAME')}."
            )


def warn_of_issue_times(table: RawTable, columns: TimeColumns, remarks: Remarks) -> None:
    """Warn if a forecast has no times but those of its issue, as where it gives only a lead."""
    issues = [table.names[index] for index in columns.values() if names_issue(table.names[index])]
    if issues and re.search(r"issu|\blead|horizon", words(" ".join(table.names))):
        remarks.warnings.append(
            f"Column '{issues[0]}' gives the times, but seems to say when each row was issued. "
            "If so, add a column of the times that the values are for."
        )


def _role(table: RawTable, index: int) -> Role | None:
    cells = [cell for cell in table.sample(index) if not is_missing(cell)]
    stamps = list(filter(None, map(stamp_parser(table, index), cells)))
    name = table.names[index]
    role = named_role(name)
    is_long_count = role in (Role.HOUR, Role.MINUTE, Role.PERIOD) and "0" in table.column(index)[:2]
    are_stamps = len(stamps) > 0.7 * len(cells)
    if are_stamps and not is_long_count and not _are_readings(cells, len(table)):
        return _stamp_role(stamps)
    if role in _CALENDAR_PARTS:
        return role if _is_calendar_part(role, table.sample(index)) else None
    if names_time(name) and counts_evenly(distinct := table.distinct(index)):
        return role or _counter_role(distinct)
    return None


def _are_readings(cells: list[str], rows: int) -> bool:
    """Check whether five-digit numbers are readings, and not a spreadsheet's day numbers.

    Watts can look like such days, but then they span far more days than there are rows.
    """
    days = [float(cell[:5]) for cell in cells if re.fullmatch(r"\d{5}([.,]\d+)?", cell)]
    return len(days) > len(cells) / 2 and bool(np.ptp(np.percentile(days, [10, 90])) > rows)


def _confirmed(table: RawTable, roles: dict[int, Role]) -> dict[int, Role]:
    """Drop the columns of readings whose names only sound like time, as "Full-time" does."""
    counted = {i: read_counts(table, i, role) for i, role in roles.items() if role not in _STAMPS}
    stamps = set(roles.values())
    has_stamps = Role.MOMENT in stamps or {Role.DATE, Role.CLOCK} <= stamps
    in_order = {index for index, counts in counted.items() if runs_in_order(counts)}
    is_sorted = any(roles[i] in _TIME_OF_DAY and len(set(counted[i])) > 2 for i in in_order)

    def counts_time(index: int) -> bool:
        counts, name, role = counted[index], table.names[index], roles[index]
        is_whole = not (counts % 1).any()
        if named_role(name) and not has_stamps:
            # Shuffled rows, and a logger's uneven minutes, show no pattern to judge them by.
            is_minute = role is Role.MINUTE and 30 <= counts.max() <= 60
            if (is_whole or role is Role.HOUR) and (is_minute or not is_sorted):
                return True
        if role in _CALENDAR_PARTS:
            lasts_days = np.count_nonzero(np.diff(counts)) <= len(counts) / DAY_HOURS
            return bool(lasts_days) or index in in_order or visits_equally(counts, DAY_HOURS // 2)
        is_phrase = " " in words(without_unit(name)) and role is not named_role(name)
        if not is_whole and (len(set(counts)) < 20 or (has_stamps and is_phrase)):
            return False
        return index in in_order or visits_equally(counts, 1)

    return {i: role for i, role in roles.items() if i not in counted or counts_time(i)}


def _stamp_role(stamps: list[Stamp]) -> Role | None:
    times_vary = len({stamp.clock.seconds if stamp.clock else 0 for stamp in stamps}) > 1
    if sum(stamp.date is not None for stamp in stamps) > len(stamps) / 2:
        return Role.MOMENT if times_vary else Role.DATE
    return Role.CLOCK if times_vary else None


def _is_calendar_part(role: Role, cells: list[str]) -> bool:
    low, high = {Role.YEAR: (1900, 2199), Role.MONTH: (1, 12), Role.DAY: (0, 20_000)}[role]
    fitting = [count for count in map(count_parser(role), cells) if count in range(low, high + 1)]
    return len(fitting) > 0.7 * len(cells)


def _counter_role(cells: list[str]) -> Role:
    """Guess the unit of time that a column's numbers count, when its name does not say."""
    counts = {count for cell in cells if (count := parse_count(cell)) is not None}
    is_military = 2300 <= max(counts) <= 2400 and all(count % 100 < 60 for count in counts)
    return Role.HOUR if max(counts) <= DAY_HOURS + 1 or is_military else Role.PERIOD


def _unnamed_counter(table: RawTable, taken: set[int], *, dated: bool) -> dict[int, Role]:
    """Find a column that counts from 0 or 1: within each day, or through an undated table."""
    for index in range(min(len(table.names), 8) if dated else 1):
        cells = [cell for cell in table.distinct(index) if cell.isdecimal()]
        may_count = index not in taken and len(table.names) > 1 and len(cells) >= DAY_HOURS - 1
        if not (may_count and counts_evenly(cells)):
            continue
        counts = sorted(parse_count(cell) or 0 for cell in cells)
        if counts[0] <= 1 and counts[-1] <= (300 if dated else 1.2 * len(counts)):
            return {index: _counter_role(cells)}
    return {}


def _asked_roles(table: RawTable, roles: dict[int, Role], asked: str) -> TimeColumns:
    named = {}
    for index in table.find_each(asked):
        cells = table.distinct(index)
        if index not in roles and not counts_evenly(cells):
            raise InputError(
                f"column '{table.names[index]}' holds '{next(iter(cells), '')[:60]}', which is not "
                "a known form of time. Write times like 2024-01-31 13:00."
            )
        named[roles.get(index) or _counter_role(cells)] = index
    return named


def _without_issue_times(table: RawTable, roles: dict[int, Role]) -> dict[int, Role]:
    """Drop the columns that say when a forecast was made, if the others give a whole time.

    "Forecast time" may mean either, so it is a time of issue only beside one such as "Valid time".
    """
    names = {index: words(table.names[index]) for index in roles}
    targets = {index for index, name in names.items() if _TARGET.search(name)}
    issues = {i for i, name in names.items() if names_issue(name)}
    issues |= {i for i, name in names.items() if targets and _MADE.search(name)} - targets
    rest = {roles[i] for i in set(roles) - issues if not names_bookkeeping(names[i])}
    is_whole = Role.MOMENT in rest or (rest & {Role.DATE, Role.DAY} and rest & set(_TIME_OF_DAY))
    return {i: role for i, role in roles.items() if not (is_whole and i in issues)}


def _rank(table: RawTable, index: int) -> tuple[int, int, bool, int]:
    """Return a sort key: local time before UTC, starts before ends, and then "valid" times first.

    Local time comes first since days follow the local clock.
    """
    name = table.names[index]
    stamps = list(filter(None, map(stamp_parser(table, index), table.sample(index)[:20])))
    all_at_utc = all(stamp.clock and stamp.clock.utc_offset == 0 for stamp in stamps)
    in_utc = names_utc(name) or (stamps and all_at_utc)
    clock = 0 if "local" in words(name) else 2 if in_utc else 1
    side = {"start": 0, None: 1, "end": 2}[named_side(name)]
    return clock, side, not _TARGET.search(words(name)), index


def _date_parts(best: TimeColumns) -> TimeColumns:
    if Role.DATE in best:
        return {Role.DATE: best[Role.DATE]}
    return {role: best[role] for role in _CALENDAR_PARTS if role in best and Role.DAY in best}


def _time_of_day_parts(table: RawTable, best: TimeColumns) -> TimeColumns:
    if Role.CLOCK in best:
        return {Role.CLOCK: best[Role.CLOCK]}
    if Role.PERIOD in best and (
        Role.HOUR not in best or len(table.distinct(best[Role.PERIOD])) > 22
    ):
        return {Role.PERIOD: best[Role.PERIOD]}
    finer = Role.MINUTE if Role.MINUTE in best else Role.PERIOD
    return {role: best[role] for role in (Role.HOUR, finer) if role in best}
