"""Find when clocks change for summer time, and what that does to a day's numbered periods."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import NamedTuple

import numpy as np

from prosumer_env.series.cells.arrays import Bools
from prosumer_env.series.cells.stamps import DAY, HOUR, MINUTE, Seconds
from prosumer_env.series.zones import find_zone

# One zone for each rule in wide use, now or in recent decades.
_USUAL_ZONES = (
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


class Change(NamedTuple):
    """One clock change: the hour that it skips if `forward`, and otherwise repeats."""

    start: int  # on the wall clock, of the hour that is skipped or repeated
    forward: bool

    def holds(self, wall: Seconds) -> Bools:
        """Mark the wall-clock times that fall within the skipped or repeated hour."""
        return (wall >= self.start) & (wall < self.start + HOUR)


def zones_to_try(stated: str | None) -> tuple[str, ...]:
    """Return the stated zone, or else one zone for each rule of summer time in wide use."""
    return (stated,) if stated else _USUAL_ZONES


def changes_between(zone: str, first: int, last: int) -> Iterator[Change]:
    """Yield a zone's clock changes between two wall-clock times, in seconds since 1970."""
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


def elapsed_to_wall(
    days: Seconds, elapsed: Seconds, used: Bools, step: int, stated_zone: str | None
) -> tuple[Seconds, Bools]:
    """Convert times that count on through a clock change to times of day on the wall clock.

    `elapsed` is in seconds from midnight, as [row]. Also return which rows are in the second pass
    of autumn's repeated hour.

    A day with a change ends an hour early or late: at period 46 or 50, or at hour 23 or 25. Only
    rows that are `used` count, since wide tables leave a blank hour 25 on every day.
    """
    wall, second_pass = elapsed.copy(), np.zeros(len(days), dtype=bool)
    zones = zones_to_try(stated_zone)
    if step == 30 * MINUTE and not stated_zone:  # Half hours are the British and Irish custom.
        zones = ("Europe/London", *zones)
    span = int(days.min()) * DAY, int(days.max() + 1) * DAY
    changes = {c.start // DAY: c for zone in reversed(zones) for c in changes_between(zone, *span)}
    for day, change in changes.items():
        today, hour = used & (days == day), change.start % DAY
        length = elapsed[today].max(initial=0) + step
        if change.forward and length == DAY - HOUR and (elapsed[today] == hour).any():
            wall[today & (elapsed >= hour)] += HOUR
        elif not change.forward and length == DAY + HOUR:
            second_pass |= today & (elapsed >= hour + HOUR)
            if _is_slotted_in(elapsed[today], hour):
                wall[today & (elapsed >= DAY)] += hour - DAY
            else:
                wall[today & (elapsed >= hour + HOUR)] -= HOUR
    return wall, second_pass


def _is_slotted_in(elapsed: Seconds, hour: int) -> bool:
    """Check whether hour 25 is the repeated one, as the order 1, 2, 25, 3 shows."""
    extra = elapsed >= DAY
    before = elapsed[: np.argmax(extra)]
    in_order = (np.diff(elapsed[~extra]) > 0).all()
    return bool(in_order and len(before) and hour <= before[-1] < hour + HOUR)
