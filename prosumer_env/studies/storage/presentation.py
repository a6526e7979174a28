"""How the report shows the micro-storage study's results: its verdict, scores and charts."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from prosumer_env.findings import Record
from prosumer_env.report import charts as draw
from prosumer_env.report.charts import BASELINE, THEORY, Chart, Trace, axes, day_axes, line, single
from prosumer_env.report.daily import gap_verdict, mean_days, per_fleet
from prosumer_env.report.presentation import Presentation, Score

if TYPE_CHECKING:
    import xarray as xr

_CHARGE = "Charge (share of capacity)"


def verdict(result: Record) -> str:
    """State each kind's demand gap or, under a receding horizon, its mean daily profit."""
    results = result.summary["results"]
    if all(name.startswith("receding") for name in results):
        profits = (
            f"£{sum(run['daily_profit'].values()) / len(run['daily_profit']):.3f} ({name})"
            for name, run in results.items()
        )
        return f"A device's mean daily profit, by the forecast's error in MW: {', '.join(profits)}."
    return gap_verdict(result, "demand_gap", "devices", "demand", "the fleet's power")


def charts(data: "xr.Dataset") -> Iterator[Chart]:
    """Chart demand and price, and whichever of the profits and the equilibrium the result holds."""
    hours, inflexible, solved = data["hour"], data["inflexible_demand"].values, "density" in data
    demand = mean_days(data, "storage", lambda mw: (mw + inflexible) / 1000)
    demand.append(line("no storage", hours, inflexible / 1000, BASELINE))
    price = mean_days(data, "price")
    price.append(line("no storage", hours, data["price_without_storage"], BASELINE))
    if solved:
        demand.append(line("PDE", hours, (inflexible + data["equilibrium_storage"]) / 1000, THEORY))
        price.append(line("PDE", hours, data["equilibrium_price"], THEORY))
    caption = "With and without storage. Click a name to hide it."
    yield Chart("demand", "Demand", caption, single(*demand), day_axes("Demand (GW)"))
    yield Chart("price", "Price", caption, single(*price), day_axes("Price (£/MWh)"))
    if "daily_profit" in data:
        yield _profit_by_kind(data)
    if solved:
        yield from _solution(data)


def _profit_by_kind(data: "xr.Dataset") -> Chart:
    kinds, fleets = data["agents"].values, data["fleet"].values
    profits = data["daily_profit"].values.T
    errors = [kind.removeprefix("receding-") for kind in kinds if kind.startswith("receding-")]
    title, y = "A device's profit", "Profit (£/day)"
    caption = "The change in stored energy counts at the mean price."
    if errors:
        traces = draw.marked_lines(fleets, [float(error) for error in errors], profits)
        layout = axes("Deviation of the forecast's error an hour ahead (MW)", y)
    else:
        traces = [draw.bars(name, kinds, profits[i], i) for i, name in enumerate(fleets)]
        layout = draw.bar_axes("Agents", y)
    return Chart("profit_by_kind", title, caption, single(*traces), layout)


def _solution(data: "xr.Dataset") -> Iterator[Chart]:
    hours, charges = data["hour"], data["charge"]

    def density(fleet: "xr.Dataset") -> list[Trace]:
        per_unit = fleet["density"] * (len(charges) - 1)
        return [draw.heatmap(hours, charges, per_unit, "Density (per unit of charge)")]

    def policy(fleet: "xr.Dataset") -> list[Trace]:
        return [draw.heatmap(hours, charges, fleet["policy"], "Power (kW)", signed=True)]

    def paths(fleet: "xr.Dataset") -> list[Trace]:
        return draw.paths(hours, fleet["path"].values.T[::2])

    layout = day_axes(_CHARGE)
    caption = "The transport equation's solution."
    yield per_fleet(data, "density", "The density of charge", caption, density, layout)
    caption = "The best power; charging is positive. If cyclic, it is for a start at half full."
    yield per_fleet(data, "policy", "The policy", caption, policy, layout)
    caption = "Devices that follow that policy."
    yield per_fleet(data, "paths", "Sample paths", caption, paths, layout)
    caption = "The day's trading alone, so a device that ends emptier than it began shows more."
    profits = draw.lines(data["fleet"].values, data["start"], data["profit"].values)
    layout = axes("Starting charge (share of capacity)", "Profit (£/day)", showlegend=True)
    yield Chart("profit", "Profit by starting charge", caption, single(*profits), layout)


PRESENTATION = Presentation(
    title="Micro-storage on a national market",
    price_unit="£/MWh",
    money_unit="£",
    scores={
        "daily_profit": Score("Profit (£/day)", "{:,.3f}"),
        "daily_generation_saving": Score("Generation saved (£/day)", "{:,.0f}"),
        "peak_demand_mw": Score("Peak demand (MW)", "{:,.0f}"),
        "peak_without_storage_mw": Score("Peak without storage (MW)", "{:,.0f}"),
        "largest_cyclic_miss": Score("Largest miss of the starting charge", "{:.4f}"),
    },
    verdict=verdict,
    charts=charts,
    exports={"prices.csv": ["price", "equilibrium_price"]},
)
