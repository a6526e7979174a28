"""Every hour of a run: as lines, as maps of day by hour, and a week at a time."""

from collections.abc import Iterable

import numpy as np

from prosumer_agents.calendar import ONE_DAY
from prosumer_env.report.charts import (
    SIGNED_SCALE,
    Chart,
    Settings,
    Trace,
    axes,
    colour_bar,
    in_panel,
    panels,
    plain,
    usual_range,
)
from prosumer_env.report.timeline import WEEK_DAYS, Timeline
from prosumer_env.studies.prosumers.charts.subject import PRICE, Series, Subject

_HOUR_AXIS: Settings = {"dtick": 6, "zeroline": False}


def prices(subject: Subject) -> Chart | None:
    if not subject.has_hours:
        return None
    days, frames = subject.hourly, {}
    for bus in subject.buses:
        series = subject.prices(bus, days)[: len(subject.kinds) or None]
        thin = (each._replace(style={"color": each.style["color"], "width": 1}) for each in series)
        frames[str(bus)] = _lines(days, thin)[:: -1 if subject.ran else 1]
    layout = axes(days.title, PRICE, xaxis=days.axis(hourly=True), showlegend=True)
    if subject.ran:
        layout["legend"]["traceorder"] = "reversed"  # The first kind is drawn last, on top.
    caption = "Drag to zoom, and click a name to hide it. prices.csv holds every bus and hour."
    return Chart(
        "prices",
        "Prices, hour by hour",
        caption + subject.hourly_note,
        frames,
        layout,
        "bus",
        first=subject.first_bus,
        wide=True,
    )


def week(subject: Subject) -> Chart | None:
    if not (subject.has_hours and subject.has_fleets):
        return None
    days = subject.hourly
    draws = [
        trace | in_panel(1) | {"showlegend": False} for trace in _grouped(days, subject.draws(days))
    ]
    frames = {str(bus): _grouped(days, subject.prices(bus, days)) + draws for bus in subject.buses}
    caption = "The price at one bus, and the draw of all batteries together. Charging is positive."
    if not subject.is_whole_run:
        caption += " Broken lines repeat the theory's mean day."
    return Chart(
        "week",
        "A week up close",
        caption + subject.hourly_note,
        frames,
        week_layout(days, [PRICE, "Draw (MW)"]),
        "bus",
        first=subject.first_bus,
        wide=True,
        weeks=days.weeks(),
        first_week=telling_week(subject),
    )


def week_layout(days: Timeline, titles: list[str]) -> Settings:
    layout = panels(days.title, titles, days.axis(hourly=True))
    layout["legend"]["tracegroupgap"] = 0
    return layout | {"hovermode": "x unified", "hoverlabel": {"namelength": -1}}


def telling_week(subject: Subject) -> str:
    """The week with most to save, or failing that the last whole one."""
    data, days = subject.data, subject.hourly.days
    name = next((name for name in ("best_saving", "equilibrium_saving") if name in data), None)
    worth = np.nan_to_num(data[name].values[days.start :]) if name else np.ones(len(days))
    by_week = np.bincount(np.array(days) // WEEK_DAYS, np.maximum(worth, 1e-9))
    return str(len(by_week) - 1 - by_week[::-1].argmax())


def price_map(subject: Subject) -> Chart | None:
    days, frames = subject.hourly, {}
    if not subject.has_hours or len(days.days) < WEEK_DAYS:
        return None
    for bus in subject.buses:
        shown = _without_and_with_storage(subject, subject.prices(bus, days))
        least, most = usual_range([series.values for series in shown])
        scale = {"zmin": least, "zmax": most, "colorscale": "Viridis"}
        frames[str(bus)] = [
            _map(days, series, PRICE) | scale | in_panel(index) | {"showscale": not index}
            for index, series in enumerate(shown)
        ]
    titles = [f"<b>{plain(series.label)}</b><br>Time of day (h)" for series in shown]
    return Chart(
        "price_map",
        "Prices by day and hour",
        "The colours stop short of rare extremes. Point at an hour to read its price."
        + subject.hourly_note,
        frames,
        panels(days.title, titles, days.axis(hourly=False), _HOUR_AXIS),
        "bus",
        first=subject.first_bus,
        wide=True,
    )


def storage_map(subject: Subject) -> Chart | None:
    days = subject.hourly
    if not (subject.has_hours and subject.has_fleets) or len(days.days) < WEEK_DAYS:
        return None
    shown = subject.draws(days)[: None if subject.is_whole_run else len(subject.kinds)]
    most = max(float(np.quantile(np.abs(series.values), 0.99)) for series in shown) or 1.0
    scale = {"zmin": -most, "zmax": most, "colorscale": SIGNED_SCALE}
    return Chart(
        "storage_map",
        "Charging by day and hour",
        "All batteries together. Blue is charging, and orange is discharging."
        + subject.hourly_note,
        {series.label: [_map(days, series, "Draw (MW)") | scale] for series in shown},
        axes(days.title, "Time of day (h)", xaxis=days.axis(hourly=False), yaxis=_HOUR_AXIS),
        "agents",
    )


def _without_and_with_storage(subject: Subject, prices: list[Series]) -> list[Series]:
    """The theory where it covers every hour, and otherwise idle batteries and the best agents."""
    kinds, theory = prices[: len(subject.kinds)], prices[len(subject.kinds) :]
    if subject.is_whole_run:
        return [*theory, *kinds][:2]
    idle = [series for series in kinds if series.label == "idle"]
    return idle + [series for series in kinds if series.label != "idle"][:1]


def _lines(days: Timeline, series: Iterable[Series]) -> list[Trace]:
    return [days.line(*each) for each in series]


def _grouped(days: Timeline, series: Iterable[Series]) -> list[Trace]:
    """A click on a name then hides its line in every panel."""
    return [trace | {"legendgroup": trace["name"]} for trace in _lines(days, series)]


def _map(days: Timeline, series: Series, quantity: str) -> Trace:
    day = "%{x}" if days.calendar.start else "Day %{x}"
    return {
        "type": "heatmap",
        "name": plain(series.label),
        "z": ONE_DAY.by_day(series.values),
        "transpose": True,
        "colorbar": colour_bar(quantity),
        "hovertemplate": f"{day}, %{{y}}:00<br>{quantity}: %{{z:,.2f}}<extra></extra>",
        **days.places(hourly=False),
    }
