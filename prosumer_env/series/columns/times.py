"""Decide which columns give each row's time."""

import re
from collections.abc import Callable
from functools import partial

from prosumer_agents.calendar import DAY_HOURS
from prosumer_env.errors import InputError
from prosumer_env.series.cells.counts import counts_evenly, parse_count
from prosumer_env.series.cells.names import (
    Role,
    matches,
    named_role,
    named_side,
    names_bookkeeping,
    names_utc,
    suggests_time,
    words,
)
from prosumer_env.series.cells.numbers import is_missing, is_number
from prosumer_env.series.cells.stamps import Stamp, month_number, parse_numeric_stamp, parse_stamp
from prosumer_env.series.options import setting
from prosumer_env.series.tables.table import Table

TimeColumns = dict[Role, int]
_CALENDAR_PARTS = (Role.YEAR, Role.MONTH, Role.DAY)
_TIME_OF_DAY = (Role.CLOCK, Role.HOUR, Role.MINUTE, Role.PERIOD)


def column_roles(table: Table, value_column: int | None) -> dict[int, Role]:
    """Every column that says something about time."""
    # Tables set side by side repeat their time columns, and each serves the values on its right.
    own = {name: index for index, name in enumerate(table.names[: value_column or 0])}
    others = (
        i for i, name in enumerate(table.names) if i != value_column and own.get(name, i) == i
    )
    roles = {index: role for index in others if (role := _role(table, index))}
    if not {Role.MOMENT, *_TIME_OF_DAY} & set(roles.values()):
        roles |= _unnamed_counter(table, {*roles, value_column}, dated=bool(roles))
    return roles


def choose_time_columns(table: Table, roles: dict[int, Role], asked: str | None) -> TimeColumns:
    """The fewest columns that make a time: a full stamp if there is one, else its parts."""
    named = _asked_roles(table, roles, asked) if asked else {}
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


def stamp_parser(table: Table, index: int) -> Callable[[str], Stamp | None]:
    """Numbers are taken for stamps only where the name or the place of the column invites it."""
    named = suggests_time(table.names[index])
    if not named and (index > 0 or len(table.names) == 1):
        return parse_stamp
    return lambda cell: parse_stamp(cell) or parse_numeric_stamp(cell, spreadsheet_days=named)


def refuse_unread_times(table: Table, value_columns: list[int]) -> None:
    """Rows are taken as a plain list only if no column might be a time in an unknown form."""
    for index, name in enumerate(table.names):
        cells = [cell for cell in table.sample(index) if not is_missing(cell)]
        coded = sum(not is_number(cell) for cell in cells) > len(cells) / 2
        if index not in value_columns and len(set(cells)) > 1 and (coded or suggests_time(name)):
            raise InputError(
                f"column '{name}' holds '{cells[0][:60]}', which is not a known form of time. "
                "Write times like 2024-01-31 13:00, or name the column that has them with "
                f"{setting('time_column', 'NAME')}."
            )


def _role(table: Table, index: int) -> Role | None:
    cells = [cell for cell in table.sample(index) if not is_missing(cell)]
    stamps = list(filter(None, map(stamp_parser(table, index), cells)))
    name = table.names[index]
    role = named_role(name)
    is_long_count = role in (Role.HOUR, Role.MINUTE, Role.PERIOD) and "0" in table.column(index)[:2]
    if len(stamps) > 0.7 * len(cells) and not is_long_count:
        return _stamp_role(stamps)
    if role in _CALENDAR_PARTS:
        return role if _is_calendar_part(role, table.sample(index)) else None
    if suggests_time(name) and counts_evenly(distinct := table.distinct(index)):
        return role or _counter_role(distinct)
    return None


def _stamp_role(stamps: list[Stamp]) -> Role | None:
    times_vary = len({stamp.clock.seconds if stamp.clock else 0 for stamp in stamps}) > 1
    if sum(stamp.date is not None for stamp in stamps) > len(stamps) / 2:
        return Role.MOMENT if times_vary else Role.DATE
    return Role.CLOCK if times_vary else None


def _is_calendar_part(role: Role, cells: list[str]) -> bool:
    parse = month_number if role is Role.MONTH else parse_count
    low, high = {Role.YEAR: (1900, 2199), Role.MONTH: (1, 12), Role.DAY: (0, 20_000)}[role]
    counts = [parse(cell) for cell in cells]
    fitting = [count for count in counts if count in range(low, high + 1)]
    return len(fitting) > 0.7 * len(cells)


def _counter_role(cells: list[str]) -> Role:
    """Guess the unit of time that a column's numbers count, when its name does not say."""
    counts = {count for cell in cells if (count := parse_count(cell)) is not None}
    is_military = 2300 <= max(counts) <= 2400 and all(count % 100 < 60 for count in counts)
    return Role.HOUR if max(counts) <= DAY_HOURS + 1 or is_military else Role.PERIOD


def _unnamed_counter(table: Table, taken: set[int | None], *, dated: bool) -> dict[int, Role]:
    """A column that counts from 0 or 1: within each day, or through a table that has no dates."""
    for index in range(min(len(table.names), 8) if dated else 1):
        cells = [cell for cell in table.distinct(index) if cell.isdecimal()]
        if (
            index in taken
            or len(cells) < DAY_HOURS - 1
            or len(table.names) == 1
            or not counts_evenly(cells)
        ):
            continue
        counts = sorted(parse_count(cell) or 0 for cell in cells)
        if counts[0] <= 1 and counts[-1] <= (300 if dated else 1.2 * len(counts)):
            return {index: _counter_role(cells)}
    return {}


def _asked_roles(table: Table, roles: dict[int, Role], asked: str) -> TimeColumns:
    names = [asked] if matches(asked, table.names) else re.split(r"[,+]", asked)
    named = {}
    for index in map(table.find, names):
        cells = table.distinct(index)
        if index not in roles and not counts_evenly(cells):
            raise InputError(
                f"column '{table.names[index]}' holds '{next(iter(cells), '')[:60]}', which is not "
                "a known form of time. Write times like 2024-01-31 13:00."
            )
        named[roles.get(index) or _counter_role(cells)] = index
    return named


def _rank(table: Table, index: int) -> tuple[int, int, int]:
    """Local time before UTC, since days follow the local clock, and starts before ends."""
    name = table.names[index]
    stamps = list(filter(None, map(stamp_parser(table, index), table.sample(index)[:20])))
    in_utc = names_utc(name) or bool(
        stamps and all(s.clock and s.clock.utc_offset == 0 for s in stamps)
    )
    clock = 0 if "local" in words(name) else 2 if in_utc else 1
    return clock, {"start": 0, None: 1, "end": 2}[named_side(name)], index


def _date_parts(best: TimeColumns) -> TimeColumns:
    if Role.DATE in best:
        return {Role.DATE: best[Role.DATE]}
    return {role: best[role] for role in _CALENDAR_PARTS if role in best and Role.DAY in best}


def _time_of_day_parts(table: Table, best: TimeColumns) -> TimeColumns:
    if Role.CLOCK in best:
        return {Role.CLOCK: best[Role.CLOCK]}
    if Role.PERIOD in best and (
        Role.HOUR not in best or len(table.distinct(best[Role.PERIOD])) > 22
    ):
        return {Role.PERIOD: best[Role.PERIOD]}
    finer = Role.MINUTE if Role.MINUTE in best else Role.PERIOD
    return {role: best[role] for role in (Role.HOUR, finer) if role in best}
