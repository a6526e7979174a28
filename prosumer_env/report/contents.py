"""Choose a result's charts, from those of its command, its study and the solver."""

from collections.abc import Iterator

import numpy as np

from prosumer_env.findings import Record
from prosumer_env.report.charts import Chart, axes, colour, line, single
from prosumer_env.report.presentation import Presentation
from prosumer_env.report.sweep.charts import sweep_charts
from prosumer_env.report.tables import scores_of

_WEEKLY = {
    "profit": "The fall in a home's bill, less wear, as the mean over all homes.",
    "saving": "The fall in the cost of generation, when every battery runs the agent.",
}


def charts(result: Record, presentation: Presentation) -> Iterator[Chart]:
    """Yield every chart of a result, in the order in which the page shows them."""
    if result.command == "sweep":
        yield from sweep_charts(result.summary, scores_of(presentation), presentation.references)
        return
    if result.command == "evaluate":
        yield _by_week(result)
        return
    if "learning_curve" in result.data:
        yield _learning_curve(result)
    if "agents" in result.data.dims or "round" in result.data.dims:
        yield from presentation.charts(result.data)
    if "round" in result.data.dims:
        yield _convergence(result)


def _learning_curve(result: Record) -> Chart:
    curves = {"saving share": "saving_curve", "profit share": "learning_curve"}
    shares = {label: result.data[name] for label, name in curves.items() if name in result.data}
    traces = [
        line(label, curve["steps"], curve, colour(index), mode="lines+markers")
        for index, (label, curve) in enumerate(shares.items())
    ]
    days = "validation weeks" if "weeks" in result.summary else "ten days from charges"
    lowest = max(float(np.fmin.reduce(list(shares.values()), None, initial=0)), -0.5)
    return Chart(
        "learning_curve",
        "Learning curve",
        f"The policy without exploration, over {days} that it never trained on.",
        single(*traces),
        axes(
            "Training (steps)",
            f"{' and '.join(shares).capitalize()} (1 is optimal)",
            yaxis={"range": [lowest - 0.05, 1.05]},
        ),
    )


def _by_week(result: Record) -> Chart:
    """Chart each week's saving for a live benchmark, and otherwise the price-takers' profit."""
    data, score = result.data, "saving" if "saving" in result.data else "profit"
    rows = [(str(name), data[score].sel(agents=name)) for name in data["agents"].values]
    traces = [
        line(
            name, data["week"], row.mean(set(row.dims) - {"week"}), colour(i), mode="lines+markers"
        )
        for i, (name, row) in enumerate([*rows, ("hindsight", data[f"best_{score}"])])
    ]
    return Chart(
        f"weekly_{score}s",
        f"{score.capitalize()} by week",
        _WEEKLY[score],
        single(*traces),
        axes("Week of the run", f"{score.capitalize()} ($/week)"),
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
