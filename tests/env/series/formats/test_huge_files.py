"""A file past the limits is refused before it is parsed."""

import csv
import json
import tracemalloc
from io import BytesIO
from zipfile import ZipFile

import openpyxl
import pytest

from prosumer_env.errors import InputError
from prosumer_env.series import read_series
from prosumer_env.series.limits import MAX_COLUMNS, MAX_ROWS

ROWS, COLUMNS = MAX_ROWS + 10, MAX_COLUMNS + 10


def workbook(xml):
    with ZipFile(file := BytesIO(), "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", xml)
    return file.getvalue()


HUGE = {
    "empty records": lambda: b"[" + b"{}," * ROWS + b"{}]",
    "a record on each line": lambda: b"{}\n" * ROWS,
    "lists under a key": lambda: b'{"data": [' + b"[1], " * ROWS + b"[1]]}",
    "records keyed by time": lambda: b"{" + b'"1":{},' * ROWS + b'"1":{}}',
    "one list of numbers": lambda: b"[" + b"1," * ROWS + b"1]",
    "one wide record": lambda: b"[[" + b"1," * COLUMNS + b"1]]",
    "nested lists": lambda: b"[" + (b"[" * 20 + b"]" * 20 + b",") * (ROWS // 6) + b"1]",
    "rows of CSV": lambda: b"1,2\n" * ROWS,
    "one row of CSV": lambda: b"1," * ROWS,
    "one row with spaces": lambda: b"1 " * ROWS,
    "elements of XML": lambda: b"<feed>" + b"<a/>" * (4 * ROWS) + b"</feed>",
    "readings in XML": lambda: b"<feed>" + b"<IntervalReading/>" * ROWS + b"</feed>",
    "one row of a workbook": lambda: workbook(b"<row>" + b"<c/>" * COLUMNS + b"</row>"),
}


@pytest.mark.parametrize("name", HUGE)
def test_no_parser_sees_a_file_past_the_limits(tmp_path, monkeypatch, name):
    (path := tmp_path / "download").write_bytes(HUGE[name]())
    monkeypatch.setattr(csv, "reader", None)
    monkeypatch.setattr(json, "JSONDecoder", None)
    monkeypatch.setattr(openpyxl, "load_workbook", None)
    monkeypatch.setattr("defusedxml.ElementTree.iterparse", None)
    with pytest.raises(InputError, match="over the limit of 3,000,000 rows"):
        read_series(path, None)


def test_too_many_cells_are_refused_at_the_first_row(tmp_path):
    (path := tmp_path / "wide.csv").write_bytes((b"1," * 9_999 + b"1\n") * 2_600)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="over the limit"):
            read_series(path, None)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # The bytes, the text and the lines are a copy each. Parsed cells would be four more.
    assert peak < 4 * path.stat().st_size


def test_a_spreadsheets_blank_rows_hold_no_cells(tmp_path):
    rows = "".join(f"2024-01-01 {hour:02}:00,{hour}{',' * 998}\n" for hour in range(24))
    (path := tmp_path / "padded.csv").write_text("time,Load\n" + rows + f"{',' * 999}\n" * 26_000)
    assert read_series(path, "Load").values.tolist() == [*range(24)]
