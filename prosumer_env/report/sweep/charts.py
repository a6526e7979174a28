"""Chart each score of a sweep against the numeric field that was varied, or else by setting.

Throughout, `number` is the dotted key of that field or its `Unit`, and is empty if there is none.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from prosumer_env.findings import Record, Summary
from prosumer_env.report.cells import cell
from prosumer_env.report.charts import (
    BASELINE,
    THEORY,
    Chart,
    Settings,
    Style,
    Trace,
    axes,
    bar_axes,
    colour,
    error_bars,
    plain,
)
from prosumer_env.report.presentation import GAINS, Presentation, Reference, Score
from prosumer_env.report.sweep.rows import (
    CERTIFICATE,
    INTERVAL,
    SIZES,
    Row,
    ScoreColumn,
    Unit,
    columns_of,
    in_order,
    in_users_terms,
    labels_of,
    most_seeds,
    short_name,
)

_EQUILIBRIUM = "equilibrium"
_LOGARITHMIC_FROM = 20
"""The ratio of the largest value to the smallest, from which the x axis may be logarithmic."""
_MOST_TICKS = 10
_DEEPEST = 0.5
"""The depth below zero at which a y axis is cut off, as a share of its highest value."""
_Span = tuple[float, float]


@dataclass(frozen=True)
class _Curve:
    """One line of a chart, over all its frames."""

    name: str
    rows: Sequence[Row]
    column: ScoreColumn
    style: Style

    @property
    def values(self) -> list[float]:
        return [mean for mean in self.column.means if mean is not None]


def sweep_charts(
    sweep: Record, presentation: Presentation, scores: Mapping[str, Score]
) -> Iterator[Chart]:
    """Yield a chart for each score, with a line or markers for each kind of agent.

    A score that is a mapping, such as a bill by population, has a line for each of its names.
    The chart of who gains has a line for each party, and a frame for each kind.
    """
    by_setting, by_kind, moving = in_users_terms(sweep, presentation)
    keys, number = [key for row in by_setting[:1] for key in row.settings], next(iter(moving), "")
    frames, references = _frames(by_setting, moving), presentation.references
    caption = f"By {' with '.join(moving) or ' and '.join(keys)}." if keys else ""
    if most_seeds(sweep.summary) > 1:
        caption += f" Points are means over seeds. {INTERVAL}"
    for key in dict.fromkeys([*references, *in_order(scores)]):
        score = scores[key]
        if not (curves := _curves(key, score, by_setting, by_kind)):
            continue
        curves += _reference(references.get(key), score, by_setting, by_kind)
        span = _span(curves)
        note = " Values too far below zero are written at the foot." if span else ""
        drawn = {name: _frame(curves, each, number, span) for name, each in frames.items()}
        control, label = "setting" if len(frames) > 1 else "", plain(score.label)
        if key == GAINS and by_kind:
            span, note, control = None, "", "agents"
            drawn = {
                ", ".join(filter(None, [kind, name])): _frame(parts, each, number, None)
                for kind, rows in _groups(key, by_setting, by_kind).items()
                for parts in [_curves(key, score, rows, [])]
                for name, each in frames.items()
            }
        yaxis = {"range": span} if span else None
        if number:
            title = short_name(moving) if isinstance(number, Unit) else number
            layout = axes(plain(title), label, xaxis=_scale(by_setting, number), yaxis=yaxis)
        else:
            names = plain(short_name(keys))
            layout = bar_axes(names, label, yaxis=yaxis, scattermode="group", scattergap=0.6)
        yield Chart(key, score.label, (caption + note).strip(), drawn, layout, control)


def _frames(rows: Sequence[Row], moving: Sequence[str]) -> dict[str, list[Summary]]:
    """Group the settings into frames: one for each choice of the keys that are not `moving`."""
    others = [{k: v for k, v in row.settings.items() if k not in moving} for row in rows]
    frames: dict[str, list[Summary]] = {}
    for row, label in zip(rows, labels_of(others), strict=True):
        frames.setdefault(label if moving else "", []).append(row.settings)
    return frames if len(frames) > 1 else {"": [row.settings for row in rows]}


def _groups(key: str, by_setting: list[Row], by_kind: list[Row]) -> dict[str, list[Row]]:
    """Group the rows by kind of agent, with the settings' own rows as the equilibrium's."""
    groups: dict[str, list[Row]] = {}
    for row in by_kind:
        groups.setdefault(row.kind, []).append(row)
    if key not in CERTIFICATE:
        groups[_EQUILIBRIUM if by_kind else ""] = by_setting
    return groups


def _curves(key: str, score: Score, by_setting: list[Row], by_kind: list[Row]) -> list[_Curve]:
    """Build a score's curves. A kind keeps one colour in all charts where each has one line."""
    groups, curves = _groups(key, by_setting, by_kind), list[_Curve]()
    for place, (kind, rows) in enumerate(groups.items() if key not in SIZES else ()):
        columns = columns_of(rows, {key: score})
        for column in columns:
            is_theory = kind == _EQUILIBRIUM and len(columns) == 1
            style = THEORY if is_theory else colour(max(place, len(curves)))
            if not any(isinstance(mean, bool) for mean in column.means):
                name = ", ".join(filter(None, [kind, column.name * (len(columns) > 1)]))
                curves.append(_Curve(name or column.name or score.label, rows, column, style))
    return curves


def _reference(
    reference: Reference | None, score: Score, by_setting: list[Row], by_kind: list[Row]
) -> list[_Curve]:
    """Build the curves of a score's reference.

    The agents' runs supply it if they have it, since theirs covers the same days as their scores.
    """
    if reference is None:
        return []
    own = {row.setting: row for row in by_kind if reference.key in row.mean}
    rows = [own.get(row.setting, row) for row in by_setting]
    columns = columns_of(rows, {reference.key: score})
    return [_Curve(reference.label, rows, column, BASELINE) for column in columns]


def _span(curves: Sequence[_Curve]) -> _Span | None:
    """Return a range for the y axis if one curve falls so far that it would flatten the others."""
    top = max(max(curve.values) for curve in curves)
    lows = [min(curve.values) for curve in curves]
    if top > 0 and min(lows) < -2 * _DEEPEST * top and max(lows) > -_DEEPEST * top:
        return -_DEEPEST * top, 1.08 * top
    return None


def _frame(
    curves: Sequence[_Curve], settings: Sequence[Summary], number: str, span: _Span | None
) -> list[Trace]:
    """Draw the curves at these `settings`, and label any value that lies below `span`."""
    traces: list[Trace] = []
    labels: list[Trace] = []
    for curve in curves:
        traces.append(trace := _line(curve, settings, number))
        if span and (is_cut := trace["y"] < span[0]).any():
            height = span[0] + (0.04 + 0.07 * len(labels)) * (span[1] - span[0])
            labels.append(
                {key: trace[key] for key in ("type", "name", "legendgroup", "x")}
                | {
                    "y": np.where(is_cut, height, np.nan),
                    "text": [cell(value, curve.column.score) for value in trace["y"]],
                    "mode": "markers+text",
                    "textposition": "middle left",
                    "textfont": {"color": curve.style["color"]},
                    "marker": trace["marker"] | {"symbol": "triangle-down", "size": 10},
                    "hoverinfo": "x+text+name",
                    "showlegend": False,
                }
            )
    return traces + labels


def _line(curve: _Curve, settings: Sequence[Summary], number: str) -> Trace:
    """Draw one curve. If no number was varied, the settings have no order and are not joined."""
    x = [row.settings[number] if number else plain(row.setting) for row in curve.rows]
    shown = [place for place, row in enumerate(curve.rows) if row.settings in settings]
    shown = sorted(shown, key=x.__getitem__) if number else shown
    is_backdrop = curve.style in (THEORY, BASELINE) and len(shown) > 1
    widths = [curve.column.half_widths[place] or 0 for place in shown]
    return {
        "type": "scatter",
        "mode": ("lines" if is_backdrop else "lines+markers") if number else "markers",
        "name": plain(curve.name),
        "legendgroup": plain(curve.name),
        "x": [x[place] for place in shown],
        "y": np.array(curve.column.means, float)[shown],
        "line": curve.style,
        "marker": {"color": curve.style["color"], "size": 7 if number else 10},
    } | ({"error_y": error_bars(widths)} if any(widths) else {})


def _scale(rows: Sequence[Row], number: str) -> Settings:
    """Choose the x axis that keeps the values furthest apart, with ticks at them if they fit."""
    values = sorted({row.settings[number] for row in rows})
    is_wide = values[0] > 0 and values[-1] >= _LOGARITHMIC_FROM * values[0]
    gaps = [np.diff(x).min() / np.ptp(x) for x in (values, np.log(values) if is_wide else values)]
    is_wide, are_apart = gaps[1] > gaps[0], max(gaps) >= 1 / _MOST_TICKS
    ticks = {"tickvals": values, "ticktext": [f"{value:,}" for value in values]}
    return {"type": "log" if is_wide else "linear"} | (ticks if are_apart else {})
