"""Recognise the hour that spring skips and the one that autumn repeats.

Files seldom name their time zone. A missing or doubled hour counts as a clock change only on a
night when the clocks of some zone did change; anything else is a gap or a duplicate.
"""

from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prosumer_env.series.stamps import DAY, HOUR, MINUTE
from prosumer_env.series.zones import find_zone

# One zone for each rule in wide use, now or in recent decades.
USUAL_ZONES: tuple[str, ...] = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
    "America/Santiago",
    "America/Sao_Paulo",
    "America/Mexico_City",
    "America/Asuncion",
    "America/Havana",
    "Asia/Jerusalem",
    "Asia/Tehran",
    "Africa/Cairo",
    "Africa/Casablanca",
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Seconds = NDArray[np.int64]


class Change(NamedTuple):
    start: int  # on the wall clock, of the hour that is skipped or repeated
    forward: bool


def infer_offsets(
    wall: Seconds,
    second_pass: NDArray[np.bool_],
    *,
    step: int,
    zone: str | None,
    gaps_are_usual: bool,
) -> Seconds:
    """How far the clock has moved at each time, which is in the order the file gives it."""
    ordered = np.sort(wall)
    changes = _changes_shown(ordered, step, (zone,) if zone else USUAL_ZONES)
    if gaps_are_usual and not any(_is_plain_to_see(c, ordered, step) for c in changes):
        return np.zeros_like(wall)
    return _moved(wall, changes, lambda change: _is_second_pass(wall, second_pass, change))


def log_offsets(wall: Seconds, stated_zone: str | None) -> Seconds:
    """Offsets for unevenly spaced times, where only times that run back reveal a clock change."""
    runs_back = np.r_[False, wall[1:] < np.maximum.accumulate(wall)[:-1]]

    def within(change: Change) -> NDArray[np.bool_]:
        return (wall >= change.start) & (wall < change.start + HOUR)

    def second_pass(change: Change) -> NDArray[np.bool_]:
        return np.logical_or.accumulate(runs_back & within(change)) & within(change)

    for zone in (stated_zone,) if stated_zone else USUAL_ZONES:
        changes = list(changes_between(zone, int(wall.min()), int(wall.max())))
        is_shown = any(second_pass(change).any() for change in changes if not change.forward)
        is_denied = any(within(change).any() for change in changes if change.forward)
        if (stated_zone or is_shown) and not is_denied:
            return _moved(wall, changes, second_pass)
    return np.zeros_like(wall)


def _moved(
    wall: Seconds, changes: list[Change], second_pass: Callable[[Change], NDArray[np.bool_]]
) -> Seconds:
    offsets = np.zeros_like(wall)
    for change in changes:
        after = wall >= change.start + HOUR
        if change.forward:
            offsets[after] += HOUR
        else:
            offsets[after | second_pass(change)] -= HOUR
    return offsets


def _is_plain_to_see(change: Change, ordered: Seconds, step: int) -> bool:
    """Whether an hour is doubled, or that one hour is all that is missing."""
    first, last = np.searchsorted(ordered, [change.start, change.start + HOUR])
    if not change.forward:
        return _doubled(ordered[first:last]) > 0
    return bool(0 < first < len(ordered) and ordered[first] - ordered[first - 1] <= HOUR + step)


def elapsed_to_wall(
    days: Seconds, elapsed: Seconds, step: int, stated_zone: str | None
) -> tuple[Seconds, NDArray[np.bool_]]:
    """Times of day, and the second pass, from periods that count on through a clock change.

    Such a day ends an hour early or late: at period 46 or 50, or at hour 23 or 25.
    """
    wall, second_pass = elapsed.copy(), np.zeros(len(days), dtype=bool)
    # Half-hour settlement periods are the British and Irish custom.
    zones = ("Europe/London", *USUAL_ZONES) if step == 30 * MINUTE else USUAL_ZONES
    zones = (stated_zone,) if stated_zone else zones
    span = int(days.min()) * DAY, int(days.max() + 1) * DAY
    changes = {c.start // DAY: c for zone in reversed(zones) for c in changes_between(zone, *span)}
    for day, change in changes.items():
        today, hour = days == day, change.start % DAY
        length = elapsed[today].max(initial=0) + step
        if change.forward and length == DAY - HOUR and (elapsed[today] == hour).any():
            wall[today & (elapsed >= hour)] += HOUR
        elif not change.forward and length == DAY + HOUR:
            second_pass |= today & (elapsed >= hour + HOUR)
            extra = today & (elapsed >= DAY)
            rows = np.flatnonzero(today)
            if _is_slotted_in(elapsed[rows], hour):
                wall[extra] += hour - DAY
            else:
                wall[today & (elapsed >= hour + HOUR)] -= HOUR
    return wall, second_pass


def changes_at(earlier: int, later: int, zones: Iterable[str]) -> list[int]:
    """Which of two times on winter's clock is the moment of a change, in each zone that has one."""
    changes = (change for zone in zones for change in changes_between(zone, earlier, later))
    return [change.start for change in changes if change.start in (earlier, later)]


def _is_slotted_in(elapsed: Seconds, hour: int) -> bool:
    """Whether hour 25 is the repeated one, as the order 1, 2, 25, 3 shows."""
    extra = elapsed >= DAY
    before = elapsed[: np.argmax(extra)]
    in_order = (np.diff(elapsed[~extra]) > 0).all()
    return bool(in_order and len(before) and hour <= before[-1] < hour + HOUR)


def _changes_shown(ordered: Seconds, step: int, zones: tuple[str, ...]) -> list[Change]:
    """The changes of the zone that explains most of the file's missing and doubled hours."""
    span = int(ordered[0]), int(ordered[-1])
    best: list[Change] = []
    best_score = (0, 0)
    for zone in zones:
        shown = {
            change: _as_shown(change, ordered, step) for change in changes_between(zone, *span)
        }
        score = sum(map(bool, shown.values())), sum(c == found for c, found in shown.items())
        if score > best_score:
            # A file that skips every spring hour has lost the repeats that it does not show.
            springs = [found for change, found in shown.items() if change.forward]
            lost = [c for c, found in shown.items() if not found and springs and all(springs)]
            best, best_score = [*filter(None, shown.values()), *lost], score
    return best


def _as_shown(change: Change, ordered: Seconds, step: int) -> Change | None:
    """Where the file shows this change. Publishers label it up to an hour early or late."""
    for shift in sorted(range(-HOUR, HOUR + 1, step), key=abs):
        start = change.start + shift
        first, last = np.searchsorted(ordered, [start, start + HOUR])
        if change.forward:
            shown = first == last and 0 < first < len(ordered)
        else:
            shown = _doubled(ordered[first:last]) > 0 and _doubled(ordered[first:last]) == _doubled(
                ordered[slice(*np.searchsorted(ordered, [start - 2 * HOUR, start + 3 * HOUR]))]
            )
        if shown:
            return Change(start, change.forward)
    return None


def _doubled(ordered: Seconds) -> int:
    return int((np.diff(ordered) == 0).sum())


def _is_second_pass(wall: Seconds, marked: NDArray[np.bool_], change: Change) -> NDArray[np.bool_]:
    """Of two rows with one time, the second is the one so marked, or else the later in the file."""
    rows = np.flatnonzero((wall >= change.start) & (wall < change.start + HOUR))
    rows = rows[np.lexsort((marked[rows], wall[rows]))]
    second = np.zeros(len(wall), dtype=bool)
    second[rows[1:][np.diff(wall[rows]) == 0]] = True
    return second


def changes_between(zone: str, first: int, last: int) -> Iterator[Change]:
    years = [(_EPOCH + timedelta(seconds=seconds)).year for seconds in (first, last)]
    for year in range(years[0], years[1] + 1):
        yield from (c for c in _changes_in_year(zone, year) if first - HOUR < c.start <= last)


@cache
def _changes_in_year(zone: str, year: int) -> list[Change]:
    def offset(instant: int) -> int:
        local = (_EPOCH + timedelta(seconds=instant)).astimezone(find_zone(zone))
        return int((local.utcoffset() or timedelta()).total_seconds())

    new_year = int((datetime(year, 1, 1, tzinfo=UTC) - _EPOCH).total_seconds())
    changes = []
    for week in range(new_year, new_year + 364 * DAY, 7 * DAY):
        before, after = offset(week), offset(week + 7 * DAY)
        if abs(after - before) == HOUR:
            instant = next(t for t in range(week, week + 8 * DAY, HOUR // 2) if offset(t) == after)
            changes.append(Change(instant + min(before, after), forward=after > before))
    return changes
