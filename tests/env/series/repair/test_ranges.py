"""A row lasts until the end that it states."""

from datetime import UTC, timedelta
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

from env.series.layouts import make_truth
from prosumer_env.errors import InputError

TRUTH = make_truth("2025-02-01", 2, 15, "Europe/Berlin")
# Ranges of a quarter of an hour, and longer ones at the start, across midnight and at the end.
CUTS = [0, *range(6, 20), 40, 41, 43, *range(44, 90), 110, *range(111, 180), 192]
MINUTE = timedelta(minutes=1)
STYLES = {
    "two columns": (["start", "end"], lambda a, b: [f"{a:%F %R}", f"{b:%F %R}"]),
    "the end first": (["valid_to", "valid_from"], lambda a, b: [b.isoformat(), a.isoformat()]),
    "an unnamed start": (["time", "until"], lambda a, b: [f"{a:%F %R}", f"{b:%F %R}"]),
    "the end in UTC": (["from", "to"], lambda a, b: [a.isoformat(), b.astimezone(UTC).isoformat()]),
    "Unix time": (["start", "end"], lambda a, b: [int(a.timestamp()), int(b.timestamp())]),
    "last minutes": (
        ["date", "start time", "end time"],
        lambda a, b: [f"{a:%F}", f"{a:%R}", f"{b - MINUTE:%R}"],
    ),
    "dates and times apart": (
        ["start date", "start time", "end date", "end time"],
        lambda a, b: [f"{a:%F}", f"{a:%R}", f"{b:%F}", f"{b:%R}"],
    ),
    "one cell": (["MTU"], lambda a, b: [f"{a:%d.%m.%Y %R} - {b:%d.%m.%Y %R}"]),
    "an ISO interval": (["time"], lambda a, b: [f"{a.isoformat()}/{b.isoformat()}"]),
    "times of day": (["date", "time"], lambda a, b: [f"{a:%F}", f"{a:%R} - {b:%R}"]),
    "with no spaces": (["date", "time"], lambda a, b: [f"{a:%F}", f"{a:%R}-{b:%R}"]),
}


def ranged(style, name, cuts=CUTS, truth=TRUTH):
    """Returns a table with a row for each range, and its values at each of the truth's steps."""
    names, spell = STYLES[style]
    last = truth.starts[-1]
    times = [*truth.starts, (last.astimezone(UTC) + truth.step).astimezone(last.tzinfo)]
    rows = [[*spell(times[a], times[b]), truth.values[a]] for a, b in pairwise(cuts)]
    return [[*names, name], *rows], np.repeat(truth.values[cuts[:-1]], np.diff(cuts))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("style", STYLES)
def test_a_price_holds_to_the_end_of_its_range(read, style, order):
    (header, *rows), expected = ranged(style, "Price (EUR/MWh)")
    series = read([header, *rows[::order]], "Price", date_order="day-first")
    assert_allclose(series.values, expected)
    assert not series.warnings


def test_energy_is_shared_among_the_steps_of_its_range(read):
    rows, repeated = ranged("two columns", "Load (kWh)")
    kwh = repeated / np.repeat(np.diff(CUTS), np.diff(CUTS))
    assert_allclose(read(rows, unit="kWh").values, 4 * kwh)
    assert_allclose(read(rows, unit="kWh", step_minutes=60).values, kwh.reshape(-1, 4).sum(axis=1))


def test_values_with_no_unit_are_held_with_a_warning(read):
    rows, expected = ranged("two columns", "Load")
    assert_allclose((series := read(rows)).values, expected)
    assert "--unit kWh" in series.warnings[0]


def test_prices_may_all_last_for_hours_or_days_but_totals_may_not(read):
    cuts = [0, 2, 22, 150, 192]
    rows, expected = ranged("the end first", "Price (EUR/MWh)", cuts)
    assert_allclose(read(rows, "Price").values, expected[::2])
    with pytest.raises(InputError, match="hours apart"):
        read(ranged("two columns", "Load (kWh)", [0, 48, 96, 144, 192])[0])


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
@pytest.mark.parametrize("style", ["the end first", "an ISO interval"])
def test_a_range_across_a_clock_change_lasts_its_real_time(read, day, style):
    truth = make_truth(day, 1, 60, "Europe/Berlin")
    rows, expected = ranged(style, "Price (EUR/MWh)", [0, *range(6, len(truth.starts) + 1)], truth)
    assert_allclose(read(rows, "Price").values, expected)


def test_a_range_across_springs_change_may_have_no_offsets(read):
    truth = make_truth("2025-03-30", 1, 60, "Europe/Berlin")
    for cuts in [0, *range(6, 24)], range(24):
        rows, expected = ranged("two columns", "Price (EUR/MWh)", [*cuts], truth)
        assert_allclose(read(rows, "Price").values, expected)


def test_a_meters_channels_keep_their_own_steps(read):
    rows = [
        row
        for name, minutes in (("E1", 30), ("B1", 5))
        for row in (
            [200, "N1", "E1B1", 1, name, "", "M1", "kWh", minutes],
            [300, 20240131, *TRUTH.values.repeat(2)[: 1440 // minutes], "A"],
        )
    ]
    assert [read([*rows, [900]], name).step_minutes for name in ("E1", "B1")] == [30, 5]


def test_a_missing_row_is_still_a_gap(read):
    rows, expected = ranged("two columns", "Price (EUR/MWh)")
    series = read(rows[:5] + rows[6:], "Price")
    assert series.values[9] == pytest.approx(expected[[8, 10]].mean())
    assert "Filled 1 missing" in series.warnings[0]


@pytest.mark.parametrize(("end", "steps"), [("", 1), ("9999-12-31 00:00", 13)])
def test_an_open_end_lasts_a_step_if_it_is_blank_and_else_the_day(read, end, steps):
    rows, expected = ranged("two columns", "Price (EUR/MWh)")
    rows[-1][1] = end
    assert_allclose(read(rows, "Price").values, expected[: CUTS[-2] + steps])


def test_the_end_of_a_billing_period_is_no_rows_end(read):
    rows = [
        [f"{t:%F %R}", "2025-02-28 12:00", v]
        for t, v in zip(TRUTH.starts, TRUTH.values, strict=True)
    ]
    assert_allclose(read([["time", "bill end", "Load"], *rows]).values, TRUTH.values)
