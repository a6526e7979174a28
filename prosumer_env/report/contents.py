"""Choose a result's charts, from those of its command, its study and the solver."""

from collections.abc import Iterator, Mapping

import numpy as np

from prosumer_env.findings import Record, Summary
from prosumer_env.report.charts import Chart, axes, bar_axes, bars, marked_lines, plain, single
from prosumer_env.report.presentation import GAINS, Presentation, Score, currency_of
from prosumer_env.report.sweep.charts import sweep_charts
from prosumer_env.report.tables import ranked, scores_of

_WEEKLY = {
    "saving": ("Saving", "$/week", "The fall in the cost of generation, when all run the agent."),
    "net_peak_rise": ("Net peak rise", "MW", "Of demand less sun and wind, which plants meet."),
    "peak_rise": ("Gross peak rise", "MW", "Of demand, which wires carry."),
    "profit": ("Profit", "$/week", "The fall in a home's bill, less wear, as a mean."),
}
"""The title, the unit and the caption of each array that `evaluate` may hold."""


def charts(result: Record, presentation: Presentation) -> Iterator[Chart]:
    """Yield every chart of a result, with the most useful first."""
    scores = scores_of(presentation, sign := currency_of(result.summary))
    if result.command == "sweep":
        yield from sweep_charts(result, presentation, scores)
        return
    if result.command == "evaluate":
        yield _shares(ranked(result.summary["results"], presentation), "live" in result.summary)
        drawn = [_weekly(result, name, "week") for name in _WEEKLY if name in result.data]
        yield from (each.in_currency(sign) for each in [*drawn, _weekly(result, "profit", "home")])
        return
    if "learning_curve" in result.data:
        yield _learning_curve(result)
    if "agents" in result.data.dims or "round" in result.data.dims:
        yield from (chart.in_currency(sign) for chart in presentation.charts(result.data))
    if "round" in result.data.dims:
        yield _convergence(result)
    yield from _gains(result, presentation, scores[GAINS]) if GAINS in scores else ()


def _gains(result: Record, presentation: Presentation, score: Score) -> Iterator[Chart]:
    """Chart what each party gains under each kind of agent, or else at the equilibrium."""
    runs = result.summary.get("results", {"equilibrium": result.summary})
    gains = {kind: score.of(run, GAINS) for kind, run in ranked(runs, presentation).items()}
    traces = [
        bars(kind, parts, [*parts.values()], [*runs].index(kind))
        for kind, parts in gains.items()
        if any(round(gain, 2) for gain in parts.values())
    ]
    caption = "Each party's change from idle devices. They add up to the saving."
    layout = bar_axes("Party", plain(score.label), showlegend=True)
    yield from [Chart(GAINS, "Who gains", caption, single(*traces), layout)] if traces else ()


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


def _shares(runs: Mapping[str, Summary], is_live: bool) -> Chart:
    """Chart each agent's share of the best saving in a live market, or else of the best profit."""
    key, label = ("saving_share", "Saving share") if is_live else ("profit_share", "Profit share")
    trace = bars(label, runs, [run[key] for run in runs.values()])
    caption = "Of the most that hindsight allows, over all the weeks."
    return Chart(key, label, caption, single(trace), bar_axes("Agents", label))


def _weekly(result: Record, name: str, by: str) -> Chart:
    """Chart one of `evaluate`'s arrays by week or by home, beside any best that it holds."""
    data, (title, unit, caption) = result.data, _WEEKLY[name]
    rows = [*data[name], *([data[f"best_{name}"]] if f"best_{name}" in data else [])]
    means = [row.mean(set(row.dims) - {by}).values for row in rows]
    means, x = (means, "Week of the run") if by == "week" else ([*np.sort(means)], "Homes, sorted")
    traces = marked_lines([*data["agents"].values, "hindsight"][: len(rows)], data[by], means)
    layout = axes(x, f"{title} ({unit})", showlegend=True)
    key = f"weekly_{name}s" if by == "week" else f"{name}_by_{by}"
    return Chart(key, f"{title} by {by}", caption, single(*traces), layout)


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
