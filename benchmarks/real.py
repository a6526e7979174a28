"""Real years, homes and prices."""

import json
import tempfile

import numpy as np

import prosumer_env
from benchmarks import peers
from benchmarks.measure import command, python, ratios, seconds, spread
from benchmarks.parts import Rows, Settings, rundcopp, versus
from oracles.dated import planner_problem
from prosumer_env.jobs import open_study
from prosumer_grids import NodalMarket

_NO_FADE = {f"population.homes.battery.{way}_fade": 0 for way in ("charge", "discharge")}
_ROUNDS = """
import json, sys, time, prosumer_env
from prosumer_env.jobs import open_study
open_study(prosumer_env.load_scenario("ieee14-year", {"days": 2})).equilibrium
study = open_study(prosumer_env.load_scenario("ieee14-year", json.loads(sys.argv[1])))
study.model.cycle.base_prices
started = time.perf_counter()
rounds = len(study.equilibrium.rounds)
open(sys.argv[2], "w").write(str((time.perf_counter() - started) / rounds))
"""


def year(settings: Settings) -> Rows:
    """Against one solve of the planner's program by Clarabel, with CVXPY's compilation left out."""
    found, scenario = prosumer_env.solve("ieee14-year"), prosumer_env.load_scenario("ieee14-year")
    runs = [command("solve ieee14-year --json") for _ in range(settings.repeats)]
    peer, cost = _clarabel(scenario)
    yield versus("solve ieee14-year, s", [run.seconds for run in runs], [peer] * len(runs), "≥ 5×")
    yield ["  its peak memory, MB", spread([run.peak_mb for run in runs], ".0f"), "", "", "< 1,000"]
    yield _agreement(found, cost)
    week = prosumer_env.load_scenario("ieee14-homes", {"start": "2020-04-10", "days": 7})
    found, (peer, cost) = prosumer_env.solve(week), _clarabel(week)
    ours = [seconds(lambda: prosumer_env.solve(week)) for _ in range(settings.repeats)]
    yield versus("solve a week of ieee14-homes, s", ours, [peer] * len(ours), "> 1×")
    yield _agreement(found, cost)


def month(settings: Settings) -> Rows:
    """April with no fade, against PyPSA with HiGHS. Costs are linear, which HiGHS solves best."""
    linear = {f"grid.generators.{plant}.quadratic": 0 for plant in range(8)}
    changes = {"start": "2020-04-01", "days": 30} | _NO_FADE | linear
    scenario = prosumer_env.load_scenario("ieee14-year", changes)
    found, _ = prosumer_env.solve(scenario), peers.pypsa_run(scenario)
    pairs = [
        (seconds(lambda: prosumer_env.solve(scenario)), *peers.pypsa_run(scenario))
        for _ in range(settings.repeats)
    ]
    ours, theirs, costs = zip(*pairs, strict=True)
    yield versus("a month with no fade, or PyPSA, s", ours, theirs, "≥ 3×")
    yield _agreement(found, costs[0])


def many_hours(settings: Settings) -> Rows:
    """A year of hours on 14 buses with binding lines, against `rundcopp` and a warm HiGHS."""
    model = open_study("ieee14-year").model
    loads_mw = 0.8 * model.cycle.conditions.load_mw  # Which the plants can serve with no farm.
    market, rows = NodalMarket(model.grid), []
    prices = market.clear_many(loads_mw).lmp
    for _ in range(settings.repeats):
        together = seconds(lambda: market.clear_many(loads_mw)) / len(loads_mw)
        singly = seconds(lambda: [market.clear(load_mw) for load_mw in loads_mw[:2000]]) / 2000
        highs, by_highs = peers.warm_highs(model.grid, loads_mw[:2000])
        slow, by_pandapower = rundcopp(model.grid, loads_mw[:24])
        rows.append(1e6 * np.array([together, singly, highs, slow]))
    together, singly, highs, slow = np.transpose(rows)
    yield versus("clear_many, or rundcopp, µs an hour", together, slow, "≥ 5,000×", ",.0f")
    yield versus("clear_many, or warm HiGHS, µs", together, highs, "")
    yield versus("clear, or warm HiGHS, µs", singly, highs, "")
    error = max(np.abs(prices[: len(each)] - each).max() for each in (by_highs, by_pandapower))
    yield ["  largest price difference, $/MWh", f"{error:.1g}", "", "", "< 0.01"]


def planners(settings: Settings) -> Rows:
    """Belief agents off the plain path, against the same run on it. Ratios are of speed."""
    sunny = {"start": "2020-04-01", "days": 14, "grid.solar.0.peak_mw": 3000}
    sunny |= {"grid.solar.1.peak_mw": 2000, "grid.line_limit_mw": 2000}
    fortnight = {"start": "2020-04-01", "days": 14}
    cases = {
        "negative prices, or none, s": ("ieee14-year", sunny, "grid.curtailment_price", -25, 0),
        "time-of-use, or wholesale, s": (
            "ieee14-homes",
            fortnight,
            "population.homes.tariff",
            "time-of-use",
            "wholesale",
        ),
    }
    for label, (name, changes, key, *values) in cases.items():
        scenarios = [prosumer_env.load_scenario(name, changes | {key: value}) for value in values]
        results = [prosumer_env.simulate(scenario) for scenario in scenarios]
        pairs = [
            [seconds(lambda s=scenario: prosumer_env.simulate(s)) for scenario in scenarios]
            for _ in range(settings.repeats)
        ]
        yield versus(label, *zip(*pairs, strict=True), "≥ 0.33×")
        if negative := float((results[0].data["lmp"] < 0).mean()):
            yield ["  share of hours that are negative", f"{negative:.2f}", "", "", ""]


def whole_years(settings: Settings) -> Rows:
    """Once each, since they take minutes."""
    command("compare ieee14-homes --days 2 --set split=0.001")
    homes, plain = (command(f"compare {name} --json") for name in ("ieee14-homes", "ieee14-year"))
    ratio = f"{homes.seconds / plain.seconds:.3g}×"
    yield [
        "compare ieee14-homes, or -year, s",
        f"{homes.seconds:.3g}",
        f"{plain.seconds:.3g}",
        ratio,
        "< 10×",
    ]
    yield ["  its peak memory, MB", f"{homes.peak_mb:.0f}", f"{plain.peak_mb:.0f}", "", "< 2,000"]


def solver_scaling(settings: Settings) -> Rows:
    """A round of `solve`, and the whole process's memory, against a tenth of the size."""
    (homes,) = prosumer_env.load_scenario("ieee14-year").to_table()["population"]
    tenths = [homes | {"name": str(part), "agents": 600} for part in range(10)]
    small = {"days": 36}
    for label, large in {"days": {"days": 360}, "fleets": small | {"population": tenths}}.items():
        pairs = [[*_round(large), *_round(small)] for _ in range(settings.repeats)]
        large_ms, large_mb, small_ms, small_mb = zip(*pairs, strict=True)
        for name, top, bottom in (
            (f"10× the {label}, ms a round", large_ms, small_ms),
            ("  its peak memory, MB", large_mb, small_mb),
        ):
            yield [name, spread(top), spread(bottom), spread(ratios(top, bottom)) + "×", "≤ 12×"]


def beside_clarabel(
    label: str, scenario: prosumer_env.Scenario, settings: Settings, bound: str
) -> Rows:
    """Time `solve` against one run of Clarabel, and say how far apart their savings are."""
    found = prosumer_env.solve(scenario)
    ours = [seconds(lambda: prosumer_env.solve(scenario)) for _ in range(settings.repeats)]
    theirs, daily_cost = _clarabel(scenario)
    yield versus(label, ours, [theirs] * len(ours), "≥ 10×")
    yield _agreement(found, daily_cost, bound)


def _clarabel(scenario: prosumer_env.Scenario) -> tuple[float, float]:
    problem, optimum = planner_problem(scenario)
    problem.solve("CLARABEL")
    return problem.solver_stats.solve_time, optimum().daily_cost


def _agreement(found: prosumer_env.Result, daily_cost: float, bound: str = "< 0.2%") -> list[str]:
    saving = found.idle_daily_generation_cost - daily_cost
    apart = f"{abs(found.daily_saving / saving - 1):.3%}"
    return [
        "  its saving, $ a day",
        f"{found.daily_saving:,.1f}",
        f"{saving:,.1f}",
        apart,
        bound,
    ]


def _round(changes: dict[str, object]) -> tuple[float, float]:
    with tempfile.NamedTemporaryFile("r") as answer:
        usage = python("-c", _ROUNDS, json.dumps(changes), answer.name)
        return 1e3 * float(answer.read()), usage.peak_mb
