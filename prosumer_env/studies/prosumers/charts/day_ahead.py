"""Charts of day-ahead prices beside those that cleared, and of the peaks that the devices made."""

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.report.charts import BASELINE, THEORY, Chart, day_axes, in_panel, line, single
from prosumer_env.studies.prosumers.charts.hourly import week_chart
from prosumer_env.studies.prosumers.charts.result import PRICE, ChartedResult, Curve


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
    caption = f"At bus {result.first_bus}. " * result.has_grid + (
        "They differ by the forecast's error, and by whatever the devices drew that the operator "
        "did not expect."
    )
    return week_chart(result, "published", title, caption, frames, [PRICE, "Draw (MW)"])


def peak(result: ChartedResult) -> Chart | None:
    """Chart the gross demand on each kind of agent's day of highest demand."""
    title, meaning = "The gross peak, which wires must carry", "Load less homes' solar"
    return _worst_days(result, "peak", "demand", title, meaning)


def net_peak(result: ChartedResult) -> Chart | None:
    """Chart the net demand on each kind of agent's day of highest net demand."""
    title, meaning = "The net peak, which plants must meet", "Load less all sun and wind"
    return _worst_days(result, "net_peak", "net_demand", title, meaning)


def ramp(result: ChartedResult) -> Chart | None:
    """Chart the hourly rise in net demand on each kind of agent's day of the largest."""
    title, meaning = "The largest ramp, which plants must follow", "The hour's rise in net load"
    return _worst_days(result, "ramp", "net_demand", title, meaning)


def _worst_days(
    result: ChartedResult, name: str, variable: str, title: str, meaning: str
) -> Chart | None:
    """Chart a demand, or for "ramp" its rise, on the day on which it is highest.

    Each kind has its own day, since a peak that devices make seldom falls on the day of the peak
    without them. The equilibrium is drawn if no agents ran.
    """
    scored, hours, traces = result.scored, np.arange(DAY_HOURS), []
    variable = variable if result.ran else f"equilibrium_{variable}"
    if not (result.has_fleets and variable in result.data):
        return None
    draws = result.draws(scored)[: len(result.kinds) or None]
    demand_mw: Array = np.atleast_2d(result.data[variable].values)[:, scored.steps]
    first_mw = demand_mw[result.kinds[0].place if result.ran else 0]
    idle_mw = np.resize(first_mw, len(draws[0].values)) - draws[0].values
    on_arrival_mw = result.data["idle_draw"].values[scored.steps] if result.drivers else 0 * idle_mw
    for label, draw_mw, style in [*draws, Curve(result.no_storage, on_arrival_mw, BASELINE)]:
        mw = np.diff(idle_mw + draw_mw, prepend=np.nan) if name == "ramp" else idle_mw + draw_mw
        day = int(np.nanargmax(mw)) // DAY_HOURS
        when = f", {scored.day_label(scored.days[day])}" * result.has_hours
        shown = f"{label}: {np.nanmax(mw):,.0f} MW{when}"
        traces.append(line(shown, hours, mw[DAY_HOURS * day + hours], style))
    days = f"each line's worst of {result.scored_phrase}" if result.has_hours else "the mean day"
    layout = day_axes("Ramp (MW)" if name == "ramp" else "Demand (MW)", showlegend=True, height=440)
    return Chart(name, title, f"{meaning}, with the devices, on {days}.", single(*traces), layout)
