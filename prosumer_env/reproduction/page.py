"""What each paper's module gives back."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from prosumer_env.jobs.result import Result, presentation_of
from prosumer_env.report.charts import Chart
from prosumer_env.report.contents import charts
from prosumer_env.report.tables import TextTable


@dataclass(frozen=True)
class Page:
    title: str
    answer: str
    parts: list[TextTable | Chart]


def retitled(result: Result, **titles: str) -> Iterator[Chart]:
    """Some of a report's own charts, retitled, and named after their new titles."""
    by_name = {chart.name: chart for chart in charts(result, presentation_of(result.study))}
    for name, title in titles.items():
        slug = "".join(letter if letter.isalnum() else "_" for letter in title.lower())
        yield replace(by_name[name], name=slug, title=title)
