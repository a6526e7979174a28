"""What a result says of a history: its curves, how far they can be trusted, and a backtest."""

import re

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.errors import warn
from prosumer_env.findings import Findings, Variable, Variables
from prosumer_env.studies.history.supply import FITTED_DAYS, Supply
from prosumer_env.studies.prosumers.model import Model

_OF_A_GRID = re.compile(r"generation_cost|^shed|spilled|curtailed|plant|^line_|shadow|binding")
"""It matches the names of results that mean nothing without a grid."""
_FAR = 0.1
"""How far beyond the demand that was seen a fleet may reach, as a share of that demand's range."""
_YEAR_DAYS = 366


def on_history(
    model: Model, found: Findings, first_day: int, lmp: Array, draw_mw: Array
) -> Findings:
    """Restate some findings for a history, or return them as they are if the market is a grid.

    `lmp` and `draw_mw` are the price and the devices' draw from `first_day` on, or on a mean day.
    """
    if not (supply := model.scenario.supply):
        return found
    days = supply.run[first_day:]
    lmp, draw_mw = (np.resize(each, (len(days), DAY_HOURS)) for each in (lmp, draw_mw))
    _warn_of_reach(model, supply.net_mw, supply.net_mw[days] + draw_mw)
    summary = {k: v for k, v in found.summary.items() if not _OF_A_GRID.search(k)} | supply.facts()
    if supply.fields.backtest:
        real_mw = supply.real_draw_mw[days]
        summary["backtest"] = {
            "storage_correlation": _correlation(draw_mw, real_mw),
            "price_correlation": _correlation(lmp, supply.price[days]),
            "given_mwh": float(np.maximum(-draw_mw, 0).sum()),
            "real_given_mwh": float(np.maximum(-real_mw, 0).sum()),
            "last_year_correlation": _correlation(
                _as_last_year(model, supply)[first_day:], real_mw
            ),
        }
    return Findings(summary, {k: v for k, v in found.variables.items() if not _OF_A_GRID.search(k)})


def history_axes(supply: Supply, axes: Variables) -> Variables:
    """Take a grid's own out of a result's axes, and add the curves and what really occurred."""
    run, weeks, record = supply.run, supply.weeks, "record_day hour"
    spans = [(w.fitted if len(w.fitted) else w.served)[[0, -1]] for w in weeks]
    demands_mw = [np.linspace(w.curve.demand_mw[0], w.curve.demand_mw[-1], 101) for w in weeks]
    prices = []
    for (curve, _, _), (first, last), demand_mw in zip(weeks, spans, demands_mw, strict=True):
        hours = supply.demand_mw[first : last + 1], supply.price[first : last + 1]
        prices.append(curve.price(demand_mw, float(np.median(curve.levels(*hours)))))
    days = np.arange(len(supply.price)) - FITTED_DAYS + 1
    found = {
        "record_day": Variable("record_day", days, "1", "Day of the run, or before or after it"),
        "record_demand": Variable(record, supply.demand_mw, "MW", "Net demand, as it is fitted to"),
        "record_price": Variable(record, supply.price, "$/MWh", "The file's price"),
        "curve": Variable("curve", days[[w.served[0] for w in weeks]], "1", "Its first day"),
        "curve_fitted_days": Variable("curve edge", days[np.array(spans)], "1", "First and last"),
        "curve_demand": Variable("curve point", demands_mw, "MW", "Net demand"),
        "curve_price": Variable("curve point", prices, "$/MWh", "At those days' median level"),
        "real_lmp": Variable("time", supply.price[run].ravel(), "$/MWh", "The file's price"),
        "explained_lmp": Variable(
            "time", supply.explained().ravel(), "$/MWh", "The curve's price, at the day's own level"
        ),
    }
    if supply.fields.backtest:
        real_mw = supply.real_draw_mw[run].ravel()
        found["real_storage"] = Variable("time", real_mw, "MW", "The real storage's draw")
    return {k: v for k, v in axes.items() if not _OF_A_GRID.search(k)} | found


def _warn_of_reach(model: Model, seen_mw: Array, demand_mw: Array) -> None:
    low_mw, high_mw = np.nanmin(seen_mw), np.nanmax(seen_mw)
    beyond_mw = max(low_mw - demand_mw.min(), demand_mw.max() - high_mw)
    # A fleet that dwarfs its market only levels it, so files in GW would otherwise pass unnoticed.
    power_mw = sum(each.count * each.battery.power_kw for each in model.owners) / 1000
    if max(beyond_mw / _FAR, power_mw) > high_mw - low_mw:
        warn(
            f"The devices can take net demand far beyond the {low_mw:,.0f} to {high_mw:,.0f} MW "
            "that the history holds, where its supply curve is a guess. Check that its files are "
            "in MW, and try other values of history.steepness to see how much rests on that."
        )


def _as_last_year(model: Model, supply: Supply) -> Array:
    """Give each day the real storage's mean day in that month a year before, or else NaN."""
    dates, before = model.calendar.dates(), _YEAR_DAYS + 31
    months = (dates[0] + np.arange(-before, len(dates))).astype("datetime64[M]")
    record = supply.real_draw(before)[: len(months)]
    means = {month: record[months == month - 12].mean(axis=0) for month in set(months[before:])}
    return np.array([means[month] for month in months[before:]])


def _correlation(one: Array, other: Array) -> float | None:
    is_defined = np.ptp(one) > 0 and np.ptp(other) > 0
    return float(np.corrcoef(one.ravel(), other.ravel())[0, 1]) if is_defined else None
