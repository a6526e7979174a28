"""What a study tells the report about its results."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from prosumer_env.findings import Summary
from prosumer_env.report.charts import Chart

if TYPE_CHECKING:
    import xarray as xr


class Score(NamedTuple):
    """How a number in a summary is shown."""

    label: str
    format: str


class Reference(NamedTuple):
    """Another number of a summary, which a sweep draws behind a score."""

    key: str
    label: str


@dataclass(frozen=True)
class Presentation:
    """How a study's results read. It needs nothing but what was saved."""

    title: str
    price_unit: str
    money_unit: str
    scores: Mapping[str, Score]
    verdict: Callable[[Summary], str]
    """The answer of a comparison, given its summary."""
    charts: Callable[["xr.Dataset"], Iterator[Chart]]
    exports: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For each CSV file, the variables that it may hold. The first one present is written."""
    leading_scores: Mapping[str, Score] = field(default_factory=dict)
    """Shown above all others. A comparison is ranked by the first."""
    references: Mapping[str, Reference | None] = field(default_factory=dict)
    """The scores whose charts lead a sweep's report, each with what it is judged against."""
