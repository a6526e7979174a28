"""What a file leaves open is an error or a warning, and an option settles it."""

from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from env.series.layouts import long_rows, make_truth, wide_rows, write_workbook
from prosumer_env.errors import InputError
from prosumer_env.series import read_series

TRUTH = make_truth()


def test_dates_that_run_on_in_only_one_order_are_read_so_with_a_warning(read):
    for style, other in [("day first", "month-first"), ("american", "day-first")]:
        series = read(long_rows(make_truth("2023-02-01"), style))
        assert series.notes["span"].startswith("2023-02-01")
        assert f"--date-order {other}" in series.warnings[0]


def test_date_order_is_asked_for_when_neither_reading_is_unbroken(read):
    rows = long_rows(make_truth("2023-02-01", 1), "day first")
    rows += long_rows(make_truth("2023-05-03", 1), "day first")[1:]
    with pytest.raises(InputError, match=r'--date-order day-first.*date_order = "day-first"'):
        read(rows)


def test_date_order_option(read):
    rows = long_rows(make_truth("2023-02-01", 1), "day first")
    assert read(rows, date_order="month-first").notes["span"].startswith("2023-01-02")
    with pytest.raises(InputError, match=r"row 26 .* impossible when read month-first"):
        read(long_rows(TRUTH, "day first"), date_order="month-first")


def test_days_and_months_swapped_by_a_spreadsheet(read):
    truth = make_truth("2023-01-01", 365)
    stamps = [f"{t:%m/%d/%Y %H:%M}" if t.day <= 12 else f"{t:%d/%m/%Y %H:%M}" for t in truth.starts]
    with pytest.raises(InputError, match="swapped in some rows only, first in row 26"):
        read([["Time", "Load"], *zip(stamps, truth.values, strict=True)])


@pytest.mark.parametrize(("mark", "other"), [".,", ",."])
def test_three_digits_after_the_mark(read, mark, other):
    rows = long_rows(TRUTH, number=lambda _: f"11{mark}480")
    with pytest.raises(InputError, match=r'ambiguous.*--decimal.*decimal = ","'):
        read(rows, separator=";")
    assert read(rows, separator=";", decimal=mark).mean == pytest.approx(11.48)
    assert read(rows, separator=";", decimal=other).mean == 11480


def test_another_column_shows_the_decimal_mark(read):
    header, *body = long_rows(TRUTH, number=lambda _: "11.480")
    rows = [[*header, "Wind"], *([*row, "2,5"] for row in body)]
    assert read(rows, separator=";").mean == 11480


def test_stamps_option_moves_the_day_by_one_step(read):
    rows = long_rows(TRUTH)
    assert_allclose(read(rows, stamps="end").mean_day(), np.roll(TRUTH.mean_day(), -1))
    rows = long_rows(TRUTH, "unnamed ending")
    assert "--stamps start" in read(rows).warnings[0]
    assert_allclose(read(rows, stamps="start").mean_day(), np.roll(TRUTH.mean_day(), 1))


def test_time_column_chooses_the_clock(read):
    truth = make_truth(zone="Europe/Copenhagen")
    rows = long_rows(truth, "utc and local")
    assert "HourUTC" in read(rows).notes["other times"]
    in_utc = read(rows, time_column="hourutc")
    assert in_utc.notes["clock"] == "UTC"
    assert_allclose(in_utc.mean_day(), np.roll(truth.mean_day(), -2))


def test_time_column_may_name_a_date_and_its_hour(read):
    body = [
        [(t + timedelta(hours=7)).isoformat(), f"{t:%Y-%m-%d}", t.hour + 1, value]
        for t, value in zip(TRUTH.starts, TRUTH.values, strict=True)
    ]
    for named in ("OPR_DT", "OPR_DT,OPR_HR"):
        series = read([["GMT", "OPR_DT", "OPR_HR", "Load"], *body], time_column=named)
        assert_allclose(series.mean_day(), TRUTH.mean_day())


def test_48_values_may_be_one_day_or_two(read):
    text = "\n".join(map(str, TRUTH.values[:48]))
    with pytest.raises(InputError, match=r"ambiguous.*--step-minutes 30.*step_minutes = 30"):
        read(text, None)
    assert [read(text, None, step_minutes=step).hours for step in (30, 60)] == [24, 48]


def test_several_series_name_the_column_that_parts_them(read):
    north, south = (long_rows(make_truth(seed=seed))[1:] for seed in (1, 2))
    rows = [["Zone", "Time", "Load"], *(["N", *r] for r in north), *(["S", *r] for r in south)]
    with pytest.raises(InputError, match=r"rows 2 and 74 .*Zone \(N, S\).*--where Zone=N"):
        read(rows)
    with pytest.raises(InputError, match=r"no row has Zone = 'West'.*N, S"):
        read(rows, where={"Zone": "West"})
    with pytest.raises(InputError, match="--where Zone=S"):
        read(rows, "S")


@pytest.mark.parametrize("names", [["Season", "Hour", "Load"], ["Season", "Load"]])
def test_stacked_series_without_dates_are_not_taken_for_days(read, names):
    seasons = ["Winter", "Spring", "Summer"]
    rows = [[*(seasons[i // 24], i % 24)[: len(names) - 1], v] for i, v in enumerate(TRUTH.values)]
    with pytest.raises(InputError, match="--where Season=Winter"):
        read([names, *rows])
    assert_array_equal(read([names, *rows], where={"Season": "Summer"}).values, TRUTH.values[48:])


def test_column_is_asked_for_only_when_there_is_a_choice(read):
    header, *body = long_rows(TRUTH)
    with_meter = [[*header, "Meter"], *([*row, 4711] for row in body)]
    assert_array_equal(read(with_meter, None).values, TRUTH.values)
    with_wind = [[*header, "Wind"], *([*row, row[1] / 2] for row in body)]
    with pytest.raises(InputError, match=r"'Load', 'Wind'.*--column"):
        read(with_wind, None)
    with pytest.raises(InputError, match="Did you mean 'Wind'"):
        read(with_wind, "Wnd")


def test_columns_of_one_name_are_told_apart_by_place(read):
    header, *body = long_rows(TRUTH)
    rows = [[*header, "Load"], *([*row, 2 * row[1]] for row in body)]
    with pytest.raises(InputError, match="'column 3'"):
        read(rows)
    assert_allclose(read(rows, "column 3").values, 2 * TRUTH.values)


def test_a_wide_table_does_not_answer_to_another_name(read):
    header, *body = wide_rows(TRUTH, str, 24)
    with pytest.raises(InputError, match="no row is named 'Wind'"):
        read([["Type", *header], *(["Solar", *row] for row in body)], "Wind")


def test_sheet_is_asked_for_only_when_there_is_a_choice(tmp_path):
    other = make_truth(seed=1)
    path = write_workbook(tmp_path / "a.xlsx", notes=[["Load", "in MW"]], north=long_rows(TRUTH))
    assert read_series(path, "Load").notes["sheet"] == "north"
    write_workbook(path, north=long_rows(TRUTH), south=long_rows(other))
    with pytest.raises(InputError, match=r"'north', 'south'.*--sheet north"):
        read_series(path, "Load")
    assert_array_equal(read_series(path, "Load", sheet="South").values, other.values)
    with pytest.raises(InputError, match="Did you mean 'south'"):
        read_series(path, "Load", sheet="soth")


def test_real_numbers_in_a_workbook_are_never_ambiguous(tmp_path):
    rows = long_rows(TRUTH, number=lambda _: 11.485)
    rows[5][1] = "11,485"
    series = read_series(write_workbook(tmp_path / "a.xlsx", data=rows), "Load", decimal=",")
    assert_allclose(series.values, 11.485)


@pytest.mark.parametrize(
    ("values", "warning"),
    [
        (np.cumsum(TRUTH.values), "running total"),
        (np.r_[-999, -600, np.ones(70)], "-999 is read as a value"),
    ],
)
def test_suspect_values_are_kept_with_a_warning(read, values, warning):
    series = read([["Hour", "Load"], *enumerate(values)])
    assert_array_equal(series.values, values)
    assert warning in series.warnings[0]
