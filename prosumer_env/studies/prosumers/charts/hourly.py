"""Charts of every hour of a run: as lines, as heat maps of day by hour, and a week at a time."""

from collections.abc import Iterable
from dataclasses import replace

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
from prosumer_env.report.timeline import WEEK_DAYS, DayRange
from prosumer_env.studies.prosumers.charts.result import PRICE, ChartedResult, Curve

_HOUR_AXIS: Settings = {"dtick": 6, "zeroline": False}


def prices(result: ChartedResult) -> Chart | None:
    """Chart a bus's price in every hour."""
    if not result.has_hours:
        return None
    days, frames = result.hourly, {}
    for bus in result.buses:
        series = result.prices(bus, days)[: len(result.kinds) or None]
        thin = (each._replace(style={"color": each.style["color"], "width": 1}) for each in series)
        frames[str(bus)] = _lines(days, thin)[:: -1 if result.ran else 1]
    layout = axes(days.title, PRICE, xaxis=days.axis(hourly=True), showlegend=True)
    if result.ran:
        layout["legend"]["traceorder"] = "reversed"  # The first kind is drawn last, on top.
    caption = "Drag to zoom, and click a name to hide it. prices.csv holds every price."
    caption += result.hourly_note
    title = "Prices, hour by hour"
    return Chart("prices", title, caption, frames, layout, "bus", first=result.first_bus, wide=True)


def week(result: ChartedResult) -> Chart | None:
    """Chart a bus's price above the batteries' total draw, a week at a time."""
    if not (result.has_hours and result.has_fleets):
        return None
    days = result.hourly
    draws = [
        trace | in_panel(1) | {"showlegend": False} for trace in _grouped(days, result.draws(days))
    ]
    frames = {str(bus): _grouped(days, result.prices(bus, days)) + draws for bus in result.buses}
    caption = "The price, and the draw of all devices together. Charging is positive."
    if not result.is_whole_run:
        caption += " Broken lines repeat the theory's mean day."
    chart = week_chart(result, "week", "A week up close", caption, frames, [PRICE, "Draw (MW)"])
    return replace(chart, control="bus", first=result.first_bus)


def week_chart(
    result: ChartedResult,
    name: str,
    title: str,
    caption: str,
    frames: dict[str, list[Trace]],
    panel_titles: list[str],
) -> Chart:
    """Build a wide chart of stacked panels that shows one week of one kind of agent at a time."""
    days = result.hourly
    layout = panels(days.title, panel_titles, days.axis(hourly=True))
    layout["legend"]["tracegroupgap"] = 0
    layout |= {"hovermode": "x unified", "hoverlabel": {"namelength": -1}}
    chart = Chart(name, title, caption + result.hourly_note, frames, layout, "agents", wide=True)
    return replace(chart, weeks=days.weeks(), first_week=_default_week(result))


def _default_week(result: ChartedResult) -> str:
    """Choose the week to show first: the one with most to save, or else the last whole one."""
    data, days = result.data, result.hourly.days
    name = next((name for name in ("best_saving", "equilibrium_saving") if name in data), None)
    worth = np.nan_to_num(data[name].values[days.start :]) if name else np.ones(len(days))
    by_week = np.bincount(np.array(days) // WEEK_DAYS, np.maximum(worth, 1e-9))
    return str(len(by_week) - 1 - by_week[::-1].argmax())


def price_map(result: ChartedResult) -> Chart | None:
    """Chart a bus's prices as heat maps of day by hour, without and with storage."""
    days, frames = result.hourly, {}
    if not result.has_hours or len(days.days) < WEEK_DAYS:
        return None
    for bus in result.buses:
        shown = _without_and_with_storage(result, result.prices(bus, days))
        least, most = usual_range([series.values for series in shown])
        scale = {"zmin": least, "zmax": most, "colorscale": "Viridis"}
        frames[str(bus)] = [
            _map(days, series, PRICE) | scale | in_panel(index) | {"showscale": not index}
            for index, series in enumerate(shown)
        ]
    # In an axis's title, a plain "$" would be taken for the currency's sign.
    titles = [f"<b>{plain(s.label).replace('$', '&#36;')}</b><br>Time of day (h)" for s in shown]
    return Chart(
        "price_map",
        "Prices by day and hour",
        "The colours stop short of rare extremes. Point at an hour to read its price."
        + result.hourly_note,
        frames,
        panels(days.title, titles, days.axis(hourly=False), _HOUR_AXIS),
        "bus",
        first=result.first_bus,
        wide=True,
    )


def storage_map(result: ChartedResult) -> Chart | None:
    """Chart the batteries' total draw as a heat map of day by hour."""
    days = result.hourly
    if not (result.has_hours and result.has_fleets) or len(days.days) < WEEK_DAYS:
        return None
    shown = result.draws(days)[: None if result.is_whole_run else len(result.kinds)]
    most = max(float(np.quantile(np.abs(series.values), 0.99)) for series in shown) or 1.0
    scale = {"zmin": -most, "zmax": most, "colorscale": SIGNED_SCALE}
    return Chart(
        "storage_map",
        "Charging by day and hour",
        "All devices together. Blue is charging, and orange is discharging." + result.hourly_note,
        {series.label: [_map(days, series, "Draw (MW)") | scale] for series in shown},
        days.daily_axes("Time of day (h)", _HOUR_AXIS),
        "agents",
    )


def _without_and_with_storage(result: ChartedResult, prices: list[Curve]) -> list[Curve]:
    """Choose the prices without storage, and those with it, for the two heat maps.

    They are the theory's if it covers every hour, and otherwise those of idle batteries and of the
    best agents.
    """
    kinds, theory = prices[: len(result.kinds)], prices[len(result.kinds) :]
    if result.is_whole_run:
        return [*theory, *kinds][:2]
    idle = [series for series in kinds if series.label == "idle"]
    return idle + [series for series in kinds if series.label != "idle"][:1]


def _lines(days: DayRange, series: Iterable[Curve]) -> list[Trace]:
    return [days.line(*each) for each in series]


def _grouped(days: DayRange, series: Iterable[Curve]) -> list[Trace]:
    """Build lines in legend groups, so that a click on a name hides its line in every panel."""
    return [trace | {"legendgroup": trace["name"]} for trace in _lines(days, series)]


def _map(days: DayRange, series: Curve, quantity: str) -> Trace:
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
