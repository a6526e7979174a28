"""Take apart one cell that spells a date, a time of day or both."""

import re
from datetime import date as calendar_date
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from prosumer_agents.calendar import DAY_HOURS
from prosumer_env.series.cells.arrays import Ints
from prosumer_env.series.cells.names import fold

MINUTE, HOUR = 60, 3600  # times are whole seconds
DAY = DAY_HOURS * HOUR
DAY_MINUTES = DAY // MINUTE
EPOCH = calendar_date(1970, 1, 1)

Seconds = Ints


class Date(NamedTuple):
    """A date as a cell writes it, which may have no year.

    If `order_known` is false, month and day stand as written and may be the other way round.
    """

    year: int | None
    month: int
    day: int
    order_known: bool = True


class TimeOfDay(NamedTuple):
    """A time of day in seconds from midnight, and what else its cell says about it."""

    seconds: int
    utc_offset: int | None = None
    """The clock's lead on UTC in seconds, if the cell states it."""
    until: str = ""
    """The text of the end, if the cell is a range that starts now, such as `13:00 to 14:00`."""
    second_pass: bool = False
    """Whether the cell is marked as the later of the two hours that autumn repeats."""


class Stamp(NamedTuple):
    """A parsed time stamp: its date and its time of day, of which either may be absent."""

    date: Date | None
    clock: TimeOfDay | None


# English, German, French, Spanish, Italian, Dutch and Portuguese, by their first letters.
_MONTHS = (
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz|mrt|maa",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|dic",
)
WEEKDAY = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b\.?,?\s*", re.I)
_SHORT_WEEKDAY = re.compile(r"[a-z]{2,3}\.?,? (?=\d+[-/.]\d+[-/.]\d)")  # in any language
_NAME = r"(?P<month>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d(?![\d:]| ?[ap]\.?m))"
_DATES = [
    (re.compile(pattern), order_known)
    for pattern, order_known in (
        (r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)[日.]?", True),
        (rf"(?P<month>\d\d?)(?:[-/]|\. ?)(?P<day>\d\d?)(?:[-/]|\. ?){_YEAR}", False),
        (r"(?P<year>(?:19|20)\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)(?=[t :_-]\d)", True),
        (rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}", True),
        (rf"{_DAY}[-/. ]*{_NAME}(?:[-/, ]*{_YEAR})?", True),
        (rf"{_NAME}[-/ ]{_DAY}(?!\d)(?:[-/, ]+{_YEAR})?", True),
        (r"(?P<month>\d\d?)(?:/|-(?=\d\d \d))(?P<day>\d\d?)(?= |$)", False),
        (r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?= |$)", True),
    )
]
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?P<letter>[ab](?=:))?"
    r"(?:(?:[:.h]|(?<=\d\d))(?P<minute>[0-5]\d)"
    r"(?:[:.]?(?P<second>[0-5]\d)(?P<fraction>[.,]\d+)?)?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?|(?P<unit>h|uhr|hrs?)\b)?"
    r" ?\(?(?P<zone>(?!to\b|bis\b)[a-z]{1,5}\b|\*)?\)?"
    r" ?(?P<offset>[-+]\d\d?(?::?[0-5]\d)?(?=$| ?[-/\[(] ?\w| [a-z]{3,4}$))?"
    r"(?: ?\[[\w/]+\]| \(?[a-z]{3,4}\)?$)?"
    r"(?: ?(?:[-–—/~]|to|bis) ?(?P<until>\w.*))?"
)
_TIME_BEFORE_YEAR = re.compile(
    r"(?P<before>[a-z]{3} \d\d? |)(?P<time>\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?),? (?:[a-z]{3,4} )?"
    r"(?P<after>\d+[-/.]\w+[-/.]\d+|\d{4})"
)
# The second pass of autumn's hour is marked "DST", with a sign, or with winter time's name.
_SECOND_PASS = re.compile(r"dst|[x*b]|a?[ecmp]st|[cew]et|mez|gmt")
_LONGEST_STAMP = 100
_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_ISO_STAMP = re.compile(r"(\d{4}-\d\d-\d\d)[ T](\d\d:\d\d(?::\d\d)?(?:Z|[-+]\d\d:\d\d)?)")
_SPELLED_STAMP = re.compile(r"([A-Z][a-z]{2} \d\d?, \d{4}) (\d\d?:\d\d [AP]M)")


def parse_stamp(cell: str) -> Stamp | None:
    """Return the date and time that the cell spells, or None. A bare number spells neither."""
    if len(cell) > _LONGEST_STAMP or (":" not in cell and _PLAIN_NUMBER.fullmatch(cell)):
        return None
    return _spelled_stamp(cell)


@lru_cache(maxsize=32_768)  # a file's stamps are read twice for each column that is named
def _spelled_stamp(cell: str) -> Stamp | None:
    if iso := _ISO_STAMP.fullmatch(cell) or _SPELLED_STAMP.fullmatch(cell):  # Their halves recur.
        day, clock = _spelled_stamp(iso[1]), _clock(iso[2].lower())
        return Stamp(day.date, clock) if day and clock else None
    text = _date_first(cell)
    for pattern, order_known in _DATES:
        if (found := pattern.match(text)) and (date := _date(found, order_known)):
            rest = text[found.end() :].removeprefix(" at ").lstrip(" t,:_-").removeprefix("he")
            clock = _clock(rest.lstrip())
            return Stamp(date, clock) if clock or not rest else None
    spells_time = re.search(r":|\d ?(h|uhr|[ap]\.? ?m)|\d ?[-–] ?\d", text)
    return Stamp(None, clock) if spells_time and (clock := _clock(text)) else None


def parse_numeric_stamp(cell: str, *, spreadsheet_days: bool) -> Stamp | None:
    """Parse a number as a stamp: 20240131, 2024013123, Unix time or a spreadsheet's days."""
    if found := re.fullmatch(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)((?:\d\d){0,3})", cell):
        return parse_stamp("{}-{}-{} {}".format(*found.groups()))
    if found := re.fullmatch(r"(1\d{9})(?:000){0,3}(?:\.\d+)?|(1\d{9})\d{3}", cell):
        return _stamp_of(datetime(1970, 1, 1), int(found[1] or found[2]), utc_offset=0)
    if spreadsheet_days and re.fullmatch(r"[2-6]\d{4}([.,]\d+)?", cell):
        minutes = round(float(cell.replace(",", ".")) * DAY / MINUTE)
        return _stamp_of(datetime(1899, 12, 30), minutes * MINUTE, utc_offset=None)
    return None


@lru_cache(maxsize=256)
def month_number(text: str) -> int | None:
    """Return the number of a month that is given by its name or in digits, or else None."""
    if text.isdecimal():
        return int(text[:3])
    name = fold(text)
    return next((i for i, start in enumerate(_MONTHS, start=1) if re.match(start, name)), None)


def format_time(seconds: int, *, dated: bool) -> str:
    """Write a time for a message. If the file gives no year, days are counted from its first."""
    day, minutes = int(seconds // DAY), int(seconds % DAY // MINUTE)
    date = (datetime(1970, 1, 1) + timedelta(days=day)).date() if dated else f"day {day + 1}"
    return f"{date} {format_clock(minutes)}"


def format_clock(minutes: int) -> str:
    return f"{minutes // 60:02}:{minutes % 60:02}"


def _date_first(cell: str) -> str:
    """Lower a stamp's case, drop its weekday and any remark, and put its date before its time."""
    text = " ".join(cell.lower().removeprefix("'").split())
    if weekday := WEEKDAY.match(text) or _SHORT_WEEKDAY.match(text):
        text = text[weekday.end() :]
    if text.endswith(" time)"):
        text = text.rpartition(" (")[0]
    if found := _TIME_BEFORE_YEAR.fullmatch(text):
        return f"{found['before']}{found['after']} {found['time']}"
    return text


def _stamp_of(origin: datetime, seconds: int, utc_offset: int | None) -> Stamp:
    day = origin + timedelta(days=seconds // DAY)
    return Stamp(Date(day.year, day.month, day.day), TimeOfDay(seconds % DAY, utc_offset))


def _date(found: re.Match[str], order_known: bool) -> Date | None:
    month = month_number(found["month"])
    if month is None:
        return None
    year = int(text) if (text := found.groupdict().get("year")) else None
    if year is not None and year < 100:
        year += 2000 if year < 70 else 1900
    return Date(year, month, int(found["day"]), order_known)


@lru_cache(maxsize=4096)
def _clock(text: str) -> TimeOfDay | None:
    found = _CLOCK.fullmatch(text)
    if not found:
        return None
    hour = int(found["hour"])
    if found["half"] and hour <= 12:
        hour = hour % 12 + (12 if found["half"] == "p" else 0)
    seconds = hour * HOUR + int(found["minute"] or 0) * MINUTE + int(found["second"] or 0)
    seconds += round(float((found["fraction"] or "0").replace(",", ".")))
    if hour > DAY_HOURS + 1:
        return None
    mark = found["letter"] or found["zone"] or ""
    is_second_pass = bool(_SECOND_PASS.match(mark))
    return TimeOfDay(seconds, _utc_offset(found), found["until"] or "", is_second_pass)


def _utc_offset(found: re.Match[str]) -> int | None:
    if not found["offset"]:
        return 0 if found["zone"] in ("z", "utc") else None
    sign, digits = found["offset"][0], found["offset"][1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    return (int(hours) * HOUR + int(minutes) * MINUTE) * (-1 if sign == "-" else 1)
