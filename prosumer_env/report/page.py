"""Render a report as one HTML file, which includes Plotly so that it opens offline."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from importlib.resources import files

import jinja2

from prosumer_env.findings import Record
from prosumer_env.report.charts import Chart
from prosumer_env.report.contents import charts
from prosumer_env.report.packing import Packer
from prosumer_env.report.presentation import GAINS, Presentation
from prosumer_env.report.tables import TextTable, main_table, tables, verdict

_OPEN_CHARTS = 4


def render(result: Record, presentation: Presentation) -> str:
    """Render a job's result as the HTML of its report, with all but its findings folded away."""
    title, shown = f"{presentation.title}: {result.command}", (result, presentation)
    rest = list(charts(*shown))
    gains = [chart for chart in rest if chart.name == GAINS]
    rest, count = [chart for chart in rest if chart.name != GAINS], _OPEN_CHARTS - len(gains)
    first, rest = rest[:count] + gains, rest[count:]
    if sum(not chart.wide for chart in first) % 2:  # No half of a row stays empty.
        first[-1] = replace(first[-1], wide=not first[-1].wide)
    folds = {"More charts": ([], rest), "All tables": (list(tables(*shown)), [])}
    toml, closing = result.scenario_toml, main_table(*shown)
    return render_page(title, verdict(*shown), [], first, toml, closing, folds)


def render_page(
    title: str,
    answer: str,
    tables: Iterable[TextTable],
    charts: Iterable[Chart],
    scenario: str = "",
    closing_tables: Iterable[TextTable] = (),
    folds: Mapping[str, tuple[list[TextTable], list[Chart]]] = {},
) -> str:
    """Render an HTML page of an answer, tables, charts and closing tables.

    Below them lie the `folds`, each with its tables and charts, and a scenario's TOML.
    """
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("prosumer_env.report"), autoescape=True, trim_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    shown, packer = list(charts), Packer()
    every = shown + [chart for _, folded in folds.values() for chart in folded]
    specifications = {chart.name: packer.packed(_specification(chart)) for chart in every}
    return environment.get_template("page.html").render(
        title=title,
        answer=answer,
        tables=list(tables),
        charts=shown,
        closing_tables=list(closing_tables),
        data={"charts": specifications, "arrays": packer.arrays},
        folds=folds,
        scenario=scenario,
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
    )


def _specification(chart: Chart) -> dict[str, object]:
    """Collect the parts of a chart from which `page.js` draws it."""
    weeks = {number: week._asdict() for number, week in chart.weeks.items()}
    return {
        "frames": chart.frames,
        "backdrop": chart.backdrop,
        "layout": chart.layout,
        "weeks": weeks,
    }
