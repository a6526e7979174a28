"""Move a series from its own clock to a zone's standard time."""

from dataclasses import replace
from datetime import datetime, time, timedelta

import numpy as np

from prosumer_env.series.cells.arrays import Ints
from prosumer_env.series.cells.stamps import DAY, DAY_MINUTES, EPOCH, MINUTE
from prosumer_env.series.clock.changes import changes_between
from prosumer_env.series.series import Series
from prosumer_env.series.zones import offset_minutes, standard_minutes

Minutes = Ints

_LABEL_SLACK = 120  # minutes by which a publisher's label of a clock change may stray from it
_NAME_THE_ZONE = 'give the file its own zone, as with timezone = "{}" beside its name'


def in_standard_time(series: Series, zone: str, year: int) -> tuple[Series, list[str]]:
    """Move a series to the clock that the zone keeps in that year's winter.

    Return the moved series, and a warning for each assumption that was made about its clock.

    Stamps that state no zone are on this zone's wall clock if they show its clock changes, and in
    its standard time otherwise.
    """
    standard = standard_minutes(zone, year)
    offsets, doubts = _offsets(series, series.zone or zone, year)
    if offsets is None:
        offsets = np.full(len(series.values), standard)
    step, lag = series.step_minutes, series.lag_minutes
    # Half past in India is a whole hour in UTC. Elsewhere it marks the middle of an hour.
    if (lag - offsets[0]) % step and (lag - offsets[0] + standard) % step:
        lag = 0
    clock = series.clock_minutes + lag - offsets + standard
    finer = int(np.gcd.reduce(clock % step, initial=step))
    parts = step // finer
    moved = replace(
        series,
        values=np.repeat(series.values, parts),
        measured=np.repeat(series.measured, parts),
        step_minutes=finer,
        clock_minutes=(clock[:, None] + finer * np.arange(parts)).ravel(),
    )
    return moved, doubts


def stated_offsets(series: Series, year: int) -> Minutes | None:
    """Return each value's lead on UTC in minutes, or None if neither file nor options say."""
    if series.utc_offset_minutes is None and series.zone is None:
        return None
    return _offsets(series, series.zone or "UTC", year)[0]


def _offsets(series: Series, zone: str, year: int) -> tuple[Minutes | None, list[str]]:
    """Return each value's lead on UTC in minutes, and any warnings about the series' clock.

    The offsets are None if the series is taken to be in the run's standard time already.
    """
    moves = series.clock_minutes - np.arange(len(series.values)) * series.step_minutes
    moves -= moves[0]
    if series.utc_offset_minutes is not None:
        return series.utc_offset_minutes + moves, []
    if not (series.has_year and series.first_day):
        return np.full_like(moves, standard_minutes(zone, year)) if series.zone else None, []
    standard = np.full_like(moves, standard_minutes(zone, series.first_day.year))
    changes, jumps = _zone_changes(series, zone), _proven_jumps(series)
    follows_zone = bool(jumps) and all(
        any(abs(at - start) <= _LABEL_SLACK and forward == up for start, up in changes)
        for at, forward in jumps
    )
    ignores_changes = not jumps and any(_runs_through(series, start) for start, _ in changes)
    if series.zone and ignores_changes:
        return standard, [
            f"its stamps run straight through the clock changes of {zone}, so they are read as "
            "that zone's standard time."
        ]
    wall = _wall_offsets(series, zone, moves)
    if series.zone or follows_zone:
        return wall, []
    if jumps:
        return None, [
            f"its clock changes are not those of {zone}, so its stamps stay as they are. To "
            f"convert them, {_NAME_THE_ZONE.format('Europe/Berlin')}, with the right zone."
        ]
    if not ignores_changes and (wall != standard).any():
        return None, [
            "its stamps show no clock change, so they are read as standard time. If they follow "
            f"summer time, {_NAME_THE_ZONE.format(zone)}."
        ]
    return None, []


def _zone_changes(series: Series, zone: str) -> list[tuple[int, bool]]:
    """Return each change's minute on the series' clock, and whether it is forward."""
    origin = ((series.first_day or EPOCH) - EPOCH).days * DAY
    first, last = (origin + int(series.clock_minutes[end]) * MINUTE for end in (0, -1))
    return [((c.start - origin) // MINUTE, c.forward) for c in changes_between(zone, first, last)]


def _proven_jumps(series: Series) -> list[tuple[int, bool]]:
    """Return the clock changes with a reading on each side. One in a gap was only assumed."""
    jumps = np.diff(series.clock_minutes) - series.step_minutes
    proven = (jumps != 0) & series.measured[:-1] & series.measured[1:]
    return [(int(series.clock_minutes[i + 1]), bool(jumps[i] > 0)) for i in np.flatnonzero(proven)]


def _runs_through(series: Series, minute: int) -> bool:
    near = np.abs(series.clock_minutes - minute) <= _LABEL_SLACK // 2
    return bool(near.sum() > 1 and series.measured[near].all())


def _wall_offsets(series: Series, zone: str, moves: Minutes) -> Minutes:
    midnight = datetime.combine(series.first_day or EPOCH, time())
    clock = series.clock_minutes

    def offset(minute: int, fold: int = 0) -> int:
        return offset_minutes(zone, (midnight + timedelta(minutes=minute)).replace(fold=fold))

    days = clock // DAY_MINUTES
    daily = np.array([offset(day * DAY_MINUTES) for day in range(-1, int(days.max()) + 3)])
    offsets: Minutes = daily[days + 1]
    changing = (daily[days] != offsets) | (daily[days + 2] != offsets)
    second_pass = np.r_[False, clock[1:] <= np.maximum.accumulate(clock)[:-1]]
    for index in np.flatnonzero(changing):
        offsets[index] = offset(int(clock[index]), int(second_pass[index]))
    # Where the file makes every change, its rows are evenly spaced, wherever it labels them.
    first = offsets - moves
    usual = int(np.median(first))
    strays = np.count_nonzero(first != usual) * series.step_minutes
    return usual + moves if strays <= _LABEL_SLACK * np.count_nonzero(np.diff(moves)) else offsets
