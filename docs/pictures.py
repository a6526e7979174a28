"""Draws the README's picture from the sweep of `crowd.md`: `python docs/pictures.py FOLDER`."""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright
from plotly.subplots import make_subplots

from prosumer_env import load_result

PANELS = {
    "daily_saving": "Saving in generation ($ a day)",
    "net_peak_mw": "Net peak, which plants meet (MW)",
    "peak_demand_mw": "Gross peak, which wires carry (MW)",
}
WIDTH, HEIGHT = 1100, 380


def picture(folder: str) -> str:
    """The sweep's own charts side by side."""
    figures = load_result(folder).figures()
    page = make_subplots(1, len(PANELS), subplot_titles=[*PANELS.values()])
    for column, name in enumerate(PANELS, 1):
        for trace in figures[name].data:
            if trace.name != "equilibrium" and "lines" in trace.mode:
                trace.showlegend = all(trace.name != drawn.name for drawn in page.data)
                if trace.name == "the most possible":
                    trace.line.dash = "dot"
                page.add_trace(trace, 1, column)
    page.update_xaxes(title="Batteries in all").update_yaxes(tickformat=",")
    page.update_layout(
        template="plotly_white",
        width=WIDTH,
        height=HEIGHT,
        margin={"l": 60, "r": 20, "t": 35, "b": 10},
        legend={"orientation": "h", "x": 0.5, "xanchor": "center", "y": -0.22},
    )
    return page.to_html(config={"staticPlot": True})


if __name__ == "__main__":
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(device_scale_factor=1.5)
        tab.set_content(picture(sys.argv[1]))
        tab.locator(".plotly-graph-div").screenshot(path=Path(__file__).parent / "images/crowd.png")
