"""One known series, and the many ways in which publishers and people would write it."""

import csv
import io
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from openpyxl import Workbook

Rows = list[list[object]]


@dataclass(frozen=True)
class Truth:
    starts: list[datetime]
    values: np.ndarray
    step_minutes: int

    @property
    def step(self) -> timedelta:
        return timedelta(minutes=self.step_minutes)

    def mean_day(self) -> np.ndarray:
        hours = np.array([start.hour for start in self.starts])
        slots = np.array([start.minute for start in self.starts])
        return np.array(
            [
                np.mean([self.values[(hours == h) & (slots == m)].mean() for m in set(slots)])
                for h in range(24)
            ]
        )


def make_truth(first_day="2023-06-12", days=3, step_minutes=60, zone="UTC", seed=0) -> Truth:
    """Whole local days of values in the thousands, so that separators come into play."""
    midnight = datetime.fromisoformat(first_day).replace(tzinfo=ZoneInfo(zone))
    first, end = midnight.astimezone(UTC), (midnight + timedelta(days=days)).astimezone(UTC)
    step = timedelta(minutes=step_minutes)
    starts = [(first + i * step).astimezone(ZoneInfo(zone)) for i in range((end - first) // step)]
    values = np.random.default_rng(seed).uniform(500, 30_000, len(starts)).round(2)
    return Truth(starts, values, step_minutes)


def _period(start: datetime, step: timedelta) -> int:
    midnight = start.replace(hour=0, minute=0, fold=0)
    return (start.astimezone(UTC) - midnight.astimezone(UTC)) // step + 1


def _end(start: datetime, step: timedelta) -> datetime:
    return start.replace(tzinfo=None) + step


def _end_to_24(start: datetime, step: timedelta) -> str:
    return f"{_end(start, step):%H:%M}".replace("00:00", "24:00")


def _one(name: str, pattern: str):
    return [name], lambda start, step: [start.strftime(pattern)]


# By name: the headings of the time columns, and their cells for an interval.
TIME_STYLES: dict[str, tuple[list[str], Callable[[datetime, timedelta], list[object]]]] = {
    "iso": _one("timestamp", "%Y-%m-%d %H:%M:%S"),
    "iso with offset": (["Datetime"], lambda t, _: [t.isoformat()]),
    "iso with fraction": _one("", "%Y-%m-%dT%H:%M:%S.000%z"),
    "slashed iso": _one("when", "%Y/%m/%d %H:%M"),
    "day first": _one("Date", "%d/%m/%Y %H:%M"),
    "two-digit year": _one("Date", "%d.%m.%y %H:%M"),
    "american": _one("datetime_beginning_ept", "%m/%d/%Y %I:%M:%S %p"),
    "zone name": _one("Time Stamp", "%m/%d/%Y %H:%M %Z"),
    "month name": _one("Start date", "%b %d, %Y %I:%M %p"),
    "weekday": _one("Date", "%A, %d %B %Y %H:%M"),
    "sas": _one("DT", "%d%b%Y:%H:%M:%S"),
    "compact": _one("MESS_DATUM", "%Y%m%d%H%M"),
    "compact with colon": _one("time", "%Y%m%d:%H%M"),
    "time then date": _one("time", "%H:%M %d/%m/%Y"),
    "date and time": (["Datum", "Uhrzeit"], lambda t, _: [f"{t:%d.%m.%Y}", f"{t:%H:%M}"]),
    "military": (["Date", "Time"], lambda t, _: [f"{t:%Y%m%d}", f"{t:%H%M}"]),
    "parts": (
        ["Year", "Month", "Day", "Hour", "Minute"],
        lambda t, _: [t.year, t.month, t.day, t.hour, t.minute],
    ),
    "range": (
        ["MTU"],
        lambda t, step: [f"{t:%d.%m.%Y %H:%M} - {_end(t, step):%d.%m.%Y %H:%M} (CET/CEST)"],
    ),
    "range of times": (
        ["Day", "Slot"],
        lambda t, step: [f"{t:%d-%b-%y}", f"{t:%H:%M}-{_end(t, step):%H:%M}"],
    ),
    "end before start": (
        ["End", "Start"],
        lambda t, step: [f"{_end(t, step):%Y-%m-%d %H:%M}", f"{t:%Y-%m-%d %H:%M}"],
    ),
    "inclusive end": (
        ["DATE", "START TIME", "END TIME"],
        lambda t, step: [
            f"{t:%Y-%m-%d}",
            f"{t:%H:%M}",
            f"{_end(t, step - timedelta(minutes=1)):%H:%M}",
        ],
    ),
    "utc and local": (
        ["HourUTC", "HourDK"],
        lambda t, _: [f"{t.astimezone(UTC):%Y-%m-%d %H:%M}", f"{t:%Y-%m-%d %H:%M}"],
    ),
    "named ending": (["Interval Ending"], lambda t, step: [f"{_end(t, step):%Y-%m-%d %H:%M}"]),
    "unnamed ending": (["SETTLEMENTDATE"], lambda t, step: [f"{_end(t, step):%Y/%m/%d %H:%M}"]),
    "to 24:00": (["Date", "Time"], lambda t, step: [f"{t:%m/%d/%Y}", _end_to_24(t, step)]),
    "periods": (["Trading date", "Period"], lambda t, step: [f"{t:%Y-%m-%d}", _period(t, step)]),
    "unnamed periods": (["Dátum", "Sorszám"], lambda t, step: [f"{t:%Y.%m.%d}", _period(t, step)]),
    "hour and interval": (
        ["Delivery Date", "Delivery Hour", "Delivery Interval"],
        lambda t, step: [f"{t:%m/%d/%Y}", t.hour + 1, timedelta(minutes=t.minute) // step + 1],
    ),
    "date cells": (["Time"], lambda t, _: [t.replace(tzinfo=None)]),
    "date and time cells": (["Date", "Time"], lambda t, _: [t.date(), time(t.hour, t.minute)]),
}

NUMBER_STYLES: dict[str, Callable[[float], str]] = {
    "plain": lambda value: f"{value}",
    "grouped": lambda value: f"{value:,.2f}",
    "decimal comma": lambda value: f"{value}".replace(".", ","),
    "german": lambda value: f"{value:,.2f}".translate(str.maketrans(",.", ".,")),
    "french": lambda value: f"{value:,.2f}".translate(str.maketrans(",.", "\xa0,")),
    "swiss": lambda value: f"{value:,.2f}".replace(",", "'"),
    "scientific": lambda value: f"{value:.8E}",
    "with unit": lambda value: f"{value} MW",
}

TITLES: list[Rows] = [
    [],
    [["Load report"], []],
    [["Meter", 4711], ["From", "2023-01-01"], ["Owner", "Müller, Zoë"]],
    [["# source: a grid operator"], ["01/02/2023"], []],
]
FOOTERS: list[Rows] = [[], [[], ["Source: an operator, 2023"]], [["End of report"], ["72 rows"]]]


def long_rows(truth: Truth, style: str = "iso", number: Callable[[float], object] = float) -> Rows:
    """A header and one row an interval, with the values in the column `Load`."""
    names, cells = TIME_STYLES[style]
    pairs = zip(truth.starts, truth.values.tolist(), strict=True)
    return [[*names, "Load"], *([*cells(start, truth.step), number(v)] for start, v in pairs)]


def wide_rows(truth: Truth, heading: Callable[[int], object], columns: int) -> Rows:
    """One row a day, and one column for each period of it."""
    days: dict[str, list[object]] = {}
    for start, value in zip(truth.starts, truth.values.tolist(), strict=True):
        days.setdefault(f"{start:%Y-%m-%d}", []).append(value)
    body = [[day, *values, *[""] * (columns - len(values))] for day, values in days.items()]
    return [["Date", *map(heading, range(1, columns + 1))], *body]


def as_text(rows: Rows, separator: str = ",", line_end: str = "\n") -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=line_end).writerows(rows)
    return text.getvalue()


def write_csv(path: Path, rows: Rows, separator: str = ",") -> Path:
    path.write_text(as_text(rows, separator), encoding="utf-8")
    return path


def write_workbook(path: Path, **sheets: Rows) -> Path:
    book = Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path
