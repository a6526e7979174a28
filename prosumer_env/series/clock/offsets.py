"""Judge which clock a file's times are on: its zone, and its offset at each row.

Files seldom name their time zone. A missing or doubled hour counts as a clock change only on a
night when the clocks of some zone did change; anything else is a gap or a duplicate.
"""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

import numpy as np

from prosumer_env.errors import InputError
from prosumer_env.series.cells.arrays import Bools, Floats, Ints
from prosumer_env.series.cells.names import Role, named_side, names_utc, words
from prosumer_env.series.cells.stamps import DAY, EPOCH, HOUR, MINUTE, Seconds, format_time
from prosumer_env.series.clock.changes import Change, changes_between, zones_to_try
from prosumer_env.series.clock.timeline import Timeline
from prosumer_env.series.options import Options, Remarks, setting
from prosumer_env.series.zones import offset_minutes, standard_minutes, zone_name

# The names of winter time and of summer time, winter's offset, and a zone that keeps both.
_ABBREVIATIONS = (
    ("gmt|wet", "bst|west", "UTC", "Europe/London"),
    ("cet|mez", "cest|mesz", "+01:00", "Europe/Berlin"),
    ("eet", "eest", "+02:00", "Europe/Helsinki"),
    ("est", "edt|ept", "-05:00", "America/New_York"),
    ("cst", "cdt|cpt", None, "America/Chicago"),  # CST alone may be China's
    ("mst", "mdt|mpt", "-07:00", "America/Denver"),
    ("pst", "pdt|ppt", "-08:00", "America/Los_Angeles"),
    ("akst", "akdt", "-09:00", "America/Anchorage"),
    ("aest", "aedt", "+10:00", "Australia/Sydney"),
    ("acst", "acdt", "+09:30", "Australia/Adelaide"),
    ("nzst", "nzdt", "+12:00", "Pacific/Auckland"),
    ("awst", "", "+08:00", None),
    ("jst|kst", "", "+09:00", None),
    ("hst", "", "-10:00", None),
)
_OFFSET = re.compile(r"(?:utc|gmt) ?[-+−]\d\d?(?::?\d\d)?", re.I)
_ZONE_COLUMNS = ("time zone", "timezone", "tz")
_REGION_AND_CITY = r"[a-z]+(?:/[a-z_]+){1,2}"


def with_stated_offsets(times: Timeline, zone: str | None) -> Timeline:
    """Give stamps that state no offset one from a name that says UTC, or from a column in UTC."""
    if times.utc_offsets is not None:
        return times
    if any(map(names_utc, times.names)):
        return replace(times, utc_offsets=np.zeros_like(times.wall))
    for other in times.companions if Role.MOMENT in times.columns and not zone else ():
        offsets = times.wall - other.wall
        is_offset = not (offsets % (15 * MINUTE)).any() and np.ptp(offsets) in (0, HOUR)
        is_same_side = named_side(times.names[0]) in (None, other.side or "start")
        if other.in_utc and is_offset and is_same_side:
            return replace(times, utc_offsets=offsets)
    return times


def wall_offsets(wall: Seconds, zone: str) -> Seconds:
    """Return the zone's lead on UTC in seconds when its clocks show each of these times."""
    times, rows = np.unique(wall.astype("datetime64[s]"), return_inverse=True)
    return MINUTE * np.array([offset_minutes(zone, time) for time in times.tolist()])[rows]


def find_offsets(
    times: Timeline, rows: Ints, values: Floats, step: int | None, options: Options
) -> Seconds:
    """Return the clock's offset in seconds at each of `rows`, taken in that order.

    Wall-clock times less these offsets run on evenly through clock changes. The offsets are from
    UTC if the stamps state that, and otherwise from the clock at the file's start. `step` is None
    for a log with uneven times.
    """
    wall, marked = times.wall[rows], times.second_pass[rows]
    if times.utc_offsets is not None:
        return times.utc_offsets[rows]
    if not times.dated:
        return np.zeros_like(wall)
    if step is None:
        return _of_log(wall, options.timezone)
    kept = places = np.arange(len(wall))
    if (np.diff(wall) <= 0).any():
        pairs = np.column_stack([wall, values[rows]])
        _, originals, copies = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
        # Autumn explains an hour of equal values a year. More are copies, which hide the change.
        if (len(pairs) - len(originals)) * step > HOUR * (1 + np.ptp(wall) // (365 * DAY)):
            kept = np.sort(originals)
            places = np.searchsorted(kept, originals)[copies]
    wall, marked, ordered = wall[kept], marked[kept], np.sort(wall[kept])
    changes = _changes_shown(ordered, step, zones_to_try(options.timezone))
    gaps_are_usual = options.values or options.missing
    if gaps_are_usual and not any(_is_plain_to_see(c, ordered, step) for c in changes):
        changes = []
    return _moved(wall, changes, lambda change: _is_second_pass(wall, marked, change))[places]


def offsets_of_intervals(
    instants: Seconds, offsets: Seconds, times: Timeline, zone: str | None, remarks: Remarks
) -> Seconds:
    """Convert the offsets of end stamps to those of the intervals that they end.

    The interval that ends at a clock change ran on the old clock. Some publishers write that moment
    on the old clock, as 02:00, and others on the new, as 03:00.
    """
    before, doubtful = offsets.copy(), []
    for new in np.flatnonzero(np.diff(offsets)) + 1:
        winter = int(offsets[new - 1 : new + 1].min())
        earlier, later = (int(instant) + winter for instant in instants[new - 1 : new + 1])
        if later - earlier > HOUR:
            continue
        year = (EPOCH + timedelta(later // DAY)).year
        usual = () if times.utc_offsets is None else zones_to_try(None)
        same_offset = (each for each in usual if standard_minutes(each, year) * MINUTE == winter)
        moments = (
            _changes_at(earlier, later, same_offset)
            or _changes_at(earlier, later, zones_to_try(zone))
            or [earlier if later % HOUR else later]
        )
        if len(set(moments)) > 1:
            if times.runs_to_24:
                continue  # Whoever names midnight by the old day names this by the old clock.
            doubtful.append(int(instants[new] + offsets[new]))
        if moments[0] == later:
            before[new] = offsets[new - 1]
    if doubtful:
        remarks.warnings.append(
            f"The end stamps leave open whether the clocks changed at "
            f"{format_time(doubtful[0], dated=times.dated)} or an hour before, and Central "
            "Europe's rule is followed. For another, give the zone, as with "
            f"{setting('timezone', 'Europe/London')}."
        )
    return before


def named_zone(times: Timeline, *, changes_clocks: bool) -> str | None:
    """Return the zone that the file names in its stamps, a column's name or its title, if any."""
    table, indices = times.table, [*times.columns.values()]
    names = [table.names[index] for index in indices]
    indices += [i for i, name in enumerate(table.names) if words(name) in _ZONE_COLUMNS]
    cells = [cell for index in indices for cell in table.sample(index)]
    if zone := _spelled_out(names, cells, table.title):
        return zone
    if (offset := _OFFSET.search(" ".join(names))) and not changes_clocks:
        with suppress(InputError):
            return zone_name(offset[0])
    in_names = set(words(" ".join(names)).split())
    said = in_names | set(re.findall(r"[a-z]{3,4}", " ".join(cells).lower()))
    for winter, summer, fixed, changing in _ABBREVIATIONS:
        if said & set(summer.split("|")):
            return changing
        if found := said & set(winter.split("|")):
            # Europe's publishers head a column "CET" all the year round.
            return changing if changes_clocks or found & in_names & {"cet", "mez"} else fixed
    return None


def _spelled_out(names: list[str], cells: list[str], title: str) -> str | None:
    found = re.findall(_REGION_AND_CITY, " ".join([*names, *cells[-1:]]), re.I)
    for name in names:
        in_title = rf"\b{re.escape(name)} in ({_REGION_AND_CITY}|utc\b(?! ?[-+]))"
        found += re.findall(in_title, title, re.I)
    for text in found[:3]:
        with suppress(InputError):
            return zone_name(text)
    return None


def _changes_at(earlier: int, later: int, zones: Iterable[str]) -> list[int]:
    """Return whichever of two times on winter's clock is a change, for each zone that has one."""
    changes = (change for zone in zones for change in changes_between(zone, earlier, later))
    return [change.start for change in changes if change.start in (earlier, later)]


def _of_log(wall: Seconds, stated_zone: str | None) -> Seconds:
    """Return the offsets of a log's uneven times, where only a run back shows a clock change."""
    runs_back = np.r_[False, wall[1:] < np.maximum.accumulate(wall)[:-1]]

    def second_pass(change: Change) -> Bools:
        return np.logical_or.accumulate(runs_back & change.holds(wall)) & change.holds(wall)

    for zone in zones_to_try(stated_zone):
        changes = list(changes_between(zone, int(wall.min()), int(wall.max())))
        is_shown = any(second_pass(change).any() for change in changes if not change.forward)
        is_denied = any(change.holds(wall).any() for change in changes if change.forward)
        if (stated_zone or is_shown) and not is_denied:
            return _moved(wall, changes, second_pass)
    return np.zeros_like(wall)


def _moved(wall: Seconds, changes: list[Change], second_pass: Callable[[Change], Bools]) -> Seconds:
    """Return how far these changes have moved the clock at each time, in seconds."""
    later = [(wall >= change.start + HOUR, change) for change in changes]
    moves = (HOUR * rows if c.forward else -HOUR * (rows | second_pass(c)) for rows, c in later)
    return sum(moves, np.zeros_like(wall))


def _is_plain_to_see(change: Change, ordered: Seconds, step: int) -> bool:
    """Check that autumn's hour is doubled, or that spring's hour is all that is missing there."""
    if not change.forward:
        return _doubled(ordered, change.start, HOUR) > 0
    first = np.searchsorted(ordered, change.start)
    return bool(0 < first < len(ordered) and ordered[first] - ordered[first - 1] <= HOUR + step)


def _changes_shown(ordered: Seconds, step: int, zones: tuple[str, ...]) -> list[Change]:
    """Return the changes of the zone that explains most of the file's missing and doubled hours."""
    span = int(ordered[0]), int(ordered[-1])
    best: list[Change] = []
    best_score = (0, 0)
    for zone in zones:
        changes = changes_between(zone, *span)
        shown = {change: _as_shown(change, ordered, step) for change in changes}
        score = sum(map(bool, shown.values())), sum(c == found for c, found in shown.items())
        if score > best_score:
            # A file that skips every spring hour has lost the repeats that it does not show.
            springs = [found for change, found in shown.items() if change.forward]
            lost = [c for c, found in shown.items() if not found and springs and all(springs)]
            best, best_score = [*filter(None, shown.values()), *lost], score
    return best


def _as_shown(change: Change, ordered: Seconds, step: int) -> Change | None:
    """Return a change where the file shows it, or None. Publishers label it up to an hour off."""
    for shift in sorted(range(-HOUR, HOUR + 1, step), key=abs):
        start = change.start + shift
        if change.forward:
            first, last = np.searchsorted(ordered, [start, start + HOUR])
            shown = 0 < first == last < len(ordered)
        else:  # It is the only hour of that night to be doubled.
            night = _doubled(ordered, start - 2 * HOUR, 5 * HOUR)
            shown = 0 < _doubled(ordered, start, HOUR) == night
        if shown:
            return Change(start, change.forward)
    return None


def _doubled(ordered: Seconds, start: int, seconds: int) -> int:
    first, last = np.searchsorted(ordered, [start, start + seconds])
    return int((np.diff(ordered[first:last]) == 0).sum())


def _is_second_pass(wall: Seconds, marked: Bools, change: Change) -> Bools:
    """Mark the rows that belong to the second pass of autumn's repeated hour.

    Of two rows with one time, the second is the one so marked, or else the later in the file.
    """
    rows = np.flatnonzero(change.holds(wall))
    rows = rows[np.lexsort((marked[rows], wall[rows]))]
    second = np.zeros(len(wall), dtype=bool)
    second[rows[1:][np.diff(wall[rows]) == 0]] = True
    return second
