"""Gaps, steps, clock changes, and the days that a series makes."""

from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from env.series.layouts import long_rows, make_truth
from prosumer_env.errors import InputError

TRUTH = make_truth()


@pytest.mark.parametrize("mark", ["", "-", "n/e", "NaN", "#DIV/0!", "?"])
def test_short_gaps_are_bridged_and_counted(read, mark):
    rows = long_rows(TRUTH)
    rows[11][1] = rows[12][1] = mark
    del rows[31]
    series = read(rows)
    expected = TRUTH.values.copy()
    expected[9:13] = np.linspace(expected[9], expected[12], 4)
    expected[30] = (expected[29] + expected[31]) / 2
    assert_allclose(series.values, expected)
    assert "3 missing values in 2 gaps" in series.warnings[0]


def test_blank_ends_are_left_out_unless_a_few_complete_the_day(read):
    rows = long_rows(TRUTH)
    for row in [rows[1], *rows[-10:]]:
        row[1] = ""
    series = read(rows)
    assert_array_equal(series.values, np.r_[TRUTH.values[1], TRUTH.values[1:-10]])
    assert "10 blank steps" in series.warnings[0]
    assert "1 missing value" in series.warnings[1]


def test_a_missing_day_takes_the_shape_of_its_neighbours(read):
    truth = make_truth(days=5)
    rows = long_rows(truth)
    days = truth.values.reshape(5, 24)
    assert_allclose(read(rows[:49] + rows[73:]).whole_days()[2], (days[1] + days[3]) / 2)


def test_long_gaps_are_refused(read):
    rows = long_rows(make_truth(days=20))
    with pytest.raises(InputError, match="missing for 49 h from 2023-06-13 00:00, next to row 25"):
        read(rows[:25] + rows[74:])


def test_nights_left_out_are_not_invented(read):
    header, *body = long_rows(make_truth(days=10))
    with pytest.raises(InputError, match="no other day has these hours"):
        read([header, *(row for i, row in enumerate(body) if i % 24 >= 5)])
    with pytest.raises(InputError, match="47% of the values are missing"):
        read([header, *(row for i, row in enumerate(body) if 6 <= i % 24 < 18)])


def test_values_in_every_other_row_set_the_step(read):
    truth = make_truth(step_minutes=15)
    header, *body = long_rows(truth)
    series = read([header, *([t, "" if i % 2 else v] for i, (t, v) in enumerate(body))])
    assert (series.step_minutes, series.warnings) == (30, ())
    assert_array_equal(series.values, truth.values[::2])


@pytest.mark.parametrize("style", ["iso", "named ending"])
@pytest.mark.parametrize("steps", [(60, 15), (15, 60)])
def test_a_step_that_changes_within_the_file(read, style, steps):
    first, second = make_truth("2023-06-12", 2, steps[0]), make_truth("2023-06-14", 2, steps[1])
    series = read(long_rows(first, style) + long_rows(second, style)[1:])
    expected = [np.repeat(part.values, part.step_minutes // 15) for part in (first, second)]
    assert_array_equal(series.values, np.concatenate(expected))
    assert "step changes" in series.warnings[0]


def test_stray_readings_are_averaged_into_their_step(read):
    truth = make_truth(step_minutes=5)
    series = read([*long_rows(truth), ["2023-06-12 00:07:34", 100.0]])
    assert_allclose(series.values[:3], [truth.values[0], truth.values[1] / 2 + 50, truth.values[2]])


def test_irregular_readings_need_a_step(read):
    seconds = np.cumsum(np.random.default_rng(0).integers(20, 900, 400))
    stamps = [TRUTH.starts[0] + timedelta(seconds=int(s)) for s in seconds]
    rows = [["Time", "Load"], *([t.isoformat(), t.hour] for t in stamps)]
    with pytest.raises(InputError, match="--step-minutes"):
        read(rows)
    assert_array_equal(read(rows, step_minutes=60).mean_day(), np.arange(24))


def test_stamps_in_the_middle_of_the_hour(read):
    rows = [[time.replace(":00:00", ":30:00"), value] for time, value in long_rows(TRUTH)]
    assert_allclose(read(rows).mean_day(), TRUTH.mean_day())


def test_spring_gap_is_interpolated_in_whole_days(read):
    truth = make_truth("2023-03-26", 1, zone="Europe/Berlin")
    series, v = read(long_rows(truth)), truth.values
    assert (series.hours, series.warnings) == (23, ())
    assert series.notes["clock changes"] == "forward at 2023-03-26 02:00"
    assert_allclose(series.whole_days(), [np.insert(v, 2, (v[1] + v[2]) / 2)])
    assert_allclose(series.mean_day(), series.whole_days()[0])


def test_autumn_repeat_is_averaged_in_whole_days(read):
    truth = make_truth("2023-10-29", 1, zone="Europe/Berlin")
    series, v = read(long_rows(truth)), truth.values
    assert series.hours == 25
    assert_allclose(series.whole_days(), [[*v[:2], (v[2] + v[3]) / 2, *v[4:]]])


@pytest.mark.parametrize("labels", [["02", "02X"], ["2", "2*"], ["2", "25"], ["2", "2"]])
def test_labels_of_the_repeated_hour(read, labels):
    truth = make_truth("2023-11-05", 1, zone="America/New_York")
    hours = [1, *labels, *range(3, 25)]
    rows = [["2023-11-05", hour, value] for hour, value in zip(hours, truth.values, strict=True)]
    assert_array_equal(read([["Date", "Hour", "Load"], *rows]).values, truth.values)


def test_a_year_keeps_its_length_when_the_repeat_was_dropped(read):
    header, *body = long_rows(make_truth("2023-01-01", 365, zone="Europe/Berlin"))
    series = read([header, *dict(body).items()])
    assert series.hours == 8760
    assert "1 missing value" in series.warnings[0]


def test_a_doubled_hour_on_an_ordinary_night_is_refused(read):
    with pytest.raises(InputError, match="rows 28 and 74 give different values for 2023-06-13 02"):
        read([*long_rows(TRUTH), ["2023-06-13 02:00:00", 1.0]])


def test_utc_has_no_clock_changes(read):
    _, *body = long_rows(make_truth("2023-03-26", 1, zone="Europe/Berlin"))
    assert read([["Time (UTC)", "Load"], *body]).hours == 24


def test_overlapping_downloads_are_merged_across_a_clock_change(read):
    truth = make_truth("2023-10-28", zone="Europe/Berlin")
    rows = long_rows(truth)
    series = read(rows[:50] + rows[20:])
    assert_array_equal(series.values, truth.values)
    assert "left out: 30" in series.warnings[0]


def test_mean_day_at_other_steps(read):
    truth = make_truth(days=2, step_minutes=30)
    series, day = read(long_rows(truth)), truth.values.reshape(2, 48).mean(axis=0)
    assert_allclose(series.mean_day(96), np.repeat(day, 2))
    assert_allclose(series.mean_day(6), day.reshape(6, 8).mean(axis=1))
    assert series.mean_day(32)[0] == pytest.approx((2 * day[0] + day[1]) / 3)


def test_partial_days_are_dropped(read):
    header, *body = long_rows(TRUTH)
    assert_array_equal(read([header, *body[5:-2]]).whole_days(), [TRUTH.values[24:48]])


def test_24_hours_from_the_morning_are_turned_to_midnight(read):
    header, *body = long_rows(TRUTH)
    assert_array_equal(read([header, *body[7:31]]).whole_days(), [np.roll(TRUTH.values[7:31], 7)])


def test_less_than_a_day_says_which_part_is_missing(read):
    series = read(long_rows(TRUTH)[:19])
    assert series.hours == 18
    for days in (series.mean_day, series.whole_days):
        with pytest.raises(InputError, match=r"series\.csv .* from 18:00 to 24:00"):
            days()
