"""Exports of meters and weather services, as published and as saved again."""

import csv
import json
import random
import re
import shlex
import tomllib
from datetime import UTC, timezone
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from env.series.formats.test_bad_files import mutate
from env.series.layouts import as_text, long_rows, make_truth, write_csv
from prosumer_env.errors import InputError
from prosumer_env.scenarios.alignment import AlignedSeries
from prosumer_env.scenarios.profiles import SeriesFile, TableFile

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SAMPLES = Path(__file__).parents[1] / "samples"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text("utf-8"))
TRUTH = make_truth()


def sample_rows(name):
    lines = (SAMPLES / name).read_text("utf-8").splitlines()
    return list(csv.reader(lines, delimiter=";" if ";" in lines[-1] else ","))


RESAVED = {
    "as published": None,
    "tabs in UTF-16": lambda rows: as_text(rows, "\t", "\r\n").encode("utf-16"),
    "capitals": lambda rows: as_text(rows, "|").upper().encode(),
    "title and empty rows": lambda rows: as_text(
        [["Export"], [], *(each for row in rows for each in (row, [""] * 3))], ";"
    ).encode(),
    "padded by a spreadsheet": lambda rows: as_text(
        [row + [""] * (max(map(len, rows)) - len(row)) for row in rows]
    ).encode(),
}


@pytest.mark.parametrize("how", RESAVED)
@pytest.mark.parametrize("name", EXPECTED)
def test_samples(cli, tmp_path, name, how):
    path, expected = SAMPLES / name, EXPECTED[name]
    if RESAVED[how]:
        (path := tmp_path / name).write_bytes(RESAVED[how](sample_rows(name)))
    found = cli("profile", path, *expected["args"], "--json").json
    assert found["hours"] == expected["hours"]
    assert found["mean"] == pytest.approx(expected["mean"], abs=1e-5)
    assert_allclose(found["mean_day"], expected["mean_day"], atol=1e-4)


@pytest.mark.parametrize("utc", ["time", "time (UTC)"])
def test_a_clock_from_midnight_shows_that_stamps_are_starts(read, utc):
    starts = [start.replace(tzinfo=None) for start in TRUTH.starts]
    body = zip(starts, [start + TRUTH.step for start in starts], TRUTH.values, strict=True)
    series = read([[utc, "local time", "Load"], *body])
    assert series.clock_minutes[0] == 60
    assert series.utc_offset_minutes == (60 if "UTC" in utc else None)


def test_end_stamps_are_seen_when_they_are_averaged(read):
    truth = make_truth(step_minutes=30)
    ends = [f"{start + truth.step:%F %R}" for start in truth.starts]
    series = read([["time", "Load"], *zip(ends, truth.values, strict=True)], step_minutes=60)
    assert_allclose(series.values, truth.values.reshape(-1, 2).mean(axis=1))


@pytest.mark.parametrize("form", ["%FT%R%z", "%F %R"])
@pytest.mark.parametrize("on_new_clock", [True, False])
@pytest.mark.parametrize("step", [15, 60])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Paris", "2024-03-30"),
        ("Europe/Paris", "2024-10-26"),
        ("America/Chicago", "2024-03-09"),
        ("America/Chicago", "2024-11-02"),
        ("Australia/Sydney", "2024-04-06"),
    ],
)
def test_end_stamps_at_a_clock_change(read, zone, day, step, on_new_clock, form):
    truth = make_truth(day, 3, step, zone)
    ends = [
        (start.astimezone(UTC) + truth.step).astimezone(
            ZoneInfo(zone) if on_new_clock else timezone(start.utcoffset())
        )
        for start in truth.starts
    ]
    body = zip([f"{end:{form}}" for end in ends], truth.values, strict=True)
    series = read([["time", "Load"], *body], stamps="end")
    assert_array_equal(series.values, truth.values)
    assert (series.clock_minutes % 1440).tolist() == [60 * s.hour + s.minute for s in truth.starts]


@pytest.mark.parametrize("column", ["Load", None])
@pytest.mark.parametrize(
    "preamble",
    [
        [["2023-06-20", "exported"], ["2023-06-12", "first day"], *[["Remark"]] * 8],
        [["Day", "Total"], *([f"2023-06-{day}", 1234] for day in range(12, 20))],
    ],
)
def test_dated_rows_above_the_header(read, preamble, column):
    assert_array_equal(read(preamble + long_rows(TRUTH), column).values, TRUTH.values)


def test_nem12_quality_records_and_revisions(read):
    header, channel, first, second, third, end = sample_rows("nem12_no_newline.csv")
    variable = [*second[:2], *["0"] * 2, *second[4:50], "V", *second[51:]]
    quality = [["400", "1", "2", "N", "", ""], ["400", "3", "48", "A", "", ""], ["500", "O", "1"]]
    revised = [*third[:2], *["2.5"] * 48, "F14", "", "", "20991231000000"]
    series = read([header, channel, first, variable, *quality, revised, third, end], None)
    assert_allclose(series.values[47:51], np.linspace(float(first[49]), float(second[4]), 4))
    assert (series.values[96:] == 2.5).all()
    assert series.zone == "+10:00"
    with pytest.raises(InputError, match=r"row 4 .* cut short"):
        read([header, channel, first, second[:30]], None)


def test_nem12_channels_are_columns(read):
    assert TableFile(file=SAMPLES / "nem12_two_channels.csv").names == ["B1", "E1"]
    with pytest.raises(InputError, match="no column 'B1'"):
        read(sample_rows("nem12_no_newline.csv"), "B1")


def test_epw_of_a_typical_year_with_a_missing_value(read):
    rows = sample_rows("weather.epw")
    for row in rows[32:]:
        row[0] = "1987"
    rows[20][13] = "9999"
    series = read(rows, "Global horizontal radiation")
    assert (series.hours, series.has_year, series.zone) == (72, False, "+01:00")
    assert series.values[12] == (float(rows[19][13]) + float(rows[21][13])) / 2


def test_epw_of_quarter_hours(read):
    rows = sample_rows("weather.epw")
    rows[7][2] = "4"
    quarters = [[*row[:4], minute, *row[5:]] for row in rows[8:] for minute in (15, 30, 45, 60)]
    series = read(rows[:8] + quarters, "column 14")
    assert_allclose(series.mean_day(), EXPECTED["weather.epw"]["mean_day"], atol=1e-4)


@pytest.mark.parametrize(
    ("label", "value"),
    [
        ("Meter No.", "A"),
        ("Meter No.", "a=b"),
        ("x=y", "A"),
        ("Tariff", '$5 "peak"'),
        ("Zone", "-1"),
    ],
)
def test_the_advice_to_select_rows_is_accepted(cli, tmp_path, label, value):
    header, *body = long_rows(TRUTH)
    rows = [[*header, label], *([*r, value] for r in body), *([r[0], 7, "other"] for r in body)]
    path = write_csv(tmp_path / "a.csv", rows)
    refusal = cli("profile", path, "--column", "Load").err
    flag, field = re.search(r"(--where .*) \(in a scenario, (.*)\)", refusal).groups()
    found = cli("profile", path, "--column", "Load", *shlex.split(flag), "--json").json
    assert found["mean"] == pytest.approx(TRUTH.values.mean())
    file = SeriesFile(file=path, column="Load", **tomllib.loads(field))
    assert_array_equal(file.series.values, TRUTH.values)


FUZZED_OPTIONS = {
    "values": [None, None, "counter", "held"],
    "missing": [None, "zero"],
    "unit": [None, None, "kWh"],
    "step_minutes": [None, None, 15, 60],
    "stamps": [None, None, "start", "end"],
    "timezone": [None, None, "Europe/Paris", "+05:45"],
}


def answer_or_refusal(path, column, rng):
    options = {key: rng.choice(choices) for key, choices in FUZZED_OPTIONS.items()}
    run = {"days": 2, "timezone": rng.choice([None, "Europe/Paris", "Asia/Kolkata"])}
    try:
        if rng.random() < 0.25:
            table = TableFile(file=path, **options)
            arrays = AlignedSeries({"a": table}, **run).table(table).values()
        else:
            file = SeriesFile(file=path, column=column, **options)
            arrays = [AlignedSeries({"a": file}, **run).shape(file), file.series.mean_day()]
    except InputError as error:
        assert str(path) in str(error)  # noqa: PT017
    else:
        assert all(np.isfinite(each).all() and len(each) % 24 == 0 for each in arrays)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", EXPECTED)
def test_damaged_samples_give_an_answer_or_a_refusal(tmp_path, name):
    rng, data = random.Random(name), (SAMPLES / name).read_bytes()
    column = "".join(EXPECTED[name]["args"][1:2]) or None
    for _ in range(20):
        (tmp_path / name).write_bytes(mutate(data, rng) if rng.random() < 0.8 else data)
        answer_or_refusal(tmp_path / name, column, rng)


def test_end_stamps_whose_steps_do_not_divide_each_other(read):
    minutes = np.r_[15:1441:15, 1450:2881:10]
    ends = [f"{TRUTH.starts[0] + int(m) * TRUTH.step / 60:%F %R}" for m in minutes]
    series = read([["time", "Load"], *zip(ends, (minutes - 1) // 60 % 5, strict=True)])
    assert_array_equal(series.whole_days().ravel(), np.arange(48) % 5)


def test_a_title_may_say_what_the_stamps_mark(read):
    header, *body = long_rows(TRUTH)
    series = read([["Timestamps mark the end of each interval."], header, *body[3:]])
    assert series.clock_minutes[0] == 120


def test_a_second_export_below_the_first_is_no_preamble(read):
    stamps = [f"{s:%F %R}" if s.day == 12 else f"{s:%F %T}" for s in TRUTH.starts]
    body = [*zip(stamps, TRUTH.values, strict=True)]
    series = read([["time", "Load"], *body[:24], ["Time stamp", "Load"], *body[24:]])
    assert_array_equal(series.values, TRUTH.values)


def test_nem12_of_two_meters_asks_for_one(read):
    rows = sample_rows("nem12_two_channels.csv")
    rows[1][1], rows[1][4] = "6001", "E1"
    with pytest.raises(InputError, match="--where NMI="):
        read(rows, "E1")
    series = read(rows, "E1", where={"NMI": "TEST000001"})
    assert series.mean == pytest.approx(EXPECTED["nem12_two_channels.csv"]["mean"], abs=1e-5)


@pytest.mark.parametrize("column", ["GridMs.TotW (Avg)", "gridms.totw"])
def test_an_inverter_in_winter_is_mostly_blank(read, column):
    rows = sample_rows("inverter_nan_at_night.csv")
    for row in rows[7:]:
        row[2] = "100" if " 12:" in row[0] else "NaN"
    assert read(rows, column, missing="zero").mean_day()[11:14].tolist() == [0, 100, 0]


@pytest.mark.parametrize("day", ["2023-03-25", "2023-10-28"])
def test_end_stamps_from_london_are_not_silently_taken_for_berlins(read, day):
    truth = make_truth(day, 3, 60, "Europe/London")
    hours = [start.hour for start in truth.starts]
    rows = long_rows(truth, "named ending")
    assert "--timezone" in read(rows).warnings[0]
    for series in read(rows, timezone="Europe/London"), read(long_rows(truth, "to 24:00")):
        assert (series.clock_minutes // 60 % 24).tolist() == hours
