"""Split text into cells, finding the separator."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise

from prosumer_env.errors import InputError
from prosumer_env.series.cells.numbers import is_number
from prosumer_env.series.formats.sheet import Sheet, check_size, collect_rows, sheet_of_records
from prosumer_env.series.options import Remarks

_SEPARATOR_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "spaces"}
_SAMPLE_LINES = 1000
_SAMPLE_LETTERS = 10_000_000
_MOST_LETTERS_IN_A_CELL = 100  # on average, in a row with the most columns that are allowed
_MAX_LINES_IN_A_ROW = 8


def read_delimited(text: str, remarks: Remarks) -> Sheet:
    """Split CSV or similar text into a sheet, and note the separator that was found."""
    # Rows and their lengths are checked first, since each cell takes many times its bytes.
    check_size(text.count("\n", 0, -1) + 1, 0, 0)
    lines = text.split("\n")
    longest = max(map(len, lines))
    check_size(0, longest // _MOST_LETTERS_IN_A_CELL, 0)
    separator = _find_separator(lines[: min(_SAMPLE_LINES, _SAMPLE_LETTERS // longest)])
    remarks.notes["separator"] = _SEPARATOR_NAMES[separator] if separator else "none, one column"
    lines = [line if line.strip(f"{separator or ''} ") else "" for line in lines]
    rows, row_numbers = collect_rows(_split(lines, separator), len(lines) - lines.count(""))
    last_line = lines[row_numbers[-1] - 1]
    if last_line.count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', last_line):
        raise InputError(
            f"row {row_numbers[-1]} ends inside a quoted cell, so the file looks cut short. "
            "Download it again, or delete that row."
        )
    return Sheet(rows, row_numbers, separator, ends_mid_line=not text.endswith("\n"))


def read_plain_csv(text: str) -> Sheet:
    """Split text that is known to be separated by commas, and to start with its header."""
    names, *records = (row for _, row in _split(text.split("\n"), ","))
    return sheet_of_records(names, records)


def _find_separator(lines: list[str]) -> str | None:
    filled = [line for line in lines if line.strip() and line[0] != "#"]
    # A quoted cell stands as a letter, since `"7",573` is two cells where `7,573` may be one.
    sample = [re.sub(r'"[^"]*"', "q", line) for line in filled]
    if _is_list_of_numbers(sample):
        return None
    shapes = {mark: shape for mark in "\t;|," if (shape := _usual_count(sample, mark))}
    if not shapes:
        return " " if _usual_count([line.strip() for line in sample], " ") else None
    # Commas also sit inside numbers and dates, so they must beat a rival on both counts.
    first = next(iter(shapes))
    if "," in shapes and all(a > b for a, b in zip(shapes[","], shapes[first], strict=True)):
        return ","
    return first


def _usual_count(lines: list[str], mark: str) -> tuple[int, int] | None:
    """Return the commonest number of marks in a line, and how many lines have that number.

    Return None unless most lines have the mark.
    """
    counts = Counter(line.count(mark) for line in lines if mark in line)
    return counts.most_common(1)[0] if counts.total() > len(lines) / 2 else None


def _is_list_of_numbers(lines: list[str]) -> bool:
    """Check whether lines such as `3,25` are each one number, and not an hour and its value."""
    numeric = [is_number(line.strip(" ")) for line in lines]
    if sum(numeric) <= len(lines) / 2:
        return False
    first = numeric.index(True)
    if first and re.search(r"\S,\S|[;\t|]", lines[first - 1]):
        return False
    if first and "," not in lines[first - 1] and not any(" " in line for line in lines[first:]):
        return True
    leading = [re.match(r"\s*(\d{1,9})[, ]", line) for line in lines[first:]]
    counts = [int(found[1]) for found in leading if found]
    return sum(b - a == 1 for a, b in pairwise(counts)) < 0.8 * len(leading)


def _split(lines: list[str], separator: str | None) -> Iterator[tuple[int, list[str]]]:
    texts: Iterable[str] = lines
    if separator == " ":
        # Where columns are aligned, a single space belongs to a name or a stamp.
        aligned = all("  " in line.strip() for line in lines[:20] if line.strip())
        gap = re.compile(r" {2,}" if aligned else r" +")
        texts, separator = (gap.sub("\t", line.strip()) for line in lines), "\t"
    reader = csv.reader(texts, delimiter=separator or "\x1f", skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if reader.line_num - number >= _MAX_LINES_IN_A_ROW:
                raise csv.Error
            yield number, [cell.strip() for cell in row]
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"row {number} has a quotation mark that is never closed, or a huge cell. "
            "Correct that row."
        ) from error
