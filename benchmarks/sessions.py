"""Vehicles beside batteries, against the same convex program in Clarabel."""

import prosumer_env
from benchmarks.measure import command, seconds, spread
from benchmarks.parts import Rows, Settings, versus
from oracles import dated

_APRIL = {"start": "2020-04-01", "days": 30}


def sessions(settings: Settings) -> Rows:
    """Clarabel runs once. Only its own time counts, and not CVXPY's."""
    scenario = prosumer_env.load_scenario("ieee14-vehicles", _APRIL)
    found = prosumer_env.solve(scenario)
    ours = [seconds(lambda: prosumer_env.solve(scenario)) for _ in range(settings.repeats)]
    problem, optimum = dated.planner_problem(scenario)
    problem.solve("CLARABEL")
    theirs = [problem.solver_stats.solve_time] * len(ours)
    yield versus("a month of ieee14-vehicles, s", ours, theirs, "≥ 10×")
    saving = found.idle_daily_generation_cost - optimum().daily_cost
    savings = f"{found.daily_saving:,.1f}", f"{saving:,.1f}"
    yield ["  its saving, $ a day", *savings, f"{found.daily_saving / saving - 1:+.3%}", "< 0.3%"]
    runs = [command("solve ieee14-vehicles --json") for _ in range(settings.repeats)]
    yield ["solve ieee14-vehicles, s", spread([run.seconds for run in runs]), "", "", ""]
    yield ["  its peak memory, MB", spread([run.peak_mb for run in runs], ".0f"), "", "", "< 1,000"]
