"""Charts of homes by the month: the parts of their bills, and their own and joint peaks."""

from collections.abc import Iterator

import numpy as np

from prosumer_agents.contracts import Array
from prosumer_env.report.charts import BASELINE, THEORY, Chart, Trace, bar_axes, bars, plain
from prosumer_env.studies.prosumers.charts.result import EQUILIBRIUM, MOST_HOMES, ChartedResult

_MOST_BUSES = 15
_MOST_MONTHS = 120


def bills(result: ChartedResult) -> Chart | None:
    """Chart one home's bill for each month, as a stack of its parts."""
    frames = {
        label + owners: [
            bars(part, _months(result), values[-_MOST_MONTHS:, index], index)
            for index, part in enumerate(result.data["part"].values)
        ]
        for place, owners in _populations(result)
        for label, by_population in _cases(result, "monthly_bill")
        for values in [by_population[place]]
    }
    if not frames:
        return None
    return Chart(
        "monthly_bills",
        "The bill by month and by part",
        f"For {result.one_home}, over the whole run. A month that is covered in part bears that "
        "part of its charges. What tops a bill up to a minimum counts as fixed.",
        frames,
        bar_axes("Month", "Bill ($)", yaxis={"hoverformat": ",.2f"}, barmode="relative"),
        "agents",
    )


def peaks(result: ChartedResult) -> Chart | None:
    """Chart each month's mean of the homes' own peaks, and their coincident peak, at a bus."""
    alone, together = (list(_cases(result, name)) for name in ("home_peak", "joint_peak"))
    frames: dict[str, list[Trace]] = {}
    for place, owners in _populations(result) if alone else ():
        for bus in np.flatnonzero(np.isfinite(alone[0][1][place, 0]))[:_MOST_BUSES]:
            frames[f"{result.data['bus'].values[bus]}{owners}"] = [
                _line(result, label, kw[place, -_MOST_MONTHS:, bus], index, is_joint)
                for is_joint, cases in enumerate((alone, together))
                for index, (label, kw) in enumerate(cases)
            ]
    if not frames:
        return None
    return Chart(
        "home_peaks",
        "The homes' peaks, alone and together",
        "Solid: the mean of their own highest imports, which a demand charge bills. Dashed: the "
        f"most that they import at once, which the bus sees. Both are for {result.one_home}.",
        frames,
        bar_axes("Month", "Peak (kW)", yaxis={"hoverformat": ",.2f", "rangemode": "tozero"}),
        "bus",
    )


def _line(result: ChartedResult, label: str, kw: Array, index: int, is_joint: int) -> Trace:
    """Build a line of monthly peaks, in the colour that its kind has in the other charts."""
    style = {kind.label: kind.style() for kind in result.kinds}.get(label)
    style = style or (THEORY if label == EQUILIBRIUM else BASELINE)
    return {
        "type": "scatter",
        "mode": "lines+markers",
        "name": plain(label),
        "legendgroup": str(index),
        "showlegend": not is_joint,
        "x": _months(result),
        "y": kw,
        "line": style | {"dash": "dash" if is_joint else "solid"},
        "marker": {"symbol": "circle-open" if is_joint else "circle"},
    }


def _cases(result: ChartedResult, name: str) -> Iterator[tuple[str, Array]]:
    """Yield the label and the values of the variable `name` for each case that the result holds.

    The cases are each kind of agent, the equilibrium, and no battery.
    """
    data = result.data
    if name in data:
        yield from ((kind.label, data[name].values[kind.place]) for kind in result.kinds)
    if f"equilibrium_{name}" in data:
        yield EQUILIBRIUM, data[f"equilibrium_{name}"].values
        yield result.no_battery, data[f"equilibrium_idle_{name}"].values
    elif name in data:
        yield result.no_battery, data[f"idle_{name}"].values[result.kinds[0].place]


def _populations(result: ChartedResult) -> list[tuple[int, str]]:
    """List each population's index, with a suffix for labels that names it if there are several."""
    names = result.data["population"].values[:MOST_HOMES] if "month" in result.data else ()
    return [(place, f", {name}" if len(names) > 1 else "") for place, name in enumerate(names)]


def _months(result: ChartedResult) -> list[str]:
    return list(map(str, result.data["month"].values[-_MOST_MONTHS:]))
