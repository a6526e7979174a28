"""Time zones, by name or by offset."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from prosumer_env.errors import InputError, suggest

_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+−])(\d\d?)(?::?([0-5]\d))?", re.I)
_LARGEST_OFFSET = timedelta(hours=14)
_SHORTEST_WINTER_WEEKS = 10
_MINUTE = timedelta(minutes=1)


def zone_name(text: str) -> str:
    """Return a zone's standard spelling: `Europe/Berlin`, `UTC`, or an offset like `-08:00`."""
    text = text.strip()
    if found := _OFFSET.fullmatch(text):
        hours, minutes = int(found[2]), int(found[3] or 0)
        if timedelta(hours=hours, minutes=minutes) > _LARGEST_OFFSET:
            raise InputError(f"no clock is {text} from UTC. Give an offset of at most 14 hours.")
        return f"{'+' if found[1] == '+' else '-'}{hours:02}:{minutes:02}"
    key = text.casefold().replace(" ", "_")
    if key in ("utc", "z"):
        return "UTC"
    if key in _known_zones():
        return _known_zones()[key]
    in_city = [name for known, name in _known_zones().items() if known.endswith(f"/{key}")]
    hint = suggest(in_city[0] if in_city else text, _known_zones().values())
    raise InputError(
        f"no time zone is named '{text[:60]}'. {hint if hint.endswith('?') else ''}".rstrip()
        + ' Give a name such as "America/Los_Angeles", or an offset such as "-08:00".'
    )


@cache
def find_zone(text: str) -> tzinfo:
    name = zone_name(text)
    if name[0] in "+-":
        offset = timedelta(hours=int(name[1:3]), minutes=int(name[4:]))
        return timezone(offset if name[0] == "+" else -offset)
    return UTC if name == "UTC" else ZoneInfo(name)


def offset_minutes(zone: str, wall: datetime) -> int:
    """Return how far the zone's clocks are ahead of UTC when they show this time."""
    return (find_zone(zone).utcoffset(wall) or timedelta()) // _MINUTE


@cache
def standard_minutes(zone: str, year: int) -> int:
    """Return the zone's standard offset from UTC: the lowest that it keeps for a season.

    Neither the law's name for it nor the database's will do: Ireland calls its summer time
    standard. Morocco's weeks of Ramadan are lower than its usual clock, but are no season.
    """
    weeks = (datetime(year, 1, 1) + timedelta(weeks=week) for week in range(52))
    return sorted(offset_minutes(zone, week) for week in weeks)[_SHORTEST_WINTER_WEEKS - 1]


def spelled_offset(minutes: int) -> str:
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


@cache
def _known_zones() -> dict[str, str]:
    # "localtime" is whichever zone the machine is set to.
    return {name.casefold(): name for name in sorted(available_timezones() - {"localtime"})}
