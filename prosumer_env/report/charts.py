"""Charts as plain Plotly dictionaries, in one style for the page and for notebooks."""

import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from prosumer_env.errors import InputError, suggest

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Settings = dict[str, Any]
"""A dictionary of Plotly's settings. Its values are untyped, since only Plotly can check them."""
Trace = Settings
Style = Settings

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#7F6A00", "#555555")
"""The palette, after Okabe and Ito's, whose colours colour-blind readers can tell apart."""
THEORY: Style = {"color": "#000000", "dash": "dot", "width": 2.5}
"""The style of a line that shows the equilibrium."""
BASELINE: Style = {"color": "#888888", "dash": "dash", "width": 2}
"""The style of a line that shows a reference case, such as the market without storage."""
SIGNED_SCALE = [[0, COLOURS[5]], [0.5, "#FFFFFF"], [1, COLOURS[0]]]
_AXIS: Settings = {"gridcolor": "#E8E8E8", "zerolinecolor": "#BBBBBB", "automargin": True}
_MOST_CELLS = 150
"""The most cells that a heat map has along each axis. A larger one is averaged down."""


class Week(NamedTuple):
    """One week of an hourly chart: its range of steps, and its start `x0` on the time axis."""

    label: str
    first_step: int
    stop_step: int
    x0: str | float

    def of(self, trace: Trace) -> Trace:
        """Cut a trace down to this week."""
        return trace | {"x0": self.x0, "y": trace["y"][self.first_step : self.stop_step]}


@dataclass(frozen=True)
class Chart:
    """One chart, which the page draws and `figure` turns into a Plotly figure.

    A *frame* is a set of traces that are shown together, such as those of one bus. If there are
    several, the reader picks one with a menu, or a `slider`, whose name is `control`. `first` is
    the frame that is shown at first.
    """

    name: str
    title: str
    caption: str
    frames: Mapping[str, Sequence[Trace]]
    layout: Settings
    control: str = ""
    slider: bool = False
    first: str | None = None
    backdrop: Sequence[Trace] = ()
    """The traces that are drawn under every frame."""
    wide: bool = field(default=False, kw_only=True)
    weeks: Mapping[str, Week] = field(default_factory=dict, kw_only=True)
    """The weeks, by their number. If there are any, a second control picks the one to show."""
    first_week: str = field(default="", kw_only=True)

    def figure(self, choice: object = None, week: object = None) -> "Figure":
        """Draw the frame named `choice`, and one `week` of it, as a Plotly figure.

        Both default to what the page shows at first.
        """
        from plotly.graph_objects import Figure

        key = self._key(self.control, self.frames, self.first if choice is None else choice)
        traces, where = self.frames[key], f", {self.control} {key}" if self.control else ""
        if self.weeks:
            number = self._key("week", self.weeks, self.first_week if week is None else week)
            shown = self.weeks[number]
            traces, where = [shown.of(trace) for trace in traces], f"{where}, {shown.label}"
        title = {"title": {"text": plain(self.title + where)}, "margin": {"t": 90}}
        layout = {**self.layout, **title, "template": "plotly_white"}
        return Figure([*self.backdrop, *traces], layout)

    def in_currency(self, sign: str) -> "Chart":
        """Put `sign` for "$" in the titles of axes and colour bars, and in the hover labels.

        Users' text is elsewhere, in the names of traces and frames and in the categories.
        """

        def changed(value: Any, is_label: bool = False) -> Any:
            if isinstance(value, Mapping):
                return {k: changed(v, k in ("text", "hovertemplate")) for k, v in value.items()}
            if isinstance(value, list | tuple):
                return [changed(item) for item in value]
            return value.replace("$", plain(sign)) if is_label and isinstance(value, str) else value

        return replace(self, frames=changed(self.frames), layout=changed(self.layout))

    def _key(self, control: str, options: Mapping[str, object], choice: object) -> str:
        key = next(iter(options)) if choice is None else str(choice)
        if key not in options:
            hint = suggest(key, options)
            raise InputError(f"The chart '{self.name}' has no {control} {key}. {hint}")
        return key


def plain(text: object) -> str:
    """Escape text such as a user's name, since Plotly would read HTML tags in a label."""
    return html.escape(str(text), quote=False)


def colour(index: int, **style: object) -> Style:
    """Build a line's style from the palette's colour at `index`, and any further settings."""
    return {"color": COLOURS[index % len(COLOURS)], "width": 2, **style}


def axes(
    x: str, y: str, *, xaxis: Settings | None = None, yaxis: Settings | None = None, **more: object
) -> Settings:
    """Build a layout with the axis titles `x` and `y`. `xaxis` and `yaxis` add settings."""
    return {
        "xaxis": _AXIS | {"title": {"text": x}} | (xaxis or {}),
        "yaxis": _y_axis(y) | (yaxis or {}),
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "margin": {"l": 10, "r": 10, "t": 20, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 12},
        **more,
    }


def _y_axis(title: str) -> Settings:
    return _AXIS | {"title": {"text": title, "standoff": 8}}


def panels(x: str, ys: Sequence[str], xaxis: Settings, yaxis: Settings | None = None) -> Settings:
    """Build a layout of stacked panels over one x axis, with the titles `ys` from the top down.

    A trace chooses its panel with `in_panel`.
    """
    count, gap = len(ys), 0.05
    bottom = {"anchor": in_panel(count - 1)["yaxis"]}
    layout = axes(x, ys[0], xaxis=xaxis | bottom, height=240 + 120 * count)
    for index, title in enumerate(ys):
        below = (count - 1 - index) * (1 + gap) / count
        domain = [below, min(below + (1 + gap) / count - gap, 1)]
        key = f"yaxis{index + 1 if index else ''}"
        layout[key] = _y_axis(title) | (yaxis or {}) | {"domain": domain}
    return layout


def in_panel(index: int) -> Settings:
    """Return the setting that puts a trace in the panel at `index`, from 0 at the top."""
    return {"yaxis": f"y{index + 1 if index else ''}"}


def day_axes(y: str, *, yaxis: Settings | None = None, **more: object) -> Settings:
    """Build a layout whose x axis is the time of day, in hours."""
    return axes("Time of day (h)", y, xaxis={"dtick": 3}, yaxis=yaxis, **more)


def line(name: object, x: ArrayLike, y: ArrayLike, style: Style, **more: object) -> Trace:
    """Build the trace of a line.

    A long, evenly spaced `x` is stored as a start and a step, which halves the page's data.
    """
    x, y = np.asarray(x, float), np.asarray(y, float)
    even = len(x) > 50 and np.allclose(np.diff(x), x[1] - x[0])
    place = {"x0": float(x[0]), "dx": float((x[-1] - x[0]) / (len(x) - 1))} if even else {"x": x}
    mode = "lines" if len(x) > 1 else "markers"
    trace = {"type": "scatter", "mode": mode, "name": plain(name), "y": y, "line": dict(style)}
    return trace | place | more


def lines(
    names: Iterable[object], x: ArrayLike, rows: Iterable[ArrayLike], **style: object
) -> list[Trace]:
    """Build a line for each row, coloured in the palette's order."""
    pairs = enumerate(zip(names, rows, strict=True))
    return [line(name, x, row, colour(index, **style)) for index, (name, row) in pairs]


def marked_lines(names: Iterable[object], x: ArrayLike, rows: Iterable[ArrayLike]) -> list[Trace]:
    """Build a line for each row as `lines` does, with a marker at every point."""
    return [trace | {"mode": "lines+markers"} for trace in lines(names, x, rows)]


def paths(x: ArrayLike, rows: Iterable[ArrayLike]) -> list[Trace]:
    """Build a thin line for each sample path, with no entry in the legend."""
    pairs = enumerate(rows)
    return [
        line(f"path {i + 1}", x, row, colour(i, width=1.3), showlegend=False) for i, row in pairs
    ]


def bars(
    name: object, labels: Iterable[object], heights: ArrayLike, index: int = 0, **more: object
) -> Trace:
    """Build the trace of a bar for each label, in the palette's colour at `index`."""
    return {
        "type": "bar",
        "name": plain(name),
        "x": [plain(label) for label in labels],
        "y": np.asarray(heights, float),
        "marker": {"color": colour(index)["color"]},
        **more,
    }


def bar_axes(x: str, y: str, *, yaxis: Settings | None = None, **more: object) -> Settings:
    return axes(x, y, xaxis={"type": "category"}, yaxis=yaxis, **more)


def error_bars(half_widths: ArrayLike) -> Settings:
    return {"type": "data", "array": np.asarray(half_widths, float), "color": "#222222"}


def heatmap(x: ArrayLike, y: ArrayLike, z: ArrayLike, unit: str, *, signed: bool = False) -> Trace:
    """Build the trace of a heat map of `z`, which is [x, y].

    A few tall peaks would hide the rest, so the colour scale stops at the 99th percentile. A
    `signed` scale is centred on zero.
    """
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
        "colorscale": SIGNED_SCALE if signed else "Cividis",
        "colorbar": colour_bar(unit),
    }


def usual_range(values: ArrayLike) -> tuple[float, float]:
    """Return a range for an axis or a colour scale that leaves out rare spikes.

    A range that included them would leave no room for the other values.
    """
    lowest, low, high, highest = np.quantile(np.asarray(values, float), [0.005, 0.1, 0.9, 0.995])
    reach = 2 * (high - low) or abs(high) or np.inf
    least, most = float(max(lowest, low - reach)), float(min(highest, high + reach))
    return (least, most) if most - least > 1e-6 else (least - 1, most + 1)


def colour_bar(unit: str) -> Settings:
    return {"title": {"text": unit, "side": "right"}, "thickness": 12, "outlinewidth": 0}


def single(*traces: Trace) -> dict[str, Sequence[Trace]]:
    """Wrap traces as the only frame of a chart that has no control."""
    return {"": traces}
