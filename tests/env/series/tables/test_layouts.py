"""One series, written in many ways, reads back the same."""

import random
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from env.series.layouts import (
    FOOTERS,
    NUMBER_STYLES,
    TIME_STYLES,
    TITLES,
    as_text,
    long_rows,
    make_truth,
    wide_rows,
    write_workbook,
)
from prosumer_env.series import read_series

# Each span has a day after the 12th, which settles the order of day and month.
SPANS = [
    ("2023-06-12", "UTC"),
    ("2023-12-30", "Asia/Kolkata"),
    ("2024-02-28", "America/Chicago"),
    ("2023-03-25", "Europe/Berlin"),
    ("2023-10-28", "Europe/Berlin"),
    ("2023-03-11", "America/New_York"),
    ("2006-10-28", "America/New_York"),
    ("2023-09-30", "Australia/Sydney"),
]
TRUTH = make_truth()


def assert_same(series, truth):
    assert series.step_minutes == truth.step_minutes
    assert_allclose(series.values, truth.values, rtol=1e-12)
    assert_allclose(series.mean_day(), truth.mean_day(), rtol=1e-12)


@pytest.mark.parametrize("style", TIME_STYLES)
@pytest.mark.parametrize(
    ("first_day", "zone", "step"),
    [
        ("2023-03-11", "America/New_York", 60),
        ("2023-10-28", "Europe/London", 30),
        ("2023-10-28", "Europe/Berlin", 15),
    ],
)
def test_every_time_style_across_clock_changes(read, style, first_day, zone, step):
    truth = make_truth(first_day, 3, step, zone)
    assert_same(read(long_rows(truth, style), None), truth)


@settings(max_examples=150)
@given(
    span=st.sampled_from(SPANS),
    step=st.sampled_from([60, 30, 15, 10]),
    style=st.sampled_from(list(TIME_STYLES)),
    number=st.sampled_from(list(NUMBER_STYLES)),
    separator=st.sampled_from(",;\t|"),
    title=st.sampled_from(TITLES),
    footer=st.sampled_from(FOOTERS),
    backwards=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    seed=st.integers(0, 1000),
)
def test_any_mix_of_habits(
    tmp_path_factory,
    span,
    step,
    style,
    number,
    separator,
    title,
    footer,
    backwards,
    encoding,
    line_end,
    seed,
):
    truth = make_truth(span[0], 3, step, span[1], seed)
    header, *body = long_rows(truth, style, NUMBER_STYLES[number])
    rows = [*title, header, *(body[::-1] if backwards else body), *footer]
    path = tmp_path_factory.mktemp("données de charge") / "été 2023.csv"
    path.write_bytes(as_text(rows, separator, line_end).encode(encoding))
    series = read_series(path, " load")
    assert series.step_minutes == step
    assert_allclose(series.values, truth.values, rtol=1e-12)


@pytest.mark.parametrize("style", TIME_STYLES)
def test_every_time_style_in_a_workbook(tmp_path, style):
    truth = make_truth("2023-10-28", 2, 60, "Europe/Berlin")
    path = write_workbook(tmp_path / "load.xlsx", data=TITLES[2] + long_rows(truth, style))
    assert_same(read_series(path, "Load"), truth)


@pytest.mark.parametrize("style", ["iso with offset", "zone name", "periods"])
def test_shuffled_rows_of_several_series(read, style):
    wanted, other = (make_truth("2023-10-28", 3, 60, "Europe/Berlin", seed) for seed in (1, 2))
    header, *body = long_rows(wanted, style)
    body = [["North", *row] for row in body] + [["South", *r] for r in long_rows(other, style)[1:]]
    random.Random(0).shuffle(body)
    assert_same(read([["Zone", *header], *body], where={"zone": "north"}), wanted)


@pytest.mark.parametrize(
    ("step", "columns", "heading"),
    [
        (60, 24, str),
        (60, 24, lambda n: n - 1),
        (60, 25, lambda n: f"HE {n}"),
        (60, 24, lambda n: f"h{n:02}"),
        (60, 24, lambda n: f"{n - 1:02} - {n:02}"),
        (60, 24, lambda n: f"{(n - 2) % 12 + 1} {'AM' if n <= 12 else 'PM'}"),
        (30, 48, lambda n: f"{n // 2 % 24}:{n % 2 * 30:02}"),
        (30, 50, lambda n: f"TP{n}"),
        (15, 96, lambda n: f"{n // 4}:{n % 4 * 15:02}"),
    ],
)
def test_one_row_a_day(read, step, columns, heading):
    truth = make_truth(step_minutes=step)
    assert_same(read(wide_rows(truth, heading, columns), None), truth)


@pytest.mark.parametrize("first_day", ["2023-03-25", "2023-10-28"])
def test_one_row_a_day_with_23_or_25_hours(read, first_day):
    truth = make_truth(first_day, zone="Europe/Madrid")
    assert_same(read(wide_rows(truth, lambda n: f"H{n}", 25), None), truth)


def test_wide_rows_are_chosen_by_name_and_totals_ignored(read):
    header, *load = wide_rows(TRUTH, lambda n: f"{n - 1}:00", 24)
    solar = wide_rows(make_truth(seed=1), str, 24)[1:]
    rows = [["Solar", *row, 1e6] for row in solar] + [["Load", *row, 1e6] for row in load]
    assert_same(read([["Channel", *header, "Total"], *rows]), TRUTH)


def test_one_column_a_day(read):
    rows = list(zip(*wide_rows(TRUTH, lambda n: f"{n - 1}:00", 24), strict=True))
    assert_same(read(rows, None), TRUTH)
    assert_array_equal(read(rows, "2023-06-13").values, TRUTH.values[24:48])


def test_numbered_households_are_not_hours(read):
    header, *body = long_rows(TRUTH)
    rows = [[header[0], *range(1, 25)], *([t, *(v + n for n in range(24))] for t, v in body)]
    assert_allclose(read(rows, "3").values, TRUTH.values + 2)


@pytest.mark.parametrize("number", ["plain", "decimal comma", "grouped", "french"])
@pytest.mark.parametrize("header", ["", "Load\n", "My house\n\nLoad (kW)\n"])
def test_plain_list(read, header, number):
    text = header + "\n".join(map(NUMBER_STYLES[number], TRUTH.values.tolist())) + "\n"
    assert_same(read(text, None), TRUTH)


def test_blank_line_in_a_list_keeps_later_values_in_their_hour(read):
    lines = [str(value) for value in range(100, 124)]
    lines[5] = ""
    assert_array_equal(read("\n".join(lines), None).values, np.arange(100, 124))


def test_single_row_of_values(read):
    assert_array_equal(read([TRUTH.values[:24].tolist()], None).values, TRUTH.values[:24])


@pytest.mark.parametrize("header", [["Hour", "Load"], ["", "Load"], ["t", "Load"], None])
@pytest.mark.parametrize(
    "label",
    [
        lambda h: h,
        lambda h: h + 1,
        lambda h: f"{h}:00",
        lambda h: f"{h + 1}:00",
        lambda h: f"{h}h",
        lambda h: f"{h}-{h + 1}",
        lambda h: f"{(h - 1) % 12 + 1}{'am' if h < 12 else 'pm'}",
    ],
)
def test_one_day_typed_by_hand(read, header, label):
    values = TRUTH.values[:24].round().astype(int)
    rows = [[label(hour), value] for hour, value in enumerate(values)]
    series = read([header, *rows, ["Total", values.sum()]] if header else rows, None)
    assert_array_equal(series.mean_day(), values)


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        (["Hour"], lambda i, t: [i + 1]),
        (["Time"], lambda i, t: [f"{t:%H:%M}"]),
        (["Day", "Hour"], lambda i, t: [i // 24 + 1, t.hour]),
        (["Weekday", "Hour"], lambda i, t: [f"{t:%A}", t.hour]),
        (["Month", "Day", "Hour"], lambda i, t: [f"{t:%B}", t.day, t.hour + 1]),
        (["Date/Time"], lambda i, t: [f" {t:%m/%d}  {t.hour + 1:02}:00:00"]),
        (["Time stamp"], lambda i, t: [f"{t:%b %d, %I:%M %p}"]),
        (["Date", "Hour"], lambda i, t: [f"{t:%Y-%m-%d}" if t.hour == 0 else "", t.hour]),
        (["Date", "Time"], lambda i, t: [f"{t:%Y-%m-%d}", f"{t + timedelta(hours=1):%H:%M}"]),
        (["Date (HE)"], lambda i, t: [f"{t:%m/%d/%Y} {t.hour + 1:02}"]),
        (["Date"], lambda i, t: [f"{t:%Y-%m-%d %H:%M}".removesuffix(" 00:00")]),
        (["Date"], lambda i, t: [f"{t:%Y-%m-%d %H:%M}-{t.hour + 1:02}:00"]),
        (["Date", "Hour"], lambda i, t: [f"{t:%Y-%m-%d}", i + 1]),
        (["Zeit"], lambda i, t: [f"Mo, {t:%d.%m.%Y %H:%M} Uhr"]),
        (["Time"], lambda i, t: [t.ctime()]),
        (["Time"], lambda i, t: [f"{t:%a %b %d %Y %H:%M:%S} GMT+0100 (British Summer Time)"]),
        (["Time", "Hour Ending"], lambda i, t: [f"{t:%Y-%m-%d %H:%M}", t.hour + 1]),
        (["unix"], lambda i, t: [int(t.timestamp())]),
        (["timestamp"], lambda i, t: [int(t.timestamp()) * 1000]),
        (["Date"], lambda i, t: [f"{45089 + i / 24:.5f}"]),
        (["time"], lambda i, t: [f"{t + timedelta(seconds=i * 7 % 5 - 2):%Y-%m-%d %H:%M:%S}"]),
        (
            ["Published", "Date", "Hour"],
            lambda i, t: [f"{t + timedelta(hours=3):%Y-%m-%d %H:%M}", f"{t:%Y-%m-%d}", t.hour],
        ),
    ],
)
def test_other_ways_to_give_hours(read, names, cells):
    rows = [[*cells(i, start), TRUTH.values[i]] for i, start in enumerate(TRUTH.starts)]
    assert_same(read([[*names, "Load"], *rows]), TRUTH)


def test_record_types_and_a_row_of_units(read):
    head = [
        ["C", "Hourly demand"],
        ["H", "Date", "Hour Ending", "Load"],
        ["H", "Date", "HE", "MWh"],
    ]
    body = [["D", *row] for row in long_rows(TRUTH, "periods")[1:]]
    assert_same(read([*head, *body, ["T", "72 lines"]]), TRUTH)


def test_a_label_may_share_the_name_of_the_values(read):
    head = [["C", "REPORT", "2023/06/15"], ["I", "LOAD", 1, "TIME", "LOAD"]]
    body = [["D", "LOAD", 1, *row] for row in long_rows(TRUTH)[1:]]
    assert_same(read([*head, *body]), TRUTH)


def test_header_on_two_rows(read):
    body = [[time, 1.5, 2.5, value, 3.5] for time, value in long_rows(TRUTH)[1:]]
    head = [["", "North", "", "South", ""], ["Time", "Load", "Wind", "Load", "Wind"]]
    assert_same(read([*head, *body], "South Load"), TRUTH)


def test_joined_files_repeat_their_header(read):
    header, *body = long_rows(TRUTH)
    assert_same(read([header, *body[:2], header, *body[2:40], header, *body[40:]]), TRUTH)


@pytest.mark.parametrize("gap", [" ", "    "])
def test_columns_parted_by_spaces(read, gap):
    rows = long_rows(TRUTH, "date and time")
    assert_same(read("\n".join(gap.join(map(str, row)) for row in rows)), TRUTH)


def test_typical_year_takes_its_months_from_different_years(read):
    truth = make_truth("2023-01-01", 365)
    header, *body = long_rows(truth, "parts")
    assert_same(read([header, *([2005 + row[1] % 5, *row[1:]] for row in body)]), truth)


def test_rows_of_days_without_a_header(read):
    truth = make_truth(step_minutes=30)
    days = [["D", day.replace("-", ""), *values] for day, *values in wide_rows(truth, str, 48)[1:]]
    assert_same(read([["meter", 4711], *days, ["end"]], None), truth)


def test_tables_side_by_side_keep_their_own_times(read):
    earlier = long_rows(make_truth("2023-06-01", step_minutes=30))[1:73]
    rows = [[*left, *right] for left, right in zip(earlier, long_rows(TRUTH)[1:], strict=True)]
    head = [["Farm", "", "Town", ""], ["Time", "Wind", "Time", "Load"]]
    assert_same(read([*head, *rows]), TRUTH)


def test_hour_numbers_show_that_stamps_are_ends(read):
    rows = [
        [time, i % 24 + 1, v] for i, (time, v) in enumerate(long_rows(TRUTH, "named ending")[1:])
    ]
    series = read([["Local time", "Hour", "Load"], *rows[5:]])
    assert_array_equal(series.whole_days().ravel(), TRUTH.values[24:])


def test_row_numbers_are_not_the_values(read):
    header, *body = long_rows(TRUTH)
    assert_same(read([["", *header], *([i, *row] for i, row in enumerate(body))], None), TRUTH)
