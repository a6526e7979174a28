import numpy as np
import pytest

from oracles.storage import planner_day
from prosumer_env import compare, load_scenario, simulate, solve
from support import half_hours, reference

NAMES = ["gb-storage", "gb-storage-cyclic", "gb-storage-two-fleets", "gb-storage-unequal-fleets"]


@pytest.mark.parametrize("name", NAMES)
def test_built_ins_match_the_reference_and_conserve_mass(name):
    result, expected = solve(name), reference("studies")[name]
    assert len(result.price) == 1200
    assert half_hours(result.price) == pytest.approx(expected["price"], abs=0.25)
    assert half_hours(result.storage_mw) == pytest.approx(expected["storage_mw"], abs=60)
    assert result.data["density"].min() >= 0
    assert result.data["density"].sum("charge").values == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_a_random_fleet_and_demand_match_the_planner(seed):
    rng = np.random.default_rng(seed)
    fleets = [
        {
            "name": f"cyclic {cyclic}",
            "devices": int(rng.integers(2e5, 2e6)),
            "capacity_kwh": rng.uniform(8, 40),
            "power_kw": rng.uniform(1.5, 6),
            "loss": rng.uniform(0.05, 0.4),
            "start_mean": rng.random(),
            "start_sd": rng.uniform(0.2, 1),
            "cyclic": cyclic,
            "end_charge": rng.random(),
            "end_cost": 10 ** rng.uniform(2, 5),
        }
        for cyclic in (False, True)
    ]
    changes = {
        "step_hours": 0.25,
        "fleet": fleets,
        "market.demand": rng.uniform(22_000, 48_000, 12),
    }
    scenario = load_scenario("gb-storage", changes)
    result, (price, storage_mw) = solve(scenario), planner_day(scenario)
    assert half_hours(result.price) == pytest.approx(half_hours(price), abs=0.25)
    assert half_hours(result.storage_mw) == pytest.approx(half_hours(storage_mw), abs=60)


def test_the_error_falls_as_the_grids_are_refined():
    expected, errors = reference("studies")["gb-storage-cyclic"]["storage_mw"], []
    for hours, points in (0.5, 16), (0.1, 61), (0.02, 241):
        result = solve(
            load_scenario(
                "gb-storage-cyclic", {"step_hours": hours, "solver.charge_points": points}
            )
        )
        errors.append(np.abs(half_hours(result.storage_mw) - expected).max())
    assert errors[0] > 2 * errors[1] > 4 * errors[2]


@pytest.mark.no_cover
def test_a_million_devices_match_the_pde_and_end_where_they_began():
    (run,) = compare("gb-storage-unequal-fleets", ["equilibrium"]).results.values()
    assert run["agents"] == 1_000_000
    assert run["demand_gap"] <= 0.01
    assert run["largest_cyclic_miss"] <= 0.01


def test_naive_devices_earn_less_and_ten_times_as_many_make_a_new_peak():
    planned, naive, crowd = compare(
        load_scenario("gb-storage", {"fleet.homes.sample": 2000})
    ).results.values()
    assert (
        planned["daily_profit"]["homes"]
        > naive["daily_profit"]["homes"]
        > 0
        > crowd["daily_profit"]["homes"]
    )
    assert crowd["peak_demand_mw"] > 44_973 > planned["peak_demand_mw"]


@pytest.mark.no_cover
def test_replanning_without_error_to_a_fixed_end_is_the_one_shot_solution():
    changes = {"days": 1, "solver": {"charge_points": 501}, "fleet.homes.sample": 200_000}
    scenario = load_scenario(
        "gb-storage-receding", changes | {"receding": {"error_mw": [0], "fixed_end": True}}
    )
    replanned, once = simulate(scenario), solve(scenario)
    assert replanned.storage_mw == pytest.approx(once.storage_mw, abs=10)
    assert replanned.price == pytest.approx(once.price, abs=0.1)


def test_profit_falls_as_the_forecast_worsens():
    changes = {"days": 8, "step_hours": 1, "receding.error_mw": [0, 1000, 3000]}
    profits = [
        run["daily_profit"]["homes"]
        for run in compare(load_scenario("gb-storage-receding", changes)).results.values()
    ]
    assert profits[0] > profits[1] > profits[2]


def test_a_demand_file_keeps_its_half_hours_and_must_cover_the_day(cli, tmp_path):
    demand = solve("gb-storage").data["inflexible_demand"].values[::25]
    rows = [f"2019-01-15 {i // 2:02}:{i % 2 * 30:02},{mw:.0f}\n" for i, mw in enumerate(demand)]
    job = "solve", "gb-storage", "--set", 'market.demand={ file = "day.csv" }', "--json"
    (tmp_path / "day.csv").write_text("time,mw\n" + "".join(rows))
    assert cli(*job).json["price"] == pytest.approx(solve("gb-storage").price)
    (tmp_path / "day.csv").write_text("time,mw\n" + "".join(rows[:30]))
    assert cli(*job).refused("market.demand", "does not cover", "15:00")


def test_a_falling_curve_or_an_uneven_step_is_refused(cli):
    assert cli("solve", "gb-storage", "--set", "market.price_curve.3=[41000, 40]").refused(
        "falls with demand"
    )
    assert cli("solve", "gb-storage", "--set", "step_hours=0.7").refused("divide a day")
