"""Read the cells of an Excel workbook. Formulas give their saved results and are never run."""

import warnings
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, time, timedelta
from io import BytesIO
from itertools import islice
from typing import Protocol
from zipfile import ZipFile

from prosumer_env.errors import InputError, suggest
from prosumer_env.series.cells.names import matches
from prosumer_env.series.cells.numbers import TypedNumber, is_number
from prosumer_env.series.formats.sheet import Sheet, check_size, check_unpacked, collect_rows
from prosumer_env.series.options import Options, Remarks, setting

_PREVIEW_ROWS = 100
_FEWEST_NUMBERS = 12


class _Worksheet(Protocol):
    title: str
    sheet_state: str

    def reset_dimensions(self) -> None: ...

    def iter_rows(self, *, values_only: bool) -> Iterator[tuple[object, ...]]: ...


def read_workbook(data: bytes, options: Options, remarks: Remarks) -> Sheet:
    """Read the worksheet that `options.sheet` names, or else the one that holds the series."""
    from openpyxl import load_workbook

    try:
        _check_archive(data)
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = load_workbook(BytesIO(data), read_only=True, data_only=True, keep_links=False)
            with closing(book):
                worksheet = _choose_worksheet(book.worksheets, options)
                remarks.notes["sheet"] = worksheet.title
                return Sheet(*collect_rows(enumerate(_rows(worksheet), start=1)))
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl share no base class
        raise InputError(
            "the workbook is damaged or cut short. Download it again, or save it as CSV."
        ) from error


def _check_archive(data: bytes) -> None:
    with ZipFile(BytesIO(data)) as archive:
        names = archive.namelist()
        if not any(name.startswith("xl/") for name in names):
            raise InputError(
                "this is a zip archive, not a workbook. Unpack it and name a file in it."
            )
        # zipfile stops at a member's declared size, so a false one gains nothing.
        check_unpacked(sum(member.file_size for member in archive.infolist()))
        # openpyxl parses a whole row before it yields any of it, so the tags are counted first.
        for xml in (archive.read(name) for name in set(names) if "worksheets/" in name):
            rows, cells = xml.count(b"<row"), xml.count(b"<c")
            check_size(rows, cells // max(rows, 1), cells)


def _choose_worksheet(worksheets: list[_Worksheet], options: Options) -> _Worksheet:
    titles = [worksheet.title for worksheet in worksheets]
    if options.sheet is not None:
        if found := matches(options.sheet, titles):
            return worksheets[found[0]]
        raise InputError(f"there is no sheet '{options.sheet}'. {suggest(options.sheet, titles)}")
    previews = {
        worksheet: [cell for row in islice(_rows(worksheet), _PREVIEW_ROWS) for cell in row if cell]
        for worksheet in worksheets
        if worksheet.sheet_state == "visible"
    }
    tables = [w for w, cells in previews.items() if sum(map(is_number, cells)) >= _FEWEST_NUMBERS]
    named = [w for w in tables if any(matches(name, previews[w]) for name in options.columns)]
    candidates = named or tables or worksheets[:1]
    if len(candidates) > 1:
        listed = ", ".join(f"'{worksheet.title}'" for worksheet in candidates)
        raise InputError(
            f"several sheets could hold the series: {listed}. "
            f"Choose one, as with {setting('sheet', candidates[0].title)}."
        )
    return candidates[0]


def _rows(worksheet: _Worksheet) -> Iterator[list[str]]:
    worksheet.reset_dimensions()  # some programs declare a size that hides rows
    for row in worksheet.iter_rows(values_only=True):
        yield [_as_text(value) for value in row] if row.count(None) < len(row) else []


def _as_text(value: object) -> str:
    match value:
        case None:
            return ""
        case bool():
            return str(value)
        case int() | float():
            return TypedNumber(value)
        case datetime() if value.year <= 1900:  # Excel keeps 24:00 as the first day of its calendar
            return _as_text(value - datetime(1899, 12, 31))
        case datetime():
            return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
        case time():
            return _as_text(datetime.combine(datetime.min, value) - datetime.min)
        case timedelta():
            minutes, seconds = divmod(round(value.total_seconds()), 60)
            return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
        case _:
            return str(value).strip()
