"""Unfold tables whose times run across the columns into one value a row."""

import re
from itertools import takewhile

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_env.errors import InputError, suggest
from prosumer_env.series.cells.names import Role, fold, matches, named_role, named_side
from prosumer_env.series.cells.numbers import is_number
from prosumer_env.series.cells.stamps import parse_numeric_stamp, parse_stamp
from prosumer_env.series.formats.sheet import Sheet
from prosumer_env.series.options import Remarks
from prosumer_env.series.tables.header import MAX_TITLE_ROWS, check_last_row, check_widths
from prosumer_env.series.tables.table import RawTable

VALUE = "value"
_FEWEST_TIMES = 12
_SLOTS_IN_A_DAY = (*range(DAY_HOURS - 1, DAY_HOURS + 3), 48, 50, 96, 100, 144, 288)
_HOUR_NAMES = {"start": "hour beginning", "end": "hour ending", None: "hour"}
_NUMBERED = re.compile(
    r"(?P<prefix>[^\d]{0,20}?)[ _.]*(?P<number>\d{1,3})(?P<mark> ?[abx*]| ?dst)?", re.I
)


def unfold_times(sheet: Sheet, remarks: Remarks) -> RawTable | None:
    """Unfold a sheet whose headings are times into one row for each cell, or return None."""
    if len(sheet.rows) == 1 and len(sheet.rows[0]) >= _FEWEST_TIMES:
        return _single_row(sheet, remarks)
    top = 1 if sheet.has_header else MAX_TITLE_ROWS
    for header, row in enumerate(sheet.rows[: min(top, len(sheet.rows) - 1)]):
        if len(row) >= _FEWEST_TIMES and (found := _time_headings(row)):
            time_name, headings = found
            names = [name or f"column {index + 1}" for index, name in enumerate(row)]
            title = " ".join(cell for above in sheet.rows[:header] for cell in above if cell)
            body = slice(header + 1, None)
            table = RawTable.from_rows(names, sheet.rows[body], sheet.row_numbers[body], title)
            if _rows_have_times(table, headings):
                return None  # the headings number buses or households
            check_last_row(sheet, header + 1)
            if sheet.separator:
                check_widths(sheet, header, header + 1)
            remarks.notes["header"] = f"row {sheet.row_numbers[header]}"
            remarks.notes["layout"] = "times run across the columns"
            return _unfold(table, headings, time_name)
    return None if sheet.has_header else _days_without_header(sheet, remarks)


def unfold_dates(table: RawTable, column: str | None, remarks: Remarks) -> RawTable | None:
    """Unfold a table whose columns are days into one row for each cell, or return None.

    A table is not unfolded if `column` asks for a single one of its days.
    """
    stamps = {index: parse_stamp(name) for index, name in enumerate(table.names)}
    headings = {index: table.names[index] for index, s in stamps.items() if s and s.date}
    if len(headings) < 2 or (column and matches(column, table.names)):
        return None
    remarks.notes["layout"] = "days run across the columns"
    unfolded = _unfold(table, headings, "date")
    by_day = np.arange(len(unfolded)).reshape(-1, len(headings)).T.ravel()
    return unfolded.take(by_day)


def rows_named(unfolded: RawTable, names: list[str], remarks: Remarks) -> dict[str, list[str]]:
    """Return the `where` that selects the named series from an unfolded table.

    In a wide table, a series' name is a cell in its rows and not a column's heading.
    """
    if not names or (len(names) == 1 and fold(names[0]) == VALUE):
        return {}
    labels: list[str] = []
    missing = names[0]
    for index in range(len(unfolded.names) - 2):
        cells = unfolded.distinct(index)
        if not (lacking := [name for name in names if not matches(name, cells)]):
            remarks.notes["series"] = f"the rows named '{' + '.join(names)}'"
            return {unfolded.label(index): names}
        missing = lacking[0] if len(lacking) < len(names) else missing
        if not any(map(parse_stamp, cells[:5])):
            labels += [cell for cell in cells if not is_number(cell)]
    if len(names) == 1 and fold(missing) in fold(unfolded.title):
        return {}
    if labels or len(names) > 1:
        raise InputError(f"no row is named '{missing}'. {suggest(missing, [*labels, VALUE])}")
    remarks.warnings.append(f"Nothing is named '{missing}', so the table's only series is read.")
    return {}


def _single_row(sheet: Sheet, remarks: Remarks) -> RawTable:
    remarks.notes["layout"] = "one row of values"
    cells = [[cell] for cell in sheet.rows[0] if cell == "" or is_number(cell)]
    return RawTable.from_rows([VALUE], cells, sheet.row_numbers * len(cells), "")


def _days_without_header(sheet: Sheet, remarks: Remarks) -> RawTable | None:
    """Unfold rows that each hold a date and exactly one day's numbers, or return None."""
    row = sheet.rows[len(sheet.rows) // 2]
    at = next((index for index, cell in enumerate(row[:5]) if is_bare_date(cell)), None)
    count = 0 if at is None else len(list(takewhile(is_number, row[at + 1 :])))
    if at is None or count not in (DAY_HOURS, 48, 96, 288):
        return None
    long = [i for i, cells in enumerate(sheet.rows) if len(cells) > at + count / 2]
    if not is_bare_date(sheet.rows[long[0]][at]):
        return None  # there is a header, and it does not give times
    check_last_row(sheet, long[0])
    names = [*(f"column {i + 1}" for i in range(at)), "date", *map(str, range(1, count + 1))]
    rows, row_numbers = [sheet.rows[i] for i in long], [sheet.row_numbers[i] for i in long]
    table = RawTable.from_rows(names, rows, row_numbers, "")
    headings = dict(enumerate(names[at + 1 :], start=at + 1))
    remarks.notes["layout"] = f"no header; each row is a date and its {count} values"
    return _unfold(table, headings, "period")


def is_bare_date(cell: str) -> bool:
    stamp = parse_stamp(cell) or parse_numeric_stamp(cell, spreadsheet_days=False)
    return bool(stamp and stamp.date and not stamp.clock)


def _time_headings(row: list[str]) -> tuple[str, dict[int, str]] | None:
    """Return the unit of time that a row's headings count and each by its column, or None."""
    stamps = {index: stamp for index, cell in enumerate(row) if (stamp := parse_stamp(cell))}
    clocks = {index: stamp.clock for index, stamp in stamps.items() if stamp.clock}
    if len({clock.seconds for clock in clocks.values()}) >= _FEWEST_TIMES:
        return "time", {index: row[index] for index in clocks}
    numbered = {i: found for i, cell in enumerate(row) if (found := _NUMBERED.fullmatch(cell))}
    for prefix in dict.fromkeys(found["prefix"] for found in numbered.values()):
        run = {index: found for index, found in numbered.items() if found["prefix"] == prefix}
        numbers = list(dict.fromkeys(int(found["number"]) for found in run.values()))
        counts_up = numbers[0] <= 1 and sorted(numbers) == list(range(numbers[0], max(numbers) + 1))
        is_symbol = re.fullmatch(r"[ptq]|\w*wh?", prefix, re.I)
        counts_time = not prefix or named_role(prefix) or is_symbol
        if counts_up and counts_time and len(numbers) in _SLOTS_IN_A_DAY:
            name = _HOUR_NAMES[named_side(prefix)]
            headings = {i: found["number"] + (found["mark"] or "") for i, found in run.items()}
            return (name if len(numbers) <= DAY_HOURS + 2 else "period"), headings
    return None


def _rows_have_times(table: RawTable, headings: dict[int, str]) -> bool:
    for index in set(range(len(table.names))) - set(headings):
        cells = table.sample(index)
        clocks = {stamp.clock for cell in cells if (stamp := parse_stamp(cell))}
        counts = named_role(table.names[index]) in (Role.HOUR, Role.PERIOD)
        if len(clocks) >= _FEWEST_TIMES or (counts and sum(map(is_number, cells)) >= _FEWEST_TIMES):
            return True
    return False


def _unfold(table: RawTable, headings: dict[int, str], heading_name: str) -> RawTable:
    kept = [index for index in range(len(table.names)) if index not in headings]
    labels = np.repeat(table.cells[:, kept], len(headings), axis=0)
    times = np.tile(np.array(list(headings.values()), dtype=object), len(table))
    cells = np.column_stack([labels, times, table.cells[:, list(headings)].ravel()])
    names = [*(table.names[index] for index in kept), heading_name, VALUE]
    unit = " ".join([table.names[min(headings)], *re.findall(r"[(\[].{1,20}?[)\]]", table.title)])
    row_numbers = np.repeat(table.row_numbers, len(headings))
    return RawTable(names, cells, row_numbers, table.title, {len(names) - 1: unit})
