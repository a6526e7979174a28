"""A year of the day-ahead market."""

import time

import cvxpy as cp
import numpy as np

import prosumer_env
from benchmarks.measure import command, ratios, spread
from benchmarks.parts import Rows, Settings, versus
from oracles.rolling import bidders_problem, read_on
from prosumer_env.jobs import open_study
from prosumer_env.scenarios.forecasts import corrected

_EVERY_DAYS = 15


def bidding(settings: Settings) -> Rows:
    """Clarabel solves every fifteenth day's program, and its time is scaled to the year."""
    command("simulate ieee14-crowd --agents bidding --days 1 --json")
    pairs = [
        (
            command("simulate ieee14-crowd --agents bidding --json"),
            command("solve ieee14-crowd --json"),
        )
        for _ in range(settings.repeats)
    ]
    year, solve = ([usage.seconds for usage in each] for each in zip(*pairs, strict=True))
    yield [
        "a year of bidding, over solve, s",
        spread(year),
        spread(solve),
        spread(ratios(year, solve)),
        "≤ 8×",
    ]
    yield [
        "  its peak memory, MB",
        spread([run.peak_mb for run, _ in pairs], ".0f"),
        "",
        "",
        "< 1,000",
    ]
    ours, theirs = _midnights()
    yield versus("  against Clarabel's programs, s", year, [theirs] * len(year), "≥ 5×")
    yield versus("  its midnights alone, s", [ours], [theirs], "")


def _midnights() -> tuple[float, float]:
    """The seconds that a year's bids take us, and Clarabel without CVXPY's compilation."""
    scenario = prosumer_env.load_scenario("ieee14-crowd", {"split": 0.001})
    study = open_study(scenario)
    run, ours, theirs = study.simulation("bidding"), 0.0, []
    for day in range(scenario.days):
        started = time.perf_counter()
        run.open_day()
        ours += time.perf_counter() - started
        if day % _EVERY_DAYS == 0:
            charge = (
                run.populations[0].charge.reshape(len(study.model.fleet_buses), -1).mean(axis=1)
            )
            problem, _ = bidders_problem(scenario, read_on(scenario, corrected, day), charge)
            problem.solve(cp.CLARABEL)
            theirs.append(problem.solver_stats.solve_time)
        for _ in range(24):
            run.step()
    return ours, float(np.mean(theirs)) * scenario.days
