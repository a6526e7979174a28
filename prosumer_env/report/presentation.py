"""The description that each study gives to the report, of how to show its results."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from prosumer_env.findings import Summary
from prosumer_env.report.charts import Chart

if TYPE_CHECKING:
    import xarray as xr


class Score(NamedTuple):
    """The label and the format string with which one number of a summary is shown."""

    label: str
    format: str


class Reference(NamedTuple):
    """A number of a summary that a sweep's chart draws beside a score, for comparison."""

    key: str
    label: str


@dataclass(frozen=True)
class Presentation:
    """A study's units, scores, charts and CSV files. They need only a saved result, and no run."""

    title: str
    price_unit: str
    money_unit: str
    scores: Mapping[str, Score]
    verdict: Callable[[Summary], str]
    """A function that states the conclusion of a comparison, given its summary."""
    charts: Callable[["xr.Dataset"], Iterator[Chart]]
    exports: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For each CSV file, the variables that it may hold. The first one present is written."""
    leading_scores: Mapping[str, Score] = field(default_factory=dict)
    """The scores that are shown above all others. A comparison is ranked by the first."""
    references: Mapping[str, Reference | None] = field(default_factory=dict)
    """The scores whose charts come first in a sweep's report, each with any `Reference`."""
