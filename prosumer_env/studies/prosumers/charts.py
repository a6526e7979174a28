"""The prosumer study's charts. Each appears when the result holds what it needs."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from prosumer_agents.calendar import ONE_DAY
from prosumer_agents.contracts import Array
from prosumer_env.report import charts as draw
from prosumer_env.report.charts import BASELINE, THEORY, Chart, Trace, axes, day_axes, line, lines
from prosumer_env.studies.network.charts import MOST_BUSES_DRAWN, grid_map, selectable_buses
from prosumer_env.studies.prosumers.scores import REACHED

if TYPE_CHECKING:
    import xarray as xr

_PRICE = "Price ($/MWh)"
_MOST_FLEETS = 40
_MOST_HOURS = 24 * 730


def charts(data: "xr.Dataset") -> Iterator[Chart]:
    data = _with_mean_days(data)
    ran, solved, has_fleets = "lmp" in data, "equilibrium_lmp" in data, data.sizes["fleet"] > 0
    if ran:
        yield _prices(data)
    yield _mean_day(data)
    if data.sizes["bus"] <= MOST_BUSES_DRAWN:
        yield _grid(data)
    if "price_gap" in data and data["price_gap"].notnull().any():
        yield _price_gap(data)
    if ran and data["belief_error"].notnull().any():
        yield from _beliefs(data)
    if has_fleets:
        yield _storage(data)
    if has_fleets and solved:
        yield _density(data)
    if has_fleets and ran:
        yield _charge(data)
    if ran:
        yield _demand(data)
        yield _volatility(data)


def _with_mean_days(data: "xr.Dataset") -> "xr.Dataset":
    """The theory of a whole run, as its mean day."""
    names = "equilibrium_lmp", "equilibrium_storage", "lmp_without_storage"
    whole = (name for name in names if name in data and "time" in data[name].dims)
    return data.assign({n: (("hour", "bus"), ONE_DAY.mean_day(data[n].values)) for n in whole})


def _by_kind(data: "xr.Dataset", x: Array, rows: "xr.DataArray", **style: float) -> list[Trace]:
    return lines(data["agents"].values, x, rows.values, **style)


def _on_mean_day(data: "xr.Dataset", rows: Array) -> list[Trace]:
    """Kinds often coincide, so every other line is wide enough to show from under the next."""
    traces = lines(data["agents"].values, data["hour"], rows)
    for trace in traces[::2]:
        trace["line"]["width"] = 5
    return traces


def _fleets(data: "xr.Dataset") -> dict[str, int]:
    pairs = enumerate(zip(data["fleet_population"].values, data["fleet_bus"].values, strict=True))
    return {f"{name} at bus {bus}": index for index, (name, bus) in pairs if index < _MOST_FLEETS}


def _last_days(hourly: "xr.DataArray") -> Array:
    """[agents, time] as the mean day of the last ten, [agents, hour]."""
    return hourly.values[:, -240:].reshape(len(hourly), -1, 24).mean(axis=1)


def _prices(data: "xr.Dataset") -> Chart:
    prices = data["lmp"].isel(time=slice(-_MOST_HOURS, None))
    buses = selectable_buses(data, prices.sizes["agents"] * prices.sizes["time"])
    days = prices["time"].values / 24
    frames = {str(bus): _by_kind(data, days, prices.sel(bus=bus), width=1)[::-1] for bus in buses}
    layout = axes("Time (days)", _PRICE)
    layout["legend"]["traceorder"] = "reversed"  # The first kind is drawn last, on top.
    caption = "Drag to zoom, and click a name to hide it. prices.csv holds every bus and hour."
    return Chart("prices", "Prices, hour by hour", caption, frames, layout, "bus", wide=True)


def _mean_day(data: "xr.Dataset") -> Chart:
    hours, frames = data["hour"].values, {}
    for bus in selectable_buses(data, 24 * (2 + data.sizes.get("agents", 0)), 60_000):
        at_bus = data.sel(bus=bus)
        traces = _on_mean_day(data, at_bus["mean_lmp"].values) if "mean_lmp" in data else []
        traces.append(line("no storage", hours, at_bus["lmp_without_storage"], BASELINE))
        if "equilibrium_lmp" in data:
            traces.append(line("equilibrium", hours, at_bus["equilibrium_lmp"], THEORY))
        frames[str(bus)] = traces
    caption = "Agents over their last ten days, and theory at mean load and wind."
    return Chart("mean_day", "The mean day", caption, frames, day_axes(_PRICE), "bus")


def _grid(data: "xr.Dataset") -> Chart:
    if "equilibrium_lmp" in data:
        arrays = data["equilibrium_lmp"].values, data["equilibrium_shadow_price"].values
        return grid_map(data, *arrays, "at the equilibrium")
    arrays = data["mean_lmp"].values[0], data["shadow_price"].values[0]
    return grid_map(data, *arrays, "on the mean day")


def _price_gap(data: "xr.Dataset") -> Chart:
    days = data["day"].values
    traces = _by_kind(data, days, data["price_gap"].clip(min=1e-4))
    traces.append(line("reached", days[[0, -1]], [REACHED] * 2, BASELINE))
    return Chart(
        "price_gap",
        "The price gap, day by day",
        "0 is the equilibrium, and 1 is no batteries. Days with a shock are left out.",
        draw.single(*traces),
        axes(
            "Time (days)",
            "Price gap (share of storage's effect)",
            yaxis={"type": "log", "dtick": 1, "tickformat": "~g"},
        ),
    )


def _beliefs(data: "xr.Dataset") -> Iterator[Chart]:
    learning = data["belief_error"].notnull().any("day").values
    errors = _by_kind(data, data["day"].values, data["belief_error"])
    yield Chart(
        "belief_error",
        "The error of beliefs, day by day",
        "How far an agent's belief was from the price that came, on average. Noise sets a floor.",
        draw.single(*(trace for trace, shown in zip(errors, learning, strict=True) if shown)),
        axes("Time (days)", "Mean absolute error ($/MWh)", yaxis={"rangemode": "tozero"}),
    )
    beliefs, hours, frames = data["belief"].isel(agents=int(learning.argmax())), data["hour"], {}
    days = sorted({min(day, data.sizes["day"]) for day in (1, 3, 10, data.sizes["day"])})
    for label, fleet in _fleets(data).items():
        held = beliefs.isel(fleet=fleet).sel(day=days).values
        frames[label] = lines((f"day {day}" for day in days), hours, held)
        if "equilibrium_lmp" in data:
            prices = data["equilibrium_lmp"].sel(bus=data["fleet_bus"].values[fleet])
            frames[label].append(line("equilibrium", hours, prices, THEORY))
    caption = "The agents' mean belief about each hour, as some days end."
    yield Chart("beliefs", "Beliefs", caption, frames, day_axes("Belief ($/MWh)"), "fleet")


def _storage(data: "xr.Dataset") -> Chart:
    hours, traces = data["hour"].values, []
    if "storage" in data:
        traces += _on_mean_day(data, _last_days(data["storage"].sum("bus")))
    if "equilibrium_storage" in data:
        traces.append(line("equilibrium", hours, data["equilibrium_storage"].sum("bus"), THEORY))
    caption = "All batteries together on the mean day. Charging is positive."
    layout = day_axes("Draw (MW)")
    return Chart("storage", "Charging and discharging", caption, draw.single(*traces), layout)


def _binned_density(data: "xr.Dataset") -> Array:
    """The equilibrium's density in the agents' bins, as [fleet, hour, bin]."""
    bins = data.sizes["charge_bin"]
    which = np.minimum((data["charge"].values * bins).astype(int), bins - 1)
    return data["density"].values @ np.eye(bins)[which]


def _density(data: "xr.Dataset") -> Chart:
    density, hours, bins = _binned_density(data), data["hour"], data["charge_bin"]
    frames = {
        label: [draw.heatmap(hours, bins, density[fleet], "Share of the fleet")]
        for label, fleet in _fleets(data).items()
    }
    caption = "The transport equation's solution. Batteries that meet a bound move as one after it."
    layout = day_axes("Charge (share of capacity)")
    return Chart("density", "The equilibrium's density of charge", caption, frames, layout, "fleet")


def _charge(data: "xr.Dataset") -> Chart:
    shares, bins, frames = data["charge_share"].mean("fleet"), data["charge_bin"].values, {}
    density = _binned_density(data).mean(axis=0) if "density" in data else None
    for hour in range(24):
        frames[str(hour)] = _by_kind(data, bins, shares.sel(hour=hour))
        if density is not None:
            frames[str(hour)].append(line("PDE", bins, density[hour], THEORY))
    return Chart(
        "charge",
        "The agents' distribution of charge",
        f"As each hour starts, over the last ten days and all fleets, in {len(bins)} bins.",
        frames,
        axes("Charge (share of capacity)", "Share of the batteries", yaxis={"range": [0, 1.02]}),
        control="hour",
        slider=True,
        first="19",
    )


def _demand(data: "xr.Dataset") -> Chart:
    traces = _on_mean_day(data, _last_days(data["demand"]))
    caption = "Load less solar, plus the batteries, on the mean day."
    return Chart("demand", "Demand", caption, draw.single(*traces), day_axes("Demand (MW)"))


def _volatility(data: "xr.Dataset") -> Chart:
    buses = selectable_buses(data, 1, 30)
    rows = zip(data["agents"].values, data["volatility"].sel(bus=buses).values, strict=True)
    traces = (draw.bars(kind, buses, row, index) for index, (kind, row) in enumerate(rows))
    caption = "The mean change of price from one hour to the next, over the last ten days."
    layout = draw.bar_axes("Bus", "Volatility ($/MWh)")
    return Chart("volatility", "Volatility", caption, draw.single(*traces), layout)
