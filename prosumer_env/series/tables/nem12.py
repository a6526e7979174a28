"""Australia's NEM12 meter files, as a table with one column for each channel.

A 200 record names a channel, each 300 record below it holds one day, and 400 records give the
quality of parts of that day.
"""

import re
from dataclasses import dataclass, replace

from prosumer_env.errors import InputError, count_of
from prosumer_env.series.cells.names import matches
from prosumer_env.series.cells.numbers import is_number
from prosumer_env.series.cells.stamps import DAY_MINUTES, format_clock
from prosumer_env.series.formats.sheet import Sheet
from prosumer_env.series.limits import MAX_CELLS
from prosumer_env.series.options import STEPS_MINUTES, Remarks
from prosumer_env.series.tables.header import MAX_TITLE_ROWS
from prosumer_env.series.tables.table import RawTable, TableLayout
from prosumer_env.series.tables.wide import VALUE, is_bare_date

_MARKET_TIME = "+10:00"
_LEADING = ["NMI", "date", "interval"]
_NO_DATA = "n"
_HEADER, _CHANNEL, _DAY, _QUALITY, _VISIT, _END = 100, 200, 300, 400, 500, 900


@dataclass(frozen=True)
class _Channel:
    meter_point: str
    name: str
    unit: str
    step_minutes: int


@dataclass(frozen=True)
class _Day:
    channel: _Channel
    date: str
    values: list[str]
    updated: str
    row_number: int


def read_nem12(sheet: Sheet, column: str | None, remarks: Remarks) -> TableLayout | None:
    """Read a sheet as a NEM12 meter file, or return None if it is not one."""
    top = sheet.rows[:MAX_TITLE_ROWS]
    records = [row for row in top if _whole(row[0]) in (_CHANNEL, _DAY) and len(row) > 8][:2]
    if [_whole(row[0]) for row in records] != [_CHANNEL, _DAY]:
        return None
    channel, first_day = records
    if not is_bare_date(_date(first_day)) or is_bare_date(channel[1]) or is_number(channel[7]):
        return None
    days = _latest(_days(sheet), remarks)
    units = {day.channel.name: day.channel.unit for day in days}
    if mixed := next((d for d in days if d.channel.unit != units[d.channel.name]), None):
        raise InputError(
            f"channel {mixed.channel.name} is in both {mixed.channel.unit} and "
            f"{units[mixed.channel.name]}. Keep the records of one unit."
        )
    if not any(_whole(row[0]) == _END for row in sheet.rows):
        remarks.warnings.append("The closing 900 record is missing, so the file may be cut short.")
    listed = ", ".join(f"{name} in {unit}" for name, unit in units.items())
    remarks.notes["layout"] = f"NEM12, with {listed}"
    names_channel = column and re.fullmatch(r"[a-z]\d", column, re.I)
    is_other_channel = names_channel and not matches(column or "", [*units])
    is_only = len(units) == 1 and not is_other_channel
    if is_only and column and not matches(column, [*units, VALUE]):
        remarks.warnings.append(f"Nothing is named '{column}', so the only channel is read.")
    stated = {index: f"[{unit}]" for index, unit in enumerate(units.values(), len(_LEADING))}
    table = replace(_table(days, [*units]), units=stated)
    return TableLayout(table, len(_LEADING) if is_only else None, _MARKET_TIME)


def _days(sheet: Sheet) -> list[_Day]:
    days: list[_Day] = []
    channel = None
    for row, number in zip(sheet.rows, sheet.row_numbers, strict=True):
        record = _whole(row[0])
        if record == _CHANNEL:
            channel = _channel(row, number)
        elif record == _DAY and channel:
            days.append(_day(row, number, channel))
        elif record == _QUALITY and days and "".join(row[3:4]).lower().startswith(_NO_DATA):
            values = days[-1].values
            first, last = (_whole(cell) for cell in row[1:3])
            if not 1 <= first <= last <= len(values):
                raise InputError(f"row {number} names intervals that its day lacks. Correct it.")
            values[first - 1 : last] = [""] * (last - first + 1)
        elif channel and row[0][:1].isdigit() and record not in (_HEADER, _QUALITY, _VISIT, _END):
            raise InputError(f"row {number} is no NEM12 record. Download the file again.")
    return days


def _channel(row: list[str], number: int) -> _Channel:
    if len(row) <= 8 or _whole(row[8]) not in STEPS_MINUTES:
        raise InputError(
            f"row {number} is a 200 record without an interval length in its ninth cell. "
            "Correct it, or download the file again."
        )
    return _Channel(row[1], (row[4] or row[3] or VALUE).upper(), row[7].upper(), _whole(row[8]))


def _day(row: list[str], number: int, channel: _Channel) -> _Day:
    count = DAY_MINUTES // channel.step_minutes
    values = row[2 : 2 + count]
    quality, _, _, updated, *_ = [*row[2 + count :], "", "", "", ""]
    has_flag_as_value = any(len(value) == 1 and value.isalpha() for value in values)
    if len(values) < count or is_number(quality) or has_flag_as_value:
        raise InputError(
            f"row {number} does not hold the {count} values of a day of {channel.step_minutes}-"
            "minute intervals, so it looks cut short or damaged. Download the file again."
        )
    is_null = quality.lower().startswith(_NO_DATA)
    return _Day(channel, _date(row), [""] * count if is_null else values, updated, number)


def _latest(days: list[_Day], remarks: Remarks) -> list[_Day]:
    """Keep only the latest version of each day that was sent more than once."""
    latest: dict[tuple[str, str, str], _Day] = {}
    for day in days:
        key = day.channel.meter_point, day.channel.name, day.date
        if key not in latest or _whole(day.updated) >= _whole(latest[key].updated):
            latest[key] = day
    if replaced := len(days) - len(latest):
        remarks.warnings.append(
            f"Of days that are given twice, the later version is read: {count_of(replaced, 'day')}."
        )
    return list(latest.values())


def _table(days: list[_Day], channels: list[str]) -> RawTable:
    if sum(len(day.values) for day in days) * len(channels) > 10 * MAX_CELLS:
        raise InputError(f"the file has {len(channels):,} channels. Keep those that are needed.")
    rows: dict[tuple[str, str, int], list[str]] = {}
    row_numbers = []
    for day in days:
        step, place = day.channel.step_minutes, len(_LEADING) + channels.index(day.channel.name)
        for minute, value in zip(range(0, DAY_MINUTES, step), day.values, strict=True):
            key = day.channel.meter_point, day.date, minute
            if key not in rows:
                interval = f"{format_clock(minute)} to {format_clock(minute + step)}"
                rows[key] = [*key[:2], interval, *[""] * len(channels)]
                row_numbers.append(day.row_number)
            rows[key][place] = value
    return RawTable.from_rows([*_LEADING, *channels], list(rows.values()), row_numbers, "")


def _date(row: list[str]) -> str:
    return str(_whole(row[1]) or row[1])


def _whole(cell: str) -> int:
    """Read a whole number, or return 0 if the cell holds none.

    Spreadsheets save 300 as 300.0, and long numbers with an exponent, so those forms count.
    """
    is_whole = re.fullmatch(r"[0-9]{1,15}([.,]0+|([.,][0-9]+)?e\+?[01]?[0-9])?", cell, re.I)
    return round(float(cell.replace(",", "."))) if is_whole else 0
