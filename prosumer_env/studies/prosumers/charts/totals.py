"""Charts of totals over the scored days: savings, the spread of prices, and binding lines."""

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.report.charts import Chart, Trace, axes, bar_axes, bars, line, single, usual_range
from prosumer_env.studies.network.charts import line_labels, selectable_buses
from prosumer_env.studies.prosumers.charts.result import EQUILIBRIUM, PRICE, ChartedResult

_MOST_LINES = 10
_DURATION_POINTS = 101
_ALIKE = 0.005
"""The difference, as a share of the tallest bar, below which two bars look the same."""
_BEST_COLOUR = "#C4C4C4"


def saving(result: ChartedResult) -> Chart | None:
    """Chart the daily saving in generation cost by period, beside the most that was possible."""
    data = result.data
    if not result.has_fleets or ("saving" not in data and "equilibrium_saving" not in data):
        return None
    period, spans = result.scored.periods()
    labels, traces = list(spans), []

    def means(by_day: Array) -> Array:
        return np.array([by_day[days.start : days.stop].mean() for days in spans.values()])

    caption = f"By how much the devices lower the cost of generation, over {result.scored_phrase}."
    best, theory = (
        means(data[name].values) if name in data and data[name].notnull().any() else None
        for name in ("best_saving", "equilibrium_saving")
    )
    if best is not None:
        traces.append(bars("best", labels, best, marker={"color": _BEST_COLOUR}))
        caption += (
            " The best knows the future and trades at wholesale prices. It is the best in sum, "
            f"so it can be passed in a single {period}."
        )
    if theory is not None:
        if best is not None and np.abs(theory - best).max() <= _ALIKE * np.abs(best).max():
            caption += " The equilibrium saves the same."
        else:
            traces.append(_theory_bars(labels, theory))
    traces += [kind.bars(labels, means(data["saving"].values[kind.place])) for kind in result.kinds]
    if period == "day":
        caption += " Charge that is kept past midnight costs on one day and saves on another."
    layout = bar_axes(
        period.capitalize(),
        "Saving ($/day)",
        yaxis={"tickformat": ",~f", "hoverformat": ",.0f"},
        hovermode="x unified",
        hoverlabel={"namelength": -1},
        showlegend=True,
    )
    layout["xaxis"]["showgrid"] = False
    return Chart("saving", f"The saving by {period}", caption, single(*traces), layout, wide=True)


def price_duration(result: ChartedResult) -> Chart | None:
    """Chart a bus's price duration curves over the scored days."""
    if not result.has_hours:
        return None
    hours = len(result.scored.days) * DAY_HOURS
    # The points crowd towards the ends, where the curves bend most.
    turns = np.linspace(0, np.pi, _DURATION_POINTS)
    ranks = np.unique(np.rint((hours - 1) * (1 - np.cos(turns)) / 2).astype(int))
    # A mean day has none of the extremes of the days that it stands for.
    count, frames = None if result.is_whole_run else len(result.kinds), {}
    for bus in result.buses:
        frames[str(bus)] = [
            line(label, 100 * (ranks + 1) / hours, np.sort(values)[::-1][ranks], style)
            for label, values, style in result.prices(bus, result.scored)[:count]
        ]
    caption = f"The hours of {result.scored_phrase}, from the dearest to the cheapest."
    layout = axes("Share of the hours (%)", PRICE, showlegend=True)
    drawn = np.concatenate([trace["y"] for traces in frames.values() for trace in traces])
    least, most = usual_range(drawn)
    if np.ptp(drawn) > 2 * (most - least):
        margin = (most - least) / 20
        layout["yaxis"]["range"] = [least - margin, most + margin]
        caption += (
            f" The axis leaves out extremes, from {drawn.min():z,.0f} to {drawn.max():z,.0f}."
        )
    title, first = "Price duration curves", result.first_bus
    return Chart("price_duration", title, caption, frames, layout, "bus", first=first)


def binding_hours(result: ChartedResult) -> Chart | None:
    """Chart how often lines bind, as shares, since a cycle and the scored days differ in length."""
    data = result.data
    names = [name for name in ("equilibrium_binding_hours", "binding_hours") if name in data]
    if not any(data[name].values.any() for name in names):
        return None
    cycle_days = len(result.all_days.days) if result.is_whole_run else 1
    rows = [data["binding_hours"].values[kind.place] for kind in result.kinds]
    days = [len(result.scored.days)] * len(rows)
    if result.solved:
        rows, days = [*rows, data["equilibrium_binding_hours"].values], [*days, cycle_days]
    shares = 100 * np.array(rows) / DAY_HOURS / np.array(days)[:, None]
    binding = int(shares.any(axis=0).sum())
    lines = np.argsort(-shares.max(axis=0), kind="stable")[: min(binding, _MOST_LINES)]
    labels = np.array(line_labels(data))[lines].tolist()
    traces = [kind.bars(labels, shares[row, lines]) for row, kind in enumerate(result.kinds)]
    traces += [_theory_bars(labels, shares[-1, lines])] if result.solved else []
    for trace, row in zip(traces, rows, strict=True):
        trace |= {"customdata": row[lines], "hovertemplate": "%{customdata:,} hours, %{y:.1f}%"}
    cycle = "the whole run" if result.is_whole_run else "its mean day"
    caption = [f"Agents over {result.scored_phrase}."] if result.ran else []
    caption += [f"The equilibrium over {cycle}."] if result.solved else []
    caption += [
        "No other line binds."
        if binding <= _MOST_LINES
        else f"Of the {binding:,} lines that bind, these do so most."
    ]
    layout = bar_axes("Line", "Share of the hours (%)", showlegend=True)
    title = "Hours at a line's limit"
    return Chart("binding_hours", title, " ".join(caption), single(*traces), layout)


def volatility(result: ChartedResult) -> Chart | None:
    """Chart the volatility of prices at some buses, for each kind of agent."""
    if not result.ran:
        return None
    buses = selectable_buses(result.data, 1, 30)
    rows = result.data["volatility"].sel(bus=buses).values
    traces = (kind.bars(list(map(str, buses)), rows[kind.place]) for kind in result.kinds)
    caption = f"The mean change of price from one hour to the next, over {result.scored_phrase}."
    layout = bar_axes("Bus", "Volatility ($/MWh)")
    return Chart("volatility", "Volatility", caption, single(*traces), layout)


def _theory_bars(labels: list[str], heights: Array) -> Trace:
    return bars(EQUILIBRIUM, labels, heights, marker={"color": "#444444"})
