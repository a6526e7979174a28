"""A column is judged by its values and by whole words, and none is dropped in silence."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from env.series.layouts import make_truth, write_csv
from prosumer_env.errors import InputError
from prosumer_env.scenarios.files import TableFile

SAMPLES = Path(__file__).parents[1] / "samples" / "columns"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text("utf-8"))
STARTS = make_truth().starts
LIKE_TIMES = [
    *("Sutcliffe", "Dutch", "Daten 1", "Freizeit", "Candidate", "Maritime", "Full-time"),
    *("Part time", "First date", "Block A", "Min", "Ora", "Day", "Doris Day", "Mon", "T", "Ean"),
]
TIMES = {
    "a stamp": (["time"], lambda t: [f"{t:%F %R}"]),
    "a date and an hour": (["date", "hour"], lambda t: [f"{t:%F}", t.hour]),
    "parts": (["Year", "Month", "Tag", "Stunde"], lambda t: [t.year, t.month, t.day, t.hour]),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", EXPECTED)
def test_files_that_a_release_misread(cli, name):
    expected = EXPECTED[name]
    finished = cli("profile", SAMPLES / name, *expected["args"], "--json")
    if "warned" in expected:
        assert finished.refused(expected["warned"])
        return
    assert finished.json["hours"] == expected["hours"]
    assert finished.json["mean"] == pytest.approx(expected["mean"], abs=1e-5)
    assert_allclose(finished.json["mean_day"], expected["mean_day"], atol=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("times", TIMES)
@pytest.mark.parametrize(("low", "high", "digits"), [(0.2, 2, 1), (0, 9, 0), (20_000, 60_000, 0)])
def test_no_home_vanishes_by_its_name(tmp_path, times, low, high, digits):
    values = np.random.default_rng(0).uniform(low, high, (72, len(LIKE_TIMES))).round(digits)
    names, spelled = TIMES[times]
    body = ([*spelled(t), *(f"{v:g}" for v in row)] for t, row in zip(STARTS, values, strict=True))
    found = TableFile(file=write_csv(tmp_path / "a.csv", [names + LIKE_TIMES, *body])).read()
    assert list(found) == LIKE_TIMES
    assert_array_equal(np.column_stack([each.values for each in found.values()]), values)


@pytest.mark.parametrize("name", ["Sutcliffe", "Full-time"])
def test_readings_that_climb_through_each_day_are_no_hours(read, name):
    series = read([["time", name], *([f"{t:%F %R}", t.hour / 10] for t in STARTS)], None)
    assert_allclose(series.mean_day(), np.arange(24) / 10)


def test_dutch_time_is_not_utc(read):
    series = read([["Dutch time", "Load"], *([f"{t:%F %R}", t.hour % 5] for t in STARTS)])
    assert series.utc_offset_minutes is None


def test_numbers_that_go_unused_are_named(read, tmp_path):
    body = [[f"{t:%F %R}", t.hour, 412, t.hour % 5 + 0.5] for t in STARTS]
    rows = [["time", "Hour", "id", "Ash"], *body]
    assert "'Hour', 'id'" in read(rows, None).warnings[0]
    assert not read(rows, "Ash").warnings
    with pytest.warns(UserWarning, match="left out.*'Hour', 'id'"):
        assert TableFile(file=write_csv(tmp_path / "a.csv", rows)).names == ["Ash"]


@pytest.mark.parametrize("header", ['"hour","load"\n', "hour,load\n", ""])
@pytest.mark.parametrize("row", ['"{}",{}', '{},"{}"', '"{}","{}"'])
def test_quoted_cells_are_not_halves_of_one_number(read, header, row):
    text = header + "".join(row.format(hour, 573 + hour % 7) + "\n" for hour in range(24))
    assert_array_equal(read(text, None).values, 573 + np.arange(24) % 7)


def test_a_list_of_quoted_decimal_commas_is_one_column(read):
    text = '"load"\n' + "".join(f'"{hour},5"\n' for hour in range(24))
    assert_array_equal(read(text, None).values, np.arange(24) + 0.5)


def test_a_column_that_is_listed_twice_is_not_doubled(read):
    with pytest.raises(InputError, match="listed twice"):
        read([["time", "Load"], *([f"{t:%F %R}", t.hour] for t in STARTS)], ["Load", "load"])
