import cvxpy as cp
import numpy as np
import pytest

from oracles.prosumers import mean_demand
from prosumer_env import compare, load_scenario, solve
from prosumer_env.jobs import open_study
from support import by_hour, reference

STUDIES = reference("studies")


@pytest.mark.parametrize("name", ["ev-wardrop", "ev-mean-field"])
def test_built_ins_match_the_reference(name):
    result = solve(name)
    for key, expected in STUDIES[name].items():
        assert result.summary[key] == pytest.approx(expected, abs=0.05)
    assert result.price == pytest.approx(result.marginal_cost, abs=0.05)


def random_classes(rng, slices):
    return [
        {
            "name": name,
            "vehicles": int(rng.integers(1000, 5000)),
            "driving_kwh": rng.uniform(0, 8, slices),
            "wish_kwh": rng.uniform(10, 50, slices),
            "weight": rng.uniform(0.002, 0.1),
            "start_kwh": rng.uniform(20, 40),
        }
        for name in "ab"
    ]


def wardrop_vehicle(fleet):
    """One vehicle's charging, its discomfort, and its constraints."""
    charging = cp.Variable(len(fleet.driving_kwh), nonneg=True)
    after = fleet.start_kwh + cp.cumsum(charging - np.array(fleet.driving_kwh))
    discomfort = fleet.weight * cp.sum_squares(
        cp.hstack([fleet.start_kwh, after[:-1]]) - np.array(fleet.wish_kwh)
    )
    return charging, discomfort, [after >= 0, after[-1] == fleet.start_kwh]


@pytest.mark.parametrize("seed", range(3))
def test_several_classes_under_the_price_rule_match_a_convex_solver_and_none_deviates(seed):
    rng = np.random.default_rng(seed)
    cost, target = rng.uniform(50, 500, 6), rng.uniform(0, 8, 6)
    dispatch = {"marginal_cost": cost, "price_slope": 0.3, "target_kwh": target}
    scenario = load_scenario("ev-wardrop", {"dispatch": dispatch, "fleet": random_classes(rng, 6)})
    result, shares = solve(scenario), np.array([fleet.vehicles for fleet in scenario.fleet], float)
    plans, discomforts, limits = zip(*map(wardrop_vehicle, scenario.fleet), strict=True)
    mean, discomfort = (
        sum(s * x for s, x in zip(shares / shares.sum(), parts, strict=True))
        for parts in (plans, discomforts)
    )
    potential = discomfort + cost / 1000 @ (mean + 0.15 * cp.square(mean - target))
    cp.Problem(cp.Minimize(potential), [*limits[0], *limits[1]]).solve(cp.CLARABEL)
    assert result.charging == pytest.approx(mean.value, abs=0.01)
    assert result.price == pytest.approx(cost * (1 + 0.3 * (mean.value - target)), abs=1)
    for fleet in scenario.fleet:
        charging, discomfort, constraints = wardrop_vehicle(fleet)
        whole = discomfort + np.array(result.price) / 1000 @ charging
        least = cp.Problem(cp.Minimize(whole), constraints).solve(cp.CLARABEL)
        charging.value = np.array(result.charging_by_fleet[fleet.name])
        assert whole.value == pytest.approx(least, abs=1e-4)


def test_the_papers_nested_loop_ends_where_the_solver_does():
    scenario = load_scenario("ev-wardrop", {"fleet.cars.weight": 0.01})
    target, cost = np.array([0, 0, 0, 49.6]), np.array([0.32, 0.47, 0, 0])
    charging, discomfort, constraints = wardrop_vehicle(scenario.fleet[0])
    for _ in range(60):
        potential = discomfort + cost @ (charging + 0.05 * cp.square(charging - target))
        cp.Problem(cp.Minimize(potential), constraints).solve(cp.CLARABEL)
        target = charging.value
    assert solve(scenario).charging == pytest.approx(target, abs=0.01)


@pytest.mark.parametrize("seed", range(2))
def test_the_mean_field_matches_a_finely_stepped_convex_program(seed):
    rng, fine = np.random.default_rng(seed), 200
    fleet = random_classes(rng, 5)[0] | {
        "model": "mean-field",
        "effort": rng.uniform(0.1, 1),
        "end_weight": 3,
    }
    cost = rng.uniform(0, 2000, 5)
    result = solve(
        load_scenario("ev-mean-field", {"dispatch.marginal_cost": cost, "fleet": [fleet]})
    )
    charging = cp.Variable(5 * fine)
    rise = (charging - np.repeat(fleet["driving_kwh"], fine)) / fine
    midway = fleet["start_kwh"] + cp.cumsum(rise) - rise / 2
    running = np.repeat(cost / 1000, fine) @ charging + fleet["effort"] / 2 * cp.sum_squares(
        charging
    )
    running += fleet["weight"] * cp.sum_squares(midway - np.repeat(fleet["wish_kwh"], fine))
    cp.Problem(cp.Minimize(running / fine + 1.5 * cp.square(cp.sum(rise)))).solve(cp.CLARABEL)
    assert result.charging == pytest.approx(charging.value.reshape(5, fine).mean(axis=1), abs=1e-3)


def test_a_hundred_thousand_noisy_vehicles_match_the_theory_within_sampling_error():
    result = compare(
        load_scenario("ev-mean-field", {"fleet.cars.capacity_kwh": 70}), ["equilibrium"]
    )
    theory, run = result.equilibrium, result.results["equilibrium"]
    error = 4 * np.array(theory["charging_sd"]) / np.sqrt(100_000)
    assert run["agents"] == 100_000
    assert (np.abs(np.subtract(run["charging"], theory["charging"])) < error).all()
    assert (
        np.abs(np.subtract(run["charging_sd"], theory["charging_sd"])) < error / np.sqrt(2)
    ).all()
    for key in ("negative_charging_share", "impossible_charge_share"):
        assert 0.001 < run[key] == pytest.approx(theory[key], rel=0.1)


def test_robust_dispatch_plans_less_in_dear_slices_so_their_prices_rise():
    result = solve("ev-robust")
    charging, sd, target, cost = (
        np.array(result.summary[key])
        for key in ("charging", "charging_sd", "target", "marginal_cost")
    )
    assert target.sum() == pytest.approx(charging.sum())
    assert target[:2] == pytest.approx((charging - sd)[:2])
    assert result.price == pytest.approx(cost * (1 + 0.1 * (charging - target)), abs=0.05)


def test_charging_on_the_grid_matches_the_reference():
    result, expected = solve("ev-ieee14"), STUDIES["ev-ieee14"]
    assert by_hour(result.lmp) == pytest.approx(by_hour(expected["lmp"]), abs=0.05)
    saving = expected["generation_cost_on_arrival"] - expected["generation_cost"]
    assert result.generation_cost_on_arrival - result.generation_cost == pytest.approx(
        saving, rel=0.01
    )
    assert result.peak_demand_mw < result.peak_demand_mw_on_arrival


def test_with_no_wind_the_net_peak_and_the_ramp_are_those_of_demand():
    result = solve(load_scenario("ev-ieee14", {"grid.wind": []}))
    demand_mw = (result.data["other_demand"] + result.data["demand_on_arrival"]).values
    assert result.net_peak_mw_on_arrival == pytest.approx(demand_mw.max())
    assert result.largest_ramp_mw_on_arrival == pytest.approx(np.diff(np.tile(demand_mw, 2)).max())
    assert solve("ev-ieee14").net_peak_mw < result.net_peak_mw


def test_congestion_rent_is_what_buyers_pay_beyond_what_sellers_get():
    scenario = load_scenario("ev-ieee14", {"grid.line_limit_mw": 500, "grid.wind": []})
    result = solve(scenario)
    prices, plants = by_hour(result.lmp), scenario.grid.generators
    output = np.clip(
        (prices - [p.linear for p in plants]) / [2 * p.quadratic for p in plants], 0, 600
    )
    withdrawn = mean_demand(scenario)[0] + open_study(scenario).equilibrium.demand_mw - output
    assert result.congestion_rent == pytest.approx(np.vdot(prices, withdrawn), rel=1e-3)
    assert min(result.binding_line_hours, result.saving) > 0


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("fleet.cars.plugged_in=[2]", ["10 kWh a day", "at most 7"]),
        ("fleet.cars.capacity_kwh=8", ["empties the battery in slice 17"]),
        ("fleet.cars.driving_kwh=[1, 2]", ["2 values for 24"]),
        ("fleet.cars.model=mean-field", ["start_kwh"]),
    ],
)
def test_driving_that_cannot_be_covered_is_refused(cli, setting, words):
    assert cli("solve", "ev-ieee14", "--set", setting).refused("fleet.cars", *words)
