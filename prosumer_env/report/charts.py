"""Charts as plain Plotly dictionaries, in one style for the page and for notebooks."""

import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from prosumer_env.errors import InputError, suggest

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Trace = dict[str, Any]
Style = Mapping[str, Any]

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#7F6A00", "#555555")
"""After Okabe and Ito's palette, which colour-blind readers can tell apart."""
THEORY: Style = {"color": "#000000", "dash": "dot", "width": 2.5}
BASELINE: Style = {"color": "#888888", "dash": "dash", "width": 2}
_MOST_CELLS = 150
"""A heat map is averaged down to this many cells each way."""


@dataclass(frozen=True)
class Chart:
    """One chart. If it has several frames, a control named `control` picks among them."""

    name: str
    title: str
    caption: str
    frames: Mapping[str, Sequence[Trace]]
    layout: Mapping[str, Any]
    control: str = ""
    slider: bool = False
    first: str | None = None
    backdrop: Sequence[Trace] = ()
    """Traces that lie under every frame."""
    wide: bool = field(default=False, kw_only=True)

    def figure(self, choice: object = None) -> "Figure":
        from plotly.graph_objects import Figure

        key = (self.first or next(iter(self.frames))) if choice is None else str(choice)
        if key not in self.frames:
            hint = suggest(key, self.frames)
            raise InputError(f"The chart '{self.name}' has no {self.control} {key}. {hint}")
        where = f", {self.control} {key}" if self.control else ""
        title = {"title": {"text": plain(self.title + where)}, "margin": {"t": 90}}
        layout = {**self.layout, **title, "template": "plotly_white"}
        return Figure([*self.backdrop, *self.frames[key]], layout)


def plain(text: object) -> str:
    """Plotly reads tags in its labels, so users' names must be escaped to stay text."""
    return html.escape(str(text), quote=False)


def colour(index: int, **style: Any) -> Style:
    return {"color": COLOURS[index % len(COLOURS)], "width": 2, **style}


def axes(x: str, y: str, **changes: Any) -> dict[str, Any]:
    """A layout with these axis titles. `xaxis` and `yaxis` add to the axes' own settings."""
    axis = {"gridcolor": "#E8E8E8", "zerolinecolor": "#BBBBBB", "automargin": True}
    return {
        "xaxis": {**axis, "title": {"text": x}, **changes.pop("xaxis", {})},
        "yaxis": {**axis, "title": {"text": y, "standoff": 8}, **changes.pop("yaxis", {})},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "margin": {"l": 10, "r": 10, "t": 20, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 12},
        **changes,
    }


def day_axes(y: str, **changes: Any) -> dict[str, Any]:
    return axes("Time of day (h)", y, xaxis={"dtick": 3}, **changes)


def line(name: object, x: ArrayLike, y: ArrayLike, style: Style, **more: Any) -> Trace:
    """A line. Even spacing is stored as a start and a step, which halves the page's data."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    even = len(x) > 50 and np.allclose(np.diff(x), x[1] - x[0])
    place = {"x0": float(x[0]), "dx": float((x[-1] - x[0]) / (len(x) - 1))} if even else {"x": x}
    mode = "lines" if len(x) > 1 else "markers"
    trace = {"type": "scatter", "mode": mode, "name": plain(name), "y": y, "line": dict(style)}
    return trace | place | more


def lines(
    names: Iterable[object], x: ArrayLike, rows: Iterable[ArrayLike], **style: Any
) -> list[Trace]:
    """One line for each row, in the palette's order."""
    pairs = enumerate(zip(names, rows, strict=True))
    return [line(name, x, row, colour(index, **style)) for index, (name, row) in pairs]


def paths(x: ArrayLike, rows: Iterable[ArrayLike]) -> list[Trace]:
    """Sample paths, which need no legend."""
    pairs = enumerate(rows)
    return [
        line(f"path {i + 1}", x, row, colour(i, width=1.3), showlegend=False) for i, row in pairs
    ]


def bars(
    name: object, labels: Iterable[object], heights: ArrayLike, index: int = 0, **more: Any
) -> Trace:
    return {
        "type": "bar",
        "name": plain(name),
        "x": [plain(label) for label in labels],
        "y": np.asarray(heights, float),
        "marker": {"color": colour(index)["color"]},
        **more,
    }


def bar_axes(x: str, y: str, **changes: Any) -> dict[str, Any]:
    return axes(x, y, xaxis={"type": "category"}, **changes)


def error_bars(half_widths: ArrayLike) -> dict[str, Any]:
    return {"type": "data", "array": np.asarray(half_widths, float), "color": "#222222"}


def heatmap(x: ArrayLike, y: ArrayLike, z: ArrayLike, unit: str, *, signed: bool = False) -> Trace:
    """`z` is [x, y]. A few tall peaks would hide the rest, so the scale stops short of them."""
    places, z = [np.asarray(x, float), np.asarray(y, float)], np.asarray(z, float)
    for axis in range(2):
        starts = np.arange(0, z.shape[axis], -(-z.shape[axis] // _MOST_CELLS))
        sizes = np.diff(starts, append=z.shape[axis])
        z = np.add.reduceat(z, starts, axis) / np.expand_dims(sizes, 1 - axis)
        places[axis] = np.add.reduceat(places[axis], starts) / sizes
    top = float(np.quantile(np.abs(z), 0.99)) or float(np.abs(z).max()) or 1.0
    return {
        "type": "heatmap",
        "x": places[0],
        "y": places[1],
        "z": z.T,
        "zmin": -top if signed else 0.0,
        "zmax": top,
        "colorscale": [[0, COLOURS[5]], [0.5, "#FFFFFF"], [1, COLOURS[0]]] if signed else "Cividis",
        "colorbar": colour_bar(unit),
    }


def colour_bar(unit: str) -> dict[str, Any]:
    return {"title": {"text": unit, "side": "right"}, "thickness": 12, "outlinewidth": 0}


def single(*traces: Trace) -> dict[str, Sequence[Trace]]:
    """The frames of a chart that has no control."""
    return {"": traces}
