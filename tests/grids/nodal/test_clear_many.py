import numba
import numpy as np
import pytest

from grids.nodal_support import (
    CASES,
    case_text,
    drawn_hour,
    fourteen_plants,
    load_text,
    random_case,
    sunny_hours,
    with_dc_lines,
)
from prosumer_grids import Clearing, ClearingError, Clearings, GridError, NodalMarket, load_grid
from prosumer_grids.nodal.search import active_set


def stacked(hours):
    return [np.array(column) for column in zip(*hours, strict=True)]


def one_by_one(grid, demand_mw, curtailable_mw, elastic=None, available_mw=None):
    market, hours = NodalMarket(grid), []
    for hour in range(len(demand_mw)):
        if hour % 24 == 0:
            market.reset()
        extra = {
            "elastic": elastic and (elastic[0][hour], elastic[1][hour]),
            "available_mw": None if available_mw is None else available_mw[hour],
        }
        hours.append(market.clear(demand_mw[hour], curtailable_mw[hour], **extra))
    return stacked(hours)


def assert_identical(ours, theirs):
    for field, one, other in zip(Clearing._fields, ours, theirs, strict=True):
        np.testing.assert_array_equal(one, other, err_msg=field, strict=True)


def test_the_fields_are_those_of_one_hour():
    assert Clearings._fields == Clearing._fields


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_each_block_equals_a_reset_and_24_clears(tmp_path, monkeypatch, threads):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
    rng = np.random.default_rng(3)
    case = with_dc_lines(rng, random_case(rng))
    case["bus"][4, 1] = 4  # out of service
    grid = load_text(tmp_path, case_text(case)).with_availability(["unit 1", "unit 0"])
    bids = stacked(drawn_hour(rng, grid) for _ in range(1000))
    extra = {
        "elastic": (rng.choice([0, 0, 2], (1000, 12)), rng.uniform(20, 50, (1000, 12))),
        "available_mw": rng.uniform(0, 200, (1000, 2)),
    }
    market = NodalMarket(grid)
    market.clear(9 * grid.load_mw, available_mw=[0, 0])
    assert_identical(market.clear_many(*bids, **extra), one_by_one(grid, *bids, **extra))


def test_hours_that_fail_fall_back(monkeypatch):
    grid, bids = fourteen_plants(100), stacked(sunny_hours(26))
    usual = NodalMarket(grid).clear_many(*bids)
    monkeypatch.setattr(active_set, "MOST_BINDING_LINES", 3)
    cramped = NodalMarket(grid).clear_many(*bids)
    assert np.count_nonzero(usual.shadow_price, axis=1).max() > 3
    np.testing.assert_allclose(cramped.lmp, usual.lmp, atol=1e-4)
    assert_identical(cramped, one_by_one(grid, *bids))


def test_a_failure_on_a_thread_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 2)
    grid = load_grid(CASES / "phase_shifter.m").with_line_limit(1)
    with pytest.raises(ClearingError, match="phase shifters"):
        NodalMarket(grid).clear_many(np.broadcast_to(grid.load_mw, (2000, 3)))


def test_no_hours_give_empty_results():
    assert NodalMarket(load_grid(CASES / "plain.m")).clear_many(np.zeros((0, 3))).lmp.shape == (
        0,
        3,
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"demand_mw": [1, 2, 3]}, "a row for each hour"),
        ({"demand_mw": [[1, 2]]}, "3 buses"),
        ({"demand_mw": [[1, 2, 3], [1, np.nan, 3]]}, "nan at bus 2 of plain.m in hour 1"),
        ({"curtailable_mw": np.zeros((3, 3))}, "each of demand_mw's 2 hours"),
        ({"elastic": np.zeros((3, 3))}, "not a pair"),
        ({"available_mw": np.zeros((2, 1))}, r"where \(2, 0\) is needed"),
    ],
)
def test_bad_bids_are_refused(arguments, message):
    market = NodalMarket(load_grid(CASES / "plain.m"))
    with pytest.raises(GridError, match=message):
        market.clear_many(**{"demand_mw": np.ones((2, 3))} | arguments)
