"""Charts of day-ahead prices beside those that cleared, and of the peak that batteries made."""

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_env.report.charts import BASELINE, THEORY, Chart, day_axes, in_panel, line, single
from prosumer_env.studies.prosumers.charts.hourly import week_chart
from prosumer_env.studies.prosumers.charts.result import NO_STORAGE, PRICE, ChartedResult


def published(result: ChartedResult) -> Chart | None:
    """Chart the day-ahead prices, the prices that cleared and the batteries' draw, by week."""
    data, days, frames = result.data, result.hourly, {}
    if not result.published_kinds:
        return None
    at_bus = data[["lmp", "day_ahead_lmp"]].sel(bus=int(result.first_bus))
    cleared, ahead = (at_bus[name].values[:, days.steps] for name in ("lmp", "day_ahead_lmp"))
    draws = data["storage"].values[:, days.steps].sum(axis=2)
    for kind in result.published_kinds:
        draw = days.line("draw", draws[kind.place], kind.style())
        frames[kind.label] = [
            days.line("cleared", cleared[kind.place], kind.style()),
            days.line("published", ahead[kind.place], THEORY | {"width": 1.5}),
            draw | in_panel(1) | {"showlegend": False},
        ]
    title = "Published prices, and those that cleared"
    caption = (
        f"At bus {result.first_bus}. They differ by the forecast's error, and by whatever the "
        "batteries drew that the operator did not expect."
    )
    return week_chart(result, "published", title, caption, frames, [PRICE, "Draw (MW)"])


def peak(result: ChartedResult) -> Chart | None:
    """Chart the demand on each kind of agent's day of highest demand.

    Each kind has its own day, since a peak that batteries make seldom falls on the day of the peak
    without them.
    """
    if not (result.ran and result.has_fleets):
        return None
    scored, hours = result.scored, np.arange(DAY_HOURS)
    demand_mw = result.data["demand"].values[:, scored.steps]
    idle_mw = demand_mw[0] - result.data["storage"].values[0, scored.steps].sum(axis=1)
    traces = []
    for label, values, style in [*result.by_kind(demand_mw), (NO_STORAGE, idle_mw, BASELINE)]:
        day = int(values.argmax()) // DAY_HOURS
        name = f"{label}: {values.max():,.0f} MW, {scored.day_label(scored.days[day])}"
        traces.append(line(name, hours, values[DAY_HOURS * day + hours], style))
    return Chart(
        "peak",
        "The day of the highest demand",
        f"Load less homes' solar, plus batteries, on each kind's worst of {result.scored_phrase}.",
        single(*traces),
        day_axes("Demand (MW)", showlegend=True),
        wide=True,
    )
