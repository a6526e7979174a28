"""Green Button's XML, as a table with one column for each of a meter's channels.

It is an Atom feed. An entry with an IntervalBlock holds readings, and its links lead through a
MeterReading to the ReadingType that gives their unit and direction.
"""

import re
from calendar import monthrange
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal
from functools import cache
from io import StringIO
from typing import NamedTuple

from prosumer_env.errors import InputError
from prosumer_env.series.cells.numbers import TypedNumber
from prosumer_env.series.cells.stamps import HOUR
from prosumer_env.series.formats.sheet import Sheet, check_size, sheet_of_records, too_deep
from prosumer_env.series.limits import MAX_DEPTH
from prosumer_env.series.options import Remarks

_Fields = dict[str, str]
_UNITS = {
    "72": "Wh",
    "38": "W",
    "71": "VAh",
    "73": "varh",
    "169": "therms",
    "119": "ft3",
    "42": "m3",
}
_DIRECTIONS = {"1": "delivered", "19": "received", "4": "net", "20": "total"}
_WANTED = ("IntervalReading", "ReadingType", "MeterReading", "LocalTimeParameters")
_NO_KIND: _Fields = {}
_NOT_GREEN_BUTTON = (
    "this is HTML or XML, but no Green Button file with readings. Download it as CSV."
)


@dataclass
class _Entry:
    """One entry of the Atom feed: its links, its descriptive parts and its readings."""

    links: list[tuple[str, str]] = field(default_factory=list)
    parts: dict[str, _Fields] = field(default_factory=dict)
    readings: list[_Fields] = field(default_factory=list)

    def leads_to(self, other: "_Entry") -> bool:
        """Check whether this entry links to the other, or to the other's collection."""
        theirs = [href for rel, href in other.links if rel in ("self", "up")]
        return any(
            href == own or (rel == "self" and href.startswith(f"{own}/"))
            for rel, own in self.links
            if rel != "up"
            for href in theirs
        )


class _Clock(NamedTuple):
    """The meter's clock: its offset and summer's shift in seconds, and summer time's rules."""

    offset: int = 0
    summer: int = 0
    start_rule: int = 0
    end_rule: int = 0


def read_green_button(text: str, remarks: Remarks) -> Sheet:
    """Read Green Button XML as a sheet, with a column of starts and one for each channel."""
    entries = _entries(text)
    try:
        channels = _channels(entries)
        clock = _clock(entries)
        rows: dict[tuple[int, int], list[str]] = {}
        for place, readings in enumerate(channels.values(), start=1):
            for start, value in readings:
                # A time with a second value gets a second row, for the reader to judge.
                turn = int((start, 0) in rows and rows[start, 0][place] not in ("", value))
                if (start, turn) not in rows:
                    check_size(len(rows), len(channels), len(rows) * len(channels))
                    rows[start, turn] = [_stamp(start, clock), *[""] * len(channels)]
                rows[start, turn][place] = value
    except InputError:
        raise
    except (KeyError, ValueError, ArithmeticError, OSError) as error:
        raise InputError(
            "a time or a number in the Green Button file is missing or damaged. Download it again."
        ) from error
    remarks.notes["format"] = f"Green Button, with {', '.join(channels)}"
    return sheet_of_records(["start", *channels], (rows[key] for key in sorted(rows)))


def _entries(text: str) -> list[_Entry]:
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import ParseError, iterparse

    if re.match(r"\s*<(!doctype )?html", text, re.I):
        raise InputError(_NOT_GREEN_BUTTON)
    check_size(0, 0, text.count("<") // 2 + text.count("="))
    entries, depth = [_Entry()], 0
    try:
        for event, element in iterparse(StringIO(text.lstrip()), ("start", "end"), forbid_dtd=True):
            depth += 1 if event == "start" else -1
            tag, entry = element.tag.rpartition("}")[2], entries[-1]
            if depth > MAX_DEPTH:
                raise too_deep()
            if tag == "entry":
                entries.append(_Entry())
            elif event == "end" and tag == "link":
                entry.links.append((element.get("rel", ""), element.get("href", "").rstrip("/")))
            elif event == "end" and tag in _WANTED:
                fields = {e.tag.rpartition("}")[2]: (e.text or "").strip() for e in element.iter()}
                if tag == "IntervalReading":
                    entry.readings.append(fields)
                else:
                    entry.parts[tag] = fields
                element.clear()
    except DefusedXmlException:
        raise InputError(
            "the XML declares a document type or entities, which are never expanded. Remove its "
            "<!DOCTYPE …>, or download it as CSV."
        ) from None
    except ParseError as error:
        raise InputError(
            f"the XML is damaged or cut short at line {error.position[0]}. Download it again."
        ) from error
    return entries


def _channels(entries: list[_Entry]) -> dict[str, list[tuple[int, str]]]:
    """Return each channel's starts and values, by the channel's name.

    Daily and monthly totals are left out if there are finer readings.
    """
    types = [entry for entry in entries if "ReadingType" in entry.parts]
    meters = [entry for entry in entries if "MeterReading" in entry.parts]
    blocks = [entry for entry in entries if entry.readings]
    if not blocks:
        raise InputError(_NOT_GREEN_BUTTON)
    links = sum(len(entry.links) for entry in meters)
    check_size(0, links, links * sum(len(entry.links) for entry in [*blocks, *types]))
    kinds = [next((each for each in types if meter.leads_to(each)), None) for meter in meters]
    has_fine = any(_is_fine(reading) for block in blocks for reading in block.readings)
    names: dict[int, str] = {}
    channels: dict[str, list[tuple[int, str]]] = {}
    for block in blocks:
        meter = next((i for i, each in enumerate(meters) if each.leads_to(block)), None)
        kind = _kind(None if meter is None else kinds[meter], block, types)
        readings = [each for each in block.readings if _is_fine(each) or not has_fine]
        if readings:
            key = id(kind) if meter is None else meter
            if key not in names:
                names[key] = _name(kind, channels)
            channels.setdefault(names[key], []).extend(_values(readings, kind))
    return channels


def _kind(linked: _Entry | None, block: _Entry, types: list[_Entry]) -> _Fields:
    found = [linked] if linked else [block] if "ReadingType" in block.parts else types
    if len(found) > 1:
        raise InputError(
            "the Green Button file has several kinds of reading, and its links do not say which is "
            "which. Download it as CSV."
        )
    return found[0].parts["ReadingType"] if found else _NO_KIND


def _is_fine(reading: _Fields) -> bool:
    return int(reading.get("duration") or 0) <= HOUR


def _name(kind: _Fields, taken: dict[str, list[tuple[int, str]]]) -> str:
    direction = _DIRECTIONS.get(kind.get("flowDirection", "1"), "value")
    code = kind.get("uom", "")
    unit = f" ({_UNITS.get(code, f'unit {code[:9]}')})" if code else ""
    earlier = sum(name.startswith(direction) for name in taken)
    return f"{direction} {earlier + 1}{unit}" if earlier else f"{direction}{unit}"


def _values(readings: list[_Fields], kind: _Fields) -> Iterator[tuple[int, str]]:
    power = int(kind.get("powerOfTenMultiplier") or 0)
    for reading in readings:
        start, value = int(Decimal(reading["start"]).quantize(1)), reading.get("value")
        yield start, TypedNumber(float(Decimal(value).scaleb(power))) if value else ""


def _clock(entries: list[_Entry]) -> _Clock:
    found = (e.parts["LocalTimeParameters"] for e in entries if "LocalTimeParameters" in e.parts)
    local = next(found, {})
    offsets = (int(local.get(name) or 0) for name in ("tzOffset", "dstOffset"))
    rules = (int(local.get(name) or "0", 16) for name in ("dstStartRule", "dstEndRule"))
    return _Clock(*offsets, *rules)


def _stamp(start: int, clock: _Clock) -> str:
    """Write a Unix time as a stamp on the meter's own clock, with its offset."""
    winter = datetime.fromtimestamp(start + clock.offset, UTC)
    begins, ends = (_rule_time(rule, winter.year) for rule in (clock.start_rule, clock.end_rule))
    offset = clock.offset
    if begins and ends:
        ends -= timedelta(seconds=clock.summer)
        # South of the equator, summer spans the new year.
        is_summer = begins <= winter < ends if begins < ends else not ends <= winter < begins
        offset += clock.summer * is_summer
    return datetime.fromtimestamp(start, timezone(timedelta(seconds=offset))).isoformat(" ")


@cache
def _rule_time(rule: int, year: int) -> datetime | None:
    """Decode the standard's DstRuleType into the time of a clock change, or None for none."""
    month, operator, day, weekday = rule >> 28, rule >> 25 & 7, rule >> 20 & 31, rule >> 17 & 7
    if not 1 <= month <= 12:
        return None
    # 0 is that day, 1 the weekday from that day, 2 to 6 its first to fifth, and 7 its last.
    if operator > 1:
        day = min(7 * (operator - 2) + 1, monthrange(year, month)[1] - 6)
    first = datetime(year, month, day, tzinfo=UTC)
    later = (weekday - first.isoweekday()) % 7 if operator else 0
    return first + timedelta(days=later, hours=rule >> 12 & 31, seconds=rule & 4095)
