"""Green Button's XML, as a table with one column for each of a meter's channels.

It is an Atom feed. An entry with an IntervalBlock holds readings, and its links lead through a
MeterReading to the ReadingType that gives their unit and direction, and to the UsagePoint that
stands for the meter. Some utilities leave all those out, and describe the readings in their block.
"""

import re
from calendar import monthrange
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from functools import cache, lru_cache
from io import StringIO
from math import isnan
from typing import NamedTuple

from prosumer_env.errors import InputError
from prosumer_env.series.cells.numbers import TypedNumber
from prosumer_env.series.cells.stamps import HOUR
from prosumer_env.series.cells.units import MEASURES, named_unit
from prosumer_env.series.formats.channels import Channel, Reading, choose_channels
from prosumer_env.series.formats.sheet import Sheet, check_size, sheet_of_records, too_deep
from prosumer_env.series.limits import MAX_DEPTH
from prosumer_env.series.options import Options, Remarks, setting
from prosumer_env.series.zones import find_zone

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
_PARTS = ("ReadingType", "MeterReading", "UsagePoint", "LocalTimeParameters")
_IN_BLOCK = re.compile(r"unitOfMeasure|uom|powerOfTenMultiplier|flowDirection|commodity|service.*")
_RUNNING_TOTALS = ("1", "2", "3", "9")  # codes of accumulationBehaviour
_NO_SUMMER = 0xFFFFFFFF
_NOT_GREEN_BUTTON = (
    "this is HTML or XML, but no Green Button file with readings. Download it as CSV."
)


@dataclass(eq=False)
class _Entry:
    """One entry of the Atom feed: its links, its descriptive parts and its readings."""

    links: list[tuple[str, str]] = field(default_factory=list)
    parts: dict[str, _Fields] = field(default_factory=dict)
    blocks: list[tuple[_Fields, list[_Fields]]] = field(default_factory=list)
    """What each IntervalBlock says of itself, and its readings."""
    readings: list[_Fields] = field(default_factory=list)
    """The readings that no block has closed over."""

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
    """The meter's clock: its offset and summer's shift in seconds, and summer time's rules.

    If it has a `zone`, that takes the place of all those.
    """

    offset: int = 0
    summer: int = 0
    start_rule: int = 0
    end_rule: int = 0
    zone: str | None = None


def read_green_button(text: str, options: Options, remarks: Remarks) -> Sheet:
    """Read Green Button XML as a sheet, with a column of starts and one for each channel."""
    entries = _entries(text)
    try:
        channels = choose_channels(_channels(entries, options), options, remarks)
        has_zones = all(_zone(r.zone) for channel in channels.values() for r in channel.readings)
        clock = _Clock() if has_zones else _clock(entries, options, remarks)
        rows: dict[tuple[int, int], list[str]] = {}
        for place, channel in enumerate(channels.values(), start=1):
            for start, _, number, zone in channel.readings:
                value = "" if isnan(number) else TypedNumber(number + 0.0)  # -0.0 becomes 0.0
                # A time with a second value gets a second row, for the reader to judge.
                turn = int((start, 0) in rows and rows[start, 0][place] not in ("", value))
                if (start, turn) not in rows:
                    check_size(len(rows), len(channels), len(rows) * len(channels))
                    own = _zone(zone if has_zones else clock.zone) or _offset_at(start, clock)
                    stamp = datetime.fromtimestamp(start, own).isoformat(" ")
                    rows[start, turn] = [stamp, *[""] * len(channels)]
                rows[start, turn][place] = value
    except InputError:
        raise
    except (KeyError, ValueError, ArithmeticError, OSError) as error:
        raise InputError(
            "a time or a number in the Green Button file is missing or damaged. Download it again."
        ) from error
    return sheet_of_records(["start", *channels], (rows[key] for key in sorted(rows)))


def _entries(text: str) -> list[_Entry]:
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import ParseError, iterparse

    if re.match(r"\s*<(!doctype )?html", text, re.I):
        raise InputError(_NOT_GREEN_BUTTON)
    # A reading takes four elements at the least.
    elements = text.count("<") - text.count("</")
    readings = text.count("IntervalReading") - text.count("IntervalReading>") // 2
    check_size(max(readings, elements // 4), 0, elements + text.count("="))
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
            elif event == "end" and tag in ("IntervalReading", "IntervalBlock", *_PARTS):
                fields = {e.tag.rpartition("}")[2]: (e.text or "").strip() for e in element.iter()}
                if tag == "IntervalReading":
                    entry.readings.append(fields)
                elif tag == "IntervalBlock":
                    entry.blocks.append((fields, entry.readings))
                    entry.readings = []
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


def _channels(entries: list[_Entry], options: Options) -> list[Channel]:
    """Gather the readings into channels, in the order of the file.

    A channel's daily and monthly totals are left out if it has finer readings.
    """
    types, meters, points = ([e for e in entries if part in e.parts] for part in _PARTS[:3])
    holders = [entry for entry in entries if any(readings for _, readings in entry.blocks)]
    if not holders:
        raise InputError(_NOT_GREEN_BUTTON)
    links = sum(len(entry.links) for entry in meters)
    check_size(0, links, links * sum(len(entry.links) for entry in [*holders, *types, *points]))
    kinds = {meter: next(filter(meter.leads_to, types), None) for meter in meters}
    places = {meter: next((p for p in points if p.leads_to(meter)), None) for meter in meters}
    channels: dict[object, Channel] = {}
    for holder in holders:
        meter = next((each for each in meters if each.leads_to(holder)), None)
        kind = _kind(meter and kinds[meter], holder, types)
        point = (meter and places[meter]) or (points[0] if len(points) == 1 else None)
        for block, readings in filter(all, holder.blocks):
            stated = {k: v for k, v in (block | readings[0]).items() if _IN_BLOCK.fullmatch(k)}
            about = (point.parts["UsagePoint"] if point else {}) | stated
            about |= {k: v for k, v in kind.parts["ReadingType"].items() if v} if kind else {}
            new, power = _described(about, point, options)
            key = meter or kind, new.meter, new.direction, new.unit, new.is_electric
            channels.setdefault(key, new).readings += [_reading(each, power) for each in readings]
    for channel in channels.values():
        channel.readings = [r for r in channel.readings if r.seconds <= HOUR] or channel.readings
    return [*channels.values()]


def _kind(linked: _Entry | None, holder: _Entry, types: list[_Entry]) -> _Entry | None:
    found = [linked] if linked else [holder] if "ReadingType" in holder.parts else types
    if len(found) > 1:
        raise InputError(
            "the Green Button file has several kinds of reading, and its links do not say which is "
            "which. Download it as CSV."
        )
    return found[0] if found else None


def _described(about: _Fields, point: _Entry | None, options: Options) -> tuple[Channel, int]:
    """Make a channel with no readings yet, and return it with its values' power of ten."""
    code, power = about.get("uom", ""), int(about.get("powerOfTenMultiplier") or 0)
    spelled = about.get("unitOfMeasure", "") or code
    unit, in_block = (
        _UNITS.get(text) or named_unit(f"[{text}]") or (text and f"unit {text[:9]}")
        for text in (code or spelled, spelled)
    )
    if in_block != unit and (in_block, power) not in ((f"k{unit}", 3), (f"M{unit}", 6)):
        if not options.unit:
            raise InputError(
                f"its ReadingType gives the unit as {unit} times 10^{power}, but its block says "
                f"{in_block}. Give that of the values as written, as with {setting('unit', 'kWh')}."
            )
        unit, power = "", 0
    # Commodities 1 and 2 are electricity, and 0 is none. A service of kind 0 is electricity.
    commodity, service = about.get("commodity", "0"), about.get("serviceType") or about.get("kind")
    is_electric = bool(re.match("0|ele", service or "0", re.I))
    is_electric = is_electric if commodity == "0" else bool(re.match("[12]$|ele", commodity, re.I))
    channel = Channel(
        meter=(point, about.get("servicePointId")),
        direction=_DIRECTIONS.get(about.get("flowDirection", "1"), "value"),
        unit=unit,
        is_electric=is_electric and unit in ("", *MEASURES),
        is_running_total=about.get("accumulationBehaviour") in _RUNNING_TOTALS,
    )
    if options.measures == "power" and not (unit or options.unit):
        channel.doubts.append(
            "The file states no unit, so its values are read as kW. If they are the usual Wh, "
            f"use {setting('unit', 'Wh')}."
        )
    return channel, power


def _reading(fields: _Fields, power: int) -> Reading:
    value = float(Decimal(fields.get("value") or "nan").scaleb(power))
    start, seconds = int(Decimal(fields["start"]).quantize(1)), int(fields.get("duration") or 0)
    return Reading(start, seconds, value, fields.get("timezone", ""))


@lru_cache(maxsize=64)
def _zone(text: str | None) -> tzinfo | None:
    """Return the zone that a name or an offset such as `-0500` gives, or None."""
    with suppress(InputError):
        return find_zone(text) if text else None
    return None


def _clock(entries: list[_Entry], options: Options, remarks: Remarks) -> _Clock:
    """Return the file's own clock, or the option `timezone` if that is absent or broken."""
    found = (e.parts["LocalTimeParameters"] for e in entries if "LocalTimeParameters" in e.parts)
    if not (local := next(found, {})).get("tzOffset"):
        return _Clock(zone=options.timezone)
    offset, summer = int(local["tzOffset"]), int(local.get("dstOffset") or 0)
    # A rule may not be hexadecimal, or may name a day that its month lacks.
    with suppress(ValueError):
        begins, ends = (int(local.get(name) or "0", 16) for name in ("dstStartRule", "dstEndRule"))
        clock = _Clock(offset, summer, begins, ends)
        lacks_shift = "dstOffset" not in local and _rule_time(begins, 2001)
        if _is_sound(clock) and not lacks_shift:
            return clock
    if not options.timezone:
        remarks.warnings.append(
            "The file's rules for summer time are broken, so it is read in standard time all year, "
            "an hour behind summer's clock. Give the meter's zone, as with "
            f"{setting('timezone', 'America/New_York')}."
        )
    return _Clock(offset, zone=options.timezone)


def _is_sound(clock: _Clock) -> bool:
    """Check whether a clock has no summer time, or has rules that some real place could keep."""
    if not clock.summer or clock.start_rule == clock.end_rule == _NO_SUMMER:
        return True
    begins, ends = (_rule_time(rule, 2001) for rule in (clock.start_rule, clock.end_rule))
    if not (begins and ends and clock.summer in (HOUR, HOUR // 2)):
        return False
    # At North America's offsets, a summer that spans the new year comes of rules that are swapped.
    is_swapped = ends < begins and clock.offset < -4 * HOUR
    return abs(ends.month - begins.month) >= 3 and not is_swapped


def _offset_at(start: int, clock: _Clock) -> timezone:
    """Return the offset that the clock's rules give at a Unix time."""
    winter = datetime.fromtimestamp(start + clock.offset, UTC)
    begins, ends = (_rule_time(rule, winter.year) for rule in (clock.start_rule, clock.end_rule))
    offset = clock.offset
    if begins and ends:
        ends -= timedelta(seconds=clock.summer)
        # South of the equator, summer spans the new year.
        is_summer = begins <= winter < ends if begins < ends else not ends <= winter < begins
        offset += clock.summer * is_summer
    return timezone(timedelta(seconds=offset))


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
