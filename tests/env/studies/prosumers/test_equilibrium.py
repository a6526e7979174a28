from dataclasses import replace

import numpy as np
import pytest

import prosumer_env
from oracles.prosumers import planner_prices
from oracles.random_scenarios import random_scenario
from prosumer_env import load_scenario, solve
from prosumer_env.jobs import open_study
from support import SHARED, by_hour, needs_public_files, reference

NO_FADE = {f"population.prosumers.battery.{way}_fade": 0 for way in ("charge", "discharge")}


def assert_matches(result, expected, share):
    effect = np.abs(expected - by_hour(result.lmp_without_storage)).max()
    assert result.converged
    assert np.abs(by_hour(result.lmp) - expected).max() <= max(share * effect, 0.002)


@pytest.mark.parametrize(
    "name", ["ieee14", "ieee14-congested", "deep-storage", "linear-costs", "case30-two-fleets"]
)
def test_built_ins_match_the_reference(name):
    result, expected = solve(name), reference(name)
    assert result.converged
    assert by_hour(result.lmp) == pytest.approx(by_hour(expected["lmp"]), abs=0.002)
    without = by_hour(expected["lmp_without_storage"])
    assert by_hour(result.lmp_without_storage) == pytest.approx(without, abs=1e-3)


@pytest.mark.parametrize("name", ["ieee14", "linear-costs"])
def test_without_fade_the_equilibrium_matches_the_planner(name):
    scenario = load_scenario(name, NO_FADE)
    result = solve(scenario)
    assert_matches(result, planner_prices(scenario), 0.02)
    assert result.data["density"].sum("charge").values == pytest.approx(1)


@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.parametrize(
    "kind",
    [
        {},
        {"linear": True},
        {"fade": False},
        {"fade": False, "linear": True},
        {"solar_kw": 220},
        {"load_kw": 170},
    ],
    ids=["plain", "linear costs", "no fade", "both", "curtailment", "shortage"],
)
def test_random_scenarios_match_the_planner(seed, kind):
    scenario = random_scenario(seed, **kind)
    assert_matches(
        solve(scenario), planner_prices(scenario), 0.005 if kind.get("fade", True) else 0.02
    )


def test_the_error_of_a_spread_density_falls_as_its_grid_is_refined():
    expected, errors = by_hour(reference("deep-storage")["lmp"]), []
    for points in (11, 41, 161):
        found = solve(load_scenario("deep-storage", {"solver.charge_points": points}))
        errors.append(np.abs(by_hour(found.lmp) - expected).max())
    assert errors[0] > 2 * errors[1] > 4 * errors[2]


def test_at_negative_prices_a_days_batteries_take_turns_to_waste_energy():
    paid_at_noon = {"buy": {"price": [100] * 8 + [-50] * 8 + [100] * 8}, "sell": "buy"}
    changes = {"days": 2, "solver": {"charge_points": 41}, "discount": 0.999}
    changes |= {"tariffs.own": paid_at_noon, "population.homes.tariff": "own"}
    result = solve(load_scenario("ieee14-year", changes))
    assert result.exploitability < 1e-3
    assert result.daily_wasted_mwh == 0  # No battery charges and discharges in the same hour.
    assert (by_hour(result.storage_mw)[8:16].sum(axis=1) < -100).sum() >= 2


@pytest.mark.parametrize("name", ["ieee14", "deep-storage"])
def test_without_fade_value_iteration_follows_the_equilibrium(name):
    scenario = load_scenario(name, NO_FADE | {"split": 0.01, "days": 30})
    (run,) = prosumer_env.compare(scenario, ["value-iteration"]).results.values()
    assert run["price_gap"] <= 0.01


def test_exploitability_exposes_a_plan_made_for_other_prices():
    equilibrium = open_study("ieee14").equilibrium
    game = equilibrium.game
    naive = [[(1.0, player.respond(game.base_prices))] for player in game.players]
    assert equilibrium.exploitability < 1e-6
    assert replace(equilibrium, mixtures=naive).exploitability > 0.01


def test_a_solve_that_stops_short_raises_with_its_residual():
    with pytest.raises(prosumer_env.ConvergenceError, match="price residual") as failure:
        solve(load_scenario("deep-storage", {"solver.max_iterations": 2}))
    assert not failure.value.result.converged
    assert failure.value.result.price_residual > 0.1


def test_without_batteries_there_is_no_gap_to_score():
    scenario = load_scenario("case30-two-fleets", {"population": [], "days": 1})
    result = prosumer_env.compare(scenario, ["idle"])
    assert result.equilibrium["lmp"] == result.equilibrium["lmp_without_storage"]
    assert result.results["idle"]["price_gap"] is None


@needs_public_files
def test_a_public_grid_and_series_match_the_planner():
    series = {"file": SHARED / "data" / "ercot_native_load_2020.csv", "column": "ERCOT"}
    battery = load_scenario().to_table()["population"][1]["battery"]
    fields = {
        "days": 2,
        "grid": {
            "case": SHARED / "grids" / "pglib_opf_case118_ieee.m",
            "load": {"profile": series, "scale": 1.4},
        },
        "population": [
            {"name": "homes", "buses": range(10, 110, 10), "agents": 1000, "battery": battery}
        ],
    }
    scenario = load_scenario("ieee14", fields)
    assert_matches(solve(scenario), planner_prices(scenario, days=5), 0.005)
    assert set(prosumer_env.compare(scenario).results) >= {"belief", "idle"}
