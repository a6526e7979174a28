"""Render a report as one HTML file, which includes Plotly so that it opens offline."""

from collections.abc import Iterable
from importlib.resources import files

import jinja2

from prosumer_env.findings import Record
from prosumer_env.report.charts import Chart
from prosumer_env.report.contents import charts
from prosumer_env.report.packing import Packer
from prosumer_env.report.presentation import Presentation
from prosumer_env.report.tables import TextTable, tables, verdict


def render(result: Record, presentation: Presentation) -> str:
    """Render a job's result as the HTML of its report."""
    title = f"{presentation.title}: {result.command}"
    shown = result, presentation
    every = list(tables(*shown))
    # A comparison is read for its scores and its charts, so its other tables wait until the end.
    first = 1 if result.command == "compare" else len(every)
    if result.summary.get("job") == "compare" and len(result.summary["by_setting"]) > 1:
        first = 0  # Even its scores are a row for each setting and kind.
    leading, closing = every[:first], every[first:]
    answer, scenario = verdict(*shown), result.scenario_toml
    return render_page(title, answer, leading, charts(*shown), scenario, closing)


def render_page(
    title: str,
    answer: str,
    tables: Iterable[TextTable],
    charts: Iterable[Chart],
    scenario: str = "",
    closing_tables: Iterable[TextTable] = (),
) -> str:
    """Render an HTML page of an answer, tables, charts, closing tables and a scenario's TOML."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("prosumer_env.report"), autoescape=True, trim_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    shown, packer = list(charts), Packer()
    specifications = {chart.name: packer.packed(_specification(chart)) for chart in shown}
    return environment.get_template("page.html").render(
        title=title,
        answer=answer,
        tables=list(tables),
        charts=shown,
        closing_tables=list(closing_tables),
        data={"charts": specifications, "arrays": packer.arrays},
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
