"""Helpers for the verdicts and charts of the studies whose equilibrium is one day long."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from prosumer_agents.contracts import Array
from prosumer_env.findings import Record
from prosumer_env.report.charts import Chart, Settings, Trace, lines

if TYPE_CHECKING:
    import xarray as xr

_MOST_FLEETS = 8


def gap_verdict(result: Record, key: str, owners: str, quantity: str, scale: str) -> str:
    """State how far each kind of agent's `quantity` is from the equilibrium's.

    The distance is the score under `key`, which is a share of `scale`.
    """
    gaps = ", ".join(f"{run[key]:.1%} ({name})" for name, run in result.summary["results"].items())
    distance = f"The {owners}' largest distance from the equilibrium's {quantity}"
    return f"{distance}, as a share of {scale}: {gaps}."


def mean_days(
    data: "xr.Dataset",
    name: str,
    convert: Callable[[Array], Array] = lambda day: day,
    **style: object,
) -> list[Trace]:
    """Build a line for each kind of agent that shows its mean day of the variable `name`.

    The variable is [agents, time]. If `data` lacks it, there are no lines.
    """
    if name not in data:
        return []
    days = data[name].values.reshape(data.sizes["agents"], -1, data.sizes["hour"]).mean(axis=1)
    return lines(data["agents"].values, data["hour"], map(convert, days), **style)


def per_fleet(
    data: "xr.Dataset",
    name: str,
    title: str,
    caption: str,
    traces: Callable[["xr.Dataset"], list[Trace]],
    layout: Settings,
) -> Chart:
    """Build a chart with a frame for each of the first few fleets, which `traces` draws."""
    names = data["fleet"].values[:_MOST_FLEETS]
    frames = {str(label): traces(data.isel(fleet=index)) for index, label in enumerate(names)}
    return Chart(name, title, caption, frames, layout, "fleet")
