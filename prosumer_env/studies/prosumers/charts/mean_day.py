"""Charts of the mean day, hour by hour."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from prosumer_agents.calendar import DAY_HOURS, ONE_DAY
from prosumer_agents.contracts import Array
from prosumer_env.report.charts import (
    BASELINE,
    THEORY,
    Chart,
    Trace,
    axes,
    day_axes,
    heatmap,
    line,
    single,
)
from prosumer_env.studies.network.charts import MOST_BUSES_DRAWN, grid_map
from prosumer_env.studies.prosumers.charts.result import EQUILIBRIUM, PRICE, ChartedResult, Curve

if TYPE_CHECKING:
    import xarray as xr

_CHARGE = "Charge (share of capacity)"


def prices(result: ChartedResult) -> Chart:
    """Chart a bus's mean price in each hour, for each kind of agent and in theory."""
    data, frames = result.data, {}
    # A theory of the mean day is drawn as it is, and not as the mean of its copies.
    days = result.scored if result.is_whole_run else result.scored.last(1)
    for bus in result.buses:
        agents = result.by_kind(data["mean_lmp"].sel(bus=bus).values) if result.ran else []
        frames[str(bus)] = _lines(result, [*agents, *_means(result.theory_prices(bus, days))])
    if result.is_whole_run:
        caption = f"Each hour's mean price over {result.scored_phrase}."
    elif result.ran:
        caption = f"Agents over {result.scored_phrase}, and theory at mean load and wind."
    else:
        caption = "Theory at mean load and wind."
    layout, first = day_axes(PRICE), result.first_bus
    return Chart("mean_day", "The mean day", caption, frames, layout, "bus", first=first)


def grid(result: ChartedResult) -> Chart | None:
    """Map the grid's prices and binding lines in each hour, unless it has too many buses."""
    data = result.data
    if data.sizes["bus"] > MOST_BUSES_DRAWN:
        return None
    if result.solved:
        lmp = ONE_DAY.mean_day(data["equilibrium_lmp"].values)
        whose = "at the equilibrium" + (", on its mean day" if result.is_whole_run else "")
        shadow_prices = data["equilibrium_shadow_price"].values
        return grid_map(data, lmp, shadow_prices, whose, averaged=result.is_whole_run)
    arrays = data["mean_lmp"].values[0], data["shadow_price"].values[0]
    return grid_map(data, *arrays, "on the mean scored day", averaged=True)


def storage(result: ChartedResult) -> Chart | None:
    """Chart the batteries' mean total draw in each hour."""
    if not result.has_fleets:
        return None
    traces = _lines(result, _means(result.draws(result.scored)))
    days = f"the mean of {result.scored_phrase}" if result.has_hours else "the mean day"
    caption = f"All devices together, on {days}. Charging is positive."
    layout = day_axes("Draw (MW)")
    return Chart("storage", "Charging and discharging", caption, single(*traces), layout)


def charging(result: ChartedResult) -> Chart | None:
    """Chart the vehicles' mean draw in each hour, for each kind of agent and in the equilibrium."""
    if not result.drivers:
        return None
    data, steps = result.data.sel(population=result.drivers), result.scored.steps
    series: list[Curve] = []
    if result.ran:
        series += result.by_kind(data["population_draw"].values[:, steps].sum(axis=2))
    if result.solved:
        draw_mw = data["equilibrium_population_draw"].values[steps].sum(axis=1)
        series.append(Curve(EQUILIBRIUM, draw_mw, THEORY))
    series.append(Curve("on arrival", data["idle_draw"].values[steps], BASELINE))
    caption = f"All vehicles together, on the mean of {result.scored_phrase}."
    frames, layout = single(*_lines(result, _means(series))), day_axes("Draw (MW)")
    return Chart("charging", "When the vehicles charge", caption, frames, layout)


def demand(result: ChartedResult) -> Chart | None:
    """Chart the mean total demand in each hour, for each kind of agent."""
    if not result.ran:
        return None
    scored = result.by_kind(result.data["demand"].values[:, result.scored.steps])
    caption = f"Load less homes' solar, plus the devices, on the mean of {result.scored_phrase}."
    traces = _lines(result, _means(scored))
    return Chart("demand", "Demand", caption, single(*traces), day_axes("Demand (MW)"))


def density(result: ChartedResult) -> Chart | None:
    """Chart the equilibrium's density of charge in each hour, as a heat map for each fleet."""
    if not (result.fleets and result.solved):
        return None
    data, shares = result.data, _binned_density(result.data)
    frames = {
        label: [heatmap(data["hour"], data["charge_bin"], shares[fleet], "Share of the fleet")]
        for label, fleet in result.fleets.items()
    }
    caption = "The transport equation's solution" + (
        ", as a mean over all the days of the run."
        if result.is_whole_run
        else ". Devices that meet a bound move as one after it."
    )
    title = "The equilibrium's density of charge"
    return Chart("density", title, caption, frames, day_axes(_CHARGE), "fleet")


def charge(result: ChartedResult) -> Chart | None:
    """Chart the agents' distribution of charge in each hour, beside the equilibrium's."""
    if not (result.fleets and result.ran):
        return None
    data, frames = result.data.isel(fleet=result.battery_fleets), {}
    shares, bins = data["charge_share"].mean("fleet").values, data["charge_bin"].values
    theory = _binned_density(data).mean(axis=0) if result.solved else None
    for hour in range(DAY_HOURS):
        series = list(result.by_kind(shares[:, hour]))
        series += [] if theory is None else [Curve("PDE", theory[hour], THEORY)]
        frames[str(hour)] = [line(label, bins, values, style) for label, values, style in series]
    caption = (
        f"As each hour starts, over {result.scored_phrase} and all batteries, in {len(bins)} bins."
    )
    if result.solved and result.is_whole_run and result.scored != result.all_days:
        caption += " The PDE's is over the whole run."
    title = "The agents' distribution of charge"
    layout = axes(_CHARGE, "Share of the batteries", yaxis={"range": [0, 1.02]})
    return Chart("charge", title, caption, frames, layout, "hour", slider=True, first="19")


def _means(series: Iterable[Curve]) -> list[Curve]:
    return [each._replace(values=ONE_DAY.mean_day(each.values)) for each in series]


def _lines(result: ChartedResult, series: list[Curve]) -> list[Trace]:
    """Build a line for each curve.

    Kinds of agent often coincide, so every other one is wide enough to show from under the next.
    """
    hours = result.data["hour"].values
    traces = [line(label, hours, values, style) for label, values, style in series]
    for trace in traces[: len(result.kinds) : 2]:
        trace["line"]["width"] = 5
    return traces


def _binned_density(data: "xr.Dataset") -> Array:
    """Sum the equilibrium's density into the agents' bins of charge, as [fleet, hour, bin]."""
    bins = data.sizes["charge_bin"]
    which = np.minimum((data["charge"].values * bins).astype(int), bins - 1)
    return data["density"].values @ np.eye(bins)[which]
