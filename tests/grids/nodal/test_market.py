import pickle
from dataclasses import replace

import numpy as np
import pytest

from grids.nodal_support import (
    CASES,
    PLAIN,
    assert_physical,
    case_text,
    drawn_hour,
    fourteen_plants,
    load_text,
    oracle,
    random_case,
    sunny_hours,
)
from prosumer_grids import ClearingError, GridError, NodalMarket, load_grid
from prosumer_grids.nodal.search import active_set
from support import SHARED, needs_public_files


@pytest.mark.usefixtures("without_last_resort")
def test_prices_match_the_oracle_from_surplus_to_shortage(tmp_path):
    seen = set()
    for seed in range(12):
        rng = np.random.default_rng(seed)
        case = random_case(rng)
        grid = load_text(tmp_path, case_text(case))
        market = NodalMarket(grid)
        for _ in range(10):
            hour = drawn_hour(rng, grid)
            clearing = market.clear(*hour)
            lmp, cost, unserved_mw = oracle(case, *hour)
            np.testing.assert_allclose(clearing.lmp, lmp, atol=1e-3)
            assert clearing.cost == pytest.approx(cost, rel=1e-6)
            assert clearing.shed_mw + clearing.spilled_mw == pytest.approx(unserved_mw, abs=1e-4)
            assert_physical(grid, hour[0], clearing)
            events = {
                "shed": clearing.shed_mw,
                "spilled": clearing.spilled_mw,
                "curtailed": clearing.curtailed_mw,
                "congested": clearing.shadow_price.any(),
                "negative": clearing.lmp.min() < 0 and not clearing.spilled_mw,
            }
            seen |= {event for event, happened in events.items() if happened}
    assert seen == events.keys()


@pytest.mark.usefixtures("without_last_resort")
@pytest.mark.parametrize("seed", range(10))
def test_elastic_bids_match_the_oracle(tmp_path, seed):
    rng = np.random.default_rng(seed)
    case = random_case(rng)
    grid = load_text(tmp_path, case_text(case))
    market = NodalMarket(grid)
    slope_mw = 10 ** rng.uniform(-3, 3, 12) * (rng.random(12) < 0.6)
    for _ in range(5):
        demand_mw = grid.load_mw * rng.uniform(0.4, 0.8)
        elastic = slope_mw, rng.uniform(20, 50, 12)
        lmp, cost, _ = oracle(case, demand_mw, np.zeros(12), elastic)
        clearing = market.clear(demand_mw, elastic=elastic)
        np.testing.assert_allclose(clearing.lmp, lmp, atol=1e-3)
        assert clearing.cost == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize("slope_mw", [1e-3, 1.0, 1e3, 1e6])
def test_an_elastic_bid_on_a_jump_in_supply_sets_the_price_to_rounding(slope_mw):
    grid = load_grid(CASES / "unrated_line.m").with_generators([1, 2], 100, [20, 35], 0)
    market = NodalMarket(grid)
    for price in np.linspace(21, 34, 27):
        demand_mw = [0, 0, 100 + 0.25 * slope_mw]  # falls to the cheap plant's 100 at price + 0.25
        clearing = market.clear(demand_mw, elastic=([0, 0, slope_mw], np.full(3, price)))
        np.testing.assert_allclose(clearing.lmp, price + 0.25, rtol=0, atol=1e-9)


@pytest.mark.usefixtures("without_last_resort")
@pytest.mark.parametrize("quadratic", [True, False])
def test_warm_and_cold_agree_with_slopes_of_every_size(quadratic):
    rng = np.random.default_rng(1)
    grid = fourteen_plants(200, quadratic)
    warm, slope_mw = NodalMarket(grid), rng.permutation(np.logspace(-3, 6, 14))
    for demand_mw, free_mw in sunny_hours(240):
        price = rng.uniform(160, 220) + rng.normal(0, 0.01, 14)
        clearing = warm.clear(demand_mw, free_mw, elastic=(slope_mw, price))
        cold = NodalMarket(grid).clear(demand_mw, free_mw, elastic=(slope_mw, price))
        np.testing.assert_allclose(clearing.lmp, cold.lmp, rtol=0, atol=1e-8)
        assert_physical(grid, demand_mw - slope_mw * (clearing.lmp - price), clearing)


def test_an_elastic_bid_in_a_shortage_is_shed_at_the_lost_load_price():
    market = NodalMarket(load_grid(CASES / "unrated_line.m"), lost_load_price=1000)
    clearing = market.clear([0, 0, 900], elastic=([0, 0, 0.1], [0, 0, 100]))
    assert clearing.lmp[2] == pytest.approx(1000)
    assert clearing.shed_mw == pytest.approx(900 - 90 - clearing.generation_mw.sum())


def test_a_shadow_price_is_the_saving_from_a_larger_limit(tmp_path):
    grid = load_grid(CASES / "plain.m")
    wider = load_text(tmp_path, PLAIN.replace("0\t100\t100\t100", "0\t100.001\t100\t100"))
    before, after = (NodalMarket(g).clear(g.load_mw) for g in (grid, wider))
    saving = (before.cost - after.cost) / 0.001
    np.testing.assert_allclose(before.shadow_price, [0, saving, 0], rtol=1e-4)


def test_reset_gives_a_new_markets_results_bit_for_bit():
    grid = fourteen_plants(150, quadratic=False)
    used, new = NodalMarket(grid), NodalMarket(pickle.loads(pickle.dumps(grid)))
    for demand_mw, free_mw in sunny_hours(37, seed=1):
        used.clear(3 * demand_mw, free_mw, elastic=(np.ones(14), np.full(14, 180)))
    used.reset()
    for hour in sunny_hours(72, seed=2):
        for ours, theirs in zip(used.clear(*hour), new.clear(*hour), strict=True):
            assert np.asarray(ours).tobytes() == np.asarray(theirs).tobytes()


def test_a_result_is_not_changed_by_later_hours():
    market = NodalMarket(load_grid(CASES / "plain.m"))
    first = market.clear([0, 50, 190])
    market.clear([0, 5, 19])
    np.testing.assert_allclose(first.lmp, [26.6, 42.5, 66.35])


def test_curtailment_prices_at_exactly_zero_and_other_surplus_is_spilled():
    market = NodalMarket(load_grid(CASES / "plain.m"), lost_load_price=500)
    market.clear([0, 50, 190])
    curtailed = market.clear([-40, 10, 10], [25, 0, 0])
    assert (curtailed.lmp == 0).all()
    assert (curtailed.curtailed_mw, curtailed.spilled_mw) == pytest.approx((20, 0))
    spilled = market.clear([-40, 10, 10], [15, 0, 0])
    np.testing.assert_allclose(spilled.lmp, -500)
    assert (spilled.curtailed_mw, spilled.spilled_mw) == pytest.approx((15, 5))


def test_demand_at_a_bus_out_of_service_is_shed():
    clearing = NodalMarket(load_grid(CASES / "isolated_generator.m")).clear([7, 0, 50, 190])
    assert clearing.shed_mw == 7
    np.testing.assert_allclose(clearing.lmp, [0, 26.6, 42.5, 66.35])


def test_the_last_resort_takes_over_when_too_many_lines_bind(monkeypatch):
    grid = fourteen_plants(100)
    usual = NodalMarket(grid)
    monkeypatch.setattr(active_set, "MOST_BINDING_LINES", 1)
    cramped = NodalMarket(grid)
    for demand_mw, free_mw in sunny_hours(6):
        expected, clearing = usual.clear(demand_mw, free_mw), cramped.clear(demand_mw, free_mw)
        assert np.count_nonzero(expected.shadow_price) > 1
        np.testing.assert_allclose(clearing.lmp, expected.lmp, atol=1e-5)
        np.testing.assert_allclose(clearing.shadow_price, expected.shadow_price, atol=1e-5)
        assert_physical(grid, demand_mw, clearing)


@needs_public_files
@pytest.mark.usefixtures("without_last_resort")
@pytest.mark.parametrize("name", ["118_ieee__api", "500_goc", "2000_goc"])
def test_deep_shortage_clears_although_every_bus_ties(name):
    grid = load_grid(SHARED / "grids" / f"pglib_opf_case{name}.m")
    market, rng = NodalMarket(grid), np.random.default_rng(0)
    for scale in (2.4, 1.0, 1.9, 2.6, 1.6, 2.2):
        demand_mw = scale * grid.load_mw * rng.uniform(0.8, 1.2, len(grid.buses))
        clearing = market.clear(demand_mw)
        assert_physical(grid, demand_mw, clearing)
    assert clearing.shed_mw > 0


def test_a_loop_flow_that_no_dispatch_can_contain_is_named():
    grid = load_grid(CASES / "phase_shifter.m").with_line_limit(1)
    with pytest.raises(ClearingError, match="phase shifters"):
        NodalMarket(grid).clear(grid.load_mw)


def test_endless_trade_between_unlimited_units_is_named(tmp_path):
    text = PLAIN.replace("250\t0;", "Inf\t-Inf;").replace("0.02\t20", "0\t20")
    grid = load_text(tmp_path, text.replace("0.05\t35", "0\t35")).with_line_limit(np.inf)
    with pytest.raises(ClearingError, match="without limits"):
        NodalMarket(grid).clear(grid.load_mw)


def test_a_jumper_joins_its_buses(tmp_path):
    grid = load_text(tmp_path, PLAIN.replace("0.01\t0.15", "0\t1e-11"))
    clearing = NodalMarket(grid).clear(grid.load_mw)
    np.testing.assert_allclose(clearing.lmp, 20 + 0.04 * 240, atol=1e-5)
    np.testing.assert_allclose(clearing.flow_mw, [160, 80, 110], atol=1e-4)


def test_reactances_that_cancel_are_refused(tmp_path):
    text = PLAIN.replace("2\t3\t0.01\t0.15", "1\t3\t0.01\t-0.2")
    with pytest.raises(GridError, match=r"reactances cancel.*1-3 \(2\)"):
        NodalMarket(load_text(tmp_path, text))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"demand_mw": [1, 2]}, r"shape \(2,\).*3 buses"),
        ({"demand_mw": 5}, "shape"),
        ({"demand_mw": None}, "shape"),
        ({"demand_mw": ["a", 1, 2]}, "not an array of numbers"),
        ({"demand_mw": [1, np.nan, 2]}, "demand_mw is nan at bus 2"),
        ({"demand_mw": [1, 2, np.inf]}, "demand_mw is inf at bus 3"),
        ({"curtailable_mw": [-1, 0, 0]}, "curtailable_mw is -1.0 at bus 1"),
        ({"elastic": ([0, -1, 0], [0, 0, 0])}, "slope_mw is -1.0 at bus 2"),
    ],
)
def test_bad_bids_are_refused(arguments, message):
    with pytest.raises(GridError, match=message):
        NodalMarket(load_grid(CASES / "plain.m")).clear(**{"demand_mw": [1, 2, 3]} | arguments)


@pytest.mark.parametrize("price", [0, -1, np.nan, np.inf])
def test_a_bad_lost_load_price_is_refused(price):
    with pytest.raises(GridError, match="lost_load_price"):
        NodalMarket(load_grid(CASES / "plain.m"), price)


def test_endless_trade_within_one_bus_is_named():
    grid = load_grid("case14")
    units, endless = grid.generators[[0, 0]], np.full(2, np.inf)
    units = replace(
        units, min_mw=-endless, max_mw=endless, quadratic=np.zeros(2), linear=np.array([20.0, 30.0])
    )
    with pytest.raises(ClearingError, match="without limits"):
        NodalMarket(replace(grid, generators=units)).clear(grid.load_mw)
