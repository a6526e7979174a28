import numpy as np
import pytest

from prosumer_env import compare, load_scenario, solve
from prosumer_env.equilibrium import Elastic
from prosumer_env.jobs import open_study
from prosumer_grids.cones import ConePrograms

COARSE = {"step_s": 120, "solver": {"temperature_points": 41, "cohorts": 3, "tolerance": 0.05}}


@pytest.fixture(scope="module")
def fridges():
    return compare("gb-fridges", ["equilibrium"])


def test_the_equilibrium_converges_and_both_sides_save(fridges):
    found = fridges.equilibrium
    assert found["converged"]
    assert found["exploitability_share"] <= 0.01
    assert found["inflexible_load_mw"] == pytest.approx([788] * 1440, rel=0.02)
    assert (
        min(found["device_saving"], found["generation_saving"], found["net_generation_saving"]) > 0
    )


def test_prices_are_the_markets_own_within_25_mw_of_the_bid(fridges):
    """Prices p are the market's own at the bid that minimises cost - p·bid."""
    found, market = fridges.equilibrium, open_study("gb-fridges").market
    bids = np.transpose([found["load_mw"], np.negative(found["response_mw"])])
    for step, prices in enumerate(np.transpose([found["price"], found["response_price"]])):
        nearest = market.clear_step(step, bids[step], (np.full(2, 2000.0), prices))
        assert np.abs(nearest.prices - prices).max() * 2000 <= 25


def test_devices_match_the_pde_and_hold_their_band(fridges):
    run, density = fridges.results["equilibrium"], fridges.data["density"]
    assert run["load_gap"] <= 0.03
    assert run["outside_band_c"] == 0
    assert density.min() >= 0
    assert density.sum("warmth").values == pytest.approx(1, abs=1e-9)


def test_eight_appliances_share_the_load_equally_and_one_market():
    scenario = load_scenario(
        "gb-appliances", {"solver": {"temperature_points": 31, "cohorts": 2, "tolerance": 0.1}}
    )
    loads = [each.devices * each.appliance().mean_power_w / 1e6 for each in scenario.appliance]
    assert loads == pytest.approx([788 / 8] * 8, rel=1e-3)
    assert min(solve(scenario).device_saving_by_appliance.values()) > 0


def test_savings_fall_as_more_take_part_and_vanish_with_none():
    none, few, everyone = (
        solve(load_scenario("gb-fridges", COARSE | {"participation": share}))
        for share in (0, 0.2, 1)
    )
    assert few.device_saving > everyone.device_saving
    assert (none.load_mw, none.generation_saving) == (none.inflexible_load_mw, 0)
    assert np.mean(few.load_mw) == pytest.approx(788, rel=0.01)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        (
            "appliance.fridge-freezer.cools_toward_c=-18",
            ["fridge-freezer", "cannot hold its band", "00:00"],
        ),
        ("appliance.fridge-freezer.band_c=[-21, -20.8]", ["cannot hold its band", "60 s"]),
        ("market.frequency.nadir=1e9", ["nadir", "At 00:00"]),
        ("market.demand=[30000, 90000]", ["balance", "At 12:00"]),
    ],
)
def test_what_cannot_be_held_names_the_constraint_and_the_time(cli, setting, words):
    assert cli("solve", "gb-fridges", "--set", setting).refused(*words)


def test_clarabel_clears_the_steps_whose_quick_answer_is_not_optimal(monkeypatch):
    study = open_study(load_scenario("gb-fridges", {"step_s": 300}))
    bids, ones = study.ordinary_mw, np.ones_like(study.ordinary_mw)
    cases, improve = (None, Elastic(30 * ones, 100 * ones)), ConePrograms.improve
    quick = [study.market.clear(bids, elastic) for elastic in cases]

    def spoil(programs, curvature, linear, bounds, x, duals):
        improve(programs, curvature, linear, bounds, x, duals)
        x[::2] *= 1.01

    monkeypatch.setattr(ConePrograms, "improve", spoil)
    for elastic, expected in zip(cases, quick, strict=True):
        day = study.market.clear(bids, elastic)
        assert day.prices == pytest.approx(expected.prices, rel=1e-3, abs=0.05)
        assert day.output_mw == pytest.approx(expected.output_mw, abs=2)
