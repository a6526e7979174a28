"""The proximal rule's later rounds, against the planner's convex program."""

import numpy as np
import pytest

from oracles.dated import planner_optimum
from oracles.random_scenarios import random_dated_scenario
from prosumer_env import load_scenario, solve
from prosumer_env.equilibrium import proximal
from support import SHARED, by_hour, needs_public_files


def assert_is_the_planners(result, scenario):
    best, idle = planner_optimum(scenario), planner_optimum(scenario, batteries=False)
    assert result.iterations > proximal._EARLY_ROUNDS
    assert result.daily_saving == pytest.approx(idle.daily_cost - best.daily_cost, rel=0.002)
    error, effect = (np.linalg.norm(lmp - best.lmp) for lmp in (by_hour(result.lmp), idle.lmp))
    assert error < 0.01 * effect


@needs_public_files
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.no_cover
def test_a_fleet_with_no_fade_at_every_bus_of_a_congested_grid_converges():
    battery = {"capacity_kwh": 60, "power_kw": 30, "efficiency": 0.99}
    battery |= {"charge_fade": 0, "discharge_fade": 0}
    case = SHARED / "grids" / "pglib_opf_case118_ieee__api.m"
    fields = {
        "days": 1,
        "grid": {"case": case, "load": {"profile": "caiso-load"}},
        "population": [{"name": "homes", "agents": 300, "battery": battery}],
    }
    scenario = load_scenario("ieee14", fields)
    assert_is_the_planners(solve(scenario), scenario)


@pytest.mark.parametrize("fade", [True, False], ids=["fade", "no fade"])
def test_the_later_rounds_also_solve_a_run_of_days(fade, monkeypatch):
    monkeypatch.setattr(proximal, "_EARLY_ROUNDS", 10)
    scenario = random_dated_scenario(0, days=4, fade=fade, linear=True)
    assert_is_the_planners(solve(scenario), scenario)
