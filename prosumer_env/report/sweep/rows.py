"""A sweep's statistics, by setting and kind of agent."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

from prosumer_env.findings import Summary
from prosumer_env.report.cells import cell
from prosumer_env.report.presentation import Score

CERTIFICATE = ("iterations", "price_residual", "residual_mw", "exploitability")
SIZES = ("days", "agents")
_DETAILS = ("largest_effect", "daily_generation_cost")
"""They come last, so that the first table holds what a reader compares settings by."""


@dataclass(frozen=True)
class Row:
    """The statistics of one setting, or of one kind of agent under it."""

    setting: str
    kind: str
    mean: Summary
    half_width: Summary
    settings: Summary

    def part(self, key: str) -> "Row":
        return replace(self, mean=self.mean.get(key, {}), half_width=self.half_width.get(key, {}))


@dataclass(frozen=True)
class ScoreColumn:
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
        is_score = self.key not in SIZES and any(mean is not False for mean in self.means)
        return is_score or len(set(self.means)) > 1

    def _text(self, value: float | None) -> str:
        if isinstance(value, float) and self.score.format in ("{}", "{:,}"):  # The mean of a count.
            return f"{value:,.1f}".removesuffix(".0")
        return cell(value, self.score)


def in_order(scores: Mapping[str, Score]) -> dict[str, Score]:
    return dict(sorted(scores.items(), key=lambda pair: pair[0] in _DETAILS))


def most_seeds(summary: Summary) -> int:
    return max((group["runs"] for group in summary["by_setting"]), default=0)


def varied(summary: Summary) -> list[str]:
    return list([*summary["by_setting"], *summary["failed"]][0]["settings"])


def short_name(keys: Sequence[str]) -> str:
    return ", ".join(key.rpartition(".")[2] for key in keys) or "Setting"


def labels_of(entries: Sequence[Summary]) -> list[str]:
    """Each entry's values without their keys, and files without their folders if that is clear."""

    def file_name(value: object) -> str:
        path = PurePath(str(value))
        return path.name if path.is_absolute() else str(value)

    settings = [entry["settings"].values() for entry in entries]
    whole, short = ([", ".join(map(text, each)) for each in settings] for text in (str, file_name))
    return [label or "as given" for label in (short if len({*short}) == len({*whole}) else whole)]


def rows_of(summary: Summary) -> tuple[list[Row], list[Row]]:
    """A row for each setting, and in a comparison one for each setting and kind of agent."""
    groups, by_setting, by_kind = summary["by_setting"], [], []
    runs = {str(run["settings"]): run for run in reversed(summary["runs"])}
    for label, group in zip(labels_of(groups), groups, strict=True):
        row = Row(label, "", group["mean"], group["half_width"], group["settings"])
        solved, results = row.part("equilibrium"), row.part("results")
        mean, half_width = {**solved.mean, **row.mean}, {**solved.half_width, **row.half_width}
        by_setting.append(replace(row, mean=mean, half_width=half_width))
        for kind in results.mean:
            own, first = results.part(kind), runs[str(group["settings"])]["results"][kind]
            flags = {key: value for key, value in first.items() if isinstance(value, bool)}
            by_kind.append(replace(own, kind=kind, mean={**own.mean, **flags}))
    return by_setting, by_kind


def columns_of(rows: Sequence[Row], scores: Mapping[str, Score]) -> list[ScoreColumn]:
    columns = []
    for key, score in scores.items():
        found = [row.mean[key] for row in rows if key in row.mean]
        names = dict.fromkeys(name for each in found if isinstance(each, dict) for name in each)
        for name in names or [""] * bool(found):
            places, inner = ([row.part(key) for row in rows], name) if names else (rows, key)
            means = [place.mean.get(inner) for place in places]
            half_widths = [place.half_width.get(inner) for place in places]
            heading = f"{score.label}: {name}" if len(names) > 1 else score.label
            columns.append(ScoreColumn(key, name, heading, score, means, half_widths))
    return columns
