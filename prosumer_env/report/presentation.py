"""The description that each study gives to the report, of how to show its results."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from prosumer_env.findings import Record, Summary
from prosumer_env.report.charts import Chart

if TYPE_CHECKING:
    import xarray as xr

GAINS = "daily_gains"
"""The score that says who gains. Its parts have a chart of their own, with which a page opens."""
Cases = Mapping[tuple[str, str], Summary]
"""The runs that findings compare, each by its kind of agent and the words that name it."""


class Score(NamedTuple):
    """The label and the format string with which one number of a summary is shown."""

    label: str
    format: str
    read: Callable[[Summary], object] | None = None
    """A function that finds the value in a summary, if it does not simply lie under its key."""

    def of(self, summary: Summary, key: str) -> Any:
        return self.read(summary) if self.read else summary.get(key)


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
    verdict: Callable[[Record], str]
    """A function that states the conclusion of a comparison."""
    charts: Callable[["xr.Dataset"], Iterator[Chart]]
    exports: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For each CSV file, the variables that it may hold. The first one present is written."""
    leading_scores: Mapping[str, Score] = field(default_factory=dict)
    """The scores that are shown above all others."""
    references: Mapping[str, Reference | None] = field(default_factory=dict)
    """The scores whose charts come first in a sweep's report, each with any `Reference`."""
    goals: Sequence[str] = ()
    """The scores by which runs are judged. The first that a result has leads its main table."""
    main_scores: Sequence[str] = ()
    """The scores that follow it there, as far as they fit. By default, all but the solver's."""
    findings: Callable[[Record, Cases], Iterable[str]] = lambda *_: ()
    """A function that writes the sentences which follow the conclusion of any job."""
    quantity: Callable[[Record, Sequence[str], Summary], tuple[str, float] | None] = lambda *_: None
    """A function that puts a sweep's setting in the user's terms, as a unit and a number.

    It takes the sweep, the keys that move together, and that setting's means.
    """


def currency_of(summary: Summary) -> str:
    """Return the sign that takes the place of "$" in a result's labels."""
    run = next(iter(summary.get("runs", ())), summary)
    return str(run.get("currency") or run.get("equilibrium", {}).get("currency", "$"))
