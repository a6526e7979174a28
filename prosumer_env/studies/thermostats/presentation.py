"""How the report shows the thermostat study's results: its verdict, scores and charts."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from prosumer_agents.contracts import Array
from prosumer_env.findings import Record
from prosumer_env.report import charts as draw
from prosumer_env.report.charts import BASELINE, THEORY, Chart, Trace, axes, day_axes, line, single
from prosumer_env.report.daily import gap_verdict, mean_days, per_fleet
from prosumer_env.report.presentation import Presentation, Score

if TYPE_CHECKING:
    import xarray as xr

START_AXIS = "Start (0 is the bottom of the band, 1 its top)"
_SERIES = {
    "load": ("The appliances' load", "Load (MW)"),
    "response": ("Their frequency response", "Response (MW)"),
    "price": ("The price of energy", "Price (£/MWh)"),
    "response_price": ("The price of response", "Price (£/MWh)"),
}


def verdict(result: Record) -> str:
    """State how far each kind of agent's load is from the equilibrium's."""
    return gap_verdict(result, "load_gap", "devices", "half-hourly load", "its peak")


def charts(data: "xr.Dataset") -> Iterator[Chart]:
    """Chart load, response and their prices, and any equilibrium's commitment and temperatures."""
    hours = data["hour"]
    for name, (title, y) in _SERIES.items():
        traces = mean_days(data, name, width=1)
        if f"equilibrium_{name}" in data:
            style = THEORY | {"width": 1, "dash": "solid"}
            traces.append(line("PDE", hours, data[f"equilibrium_{name}"], style))
        traces.append(line("baseline", hours, data.get(f"inflexible_{name}", 0 * hours), BASELINE))
        caption = "The baseline is ordinary thermostats."
        yield Chart(name, title, caption, single(*traces), day_axes(y))
    if "online" in data:
        online_gw = data["online"].values.T / 1000
        stacked = draw.lines(data["technology"].values, hours, online_gw, width=0.5)
        frames = single(*(trace | {"stackgroup": "all"} for trace in stacked))
        caption = (
            "Capacity online at the equilibrium. A plant with no no-load cost may idle online."
        )
        layout = day_axes("Online (GW)")
        yield Chart("commitment", "Commitment by technology", caption, frames, layout)
    if "density" in data:
        yield from _temperatures(data)
        yield savings_by_start(data)


def savings_by_start(data: "xr.Dataset") -> Chart:
    """Chart a device's saving against its starting temperature, for each appliance."""
    savings = 100 * (1 - data["device_cost"] / data["ordinary_bill"])
    frames = single(*draw.lines(data["fleet"].values, data["start"], savings.values))
    caption = (
        "Its whole cost against an ordinary thermostat's bill, both at the equilibrium's prices."
    )
    layout = axes(START_AXIS, "Saving (%)", showlegend=True, yaxis={"rangemode": "tozero"})
    return Chart("savings", "A device's saving, by starting temperature", caption, frames, layout)


def _temperatures(data: "xr.Dataset") -> Iterator[Chart]:
    def celsius(fleet: "xr.Dataset", name: str) -> Array:
        return np.asarray(np.interp(fleet[name].values, (0, 1), fleet["band"].values))

    def density(fleet: "xr.Dataset") -> list[Trace]:
        levels = celsius(fleet, "warmth")
        per_degree = fleet["density"] / (levels[1] - levels[0])
        return [draw.heatmap(fleet["hour"], levels, per_degree, "Density (1/°C)")]

    def paths(fleet: "xr.Dataset") -> list[Trace]:
        return draw.paths(fleet["hour"], celsius(fleet, "path").T)

    layout = day_axes("Temperature (°C)")
    caption = "The transport equation, over all plans and starts."
    yield per_fleet(data, "density", "The density of temperature", caption, density, layout)
    caption = "Each device draws one plan from the equilibrium's mixture."
    yield per_fleet(data, "paths", "Sample paths", caption, paths, layout)


PRESENTATION = Presentation(
    title="Thermostatic loads in energy and response markets",
    price_unit="£/MWh",
    money_unit="£",
    scores={
        "exploitability_share": Score("Exploitability (share of the bill)", "{:.3%}"),
        "load_gap": Score("Load gap (share of peak)", "{:.2%}"),
        "mean_load_mw": Score("Mean load (MW)", "{:,.1f}"),
        "outside_band_c": Score("Furthest outside the band (°C)", "{:.3f}"),
        "device_saving": Score("Devices' saving", "{:.1%}"),
        "device_saving_by_appliance": Score("Saving", "{:.1%}"),
        "generation_cost": Score("Generation (£/day)", "{:,.0f}"),
        "generation_saving": Score("Generation saving", "{:.2%}"),
        "net_generation_saving": Score("The same after response payments", "{:.2%}"),
    },
    verdict=verdict,
    charts=charts,
    exports={
        "prices.csv": ["price", "equilibrium_price"],
        "response-prices.csv": ["response_price", "equilibrium_response_price"],
    },
)
