"""A year of a market that is made from its own history."""

import numpy as np

import prosumer_env
from benchmarks.measure import command, python, seconds
from benchmarks.parts import Rows, Settings, versus
from oracles.history import planner_problem, shifted

_CURVE = [[0, 0], [15_000, 60], [40_000, 110], [55_000, 180], [65_000, 400]]


def history(settings: Settings) -> Rows:
    """Germany's 2024, against `solve ieee14-year` and against Clarabel.

    Clarabel gets a given curve, since the program is then exactly a quadratic one. Its time leaves
    out CVXPY's compilation and the reading of files, so ours is given both with and without that.
    """
    path = settings.grids.parent / "reference" / "history" / "germany.toml"
    if not path.exists():
        yield [f"solve {path.name}", "not found: see --grids", "", "", ""]
        return

    def solve(*flags: str) -> float:
        return python("-m", "prosumer_env", "solve", str(path), "--json", *flags).seconds

    def pair() -> tuple[float, float]:
        return solve(), command("solve ieee14-year --json").seconds

    pair()  # So that every kernel is compiled.
    pairs = [pair() for _ in range(settings.repeats)]
    yield versus("solve Germany, or ieee14-year, s", *zip(*pairs, strict=True), "≥ 1×")
    scenario = prosumer_env.load_scenario(path, {"history.curve": _CURVE})
    supply, ours, peers = scenario.supply, [], []
    price_at = shifted(_CURVE, supply.forecast_mw[supply.run], supply.price[supply.run])
    knots_mw, net_mw = np.array(_CURVE)[1:-1, 0], supply.net_mw[supply.run].ravel()
    for _ in range(settings.repeats):
        problem, optimum = planner_problem(price_at, knots_mw, net_mw, scenario.population[0])
        ours.append(solve("--set", f"history.curve={_CURVE}"))
        problem.solve("CLARABEL")
        peers.append(problem.solver_stats.solve_time)
    yield versus("  on a given curve, or Clarabel, s", ours, peers, "")
    alone = [seconds(lambda: prosumer_env.solve(scenario)) for _ in range(settings.repeats + 1)]
    yield versus("  with its files already read, s", alone[1:], peers, "")
    found, saving = prosumer_env.solve(scenario).daily_saving, optimum()[0]
    apart = f"{abs(found / saving - 1):.3%}"
    yield ["  its saving, € a day", f"{found:,.0f}", f"{saving:,.0f}", apart, "< 0.2%"]
