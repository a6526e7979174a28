"""Published prices beside those that cleared, and the peak that the batteries made."""

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_env.report.charts import BASELINE, THEORY, Chart, day_axes, in_panel, line, single
from prosumer_env.studies.prosumers.charts.hourly import telling_week, week_layout
from prosumer_env.studies.prosumers.charts.subject import NO_STORAGE, PRICE, Subject


def published(subject: Subject) -> Chart | None:
    data, days, frames = subject.data, subject.hourly, {}
    if not subject.published_kinds:
        return None
    at_bus = data[["lmp", "day_ahead_lmp"]].sel(bus=int(subject.first_bus))
    cleared, ahead = (at_bus[name].values[:, days.steps] for name in ("lmp", "day_ahead_lmp"))
    draws = data["storage"].values[:, days.steps].sum(axis=2)
    for kind in subject.published_kinds:
        draw = days.line("draw", draws[kind.place], kind.style())
        frames[kind.label] = [
            days.line("cleared", cleared[kind.place], kind.style()),
            days.line("published", ahead[kind.place], THEORY | {"width": 1.5}),
            draw | in_panel(1) | {"showlegend": False},
        ]
    return Chart(
        "published",
        "Published prices, and those that cleared",
        f"At bus {subject.first_bus}. They differ by the forecast's error, and by whatever the "
        "batteries drew that the operator did not expect." + subject.hourly_note,
        frames,
        week_layout(days, [PRICE, "Draw (MW)"]),
        "agents",
        wide=True,
        weeks=days.weeks(),
        first_week=telling_week(subject),
    )


def peak(subject: Subject) -> Chart | None:
    """Each kind's own worst day, since a peak that batteries make seldom falls on the old one."""
    if not (subject.ran and subject.has_fleets):
        return None
    scored, hours = subject.scored, np.arange(DAY_HOURS)
    demand_mw = subject.data["demand"].values[:, scored.steps]
    idle_mw = demand_mw[0] - subject.data["storage"].values[0, scored.steps].sum(axis=1)
    traces = []
    for label, values, style in [*subject.by_kind(demand_mw), (NO_STORAGE, idle_mw, BASELINE)]:
        day = int(values.argmax()) // DAY_HOURS
        name = f"{label}: {values.max():,.0f} MW, {scored.day_label(scored.days[day])}"
        traces.append(line(name, hours, values[DAY_HOURS * day + hours], style))
    return Chart(
        "peak",
        "The day of the highest demand",
        f"Load less homes' solar, plus batteries, on each kind's worst of {subject.scored_words}.",
        single(*traces),
        day_axes("Demand (MW)", showlegend=True),
        wide=True,
    )
