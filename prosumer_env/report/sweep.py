"""A sweep's answer, tables and charts: a row or a point for each setting."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np

from prosumer_env.errors import count_of
from prosumer_env.findings import Summary
from prosumer_env.report.cells import Table, cell
from prosumer_env.report.charts import Chart, Trace, bar_axes, colour, error_bars, plain, single
from prosumer_env.report.presentation import Score

_NARROWEST_TERMINAL = 80
_MOST_COLUMNS = 6
_GUTTER = 2
_CERTIFICATE = ("iterations", "price_residual", "residual_mw", "exploitability")
_SIZES = ("days", "agents")
_DETAILS = ("largest_effect", "daily_generation_cost")
"""They come last, so that the first table holds what a reader compares settings by."""


@dataclass(frozen=True)
class _Row:
    """The statistics of one setting, or of one kind of agent under it."""

    setting: str
    kind: str
    mean: Summary
    half_width: Summary

    def part(self, key: str) -> "_Row":
        return _Row(self.setting, self.kind, self.mean.get(key, {}), self.half_width.get(key, {}))


@dataclass(frozen=True)
class _Column:
    """A score, or one entry of a score that is given by name, with a value for each row."""

    key: str
    name: str
    heading: str
    score: Score
    means: list[float | None]
    half_widths: list[float | None]

    @property
    def cells(self) -> list[str]:
        return [
            self._text(mean) + (f" ± {self._text(width)}" if width else "")
            for mean, width in zip(self.means, self.half_widths, strict=True)
        ]

    @property
    def is_worth_showing(self) -> bool:
        """False for a size that never changes, and for a flag that is never raised."""
        is_score = self.key not in _SIZES and any(mean is not False for mean in self.means)
        return is_score or len(set(self.means)) > 1

    def _text(self, value: float | None) -> str:
        if isinstance(value, float) and self.score.format in ("{}", "{:,}"):  # The mean of a count.
            return f"{value:,.1f}".removesuffix(".0")
        return cell(value, self.score)


def sweep_verdict(summary: Summary) -> str:
    failed = f", and {len(summary['failed'])} failed" if summary["failed"] else ""
    return f"{count_of(len(summary['runs']), 'run')} finished{failed}.{_about_seeds(summary)}"


def sweep_tables(summary: Summary, scores: Mapping[str, Score]) -> Iterator[Table]:
    keys, groups = _varied(summary), summary["by_setting"]
    by_setting, by_kind = _rows(summary)
    scores = _in_order(scores)
    yield from _tables("Scores", keys, by_kind, _columns(by_kind, scores))
    columns = _columns(by_setting, scores)
    if len({group["runs"] for group in groups}) > 1:
        runs = [group["runs"] for group in groups]
        columns += [_Column("runs", "", "Runs", Score("Runs", "{}"), runs, [None] * len(runs))]
    solver = [column for column in columns if column.key in _CERTIFICATE]
    results = [column for column in columns if column.key not in _CERTIFICATE]
    yield from _tables("Equilibrium" if by_kind else "Results", keys, by_setting, results)
    yield from _tables("The solver", keys, by_setting, solver)
    if failures := summary["failed"]:
        pairs = zip(_labels(failures), failures, strict=True)
        rows = [[label, str(each["seed"]), each["error"]] for label, each in pairs]
        yield Table("Failed runs", [_short(keys), "Seed", "Cause"], rows)


def sweep_charts(summary: Summary, scores: Mapping[str, Score]) -> Iterator[Chart]:
    """A chart for each score, with a mark for each kind of agent and each name."""
    by_setting, by_kind = _rows(summary)
    kinds: dict[str, list[_Row]] = {}
    for row in by_kind:
        kinds.setdefault(row.kind, []).append(row)
    keys = _varied(summary)
    caption = f"By {' and '.join(keys)}." if keys else ""
    if _most_seeds(summary) > 1:
        caption = f"{caption} The mean over seeds, with its 95% confidence interval.".strip()
    for key, score in _in_order(scores).items():
        traces: list[Trace] = []
        for kind, rows in (kinds | {"equilibrium" if kinds else "": by_setting}).items():
            if key in _SIZES or (key in _CERTIFICATE and rows is by_setting):
                continue
            for column in _columns(rows, {key: score}):
                if not isinstance(column.means[0], bool):
                    name = ", ".join(filter(None, [kind, column.name]))
                    traces.append(_marks(name, rows, column, len(traces)))
        if traces:
            layout = bar_axes(plain(_short(keys)), score.label, scattermode="group", scattergap=0.6)
            yield Chart(key, score.label, caption, single(*traces), layout)


def _in_order(scores: Mapping[str, Score]) -> dict[str, Score]:
    return dict(sorted(scores.items(), key=lambda pair: pair[0] in _DETAILS))


def _about_seeds(summary: Summary) -> str:
    if (seeds := _most_seeds(summary)) < 2:
        return ""
    some = "up to " if any(group["runs"] < seeds for group in summary["by_setting"]) else ""
    return f" Figures are means over {some}{seeds} seeds, with 95% confidence intervals."


def _most_seeds(summary: Summary) -> int:
    return max((group["runs"] for group in summary["by_setting"]), default=0)


def _varied(summary: Summary) -> list[str]:
    return list([*summary["by_setting"], *summary["failed"]][0]["settings"])


def _short(keys: Sequence[str]) -> str:
    return ", ".join(key.rpartition(".")[2] for key in keys) or "Setting"


def _labels(entries: Sequence[Summary]) -> list[str]:
    """Each entry's values without their keys, and files without their folders if that is clear."""

    def file_name(value: object) -> str:
        path = PurePath(str(value))
        return path.name if path.is_absolute() else str(value)

    settings = [entry["settings"].values() for entry in entries]
    whole, short = ([", ".join(map(text, each)) for each in settings] for text in (str, file_name))
    return [label or "as given" for label in (short if len({*short}) == len({*whole}) else whole)]


def _rows(summary: Summary) -> tuple[list[_Row], list[_Row]]:
    """A row for each setting, and in a comparison one for each setting and kind of agent."""
    groups, by_setting, by_kind = summary["by_setting"], [], []
    runs = {str(run["settings"]): run for run in reversed(summary["runs"])}
    for label, group in zip(_labels(groups), groups, strict=True):
        row = _Row(label, "", group["mean"], group["half_width"])
        solved, results = row.part("equilibrium"), row.part("results")
        mean, half_width = {**solved.mean, **row.mean}, {**solved.half_width, **row.half_width}
        by_setting.append(replace(row, mean=mean, half_width=half_width))
        for kind in results.mean:
            own, first = results.part(kind), runs[str(group["settings"])]["results"][kind]
            flags = {key: value for key, value in first.items() if isinstance(value, bool)}
            by_kind.append(replace(own, kind=kind, mean={**own.mean, **flags}))
    return by_setting, by_kind


def _columns(rows: Sequence[_Row], scores: Mapping[str, Score]) -> list[_Column]:
    columns = []
    for key, score in scores.items():
        found = [row.mean[key] for row in rows if key in row.mean]
        names = dict.fromkeys(name for each in found if isinstance(each, dict) for name in each)
        for name in names or [""] * bool(found):
            places, inner = ([row.part(key) for row in rows], name) if names else (rows, key)
            means = [place.mean.get(inner) for place in places]
            half_widths = [place.half_width.get(inner) for place in places]
            heading = f"{score.label}: {name}" if len(names) > 1 else score.label
            columns.append(_Column(key, name, heading, score, means, half_widths))
    return columns


def _tables(
    title: str, keys: Sequence[str], rows: Sequence[_Row], columns: Sequence[_Column]
) -> Iterator[Table]:
    """Split the columns into tables that fit a narrow terminal. A lone row is transposed."""
    if len(rows) == 1 and columns:
        header = ["", rows[0].setting if keys else ""]
        yield Table(title, header, [[column.heading, *column.cells] for column in columns])
        return
    columns = [column for column in columns if column.is_worth_showing]
    labels = [_headed(_short(keys), [row.setting for row in rows])] if keys else []
    if any(row.kind for row in rows):
        labels.append(_headed("Kind", [row.kind for row in rows]))
    parts: list[list[list[str]]] = []
    for column in columns:
        texts = _headed(column.heading, column.cells)
        if parts and _fits([*parts[-1], texts]):
            parts[-1].append(texts)
        else:
            parts.append([*labels, texts])
    for index, part in enumerate(parts):
        header, *body = map(list, zip(*part, strict=True))
        by = f" by {' and '.join(keys)}" if keys else ""
        yield Table(f"{title}, continued" if index else title + by, header, body)


def _headed(heading: str, cells: list[str]) -> list[str]:
    """A column's texts, under a heading that is broken into lines about as wide as they are."""
    width = max(map(len, [*cells, *heading.split()]))
    lines = textwrap.wrap(heading, max(width, round(len(heading) / 2.4)), break_on_hyphens=False)
    return ["\n".join(lines), *cells]


def _fits(columns: Sequence[Sequence[str]]) -> bool:
    widths = (max(map(len, "\n".join(texts).splitlines())) + _GUTTER for texts in columns)
    return len(columns) <= _MOST_COLUMNS and sum(widths) <= _NARROWEST_TERMINAL


def _marks(name: str, rows: Sequence[_Row], column: _Column, index: int) -> Trace:
    trace = {
        "type": "scatter",
        "mode": "markers",
        "name": plain(name),
        "x": [plain(row.setting) for row in rows],
        "y": np.array(column.means, float),
        "marker": {"color": colour(index)["color"], "size": 10},
    }
    widths = [width or 0 for width in column.half_widths]
    return trace | ({"error_y": error_bars(widths)} if any(widths) else {})
