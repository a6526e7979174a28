"""What a counter, or the length of a day, shows about the stamps."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from env.series.layouts import make_truth

USED = np.random.default_rng(0).uniform(0.2, 2, 48).round(3)
TOTALS = 5230 + np.r_[0, USED.cumsum()]
STAMPS = [f"{datetime(2025, 5, 19) + timedelta(hours=hour):%F %R}" for hour in range(49)]


def table(totals, used, order=1):
    body = [[t, f"{total:.3f}", u] for t, total, u in zip(STAMPS, totals, used, strict=False)]
    return [["read at", "Meter", "Load"], *body[::order]]


@pytest.mark.parametrize("first", ["", 0])
@pytest.mark.parametrize(("scale", "order"), [(1, 1), (1000, 1), (1, -1)])
def test_a_rise_up_to_the_stamp_makes_it_an_end(read, first, scale, order):
    series = read(table(scale * TOTALS, [first, *USED], order))
    assert series.hours == 48
    assert_allclose(series.whole_days().ravel(), USED)
    assert "counter" in series.warnings[0]


def test_a_rise_from_the_stamp_makes_it_a_start(read):
    series = read(table(TOTALS, USED))
    assert_allclose(series.whole_days().ravel(), USED)
    assert "counter" in series.notes["stamps"]


def test_a_sum_of_the_values_so_far_shows_nothing(read):
    assert_allclose(read(table(USED.cumsum(), USED)).whole_days().ravel(), USED)


def test_the_option_outranks_a_counter(read):
    assert_allclose(read(table(TOTALS, [0, *USED]), stamps="start").values, [0, *USED])


@pytest.mark.parametrize("step", [60, 15])
@pytest.mark.parametrize(
    ("day", "zone", "form"),
    [
        ("2024-11-03", "America/New_York", "%m/%d/%Y"),
        ("2024-03-10", "America/New_York", "%m/%d/%Y"),
        ("2024-04-07", "Australia/Sydney", "%d/%m/%Y"),
    ],
)
def test_a_lone_day_of_23_or_25_hours_shows_the_order_of_its_date(read, day, zone, form, step):
    truth = make_truth(day, 1, step, zone)
    body = ([f"{t:{form} %R}", v] for t, v in zip(truth.starts, truth.values, strict=True))
    series = read([["time", "Load"], *body])
    assert str(series.first_day) == day
    assert_allclose(series.values, truth.values)
    assert "since clocks changed" in series.warnings[0]


@pytest.mark.parametrize(
    "ramp",
    [np.arange(48), np.arange(48) % 24, np.linspace(1, 1.7, 48).round(2), np.arange(48) // 2],
)
def test_a_plain_ramp_is_no_running_total(read, ramp):
    assert not read([["time", "Load"], *zip(STAMPS, ramp, strict=False)]).warnings


def test_a_lone_autumn_day_may_lack_a_value(read):
    hours = ["01", "02", "02X", *(f"{hour:02}" for hour in range(3, 25))]
    body = (["11/03/2024", hour, "" if hour == "07" else 30] for hour in hours)
    assert str(read([["Date", "Hour Ending", "Load"], *body]).first_day) == "2024-11-03"
