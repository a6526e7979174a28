"""Find where the data starts and what its columns are called, below any title rows."""

import re
from collections import Counter
from dataclasses import replace
from enum import Enum, auto
from itertools import zip_longest

from prosumer_env.errors import InputError
from prosumer_env.series.cells.names import matches
from prosumer_env.series.cells.numbers import is_number
from prosumer_env.series.cells.stamps import TimeOfDay, parse_stamp
from prosumer_env.series.formats.sheet import Sheet
from prosumer_env.series.options import Remarks
from prosumer_env.series.tables.table import RawTable, sample_rows

MAX_TITLE_ROWS = 500
_MAX_HEADER_ROWS = 6
_COLUMNS_TO_JUDGE = 40
_MOST_CLOCKS_IN_A_PREAMBLE = 8
_PLACEHOLDER = re.compile(r"#[A-Z/0]+[!?]?|\W|n\W?[ae]|nan|null|none|missing", re.I)
_UNIT = re.compile(r"[(\[].*[)\]]|[kmg]?(wh?|var?h?)|\S*[%°$€£/]\S*|-|utc|h|he|number|string", re.I)


class _Kind(Enum):
    BLANK = auto()
    NUMBER = auto()
    STAMP = auto()
    TEXT = auto()


def find_table(sheet: Sheet, column: str | None, remarks: Remarks) -> RawTable:
    """Find the header and the data in a sheet whose columns are series and whose rows are times."""
    kinds = _data_columns(sheet.rows)
    start = _first_data_row(sheet.rows, kinds, column)
    header = _header_row(sheet.rows, start, kinds, column)
    while header is not None and not _is_header(sheet.rows[start - 1], kinds):
        start -= 1  # a damaged first row is reported like any other
    body, row_numbers = sheet.rows[start:], sheet.row_numbers[start:]
    check_last_row(sheet, start)
    width = max(len(body[i]) for i in sample_rows(len(body)))
    if header is None:
        remarks.notes["header"] = "none"
        names = [""] * width
    else:
        remarks.notes["header"] = f"row {sheet.row_numbers[header]}"
        if sheet.separator:
            check_widths(sheet, header, start)
        names = _names(sheet.rows, header, start, width, kinds)
        if column and not matches(column, names):
            _name_from_other_rows(names, sheet.rows[:start], header, column)
    names = [name or f"column {index + 1}" for index, name in enumerate(names)]
    title = " ".join(cell for row in sheet.rows[: header or 0] for cell in row if cell)
    beside = [] if header is None else sheet.rows[max(header - 2, 0) : start]
    units = {
        index: f"[{cell}]"
        for row in beside
        if _is_units(row[1:] or row) and row is not sheet.rows[header or 0] and len(row) >= width
        for index, cell in enumerate(row)
        if _UNIT.fullmatch(cell)
    }
    return replace(RawTable.from_rows(names, body, row_numbers, title), units=units)


def check_widths(sheet: Sheet, header: int, start: int) -> None:
    """Raise `InputError` if a row of data has numbers beyond the header's last column.

    An unquoted separator inside a number moves every later cell into the wrong column.
    """
    width = len(sheet.rows[header])
    for row, number in zip(sheet.rows[start:], sheet.row_numbers[start:], strict=True):
        overflows = len(row) > width and any(map(is_number, row[width:]))
        if overflows and _kind(row[0]) == _kind(sheet.rows[start][0]):
            raise InputError(
                f"row {number} has {len(row)} cells, but the header has {width}. Name every "
                "column, and put quotation marks around numbers that contain the separator."
            )


def check_last_row(sheet: Sheet, start: int) -> None:
    """Raise `InputError` if the last row starts like the others but has fewer cells.

    Such a row is the sign of a broken download.
    """
    *earlier, last = sheet.rows[max(start, len(sheet.rows) - 50) :]
    if not sheet.separator or not earlier or len(last) >= min(map(len, earlier)):
        return
    first_cell = earlier[-1][0]
    cut_in_first_cell = (
        sheet.ends_mid_line and len(last) == 1 and _shape(first_cell).startswith(_shape(last[0]))
    )
    if cut_in_first_cell or (len(last) > 1 and _shape(last[0]) == _shape(first_cell) != ""):
        raise InputError(
            f"row {sheet.row_numbers[-1]} has {len(last)} of {len(earlier[-1])} cells, so the file "
            "looks cut short. Download it again, or delete that row."
        )


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def _kind(cell: str) -> _Kind:
    if not cell:
        return _Kind.BLANK
    if is_number(cell):
        return _Kind.NUMBER
    return _Kind.STAMP if parse_stamp(cell) else _Kind.TEXT


def _data_columns(rows: list[list[str]]) -> dict[int, _Kind]:
    """Find the columns that mostly hold numbers or stamps, and return the kind of each."""
    later = rows[len(rows) // 3 :]  # a short table can have nearly as many title rows as data
    sample = [later[i][:_COLUMNS_TO_JUDGE] for i in sample_rows(len(later))]
    kinds = {}
    for index, cells in enumerate(zip_longest(*sample, fillvalue="")):
        counts = Counter(map(_kind, cells))
        kind = max(_Kind.NUMBER, _Kind.STAMP, key=counts.__getitem__)
        if counts[kind] >= len(sample) / 3:
            kinds[index] = kind
    if not kinds:
        raise InputError("no column of numbers was found. Check that this is the data file.")
    return kinds


def _kinds_in(row: list[str], kinds: dict[int, _Kind]) -> list[_Kind]:
    return [_kind(row[index]) if index < len(row) else _Kind.BLANK for index in kinds]


def _is_data(row: list[str], kinds: dict[int, _Kind]) -> bool:
    """Check whether a row is one of data. A stamp in its place will do, even with no values."""
    if _Kind.STAMP in kinds.values():
        cells = [row[i] for i, usual in kinds.items() if usual is _Kind.STAMP and i < len(row)]
        stamps = [_kind(cell) for cell in cells if not _PLACEHOLDER.fullmatch(cell)]
        return _Kind.STAMP in stamps and _Kind.TEXT not in stamps
    is_missing_from_list = len(row) == 1 == len(kinds) and bool(_PLACEHOLDER.fullmatch(row[0]))
    return _kinds_in(row, kinds)[0] is _Kind.NUMBER or is_missing_from_list


def _first_data_row(rows: list[list[str]], kinds: dict[int, _Kind], column: str | None) -> int:
    """Return the first row of data that is not a lone date or number among the titles."""
    preamble = _preamble_rows(rows, kinds, column)
    for index, row in enumerate(rows[:MAX_TITLE_ROWS]):
        if index < preamble or not _is_data(row, kinds):
            continue
        above = rows[index - 1] if index else []
        following = rows[index + 1 : index + (4 if len(kinds) > 1 else 2)]
        headers = [later for later in following if _is_header(later, kinds) and later != above]
        is_named = column and len(above) > max(kinds) and matches(column, above)
        if not headers or (is_named and not matches(column or "", headers[0])):
            return index
    raise InputError(
        f"no table starts in the first {MAX_TITLE_ROWS} rows. Delete what stands above the header."
    )


def _preamble_rows(rows: list[list[str]], kinds: dict[int, _Kind], column: str | None) -> int:
    """Count the rows above the header, if some of them hold dates or numbers."""
    later = rows[len(rows) // 2 :]
    usual = {_outline(later[i], kinds) for i in sample_rows(len(later))}
    preamble, has_data, is_alike, is_named = 0, False, False, False
    clocks: set[TimeOfDay | None] = set()
    for index, row in enumerate(rows[: min(MAX_TITLE_ROWS, len(rows) // 2 + _MAX_HEADER_ROWS)]):
        if _is_data(row, kinds):
            has_data, is_alike = True, is_alike or _outline(row, kinds) in usual
            clocks |= {stamp.clock for stamp in map(parse_stamp, row[:_COLUMNS_TO_JUDGE]) if stamp}
            continue
        is_header = _is_header(row, kinds)
        names_column = bool(column and is_header and matches(column, row))
        if has_data and is_header and set(_kinds_in(row, kinds)) == {_Kind.TEXT}:
            follows_series = is_alike or len(clocks) > _MOST_CLOCKS_IN_A_PREAMBLE
            if names_column > is_named or (names_column == is_named and not follows_series):
                preamble = index
        is_named |= names_column
    return preamble


def _outline(row: list[str], kinds: dict[int, _Kind]) -> tuple[object, ...]:
    """Describe how a row spells its stamps, and which of its other cells hold numbers."""
    cells = [row[index] if index < len(row) else "" for index in kinds]
    return tuple(
        re.sub(r"[^\W\d]+", "a", _shape(cell)) if usual is _Kind.STAMP else is_number(cell)
        for cell, usual in zip(cells, kinds.values(), strict=True)
    )


def _is_header(row: list[str], kinds: dict[int, _Kind]) -> bool:
    """Check whether a row has words over most columns of data, and is no damaged row of data."""
    cells = [row[index] for index in kinds if index < len(row)]
    names = [cell for cell in cells if cell and not _PLACEHOLDER.fullmatch(cell)]
    if _is_data(row, kinds) or len(names) < len(kinds) / 2:
        return False
    leading = next((index for index, kind in kinds.items() if kind is _Kind.STAMP), min(kinds))
    return leading >= len(row) or not row[leading][:1].isdigit()


def _header_row(
    rows: list[list[str]], start: int, kinds: dict[int, _Kind], column: str | None
) -> int | None:
    """Return the row above the data that names the wanted column, or else the most columns.

    If the rows have no dates of their own, one that gives each column a date comes second.
    """
    is_undated = not _dates_in(rows[start])
    above = range(start - 1, max(start - 1 - _MAX_HEADER_ROWS, -1), -1)
    candidates = [index for index in above if _is_header(rows[index], kinds)]

    def merit(index: int) -> tuple[bool, bool, bool, int]:
        cells = [rows[index][i] for i in kinds if i < len(rows[index])]
        has_column = bool(column and matches(column, cells))
        is_full = all(cells[1:]) and len(cells) == len(kinds)
        has_days = is_undated and len(_dates_in(cells)) >= max(len(kinds) - 1, 2)
        is_names = not _is_units(rows[index])
        return has_column and is_full, has_days, is_names, sum(map(bool, cells))

    return max(candidates, key=merit, default=None)


def _dates_in(row: list[str]) -> set[str]:
    return {cell for cell in row if (stamp := parse_stamp(cell)) and stamp.date}


def _name_from_other_rows(names: list[str], top: list[list[str]], header: int, column: str) -> None:
    """Give a column the wanted name, if that stands in another row of a header of several."""
    named = [index for index, cell in enumerate(top[header]) if cell]
    for row in top[-_MAX_HEADER_ROWS:]:
        found = matches(column, row[: len(names)])
        # The column of stamps may be blank there, but a title would leave more columns so.
        filled = sum(index < len(row) and row[index] != "" for index in named)
        if len(found) == 1 and filled >= max(len(named) - 1, 2):
            names[found[0]] = row[found[0]]
            return


def _is_units(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    return sum(bool(_UNIT.fullmatch(cell)) for cell in filled) >= len(filled) / 2


def _names(
    rows: list[list[str]], header: int, start: int, width: int, kinds: dict[int, _Kind]
) -> list[str]:
    """Return the header's cells as names. Blank and repeated ones borrow from nearby rows."""

    numeric = {index for index, kind in kinds.items() if kind is _Kind.NUMBER}

    width = max(width, len(rows[header]))
    names = [" ".join(name.split()) for name in (rows[header] + [""] * width)[:width]]
    names[0] = names[0].removeprefix("# ")
    above = [header - 1] if header and sum(map(bool, rows[header - 1])) > 1 else []
    for neighbour in [*range(header + 1, start), *above]:
        counts, group = Counter(n for i, n in enumerate(names) if i in numeric), ""
        for index, cell in enumerate(rows[neighbour][:width]):
            group = cell or group  # a merged cell fills only its first column
            if not names[index]:
                names[index] = cell
            elif counts[names[index]] > 1 and group:
                parts = (group, names[index]) if neighbour < header else (names[index], group)
                names[index] = " ".join(parts)
    return names
