"""Charts of how agents approach the equilibrium, day by day."""

import numpy as np

from prosumer_env.report.charts import BASELINE, THEORY, Chart, day_axes, line, single
from prosumer_env.studies.prosumers.charts.result import EQUILIBRIUM, AgentKind, ChartedResult
from prosumer_env.studies.prosumers.findings.scores import REACHED

_EARLY_DAYS = (1, 3, 10)


def price_gap(result: ChartedResult) -> Chart | None:
    """Chart each kind of agent's price gap on each day."""
    data, days = result.data, result.all_days
    if "price_gap" not in data or data["price_gap"].isnull().all():
        return None
    gaps = result.by_kind(data["price_gap"].values.clip(min=1e-4), _width(result))
    traces = [days.line(*series, hourly=False) for series in gaps]
    if not result.is_whole_run:
        traces.append(days.line("reached", [REACHED] * len(days.days), BASELINE, hourly=False))
    caption = "0 is the equilibrium, and 1 is idle devices. Days with a shock are left out."
    scale = {"type": "log", "dtick": 1, "tickformat": "~g"}
    layout = days.daily_axes("Price gap (share of the devices' effect)", scale)
    return Chart("price_gap", "The price gap, day by day", caption, single(*traces), layout)


def belief_error(result: ChartedResult) -> Chart | None:
    """Chart the mean absolute error of the agents' beliefs about prices on each day."""
    if not (believers := _believers(result)):
        return None
    days, errors, width = result.all_days, result.data["belief_error"].values, _width(result)
    traces = (
        days.line(kind.label, errors[kind.place], kind.style(width), hourly=False)
        for kind in believers
    )
    return Chart(
        "belief_error",
        "The error of beliefs, day by day",
        "How far an agent's belief was from the price that came, on average. Noise sets a floor.",
        single(*traces),
        days.daily_axes("Mean absolute error ($/MWh)", {"rangemode": "tozero"}),
    )


def beliefs(result: ChartedResult) -> Chart | None:
    """Chart a fleet's mean belief about each hour's price, on some early days and on the last."""
    if not (believers := _believers(result)):
        return None
    data, kind, count = result.data, believers[0], len(result.all_days.days)
    days = sorted({min(day, count) - 1 for day in (*_EARLY_DAYS, count)})
    # Other colours are other kinds, so later days differ only by being darker.
    shades, frames = np.linspace(1, 0.3, len(days))[::-1].tolist(), {}
    for label, fleet in result.fleets.items():
        held = data["belief"].values[kind.place, days, :, fleet]
        frames[label] = [
            line(result.all_days.day_label(day), data["hour"], row, kind.style(), opacity=shade)
            for day, row, shade in zip(days, held, shades, strict=True)
        ]
        if result.solved:
            prices = data["equilibrium_lmp"].sel(bus=data["fleet_bus"].values[fleet]).values
            frames[label].append(line(EQUILIBRIUM, data["hour"], result.mean_day(prices), THEORY))
    caption = "The agents' mean belief about each hour, as some days end."
    if result.solved and result.is_whole_run:
        caption += f" The equilibrium is its mean over {result.scored_phrase}."
    return Chart("beliefs", "Beliefs", caption, frames, day_axes("Belief ($/MWh)"), "fleet")


def _believers(result: ChartedResult) -> list[AgentKind]:
    return [k for k in result.kinds if result.data["belief_error"][k.place].notnull().any()]


def _width(result: ChartedResult) -> float:
    """Choose the width of a daily line. It is thin in a long run, where thick lines would merge."""
    return 2 if len(result.all_days.days) <= 200 else 1
