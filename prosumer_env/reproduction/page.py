"""The page that each paper's `reproduce` returns, and a helper that reuses a report's charts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from prosumer_env.jobs.result import Result, presentation_of
from prosumer_env.report.charts import Chart
from prosumer_env.report.contents import charts
from prosumer_env.report.tables import TextTable


@dataclass(frozen=True)
class Page:
    """The content of one HTML page: a title, a short conclusion, and its tables and charts."""

    title: str
    answer: str
    parts: list[TextTable | Chart]


def retitled(result: Result, **titles: str) -> Iterator[Chart]:
    """Yield charts of a result's report under new titles, given as `chart_name="New title"`.

    Each chart is also renamed after its new title.
    """
    by_name = {chart.name: chart for chart in charts(result, presentation_of(result.study))}
    for name, title in titles.items():
        slug = "".join(letter if letter.isalnum() else "_" for letter in title.lower())
        yield replace(by_name[name], name=slug, title=title)
