"""Which charts a result gets: its command's, its study's, and the solver's."""

from collections.abc import Iterator

import numpy as np

from prosumer_env.findings import Record
from prosumer_env.report.charts import Chart, axes, colour, line, single
from prosumer_env.report.presentation import Presentation
from prosumer_env.report.sweep.charts import sweep_charts
from prosumer_env.report.tables import scores_of


def charts(result: Record, presentation: Presentation) -> Iterator[Chart]:
    if result.command == "sweep":
        yield from sweep_charts(result.summary, scores_of(presentation), presentation.references)
        return
    if result.command == "evaluate":
        yield _weekly_profits(result)
        return
    if "learning_curve" in result.data:
        yield _learning_curve(result)
    if "agents" in result.data.dims or "round" in result.data.dims:
        yield from presentation.charts(result.data)
    if "round" in result.data.dims:
        yield _convergence(result)


def _learning_curve(result: Record) -> Chart:
    shares = result.data["learning_curve"]
    days = "validation weeks" if "weeks" in result.summary else "ten days from charges"
    lowest = max(float(np.fmin.reduce(shares.values, initial=0)), -0.5)
    return Chart(
        "learning_curve",
        "Learning curve",
        f"The policy without exploration, over {days} that it never trained on.",
        single(line("profit share", shares["steps"], shares, colour(0), mode="lines+markers")),
        axes(
            "Training (steps)",
            "Profit share (1 is optimal)",
            yaxis={"range": [lowest - 0.05, 1.05]},
        ),
    )


def _weekly_profits(result: Record) -> Chart:
    data = result.data
    rows = {str(name): data["profit"].sel(agents=name) for name in data["agents"].values}
    traces = [
        line(name, data["week"], profit.mean("home"), colour(index), mode="lines+markers")
        for index, (name, profit) in enumerate([*rows.items(), ("hindsight", data["best_profit"])])
    ]
    return Chart(
        "weekly_profits",
        "Profit by week",
        "The fall in a home's bill, less wear, as the mean over all homes.",
        single(*traces),
        axes("Week of the run", "Profit ($/week)"),
    )


def _convergence(result: Record) -> Chart:
    data, traces = result.data, []
    for index, name in enumerate(("price_residual", "demand_residual")):
        label = f"{data[name].attrs['long_name']} ({data[name].attrs['units']})"
        floored = np.maximum(data[name], 1e-12)
        traces.append(line(label, data["round"], floored, colour(index), mode="lines+markers"))
    rounds = {"dtick": 1} if data.sizes["round"] < 12 else {}
    scale = {"type": "log", "exponentformat": "power"}
    return Chart(
        "convergence",
        "The solver's convergence",
        "In each round the fleets answer a price, and the market clears their answer. "
        "A residual of zero is drawn at 10⁻¹².",
        single(*traces),
        axes("Round", "Largest residual (units in the legend)", xaxis=rounds, yaxis=scale),
    )
