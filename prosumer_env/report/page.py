"""One HTML file that opens offline."""

import base64
from collections.abc import Iterable
from importlib.resources import files

import jinja2
import numpy as np

from prosumer_env.findings import Record
from prosumer_env.report.charts import Chart
from prosumer_env.report.contents import charts
from prosumer_env.report.presentation import Presentation
from prosumer_env.report.tables import Table, tables, verdict


def render(result: Record, presentation: Presentation) -> str:
    title = f"{presentation.title}: {result.command}"
    shown = result, presentation
    return render_page(title, verdict(*shown), tables(*shown), charts(*shown), result.scenario_toml)


def render_page(
    title: str, answer: str, tables: Iterable[Table], charts: Iterable[Chart], scenario: str = ""
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("prosumer_env.report"), autoescape=True, trim_blocks=True
    )
    shown = list(charts)
    specifications = {
        chart.name: _packed(
            {"frames": chart.frames, "backdrop": chart.backdrop, "layout": chart.layout}
        )
        for chart in shown
    }
    return environment.get_template("page.html").render(
        title=title,
        answer=answer,
        tables=list(tables),
        charts=shown,
        specifications=specifications,
        scenario=scenario,
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
    )


def _packed(value: object) -> object:
    """Arrays as single-precision base64, which `page.js` unpacks: a third of their size as text."""
    if isinstance(value, np.ndarray):
        data = base64.b64encode(value.astype("<f4").tobytes()).decode()
        return {"float32": data, "columns": value.shape[1] if value.ndim == 2 else 0}
    if isinstance(value, dict):
        return {key: _packed(item) for key, item in value.items()}
    return [_packed(item) for item in value] if isinstance(value, list | tuple) else value
