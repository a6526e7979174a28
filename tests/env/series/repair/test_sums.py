"""Registers are summed, whether they are columns or groups of rows."""

import random

import numpy as np
import pytest
from numpy.testing import assert_allclose

from env.series.layouts import make_truth, write_csv
from prosumer_env.errors import InputError
from prosumer_env.scenarios.files import SeriesFile

TRUTH = make_truth("2023-10-28", 3, 60, "Europe/Berlin")
STAMPS = [f"{t:%F %R}" for t in TRUTH.starts]
A, B = TRUTH.values, make_truth("2023-10-28", 3, 60, "Europe/Berlin", seed=1).values
BOTH = {"register": ["a", "b"]}


def columns(a, b, names=("a", "b")):
    return [["time", *names], *zip(STAMPS, a, b, strict=True)]


def long(a, b):
    parts = {"a": a, "b": b, "c": A}
    body = [[t, n, v] for n, own in parts.items() for t, v in zip(STAMPS, own, strict=True)]
    return [["time", "register", "Load"], *(row for row in body if row[2] != "")]


def test_columns_and_stacked_rows_through_autumns_repeated_hour(read):
    for series in read(columns(A, B), ["a", "b"]), read(long(A, B), where=BOTH):
        assert_allclose(series.values, A + B)
        assert not series.warnings


def test_equal_values_of_two_registers_both_count(read):
    assert_allclose(read(long(A, A), where=BOTH).values, 2 * A)


def test_a_repeated_row_of_one_register_counts_once(read):
    header, *body = long(A, B)
    assert_allclose(read([header, *body, body[5]], where=BOTH).values, A + B)


def test_shuffled_rows_with_offsets(read):
    body = [
        [t, n, v] for n, own in (("a", A), ("b", B)) for t, v in zip(TRUTH.starts, own, strict=True)
    ]
    random.Random(0).shuffle(body)
    assert_allclose(read([["time", "register", "Load"], *body], where=BOTH).values, A + B)


def test_registers_that_take_turns_need_no_warning(read):
    by_day = [7 <= t.hour < 22 for t in TRUTH.starts]
    a, b = (
        [v if own == wanted else "" for v, own in zip(A, by_day, strict=True)] for wanted in (1, 0)
    )
    for series in read(columns(a, b), ["a", "b"]), read(long(a, b), where=BOTH):
        assert_allclose(series.values, A)
        assert not series.warnings


def test_a_missing_part_is_pointed_out(read):
    series = read(long(A, ["", *B[1:]]), where=BOTH)
    assert_allclose(series.values, A + np.r_[0, B[1:]])
    assert "missing at 1 time" in series.warnings[0]


def test_a_blank_in_one_of_two_counters_is_no_reset(read):
    a, b = 5000 + A.cumsum(), [100.0 * hour for hour in range(len(A))]
    b[5] = ""
    assert_allclose(read(columns(a, b), ["a", "b"], values="counter").values, A[1:] + 100)


def test_two_logs_each_hold_their_own_value(read):
    log = [
        ("00:00", "a", 1),
        ("00:00", "b", 10),
        ("06:00", "a", 2),
        ("12:30", "b", 20),
        ("23:00", "a", 2),
    ]
    rows = [["time", "register", "Load"], *([f"2024-01-15 {t}", n, v] for t, n, v in log)]
    assert_allclose(
        read(rows, where=BOTH, values="held").values, [11] * 6 + [12] * 6 + [17] + [22] * 11
    )


def test_columns_are_brought_to_one_unit_or_refused(read):
    series = read(columns(A, 1000 * B, ("a [kW]", "b [W]")), ["a", "b"], unit="kW")
    assert_allclose(series.values, A + B)
    with pytest.raises(InputError, match="cannot be added"):
        read(columns(A, B, ("a [kW]", "b [kWh]")), ["a", "b"])


def test_profile_sums_repeated_flags(cli, tmp_path):
    path = write_csv(tmp_path / "a.csv", columns(A, B))
    found = cli("profile", path, "--column", "a", "--column", "b", "--json").json
    assert found["mean"] == pytest.approx((A + B).mean())


@pytest.mark.parametrize(("wanted", "total"), [(412, A), (412.0, A), ([412, 7], A + B)])
def test_a_number_in_where_needs_no_quotes(tmp_path, wanted, total):
    rows = [[t, {"a": "412", "b": "007", "c": "9"}.get(n, n), v] for t, n, v in long(A, B)]
    file = SeriesFile(file=write_csv(tmp_path / "a.csv", rows), where={"register": wanted})
    assert_allclose(file.series.values, total)
