"""A month under a demand charge, against the same convex program in Clarabel."""

import prosumer_env
from benchmarks.measure import seconds
from benchmarks.parts import Rows, Settings, versus
from oracles import dated

_SEPTEMBER = {"start": "2020-09-01", "days": 30, "population.homes.tariff": "capacity"}


def demand_charge(settings: Settings) -> Rows:
    """Clarabel takes minutes, so it runs once. Only its own time counts, and not CVXPY's."""
    scenario = prosumer_env.load_scenario("ieee14-homes", _SEPTEMBER)
    found = prosumer_env.solve(scenario)
    ours = [seconds(lambda: prosumer_env.solve(scenario)) for _ in range(settings.repeats)]
    problem, optimum = dated.planner_problem(scenario)
    problem.solve("CLARABEL")
    theirs = [problem.solver_stats.solve_time] * len(ours)
    yield versus("a month under capacity, s", ours, theirs, "≥ 10×")
    saving = found.idle_daily_generation_cost - optimum().daily_cost
    savings = f"{found.daily_saving:,.0f}", f"{saving:,.0f}"
    yield ["  its saving, $ a day", *savings, f"{found.daily_saving / saving - 1:+.2%}", "< 2%"]
