"""Choose a result's charts, from those of its command, its study and the solver."""

from collections.abc import Iterator

import numpy as np

from prosumer_env.findings import Record
from prosumer_env.report.charts import Chart, axes, marked_lines, single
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
    traces = marked_lines(shares, result.data["steps"], shares.values())
    days = "validation weeks" if "weeks" in result.summary else "ten days from charges"
    lowest = max(float(np.fmin.reduce(list(shares.values()), None, initial=0)), -0.5)
    quantity = f"{' and '.join(shares).capitalize()} (1 is optimal)"
    layout = axes("Training (steps)", quantity, yaxis={"range": [lowest - 0.05, 1.05]})
    caption = f"The policy without exploration, over {days} that it never trained on."
    return Chart("learning_curve", "Learning curve", caption, single(*traces), layout)


def _by_week(result: Record) -> Chart:
    """Chart each week's saving for a live benchmark, and otherwise the price-takers' profit."""
    data, score = result.data, "saving" if "saving" in result.data else "profit"
    rows = [*data[score], data[f"best_{score}"]]
    means = (row.mean(set(row.dims) - {"week"}) for row in rows)
    traces = marked_lines([*data["agents"].values, "hindsight"], data["week"], means)
    title = f"{score.capitalize()} by week"
    layout = axes("Week of the run", f"{score.capitalize()} ($/week)")
    return Chart(f"weekly_{score}s", title, _WEEKLY[score], single(*traces), layout)


def _convergence(result: Record) -> Chart:
    data = result.data
    residuals = data["price_residual"], data["demand_residual"]
    labels = (f"{each.attrs['long_name']} ({each.attrs['units']})" for each in residuals)
    traces = marked_lines(labels, data["round"], np.maximum(residuals, 1e-12))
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
