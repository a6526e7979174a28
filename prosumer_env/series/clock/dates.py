"""Turn a column of dates into day numbers, settling whether the day or the month comes first."""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_env.errors import InputError
from prosumer_env.series.cells.arrays import Ints
from prosumer_env.series.cells.stamps import DAY, EPOCH, Date
from prosumer_env.series.clock.changes import changes_between, zones_to_try
from prosumer_env.series.options import DateOrder, Options, Remarks, setting

_EPOCH = EPOCH.toordinal()
_ORDERS: tuple[DateOrder, ...] = ("day-first", "month-first")
_YEARS = range(1900, 2200)

_Days = dict[Date, int]


def day_numbers(
    dates: Sequence[Date],
    row_numbers: Sequence[int],
    counts: set[int],
    options: Options,
    remarks: Remarks,
) -> tuple[Ints, datetime.date]:
    """Return each date's day number, and the date of day 0.

    Day 0 is `EPOCH`, or the first date if the dates have no years. `counts` holds the number of
    rows and the number of values, which can show that a lone day had a clock change.
    """
    order = options.date_order
    rows = dict(zip(reversed(dates), reversed(row_numbers), strict=True))
    first_rows = {date: rows[date] for date in dict.fromkeys(dates)}
    if any(not date.order_known for date in first_rows):
        order = order or _find_order(first_rows, counts, options.timezone, remarks)
        remarks.notes["date order"] = order
    days = _days(first_rows, order)
    if bad := [date for date in first_rows if date not in days]:
        raise _no_such_date(bad[0], first_rows[bad[0]], order)
    _refuse_swapped_dates(days, first_rows)
    if _is_typical_year(days):
        remarks.notes["years"] = "ignored: the months of this typical year come from several"
        undated = [date._replace(year=None) for date in dates]
        options = replace(options, date_order=order)
        return day_numbers(undated, row_numbers, counts, options, remarks)
    numbers = np.array([days[date] for date in dates], dtype=np.int64)
    if all(date.year is not None for date in days):
        return numbers, EPOCH
    return numbers - numbers.min(), _calendar_date(int(numbers.min()))


def is_real_date(date: Date) -> bool:
    """Check whether a date has a year, and is in the calendar when read in either order."""
    return date.year is not None and any(_days({date: 0}, order) for order in _ORDERS)


def _find_order(
    first_rows: dict[Date, int], counts: set[int], zone: str | None, remarks: Remarks
) -> DateOrder:
    readings = {order: _days(first_rows, order) for order in _ORDERS}
    day_first, month_first = readings.values()
    if len(day_first) != len(month_first) or len(day_first) < len(first_rows):
        return max(_ORDERS, key=lambda order: len(readings[order]))
    if day_first == month_first:
        return "day-first"
    if len(set(day_first.values())) == 1:
        changing = [o for o in _ORDERS if _explains_length(min(readings[o].values()), counts, zone)]
        order, other = _ORDERS[::-1] if changing == ["month-first"] else _ORDERS
        reason = ", since clocks changed on that day" if len(changing) == 1 else ""
        remarks.warnings.append(
            f"The file's one date is ambiguous, and is read {order}{reason}. "
            f"If the {other.split('-')[0]} comes first, use {setting('date_order', other)}."
        )
        return order
    # Read the wrong way round, consecutive days fall a month apart.
    unbroken = [order for order in _ORDERS if _longest_jump(readings[order]) < 20]
    if len(unbroken) == 1:
        (other,) = set(_ORDERS) - set(unbroken)
        remarks.warnings.append(
            f"The dates are ambiguous, and are read {unbroken[0]} because the days then follow "
            f"one another. If that is wrong, use {setting('date_order', other)}."
        )
        return unbroken[0]
    date = next(date for date in first_rows if day_first[date] != month_first[date])
    raise InputError(
        f"the date {_spelled(date)} in row {first_rows[date]} is ambiguous. Say which way to read "
        f"it with {setting('date_order', 'day-first')} or {setting('date_order', 'month-first')}."
    )


def _explains_length(day: int, counts: set[int], zone: str | None) -> bool:
    """Check whether a count makes a day of 23 or 25 hours, as a clock change on `day` would."""
    span = day * DAY, (day + 1) * DAY
    changes = (change for each in zones_to_try(zone) for change in changes_between(each, *span))
    hours = [DAY_HOURS + (-1 if c.forward else 1) for c in changes if c.start // DAY == day]
    return any(count % DAY_HOURS and not count % each for count in counts for each in hours)


def _days(dates: dict[Date, int], order: DateOrder | None) -> _Days:
    """Return the day number of each date that exists when read in this order."""
    has_leap_day = any({date.month, date.day} == {2, 29} for date in dates)
    days = {}
    for date in dates:
        swap = order == "day-first" and not date.order_known
        month, day = (date.day, date.month) if swap else (date.month, date.day)
        year = (2004 if has_leap_day else 2001) if date.year is None else date.year
        if year in _YEARS and (number := _day_number(year, month, day)) is not None:
            days[date] = number
    return days


def _day_number(year: int, month: int, day: int) -> int | None:
    try:
        return datetime.date(year, month, day).toordinal() - _EPOCH
    except ValueError:
        return None


def _calendar_date(day: int) -> datetime.date:
    return datetime.date.fromordinal(day + _EPOCH)


def _longest_jump(days: _Days) -> int:
    return max((b - a for a, b in pairwise(sorted(days.values()))), default=0)


def _is_consecutive(days: Sequence[int]) -> bool:
    return all(abs(b - a) <= 1 for a, b in pairwise(days))


def _refuse_swapped_dates(days: _Days, first_rows: dict[Date, int]) -> None:
    """Raise `InputError` if day and month are swapped in some of the rows only.

    A spreadsheet in the wrong locale swaps them wherever it can: up to the 12th. Over a whole year
    every date is still there, so only the order of the rows shows it.
    """
    calendar = [_calendar_date(day) for day in days.values()]
    if all(date.day <= 12 for date in calendar) or _is_consecutive(list(days.values())):
        return
    mended = [d.replace(month=d.day, day=d.month) if d.day <= 12 else d for d in calendar]
    if _is_consecutive([date.toordinal() for date in mended]):
        date = next(d for d, a, b in zip(days, calendar, mended, strict=True) if a != b)
        raise InputError(
            f"day and month are swapped in some rows only, first in row {first_rows[date]}, as "
            "happens when a spreadsheet opens foreign dates. Use the original download."
        )


def _is_typical_year(days: _Days) -> bool:
    """Check whether the dates are twelve months in order, taken from several years.

    Weather files join twelve months, each from the year in which it was most typical.
    """
    calendar = [_calendar_date(day) for day in days.values()]
    months = list(dict.fromkeys((date.month, date.year) for date in calendar))
    in_order = [month for month, _ in months] == list(range(1, 13))
    return in_order and len({year for _, year in months}) > 2


def _no_such_date(date: Date, row: int, order: DateOrder | None) -> InputError:
    if date.order_known:
        return InputError(f"row {row} has the impossible date {_spelled(date)}. Correct it.")
    (other,) = set(_ORDERS) - {order}
    return InputError(
        f"row {row} has the date {_spelled(date)}, which is impossible when read {order}. "
        f"Correct it, or if all dates are {other}, use {setting('date_order', other)}."
    )


def _spelled(date: Date) -> str:
    if date.order_known and date.year:
        return f"{date.year}-{date.month:02}-{date.day:02}"
    return f"{date.month:02}/{date.day:02}" + (f"/{date.year}" if date.year else "")
