"""EnergyPlus weather files, whose columns have fixed meanings and no header."""

import re
from dataclasses import replace

import numpy as np

from prosumer_env.errors import InputError
from prosumer_env.series.cells.counts import parse_count
from prosumer_env.series.cells.names import fold
from prosumer_env.series.cells.stamps import format_clock
from prosumer_env.series.formats.sheet import Sheet
from prosumer_env.series.options import STEPS_MINUTES, Remarks
from prosumer_env.series.tables.header import MAX_TITLE_ROWS, check_last_row
from prosumer_env.series.tables.table import RawTable, TableLayout
from prosumer_env.series.zones import spelled_offset

_YEAR, _MONTH, _DAY, _HOUR, _MINUTE = range(5)
_LEADING = ["Year", "Month", "Day", "Hour", "Minute", "Source flags"]
# Each field, and the number that marks its value as missing.
_FIELDS = {
    "Dry bulb temperature": 99.9,
    "Dew point temperature": 99.9,
    "Relative humidity": 999,
    "Station pressure": 999_999,
    "Extraterrestrial horizontal radiation": 9999,
    "Extraterrestrial direct normal radiation": 9999,
    "Horizontal infrared radiation": 9999,
    "Global horizontal radiation": 9999,
    "Direct normal radiation": 9999,
    "Diffuse horizontal radiation": 9999,
    "Global horizontal illuminance": 999_999,
    "Direct normal illuminance": 999_999,
    "Diffuse horizontal illuminance": 999_999,
    "Zenith luminance": 9999,
    "Wind direction": 999,
    "Wind speed": 999,
    "Total sky cover": 99,
    "Opaque sky cover": 99,
    "Visibility": 9999,
    "Ceiling height": 99_999,
    "Present weather observation": None,
    "Present weather codes": None,
    "Precipitable water": 999,
    "Aerosol optical depth": 0.999,
    "Snow depth": 999,
    "Days since last snowfall": 99,
    "Albedo": 999,
    "Liquid precipitation depth": 999,
    "Liquid precipitation quantity": 99,
}


def read_epw(sheet: Sheet, remarks: Remarks) -> TableLayout | None:
    """Read a sheet as an EnergyPlus weather file, or return None if it is not one."""
    keywords = {fold(row[0][:30]): i for i, row in enumerate(sheet.rows[:MAX_TITLE_ROWS])}
    if not {"location", "dataperiods"} <= keywords.keys():
        return None
    start = keywords["dataperiods"] + 1
    if start == len(sheet.rows):
        raise InputError("the weather file has no rows of data. Download it again.")
    check_last_row(sheet, start)
    names = [*_LEADING, *_FIELDS]
    table = RawTable.from_rows(names, sheet.rows[start:], sheet.row_numbers[start:], "")
    for index, code in enumerate(_FIELDS.values(), len(_LEADING)):
        marks = {cell for cell in table.distinct(index) if code and _number(cell) == code}
        table.cells[[cell in marks for cell in table.column(index)], index] = ""
    table.cells[:, _HOUR] = _intervals(table, sheet.rows[start - 1])
    remarks.notes["layout"] = "an EPW weather file"
    if _is_typical(table):
        remarks.notes["years"] = "ignored: the months of this typical year come from several"
        table = replace(table, names=["Taken from", *names[1:]])
        table.cells[:, _YEAR] = "-"
    hours = _number("".join(sheet.rows[keywords["location"]][8:9]))
    is_offset = hours is not None and abs(hours) <= 14
    return TableLayout(table, None, spelled_offset(round(60 * (hours or 0))) if is_offset else None)


def _intervals(table: RawTable, periods: list[str]) -> list[str]:
    """Write each row's interval as a range, such as `00:00 to 01:00`.

    Hour 1 ends at 01:00. The minute ends a part of that hour, or is 0 or 60 for all of it.
    """
    per_hour = _number("".join(periods[2:3])) or 1
    if (step := 60 / per_hour) not in STEPS_MINUTES:
        raise InputError(f"DATA PERIODS gives {per_hour:g} records an hour. Correct it.")
    intervals = []
    for hour, minute in table.cells[:, [_HOUR, _MINUTE]]:
        within = (parse_count(minute) or 60) if per_hour > 1 else 60
        end = int(((parse_count(hour) or 0) - 1) * 60 + within)
        spelled = f"{format_clock(end - int(step))} to {format_clock(end)}"
        intervals.append(spelled if end >= step else hour)
    return intervals


def _is_typical(table: RawTable) -> bool:
    """Check for a typical year, whose year number changes other than by one at New Year."""
    dates = np.array([[_number(cell) or 0 for cell in row] for row in table.cells[:, :_HOUR]])
    years, months = dates[dates[:, _MONTH] > 0][:, [_YEAR, _MONTH]].T
    return bool((np.diff(years) != (np.diff(months) < 0)).any() or (years < 1900).any())


def _number(cell: str) -> float | None:
    is_plain = re.fullmatch(r"[-+]?([0-9]{1,9}[.,]?[0-9]*|[.,][0-9]+)(e[-+]?0?[0-9])?", cell, re.I)
    return float(cell.replace(",", ".")) if is_plain else None
