"""Reproduce Feng and Liu's prices, charging, beliefs and volatility.

Two experiments are this project's own: herding, and the price gap against the number of agents.
"""

from collections.abc import Iterator

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_env.jobs import compare, load_scenario, simulate
from prosumer_env.jobs.result import Result
from prosumer_env.progress import Progress
from prosumer_env.report.charts import Chart, axes, error_bars, lines, marked_lines, single
from prosumer_env.report.tables import TextTable
from prosumer_env.reproduction.page import Page, retitled
from prosumer_env.sweeps.statistics import mean_and_half_width

_BUS = 3
_CASES = {
    "With notice": ("belief", True, 0.348),
    "Without notice": ("belief", False, 0.370),
    "No storage": ("idle", True, 0.484),
}
"""For each case: the kind of agent, whether it has notice of shocks, and the paper's volatility."""
_SIZES = (10, 30, 100, 300, 1000, 3000)


def reproduce(quick: bool, progress: Progress) -> Page:
    settings: dict[str, object] = {"split": 0.01, "days": 12} if quick else {}
    with_shocks = load_scenario("ieee14-shocks", settings)
    shocks = compare(with_shocks, ["belief", "idle"], progress=progress)
    kinds = ["belief", "value-iteration-yesterday", "idle"]
    herding = compare(load_scenario("ieee14", settings), kinds, progress=progress)
    volatility = _volatilities(settings, 2 if quick else 10, progress)
    ratio = np.mean(volatility["With notice"]) / np.mean(volatility["No storage"])
    parts: list[TextTable | Chart] = [
        _volatility_table(volatility),
        _herding_table(herding),
        _ten_days(shocks, "first", slice(None, 10 * DAY_HOURS)),
        _ten_days(shocks, "last", slice(-10 * DAY_HOURS, None)),
        *retitled(
            shocks, storage="Charging and discharging by hour", belief_error="The error of beliefs"
        ),
        *retitled(herding, mean_day="Herding: the mean day", price_gap="Herding: the price gap"),
        _ten_days(herding, "last", slice(-10 * DAY_HOURS, None), "Herding: prices"),
        *_by_size(settings, _SIZES[:2] if quick else _SIZES, 2 if quick else 5, progress),
    ]
    answer = (
        f"With belief agents, volatility at bus {_BUS} is {ratio:.2f} of that without storage. "
        "The paper has 0.72."
    )
    return Page("Feng and Liu, reproduced", answer, parts)


def _herding_table(herding: Result) -> TextTable:
    rows = []
    for kind, run in herding.results.items():
        scores = run["price_gap"], run["profit_share"], run["volatility"][str(_BUS)]
        rows.append([kind, *(f"{score:.3f}" for score in scores)])
    header = ["Agents", "Price gap", "Profit share", "Volatility ($/MWh)"]
    return TextTable("Herding, on ieee14", header, rows)


def _ten_days(result: Result, which: str, hours: slice, what: str = "Prices") -> Chart:
    prices = result.data["lmp"].sel(bus=_BUS).isel(time=hours)
    traces = lines(prices["agents"].values, prices["time"] / DAY_HOURS, prices.values, width=1.3)
    name = f"{what[:4].lower()}_{which}_days"
    title = f"{what} at bus {_BUS} over the {which} ten days"
    caption = "Every kind of agent meets the same load, wind and shocks."
    layout = axes("Time (days)", "Price ($/MWh)")
    return Chart(name, title, caption, single(*traces), layout, wide=True)


def _volatilities(
    settings: dict[str, object], seeds: int, progress: Progress
) -> dict[str, list[float]]:
    found: dict[str, list[float]] = {}
    for case, (agents, notice, _) in _CASES.items():
        for seed in range(seeds):
            changes = settings | {"seed": seed, "population.prosumers.belief.notice": notice}
            run = simulate(load_scenario("ieee14-shocks", changes), agents)
            found.setdefault(case, []).append(run.volatility[str(_BUS)])
            progress(case, seed + 1, seeds)
    return found


def _interval(values: list[float]) -> str:
    mean, half_width = mean_and_half_width(values)
    return f"{mean:.3f} ± {half_width:.3f}"


def _volatility_table(found: dict[str, list[float]]) -> TextTable:
    rows = [[case, _interval(found[case]), f"{paper:.3f}"] for case, (*_, paper) in _CASES.items()]
    effect = np.subtract(found["With notice"], found["Without notice"]).tolist()
    rows.append(["Effect of notice, seed by seed", _interval(effect), "-0.022"])
    title = f"Volatility at bus {_BUS} over {len(effect)} seeds ($/MWh)"
    return TextTable(title, ["", "Ours, with 95% interval", "The paper"], rows)


def _by_size(
    settings: dict[str, object], sizes: tuple[int, ...], seeds: int, progress: Progress
) -> Iterator[TextTable | Chart]:
    """Tabulate and chart the price gap against the number of agents at each bus."""
    gaps: dict[int, list[float]] = {}
    for size in sizes:
        for seed in range(seeds):
            scenario = load_scenario("ieee14", settings | {"split": size / 3000, "seed": seed})
            run = compare(scenario, ["belief"]).results["belief"]
            gaps.setdefault(size, []).append(run["price_gap"])
            progress(f"{size} agents a bus", seed + 1, seeds)
    rows = [[f"{size:,}", _interval(values)] for size, values in gaps.items()]
    header = ["Agents a bus", "Gap, with 95% interval"]
    yield TextTable(f"Price gap by size, over {seeds} seeds", header, rows)
    means, half_widths = zip(*map(mean_and_half_width, gaps.values()), strict=True)
    (trace,) = marked_lines(["belief"], sizes, [means])
    frames = single(trace | {"error_y": error_bars(half_widths)})
    caption = "The market is the same at every size. Bars are 95% intervals of the mean over seeds."
    x, y = "Prosumers at each bus", "Price gap (share of storage's effect)"
    layout = axes(x, y, xaxis={"type": "log", "tickvals": sizes}, yaxis={"rangemode": "tozero"})
    title = "The price gap against the number of agents"
    yield Chart("gap_by_size", title, caption, frames, layout)
