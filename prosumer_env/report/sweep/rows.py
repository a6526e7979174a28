"""Arrange a sweep's statistics in rows by setting and kind of agent, and in columns by score."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

from prosumer_env.findings import Summary
from prosumer_env.report.cells import cell
from prosumer_env.report.presentation import Score

CERTIFICATE = ("iterations", "price_residual", "residual_mw", "exploitability")
"""The keys of a summary that say how well the solver converged."""
SIZES = ("days", "agents")
_DETAILS = ("largest_effect", "daily_generation_cost")
"""The scores that come last, so that the first table holds those that settings are compared by."""


@dataclass(frozen=True)
class Row:
    """The statistics over seeds of one setting, or of one kind of agent under that setting.

    `setting` is the label, and `settings` holds the varied values by key. `half_width` is half the
    95% confidence interval of each `mean`.
    """

    setting: str
    kind: str
    mean: Summary
    half_width: Summary
    settings: Summary

    def part(self, key: str) -> "Row":
        """Return the row of the statistics that are nested under `key`."""
        return replace(self, mean=self.mean.get(key, {}), half_width=self.half_width.get(key, {}))


@dataclass(frozen=True)
class ScoreColumn:
    """One score's mean and half-width in each row.

    A score that is a mapping, such as a bill by population, has a column for each `name` in it.
    """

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
        """False for a count of days or agents that never changes, and for a flag never set."""
        is_score = self.key not in SIZES and any(mean is not False for mean in self.means)
        return is_score or len(set(self.means)) > 1

    def _text(self, value: float | None) -> str:
        if isinstance(value, float) and self.score.format in ("{}", "{:,}"):  # The mean of a count.
            return f"{value:,.1f}".removesuffix(".0")
        return cell(value, self.score)


def in_order(scores: Mapping[str, Score]) -> dict[str, Score]:
    """Sort the scores so that the minor ones come last."""
    return dict(sorted(scores.items(), key=lambda pair: pair[0] in _DETAILS))


def most_seeds(summary: Summary) -> int:
    """Return the largest number of finished runs that any setting has."""
    return max((group["runs"] for group in summary["by_setting"]), default=0)


def varied(summary: Summary) -> list[str]:
    """Return the dotted keys that the sweep varied."""
    return list([*summary["by_setting"], *summary["failed"]][0]["settings"])


def short_name(keys: Sequence[str]) -> str:
    """Join the last parts of dotted keys into a heading."""
    return ", ".join(key.rpartition(".")[2] for key in keys) or "Setting"


def labels_of(entries: Sequence[Summary]) -> list[str]:
    """Label each entry by the values of its settings, without their keys.

    An absolute path is shortened to its file's name, unless two labels would then be the same.
    """

    def file_name(value: object) -> str:
        path = PurePath(str(value))
        return path.name if path.is_absolute() else str(value)

    settings = [entry["settings"].values() for entry in entries]
    whole, short = ([", ".join(map(text, each)) for each in settings] for text in (str, file_name))
    return [label or "as given" for label in (short if len({*short}) == len({*whole}) else whole)]


def rows_of(summary: Summary) -> tuple[list[Row], list[Row]]:
    """Return a row for each setting and, for a comparison, one for each setting and kind."""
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
    """Build a column for each score that any row has, or for each name in one that is a mapping."""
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
