"""The map of a grid, and helpers that choose and label buses and lines for other charts."""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from prosumer_agents.contracts import Array
from prosumer_env.report.charts import COLOURS, Chart, Trace, axes, colour_bar, line

if TYPE_CHECKING:
    import xarray as xr

MOST_BUSES_DRAWN = 3000
_MOST_LABELLED = 60


def selectable_buses(data: "xr.Dataset", values_per_bus: int, budget: int = 300_000) -> list[int]:
    """Choose the buses that a chart offers, and return their numbers in the case's order.

    Each takes `values_per_bus` from a `budget` that keeps the page small. Buses with devices are
    chosen first.
    """
    live = data["bus"].values[data["in_service"].values.astype(bool)].tolist()
    with_devices = data["fleet_bus"].values.tolist() if "fleet_bus" in data else []
    preferred = list(dict.fromkeys([*with_devices, *live]))
    chosen = set(preferred[: max(1, min(budget // values_per_bus, 300))])
    return [bus for bus in live if bus in chosen]


def line_labels(data: "xr.Dataset") -> list[str]:
    """Label each line by its name, with a number added where parallel lines share a name."""
    labels, seen = [], Counter[str]()
    for name in map(str, data["line_name"].values):
        seen[name] += 1
        labels.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return labels


def grid_map(
    data: "xr.Dataset", prices: Array, shadow_prices: Array, whose: str, *, averaged: bool = False
) -> Chart:
    """Draw a map of the grid for each hour, with buses coloured by price and binding lines marked.

    `prices` is [hour, bus] and `shadow_prices` is [hour, line], in $/MWh. They are `averaged` if
    each hour is the mean of several days. `whose` completes the caption "Prices …".
    """
    buses, live = data["bus"].values, data["in_service"].values.astype(bool)
    order = np.argsort(buses)
    ends = order[np.searchsorted(buses, [data["line_from"], data["line_to"]], sorter=order)]
    places = _layout(len(buses), ends)
    small = len(buses) <= _MOST_LABELLED
    shown = prices[:, live]
    dots = {
        "type": "scatter",
        "mode": "markers+text" if small else "markers",
        "name": "bus",
        "x": places[live, 0],
        "y": places[live, 1],
        "text": [str(bus) for bus in buses[live]],
        "textposition": "top center",
        "hovertemplate": "Bus %{text}: %{marker.color:.2f} $/MWh<extra></extra>",
        "showlegend": False,
    }
    marker = {
        "size": 18 if small else 7,
        "colorscale": "Cividis",
        "cmin": float(shown.min()),
        "cmax": float(shown.max()) + 1e-6,
        "colorbar": colour_bar("Price ($/MWh)"),
    }
    frames = {
        str(hour): [
            _segments("binding line", places, ends[:, shadow_prices[hour] > 1e-6], COLOURS[5], 5),
            dots | {"marker": marker | {"color": shown[hour]}},
        ]
        for hour in range(len(prices))
    }
    hidden = {"visible": False}
    bound = (shadow_prices > 1e-6).any()
    thick = f"Thick lines are at their limit{' in that hour of some days' if averaged else ''}"
    return Chart(
        "grid",
        "The grid",
        f"Prices {whose}. {thick if bound else 'No line binds'}. The layout is not geographic.",
        frames,
        axes("", "", xaxis=hidden, yaxis=hidden, showlegend=True),
        control="hour",
        slider=True,
        first=str(int(np.ptp(shown, axis=1).argmax() if bound else shown.mean(axis=1).argmax())),
        backdrop=[_segments("line", places, ends, "#BBBBBB", 1.5)],
    )


def _segments(name: str, places: Array, ends: Array, colour: str, width: float) -> Trace:
    gaps = np.full((ends.shape[1], 2), np.nan)
    x, y = np.stack([places[ends[0]], places[ends[1]], gaps], axis=1).reshape(-1, 2).T
    return line(name, x, y, {"color": colour, "width": width}, hoverinfo="skip", mode="lines")


def _layout(buses: int, ends: Array) -> Array:
    """Place the buses in the plane by stress majorisation, as [bus, 2].

    The distance between two buses comes near the number of lines on the shortest path between them.
    """
    from scipy.sparse import coo_array, csgraph
    from scipy.spatial.distance import cdist

    links = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(buses, buses)).tocsr()
    hops = csgraph.shortest_path(links, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    far = int(hops[0].argmax())
    aside = int(np.minimum(hops[far], hops[hops[far].argmax()]).argmax())
    places = hops[:, [far, aside]] + np.random.default_rng(0).normal(0, 0.1, (buses, 2))
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    total = weights.sum(axis=1, keepdims=True) + 1e-12
    for _ in range(300 if buses < 500 else 20):
        pulls = weights * hops / np.maximum(cdist(places, places), 1e-9)
        wanted = (weights - pulls) @ places + pulls.sum(axis=1, keepdims=True) * places
        places = (places + wanted / total) / 2
    return np.asarray(places)
