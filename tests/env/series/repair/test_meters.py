"""Running totals, logs of changes, idle nights and placeholders."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from env.series.layouts import write_workbook
from prosumer_env.errors import InputError
from prosumer_env.series import read_series

USED = np.random.default_rng(0).uniform(0.2, 2, 72).round(3)
TOTALS = np.r_[0, USED.cumsum()]
DAILY = np.r_[0, USED.reshape(3, 24).cumsum(axis=1).ravel()]
SUN = np.tile(np.r_[np.zeros(6), USED[:13], np.zeros(5)], 3)


def rows(values, minutes=None, first="2024-01-15"):
    minutes = 60 * np.arange(len(values)) if minutes is None else minutes
    times = (datetime.fromisoformat(first) + timedelta(minutes=float(m)) for m in minutes)
    return [["time", "Load"], *([f"{t:%F %T}", v] for t, v in zip(times, values, strict=True))]


@pytest.mark.parametrize(
    "totals", [5000 + TOTALS, DAILY, np.r_[5000 + TOTALS[:31], TOTALS[31:] - TOTALS[30]]]
)
def test_a_counter_is_read_by_its_differences_or_else_named(read, totals):
    series = read(rows(totals), values="counter")
    assert_allclose(series.whole_days().ravel(), USED, atol=1e-9)
    assert not series.warnings
    assert "--values counter" in read(rows(totals)).warnings[0]


@pytest.mark.parametrize("dip", [0, 5000, "unavailable"])
def test_a_counter_that_drops_out_keeps_its_energy(read, dip):
    totals = [*5000 + TOTALS]
    totals[30] = dip
    series = read(rows(totals), values="counter")
    assert_allclose(series.values[28:32], [USED[28], *[USED[29:31].mean()] * 2, USED[31]])
    assert series.warnings


def test_a_new_meter_adds_no_lifetime_of_energy(read):
    series = read(rows(np.r_[5000 + TOTALS[:31], 1200 + TOTALS[31:]]), values="counter")
    assert series.values[30] == pytest.approx((USED[29] + USED[31]) / 2)
    assert "meter is replaced" in series.warnings[0]


def test_a_counter_read_at_uneven_times(read):
    minutes = np.r_[0, np.sort(np.random.default_rng(0).uniform(0, 1440, 300)).round(1), 1440]
    assert_allclose(read(rows(minutes * 50, minutes), values="counter", unit="Wh").values, [3] * 24)


def test_a_counter_of_quarter_hours_gives_power_with_its_unit(read):
    content = rows(TOTALS, 15 * np.arange(73))
    assert_allclose(read(content, values="counter").values, USED)
    assert_allclose(read(content, values="counter", unit="kWh").values, 4 * USED)


def test_a_counter_stamped_by_ranges_is_read_at_their_ends(read):
    ranges = [f"2024-01-15 {h:02}:00 to {h + 1:02}:00" for h in range(24)]
    series = read([["time", "Load"], *zip(ranges, TOTALS[1:25], strict=True)], values="counter")
    assert series.clock_minutes[0] == 60
    assert_allclose(series.values, USED[1:24])


def test_a_log_is_averaged_by_time_or_else_named(read):
    content = rows([2, 8, "", 4, 4.5, 1, 3], [0, 30, 40, 45.5, 45.5, 300, 1430])
    expected = [(2 * 30 + 8 * 15.5 + 4.5 * 14.5) / 60, *[4.5] * 4, *[1] * 18, 8 / 6]
    assert_allclose(read(content, values="held").values, expected)
    busy = rows(np.tile(USED, 3), np.sort(np.random.default_rng(0).choice(14_400, 216, False)) / 10)
    assert any("--values held" in warning for warning in read(busy, step_minutes=60).warnings)
    with pytest.raises(InputError, match="--values held"):
        read(busy)


def test_nothing_is_held_while_a_sensor_is_unavailable(read):
    content = rows([2, "unavailable", 8, 8], [0, 600, 720, 1439])
    assert_array_equal(read(content, values="held").values[9:13], [2, 4, 6, 8])
    assert_array_equal(read(content, values="held", missing="zero").values[9:13], [2, 0, 0, 8])


def test_a_log_in_local_time_runs_through_autumn(read):
    minutes = np.r_[0, np.arange(7, 1500, 23.5), 1500]
    first = datetime(2023, 10, 28, 22, tzinfo=UTC)
    local = [(first + timedelta(minutes=m)).astimezone(ZoneInfo("Europe/Berlin")) for m in minutes]
    content = [["time", "Load"], *([f"{t:%F %T}", m] for t, m in zip(local, minutes, strict=True))]
    assert_allclose(read(content, values="counter").values, [60] * 25)


def test_two_sensors_in_one_log_are_not_mixed(read):
    power, voltage = rows(USED)[1:], rows(230 + USED, 60 * np.arange(72) + 7.5)[1:]
    content = [
        ["entity_id", "time", "Load"],
        *(["a", *r] for r in power),
        *(["b", *r] for r in voltage),
    ]
    with pytest.raises(InputError, match="--where entity_id=a"):
        read(content, values="held")
    assert_array_equal(read(content, values="held", where={"entity_id": "a"}).values, USED)


@pytest.mark.parametrize("first", ["2024-01-15", "2024-03-30", "2024-10-26"])
@pytest.mark.parametrize("night", ["", "NaN", -9999, None])
def test_an_inverter_is_idle_at_night(read, night, first):
    content = [
        r if r[1] else [r[0], night] for r in rows(SUN, first=first) if r[1] or night is not None
    ]
    assert_array_equal(read(content, missing="zero").values, SUN)
    with pytest.raises(InputError, match="--missing zero"):
        read(content)


def test_absent_rows_count_as_zeros_in_an_average(read):
    content = rows([8] * 46, 375 + 15 * np.arange(46))
    assert_array_equal(
        read(content, missing="zero", step_minutes=60).values[5:19], [0, 6, *[8] * 10, 6, 0]
    )


@pytest.mark.parametrize("code", [-9999, -999.9, -99, 99999, 65535, 9.96921e36])
def test_a_placeholder_is_a_missing_value(read, code):
    series = read(rows(np.r_[3000 * USED[:9], code, 3000 * USED[10:]]))
    assert series.values[9] == pytest.approx(1500 * (USED[8] + USED[10]))
    assert "read as a missing one" in series.warnings[0]


@pytest.mark.parametrize("values", [np.r_[9999, 6000 * USED[1:]], SUN, USED, 1.0 * (USED > 1)])
def test_ordinary_values_raise_no_suspicion(read, values):
    series = read(rows(values))
    assert_array_equal(series.values, values)
    assert not series.warnings


def test_a_decimal_comma_spares_a_workbooks_real_numbers(tmp_path):
    content = rows(["1.234", 1.234, "2,5", *USED[3:]])
    series = read_series(write_workbook(tmp_path / "a.xlsx", data=content), "Load", decimal=",")
    assert series.values[:3].tolist() == [1234, 1.234, 2.5]
