"""How the report shows the vehicle study's results: its verdict, scores and charts."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from prosumer_agents.calendar import DAY_HOURS
from prosumer_env.findings import Record
from prosumer_env.report import charts as draw
from prosumer_env.report.charts import BASELINE, THEORY, Chart, Trace, day_axes, line, single
from prosumer_env.report.daily import gap_verdict, per_fleet
from prosumer_env.report.presentation import Presentation, Score
from prosumer_env.studies.network.charts import MOST_BUSES_DRAWN, grid_map, selectable_buses

if TYPE_CHECKING:
    import xarray as xr

BAND = 1.96
"""The number of standard deviations on either side of the mean that hold 95% of a Gaussian."""
_PRICE = "Price ($/MWh)"


def verdict(result: Record) -> str:
    """State how far each kind of agent's charging is from the equilibrium's."""
    return gap_verdict(result, "demand_gap", "vehicles", "charging", "the fleet's power")


def charts(data: "xr.Dataset") -> Iterator[Chart]:
    """Chart the charging, any equilibrium's state of charge, and the prices."""
    yield _charging(data)
    if "equilibrium_charge" in data:
        caption = "The mean as each slice starts, with the band that holds 95% of the vehicles."
        layout = day_axes("Charge (kWh)")
        yield per_fleet(data, "charge", "State of charge", caption, _charge, layout)
    yield from _on_grid(data) if "bus" in data.dims else [_price(data)]


def _stairs(name: object, values: ArrayLike, style: draw.Style, **more: object) -> Trace:
    """Build a step line that holds each value for one equal slice of the day."""
    levels = np.asarray(values)
    edges = np.linspace(0, DAY_HOURS, len(levels) + 1)
    return line(name, edges, np.r_[levels, levels[-1]], {**style, "shape": "hv"}, **more)


def _by_kind(data: "xr.Dataset", name: str) -> list[Trace]:
    if name not in data:
        return []
    rows = zip(data["agents"].values, data[name].values, strict=True)
    return [_stairs(kind, row, draw.colour(index)) for index, (kind, row) in enumerate(rows)]


def _band(low: Trace, high: Trace) -> list[Trace]:
    fill = {"fill": "tonexty", "fillcolor": "rgba(86, 180, 233, 0.25)"}
    return [low | {"showlegend": False}, high | fill]


def _charging(data: "xr.Dataset") -> Chart:
    traces = _by_kind(data, "charging")
    if "equilibrium_charging" in data:
        mean, sd = data["equilibrium_charging"], data["equilibrium_charging_sd"]
        edges = (_stairs("95% band", mean + side * BAND * sd, {"width": 0}) for side in (-1, 1))
        traces = [*(_band(*edges) if sd.any() else []), *traces, _stairs("theory", mean, THEORY)]
    if "target" in data:
        traces.append(_stairs("operator's target", data["target"], BASELINE))
    caption = "One vehicle's mean. Time runs from the start of the first slice."
    layout = day_axes("Charging (kWh a slice)")
    return Chart("charging", "Charging", caption, single(*traces), layout)


def _charge(fleet: "xr.Dataset") -> list[Trace]:
    hours, mean, sd = fleet["hour"], fleet["equilibrium_charge"], fleet["equilibrium_charge_sd"]
    edges = (line("95% band", hours, mean + side * BAND * sd, {"width": 0}) for side in (-1, 1))
    marker = {"color": draw.colour(1)["color"], "size": 10, "symbol": "diamond"}
    wish = line("wish", hours, fleet["wish"], {}, mode="markers", marker=marker)
    return [*(_band(*edges) if sd.any() else []), line("theory", hours, mean, THEORY), wish]


def _price(data: "xr.Dataset") -> Chart:
    traces = [*_by_kind(data, "price"), _stairs("marginal cost", data["marginal_cost"], BASELINE)]
    if "equilibrium_price" in data:
        traces.append(_stairs("theory", data["equilibrium_price"], THEORY))
    caption = "The two are equal wherever charging meets the operator's target."
    return Chart("price", "Price against marginal cost", caption, single(*traces), day_axes(_PRICE))


def _on_grid(data: "xr.Dataset") -> Iterator[Chart]:
    solved, frames = "equilibrium_lmp" in data, {}
    for bus in selectable_buses(data, 100, 30_000):
        at_bus = data.sel(bus=bus)
        traces = _by_kind(at_bus, "lmp")
        traces.append(_stairs("on arrival, without noise", at_bus["lmp_on_arrival"], BASELINE))
        if solved:
            traces.append(_stairs("theory", at_bus["equilibrium_lmp"], THEORY))
        frames[str(bus)] = traces
    caption = "Under plain dispatch, the price is the nodal marginal cost."
    yield Chart("price", "Prices", caption, frames, day_axes(_PRICE), "bus")
    if not solved:
        return
    other = data["other_demand"]
    demand = single(
        _stairs("no vehicles", other, BASELINE),
        _stairs("on arrival", other + data["demand_on_arrival"], draw.colour(1)),
        _stairs("coordinated", other + data["equilibrium_demand"], draw.colour(0)),
    )
    caption = "Load less solar, plus charging."
    yield Chart("demand", "Demand", caption, demand, day_axes("Demand (MW)"))
    if data.sizes["bus"] <= MOST_BUSES_DRAWN:
        arrays = data["equilibrium_lmp"].values, data["equilibrium_shadow_price"].values
        yield grid_map(data, *arrays, "at the equilibrium")


_TOTALS = {
    "generation_cost": Score("Generation ($/day)", "{:,.0f}"),
    "net_peak_mw": Score("Net peak, for plants (MW)", "{:,.0f}"),
    "peak_demand_mw": Score("Gross peak, for wires (MW)", "{:,.0f}"),
    "largest_ramp_mw": Score("Largest ramp (MW)", "{:,.0f}"),
    "congestion_rent": Score("Congestion rent ($/day)", "{:,.0f}"),
    "binding_line_hours": Score("Binding line-hours", "{:,.0f}"),
}
PRESENTATION = Presentation(
    title="Vehicle charging",
    price_unit="$/MWh",
    money_unit="$",
    scores={
        "charging": Score("Charging (kWh)", "{:.2f}"),
        "charging_sd": Score("Its deviation (kWh)", "{:.2f}"),
        "target": Score("Operator's target (kWh)", "{:.2f}"),
        "price": Score("Price ($/MWh)", "{:.1f}"),
        "negative_charging_share": Score("Time with negative charging", "{:.2%}"),
        "impossible_charge_share": Score("Time with an impossible charge", "{:.2%}"),
        "saving": Score("Saved by coordination ($/day)", "{:,.0f}"),
        **{
            key + suffix: score._replace(label=score.label + words)
            for key, score in _TOTALS.items()
            for suffix, words in (("", ""), ("_on_arrival", ", on arrival"))
        },
    },
    verdict=verdict,
    charts=charts,
    exports={"prices.csv": ["lmp", "price", "equilibrium_lmp", "equilibrium_price"]},
)
