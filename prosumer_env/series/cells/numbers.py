"""Read numbers with either decimal mark, thousands separators and units."""

import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from prosumer_env.errors import InputError
from prosumer_env.series.cells.arrays import Floats
from prosumer_env.series.options import DecimalMark, Remarks, setting

_NUMBER = re.compile(
    r"(?P<sign>[-+−–(]?) ?[$€£]? ?(?P<second_sign>-?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,'’]|[ \xa0\u202f\u2009](?=[0-9]{3}))*)"
    r"(?P<exponent>e[-+]?[0-9]+)?\s?(?P<unit>[kmg]?(?:wh?|va)|[%$€£]|)(?P<closing>[-)]?)",
    re.IGNORECASE,
)
_INFINITY = re.compile(r"[-+−]?(inf(inity)?|∞)", re.IGNORECASE)
# Groups of two digits are the Indian way: 1,23,456.
_DIGITS: dict[DecimalMark, re.Pattern[str]] = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([^\d.]\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([^\d,]\d{3})+)(,\d+)?"),
}
_PLAIN = {
    mark: re.compile(rf"-?[0-9]{{1,30}}([{mark}][0-9]{{1,30}})?(e-[0-9]{{1,3}})?") for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"-?[1-9][0-9]{{0,2}}([{other}][0-9]{{3}}){{1,9}}[{mark}][0-9]{{1,30}}")
    for mark, other in ((".", ","), (",", "."))
}
_BLANK = re.compile(r"\W*|#.*|n\W?[ae]|nan|null|none|unavailable|unknown", re.I)
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋", "0123456789.,-+")
_MARK_NAMES = {".": "point", ",": "comma"}


class TypedNumber(str):
    """A cell that its file stores as a number, so that its decimal mark is not in doubt."""


class _Number(NamedTuple):
    readings: dict[DecimalMark, float]  # the value under each decimal mark that fits
    unit: str


def is_number(cell: str) -> bool:
    return bool(_PLAIN["."].fullmatch(cell)) or _parse(cell) is not None


def equals_number(cell: str, other: str) -> bool:
    """Check whether two cells spell the same plain number, as 412, 0412 and 412.0 do."""
    are_plain = _PLAIN["."].fullmatch(cell) and _PLAIN["."].fullmatch(other)
    return bool(are_plain) and Decimal(cell) == Decimal(other)


def is_missing(cell: str) -> bool:
    """Check whether a cell holds no value: it has no digit, or is a spreadsheet's error.

    Publishers mark a missing value in many ways, such as `-`, `n/e`, `?` and `#DIV/0!`.
    """
    return cell.startswith("#") or not (re.search(r"\d", cell) or _INFINITY.fullmatch(cell))


def is_blank(cell: str) -> bool:
    """Check whether a cell is one of the usual marks of a missing value, and no other word."""
    return bool(_BLANK.fullmatch(cell))


def read_numbers(cells: Sequence[str], row_numbers: Sequence[int], mark: DecimalMark) -> Floats:
    """Return the cells' values, with NaN where one is missing."""
    if mark == ",":  # A workbook's real number equals the text that would mean something else.
        cells = [cell.replace(".", ",") if type(cell) is TypedNumber else cell for cell in cells]
    rows = dict(zip(reversed(cells), reversed(row_numbers), strict=True))
    known: dict[str, float] = {}
    first_with_unit: dict[str, str] = {}
    plain, grouped = _PLAIN[mark].fullmatch, _GROUPED[mark].fullmatch
    for cell in dict.fromkeys(cells):
        if plain(cell):
            known[cell] = float(cell.replace(",", "."))
        elif grouped(cell):
            known[cell] = float(cell.replace("." if mark == "," else ",", "").replace(",", "."))
        elif is_missing(cell):
            known[cell] = math.nan
        else:
            number = _parse(cell)
            known[cell] = _value(number, cell, rows[cell], mark)
            if number and number.unit:
                first_with_unit.setdefault(number.unit, f"'{cell}' in row {rows[cell]}")
    if len(first_with_unit) > 1:
        mixed = " and ".join(first_with_unit.values())
        raise InputError(f"the values mix units: {mixed}. Convert them to one unit.")
    return np.fromiter(map(known.__getitem__, cells), np.float64, len(cells))


def find_decimal_mark(
    cells: Sequence[str], other_cells: Iterable[str], separator: str | None, remarks: Remarks
) -> DecimalMark:
    """Return the decimal mark that the column shows, or else that the rest of the file shows."""
    cells = list(dict.fromkeys(cells))
    if mark := _proven_mark(cells):
        return mark
    doubtful = next(filter(_depends_on_mark, cells), None)
    if doubtful is None:
        return "."
    if mark := _proven_mark(other_cells):
        return mark
    remedy = f"{setting('decimal', '.')} or {setting('decimal', ',')}"
    if "," in doubtful and separator == ",":
        remarks.warnings.append(
            f"The comma in '{doubtful}' is read as a thousands separator. "
            f"If it is the decimal mark, use {setting('decimal', ',')}."
        )
        return "."
    # 987 beside 1.012 suggests that the point groups thousands.
    has_hundreds = any(re.fullmatch(r"-?\d{3}", cell) for cell in cells)
    if "." in doubtful and separator == "," and not has_hundreds:
        return "."
    if "." in doubtful and separator != ";" and not has_hundreds:
        remarks.warnings.append(
            f"The point in '{doubtful}' is read as the decimal mark. "
            f"If it separates thousands, use {setting('decimal', ',')}."
        )
        return "."
    raise InputError(
        f"'{doubtful}' is ambiguous: its mark may start decimals or separate thousands. "
        f"Give the decimal mark with {remedy}."
    )


def mark_name(mark: DecimalMark) -> str:
    return _MARK_NAMES[mark]


def _proven_mark(cells: Iterable[str]) -> DecimalMark | None:
    """Return the mark of the first cell that can be read in only one way."""
    for cell in cells:
        if not cell.isdecimal() and (number := _parse(cell)) and len(number.readings) == 1:
            return next(iter(number.readings))
    return None


def _depends_on_mark(cell: str) -> bool:
    number = None if cell.isdecimal() else _parse(cell)
    return number is not None and len(set(number.readings.values())) > 1


def _value(number: _Number | None, cell: str, row: int, mark: DecimalMark) -> float:
    if number is None:
        raise InputError(f"row {row} holds '{cell[:60]}', which is not a number. Correct it.")
    if mark not in number.readings:
        other = next(iter(number.readings))
        raise InputError(
            f"row {row} holds '{cell}', but the decimal mark is a {mark_name(mark)}. "
            f"Use one mark throughout, or set {setting('decimal', other)}."
        )
    if math.isinf(value := number.readings[mark]) or abs(value) > 1e100:
        raise InputError(
            f"row {row} holds '{cell[:60]}', which is infinite or absurdly large. "
            "Correct it or leave it blank."
        )
    return value


def _parse(cell: str) -> _Number | None:
    if isinstance(cell, TypedNumber) or _INFINITY.fullmatch(cell):
        value = float(cell) if isinstance(cell, TypedNumber) else math.inf
        return _Number({".": value, ",": value}, "")
    found = _NUMBER.fullmatch(cell.removeprefix("'").translate(_FULL_WIDTH))
    if not found or (found["sign"] == "(") != (found["closing"] == ")"):
        return None
    sign = "-" if found["sign"].strip("+") or found["second_sign"] or found["closing"] else ""
    readings = {
        mark: float(sign + _plain(found["digits"], mark) + (found["exponent"] or ""))
        for mark, pattern in _DIGITS.items()
        if pattern.fullmatch(found["digits"])
    }
    return _Number(readings, found["unit"].lower()) if readings else None


def _plain(digits: str, mark: DecimalMark) -> str:
    whole, _, decimals = digits.partition(mark)
    return f"{''.join(filter(str.isdigit, whole))}.{decimals}"
