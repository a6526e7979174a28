"""Map each day of a run to the day of a file that plays on it."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.int64]
"""The index of the file's day that plays on each day of a run, as [day]."""
MonthDay = tuple[int, int]

_LEAP_DAY, _DAY_BEFORE_IT = (2, 29), (2, 28)


def in_turn(length: int, days: int, first_row: int = 0) -> Rows:
    """Play a file's `length` days in order from `first_row`, starting again at its end."""
    return (first_row + np.arange(days)) % length


def by_month_and_day(dates: Sequence[date], start: date, days: int) -> tuple[Rows, date | None]:
    """Match each day of the run to the file's day with the same month and day.

    Return the rows, and the first day of the run whose month and day the file lacks, if any.
    Through such days the file plays on in order. A file of several years plays the run's own year
    if it can.
    """
    held = _rows_by_month_and_day(dates)
    years = [dates[row].year for row in held.get(_month_and_day(start), [0])]
    years_apart = 0 if start.year in years else years[0] - start.year
    rows = np.full(days, -1)
    for index in range(days):
        day = start + timedelta(index)
        if choices := held.get(_month_and_day(day)):
            turn = day.year + years_apart - dates[choices[0]].year
            rows[index] = choices[turn % len(choices)]
    lacking, found = np.flatnonzero(rows < 0), np.flatnonzero(rows >= 0)
    if not len(found):
        return in_turn(len(dates), days), start
    nearest = found[np.maximum(np.searchsorted(found, lacking) - 1, 0)]
    rows[lacking] = (rows[nearest] + lacking - nearest) % len(dates)
    return rows, start + timedelta(int(lacking[0])) if len(lacking) else None


def first_shared_date(files: Sequence[Sequence[date]]) -> date | None:
    """Return the first date that all the files cover, or None. Each file is given as its dates."""
    first = max(dates[0] for dates in files)
    return first if first <= min(dates[-1] for dates in files) else None


def first_shared_month_and_day(files: Sequence[Sequence[date]]) -> date | None:
    """Return the first date of the first file whose month and day all the others hold."""
    others = [_rows_by_month_and_day(dates) for dates in files[1:]]
    shared = (day for day in files[0] if all(_month_and_day(day) in held for held in others))
    return next(shared, None)


def _month_and_day(day: date) -> MonthDay:
    return day.month, day.day


def _rows_by_month_and_day(dates: Sequence[date]) -> dict[MonthDay, list[int]]:
    """List the rows of each month and day. A year without 29 February plays the 28th twice."""
    held: dict[MonthDay, list[int]] = {}
    for row, day in enumerate(dates):
        held.setdefault(_month_and_day(day), []).append(row)
        if _month_and_day(day) == _DAY_BEFORE_IT and (
            (day + timedelta(1)).month == 3 or row == len(dates) - 1
        ):
            held.setdefault(_LEAP_DAY, []).append(row)
    return held
