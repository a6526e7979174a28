"""A broken file gives one message that names it, and never another exception."""

import random
import zipfile

import numpy as np
import pytest

from env.series.layouts import (
    TIME_STYLES,
    as_text,
    long_rows,
    make_truth,
    wide_rows,
    write_csv,
    write_workbook,
)
from prosumer_env.errors import InputError
from prosumer_env.series import read_series, source
from prosumer_env.series.formats import sheet
from prosumer_env.series.repair import resampling

TRUTH = make_truth()


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        (1, "inf", "row 10 .* infinite"),
        (1, "-Infinity", "row 10 .* infinite"),
        (1, "1e999", "row 10 .* infinite"),
        (1, "12x4", "row 10 holds '12x4', which is not a number"),
        (1, "1.234,5", "row 10 .* decimal mark is a point"),
        (0, "2023-06-31 08:00", "row 10 has the impossible date 2023-06-31"),
        (0, "2023-06-12 48:00", "row 10 has '2023-06-12 48:00'"),
        (0, "2123-06-12 08:00", "100 years apart, and the limit is 50"),
    ],
)
def test_one_bad_cell(read, column, cell, message):
    rows = long_rows(TRUTH)
    rows[9][column] = cell
    with pytest.raises(InputError, match=rf"series\.csv: .*{message}"):
        read(rows)


@pytest.mark.parametrize("cell", ["-5.5", "−5.5", "(5.5)", "5.5-", "-$5.50"])
def test_negative_values_are_kept(read, cell):
    rows = long_rows(TRUTH)
    rows[1][1] = cell
    assert read(rows).values[0] == -5.5


def test_period_beyond_the_day(read):
    rows = long_rows(TRUTH, "periods")
    rows[-1][1] = 42
    with pytest.raises(InputError, match="row 73 has an hour or period beyond"):
        read(rows)


def test_a_bad_first_time_is_not_taken_for_a_title(read):
    rows = long_rows(TRUTH)
    rows[1][0] = "2023-06-12 00:0"
    with pytest.raises(InputError, match="row 2 has"):
        read(rows)


def test_mixed_units(read):
    rows = long_rows(TRUTH, number="{} kW".format)
    rows[9][1] = "1.2 MW"
    with pytest.raises(InputError, match=r"mix units.*row 10"):
        read(rows)


def test_unquoted_thousands_separator(read):
    text = as_text(long_rows(TRUTH, number="{:,.2f}".format)).replace('"', "")
    with pytest.raises(InputError, match="row 2 has 3 cells, but the header has 2"):
        read(text)


@pytest.mark.parametrize(
    "last", ["2023-06-1", "2023-06-15 00:00:00", "2023-06-15 00:00:00,12", '2023-06-15 00:00,"1,2']
)
def test_download_cut_short(read, last):
    with pytest.raises(InputError, match=r"row 74 .* cut short"):
        read(as_text(long_rows(TRUTH)) + last)


def test_unclosed_quotation_mark(read):
    with pytest.raises(InputError, match="row 26 has a quotation mark"):
        read(as_text(long_rows(TRUTH)).replace("2023-06-13 00", '"2023-06-13 00'))


def test_unknown_times_are_not_taken_for_a_plain_list(read):
    rows = [[f"W24/{i // 24}/{i % 24}", value] for i, value in enumerate(TRUTH.values)]
    with pytest.raises(InputError, match="'W24/0/0', which is not a known form of time"):
        read([["Slot", "Load"], *rows])


@pytest.mark.parametrize(("stride", "message"), [(24, "gives days"), (3, "3 hours apart")])
def test_steps_longer_than_an_hour(read, stride, message):
    header, *body = long_rows(make_truth(days=30))
    with pytest.raises(InputError, match=message):
        read([header, *body[::stride]])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.xls", b"Time,Load", r"\.xls files are not read"),
        ("a.xlsx", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "old .xls workbook or has a password"),
        ("a.xlsx", b"PK\x03\x04 and no more", "damaged or cut short"),
        ("a.csv", b"<!DOCTYPE html><p>Please sign in", "HTML"),
        ("a.csv", b"Time,Load\n", "no column of numbers"),
        ("a.csv", b",,\n,,\n", "every cell is empty"),
    ],
)
def test_files_that_hold_no_table(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=rf"{name}.*{message}"):
        read_series(tmp_path / name, "Load")


def test_zip_archive_is_not_a_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", as_text(long_rows(TRUTH)))
    with pytest.raises(InputError, match="Unpack it"):
        read_series(tmp_path / "a.zip", "Load")


def test_formulas_are_not_run(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", data=long_rows(TRUTH, number="=2*{}".format))
    with pytest.raises(InputError, match="formulas"):
        read_series(path, "Load")


@pytest.mark.parametrize(
    ("module", "limit"),
    [
        (source, "MAX_FILE_BYTES"),
        (sheet, "MAX_UNPACKED_BYTES"),
        (sheet, "MAX_ROWS"),
        (sheet, "MAX_COLUMNS"),
        (sheet, "MAX_CELLS"),
        (resampling, "MAX_VALUES"),
    ],
)
def test_limits(tmp_path, monkeypatch, module, limit):
    path = write_workbook(tmp_path / "a.xlsx", data=long_rows(TRUTH))
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(InputError, match="limit"):
        read_series(path, "Load")


@pytest.mark.parametrize("option", [{"step_minutes": 7}, {"stamps": "middle"}, {"decimal": ";"}])
def test_bad_options(tmp_path, option):
    with pytest.raises(InputError, match="Choose from"):
        read_series(write_csv(tmp_path / "a.csv", long_rows(TRUTH)), "Load", **option)


SCRAPS = [
    b"",
    b'"',
    b",",
    b";",
    b"\n",
    b"-",
    b":",
    b".",
    b"0",
    b"99999",
    b"e99",
    b"\xff",
    b" ",
    b"x",
]


def mutate(data: bytes, rng: random.Random) -> bytes:
    for _ in range(rng.choice([1, 1, 2, 8])):
        at, lines = rng.randrange(len(data) + 1), data.split(b"\n")
        data = rng.choice(
            [
                data[:at],
                data[at:],
                data[:at] + rng.choice(SCRAPS) + data[at + rng.randrange(3) :],
                data[:at] + rng.choice(SCRAPS) + data[at + rng.randrange(40) :],
                data.replace(data[at : at + 2] or b"0", rng.choice(SCRAPS)),
                b"\n".join(lines[: rng.randrange(1, 5)]),
                b"\n".join(lines[:1] + rng.choices(lines, k=len(lines))),
            ]
        )
    return data


def assert_result_or_refusal(path, column):
    try:
        series = read_series(path, column)
        arrays = [series.values, series.mean_day(), series.whole_days()]
    except InputError as error:
        message = str(error)
    else:
        assert all(np.isfinite(array).all() for array in arrays)
        return
    assert message.startswith(str(path))


def samples():
    truth = make_truth("2023-10-28", 2, 60, "Europe/Berlin")
    yield from (long_rows(truth, style) for style in TIME_STYLES)
    yield wide_rows(truth, str, 25)
    yield wide_rows(TRUTH, lambda n: f"{n}:00", 24)
    yield [["Hour", "Load"], *enumerate(TRUTH.values[:24])]
    yield [["Load"], *([value] for value in TRUTH.values)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("seed", "rows"), list(enumerate(samples())))
def test_mutated_text(tmp_path, seed, rows):
    rng, path = random.Random(seed), tmp_path / "a.csv"
    for _ in range(25):
        path.write_bytes(mutate(as_text(rows).encode(), rng))
        assert_result_or_refusal(path, rng.choice(["Load", None]))


def test_mutated_workbook(tmp_path):
    rng, path = random.Random(0), tmp_path / "a.xlsx"
    with zipfile.ZipFile(write_workbook(path, data=long_rows(TRUTH, "date cells"))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for _ in range(40):
        broken = rng.choice([*parts, *["xl/worksheets/sheet1.xml"] * 10])
        with zipfile.ZipFile(path, "w") as archive:
            for name, data in parts.items():
                archive.writestr(name, mutate(data, rng) if name == broken else data)
        assert_result_or_refusal(path, "Load")
