"""Arrange a sweep's statistics in rows by setting and kind of agent, and in columns by score."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

from prosumer_env.findings import Record, Summary
from prosumer_env.report.cells import cell
from prosumer_env.report.presentation import Presentation, Score

CERTIFICATE = ("iterations", "price_residual", "residual_mw", "exploitability")
"""The keys of a summary that say how well the solver converged."""
SIZES = ("days", "agents")
INTERVAL = "Each 95% confidence interval is of that mean, and covers the random draws alone."
_DETAILS = ("largest_effect", "daily_generation_cost")
"""The scores that come last, so that the first table holds those that settings are compared by."""


class Unit(str):
    """Words such as "batteries in all", which stand in a row's settings in place of a key."""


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

    @property
    def name(self) -> str:
        """The row in words, such as "belief at 6,600 batteries"."""
        words = " and ".join(
            f"{value:,}{' ' * (key[0] != '%')}{key.removesuffix(' in all')}"
            if isinstance(key, Unit)
            else f"{short_name([key])} {_text(value)}"
            for key, value in self.settings.items()
        )
        return " at ".join(filter(None, [self.kind, words]))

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


def short_name(keys: Iterable[str]) -> str:
    """Join the last parts of dotted keys into a heading."""
    names = (k[0].upper() + k[1:] if isinstance(k, Unit) else k.rpartition(".")[2] for k in keys)
    return ", ".join(names) or "Setting"


def labels_of(settings: Sequence[Summary]) -> list[str]:
    """Label each of these settings by its values, without their keys.

    An absolute path is shortened to its file's name, unless two labels would then be the same.
    """
    values = [[f"{v:,}" if isinstance(k, Unit) else v for k, v in s.items()] for s in settings]
    whole, short = ([", ".join(map(text, each)) for each in values] for text in (str, _text))
    return [label or "as given" for label in (short if len({*short}) == len({*whole}) else whole)]


def _text(value: object) -> str:
    path = PurePath(str(value))
    return path.name if path.is_absolute() else str(value)


def rows_of(summary: Summary) -> tuple[list[Row], list[Row]]:
    """Return a row for each setting and, for a comparison, one for each setting and kind."""
    groups, by_setting, by_kind = summary["by_setting"], [], []
    runs = {str(run["settings"]): run for run in reversed(summary["runs"])}
    for label, group in zip(labels_of([each["settings"] for each in groups]), groups, strict=True):
        row = Row(label, "", group["mean"], group["half_width"], group["settings"])
        solved, results = row.part("equilibrium"), row.part("results")
        mean, half_width = {**solved.mean, **row.mean}, {**solved.half_width, **row.half_width}
        by_setting.append(replace(row, mean=mean, half_width=half_width))
        for kind in results.mean:
            own, first = results.part(kind), runs[str(group["settings"])]["results"][kind]
            flags = {key: value for key, value in first.items() if isinstance(value, bool)}
            by_kind.append(replace(own, kind=kind, mean={**own.mean, **flags}))
    return by_setting, by_kind


def moving_keys(rows: Sequence[Row]) -> list[str]:
    """Return the numeric key that takes the most values, and then any keys that move with it.

    The list is empty if no numeric key takes two values.
    """

    def count(*keys: str) -> int:
        return len({str([row.settings[key] for key in keys]) for row in rows})

    keys = [key for row in rows[:1] for key in row.settings if count(key) > 1]
    numbers = [key for key in keys if all(type(row.settings[key]) in (int, float) for row in rows)]
    best = sorted(numbers, key=count, reverse=True)[:1]
    return best + [k for n in best for k in keys if k != n and count(n, k) == count(n)]


def in_users_terms(
    sweep: Record, presentation: Presentation
) -> tuple[list[Row], list[Row], list[str]]:
    """Return the rows of `rows_of` and their `moving_keys`, which may have become one `Unit`."""
    by_setting, by_kind = rows_of(sweep.summary)
    keys, found = moving_keys(by_setting), {}
    for row in by_setting if keys else ():
        if quantity := presentation.quantity(sweep, keys, row.mean):
            rest = {key: value for key, value in row.settings.items() if key not in keys}
            found[row.setting] = {(unit := Unit(quantity[0])): quantity[1]} | rest
    labels = dict(zip(found, labels_of([*found.values()]), strict=True))
    if not found or len({*labels.values()}) < len(by_setting):  # It must tell the settings apart.
        return by_setting, by_kind, keys
    by_setting, by_kind = (
        [replace(row, setting=labels[row.setting], settings=found[row.setting]) for row in rows]
        for rows in (by_setting, by_kind)
    )
    return by_setting, by_kind, [unit]


def columns_of(rows: Sequence[Row], scores: Mapping[str, Score]) -> list[ScoreColumn]:
    """Build a column for each score that any row has, or for each name in one that is a mapping."""
    columns = []
    for key, score in scores.items():
        found = [(score.of(row.mean, key), score.of(row.half_width, key)) for row in rows]
        named = [[v if isinstance(v, dict) else {"": v} for v in pair] for pair in found]
        names = {name: 0 for mean, _ in named for name in mean if mean[name] is not None}
        for name in names:
            means, half_widths = ([pair[side].get(name) for pair in named] for side in (0, 1))
            heading = f"{score.label}: {name}" if len(names) > 1 else score.label
            columns.append(ScoreColumn(key, name, heading, score, means, half_widths))
    return columns
