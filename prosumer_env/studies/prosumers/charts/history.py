"""Charts of a history: its supply curves, how well they explain prices, and a backtest."""

from dataclasses import replace

import numpy as np

from prosumer_agents.calendar import ONE_DAY
from prosumer_env.report import charts
from prosumer_env.report.charts import COLOURS, THEORY, Chart, colour, line, single
from prosumer_env.studies.prosumers.charts.hourly import week_chart
from prosumer_env.studies.prosumers.charts.result import PRICE, ChartedResult, Curve

_MOST_CURVES = 14
"""A year's page offers every fourth curve, since each brings eight weeks of hours with it."""
_REAL = {"color": "#AAAAAA", "width": 4}


def curves(result: ChartedResult) -> Chart:
    """Chart some of the weekly supply curves, each over the hours that it was fitted to."""
    data, days, frames = result.data, result.all_days, {}
    for index in range(0, count := data.sizes["curve"], -(-count // _MOST_CURVES)):
        own, traces = data.isel(curve=index), []
        start, (first, last) = int(own["curve"]), own["curve_fitted_days"].values.tolist()
        served = days.days[start - 1 : start + 6]
        for place, span in enumerate(dict.fromkeys([range(first - 1, last), served])):
            hours = data.sel(record_day=slice(span.start + 1, span.stop))
            x, y = (hours[name].values.ravel() for name in ("record_demand", "record_price"))
            marker = {"color": COLOURS[(4, 5)[place]], "size": 4, "opacity": 0.6}
            traces.append(line(days.span_label(span), x, y, {}, mode="markers", marker=marker))
        traces.append(line("curve", own["curve_demand"], own["curve_price"], THEORY))
        frames[days.day_label(start - 1)] = traces
    caption = (
        "The curve of the week from this day, over that week and any days that it was fitted to. "
        "It is drawn at the blue days' median level, with a steepness of 1."
    )
    layout = charts.axes("Net demand (MW)", PRICE)
    return Chart("curves", "The supply curves", caption, frames, layout, "curve")


def fit(result: ChartedResult) -> Chart | None:
    """Chart the share of the prices' variance within a day that the curves explain, by period."""
    real, own = (ONE_DAY.by_day(result.data[name].values) for name in ("real_lmp", "explained_lmp"))
    left, (period, spans) = (real - own).var(axis=1), result.all_days.periods()
    whole = real.var(axis=1) * np.isfinite(left)
    judged = {label: days for label, days in spans.items() if whole[days].any()}
    shares = [1 - np.nansum(left[days]) / whole[days].sum() for days in judged.values()]
    caption = "Of how prices vary within a day, on days after those that each curve was fitted to."
    scale = {"range": [max(min([0, *shares]), -1), 1], "tickformat": ".0%"}
    layout = charts.bar_axes(period.capitalize(), "Variance explained", yaxis=scale)
    frames = single(charts.bars("explained", judged, shares))
    return (
        Chart("curve_fit", "What the curves explain", caption, frames, layout) if judged else None
    )


def explained(result: ChartedResult) -> Chart:
    """Chart the file's prices beside those that the curves give, a week at a time."""
    days = result.hourly
    own = Curve("curve", result.data["explained_lmp"].values[days.steps], colour(0))
    frames = {"": [days.line(*each) for each in (_real(result, "real_lmp", days.steps), own)]}
    caption = "Each curve takes the day's own level. Days that it was fitted to are left out."
    title = "Real prices, and those on the curves"
    return replace(week_chart(result, "explained", title, caption, frames, [PRICE]), control="")


def backtest_week(result: ChartedResult) -> Chart | None:
    """Chart the real and the modelled storage's draw, above their prices, a week at a time."""
    if "real_storage" not in result.data:
        return None
    days, below = result.hourly, charts.in_panel(1) | {"showlegend": False}
    draws = [_real(result, "real_storage", days.steps), *result.draws(days)]
    prices = [_real(result, "real_lmp", days.steps), *result.prices(1, days)]
    traces = [days.line(*each) for each in draws]
    traces += [days.line(*each) | below for each in prices if each.label != result.no_storage]
    frames = {"": [trace | {"legendgroup": trace["name"]} for trace in traces]}
    title, panels = "Real and modelled storage, for a week", ["Draw (MW)", PRICE]
    caption = "Charging is positive. No curve is shifted to the real price."
    return replace(week_chart(result, "backtest_week", title, caption, frames, panels), control="")


def backtest_day(result: ChartedResult) -> Chart | None:
    """Chart the real and the modelled storage's mean draw in each hour."""
    if "real_storage" not in result.data:
        return None
    draws = [_real(result, "real_storage", result.scored.steps), *result.draws(result.scored)]
    traces = [line(name, result.data["hour"], ONE_DAY.mean_day(mw), s) for name, mw, s in draws]
    title, caption = "Real and modelled storage, on the mean day", f"Over {result.scored_phrase}."
    return Chart("backtest_day", title, caption, single(*traces), charts.day_axes("Draw (MW)"))


def _real(result: ChartedResult, name: str, steps: slice) -> Curve:
    return Curve("real", result.data[name].values[steps], _REAL)
