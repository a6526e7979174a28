import csv
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from playwright.sync_api import Error, sync_playwright

from prosumer_env import compare, load_result, load_scenario
from support import coarse

MARKUP, FORMULA = "</script><b>x", "=1+1"
NAMES = {"population.0.name": FORMULA, "population.1.name": MARKUP}
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    installed = filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    with sync_playwright() as playwright:
        try:
            chromium = playwright.chromium.launch(executable_path=next(installed, None), args=QUIET)
        except Error:
            if os.environ.get("CI"):
                raise
            pytest.skip("Chromium is not installed, and scripts/test could not install it")
        yield chromium
        chromium.close()


@pytest.fixture
def open_page(browser):
    context, problems = browser.new_context(offline=True), []

    def opened(path):
        page = context.new_page()
        page.on("console", lambda note: note.type == "error" and problems.append(note.text))
        page.on("pageerror", problems.append)
        page.on("request", lambda sent: sent.url.startswith("http") and problems.append(sent.url))
        page.goto(path.as_uri())
        assert page.locator(".plot").count() == page.locator(".js-plotly-plot").count() > 0
        return page

    yield opened
    context.close()
    assert problems == []


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("report")
    compare(coarse("ieee14-congested", days=100, **NAMES), out=out)
    return out


def plotted(page, chart, name):
    return page.evaluate(
        "([id, name]) => document.querySelector(`#${id} .plot`).data.find(t => t.name === name)",
        [chart, name],
    )


def test_the_selector_and_the_slider_show_the_saved_values(open_page, folder):
    page, data = open_page(folder / "report.html"), load_result(folder).data
    assert page.locator(".answer").inner_text().startswith("Reached the equilibrium:")
    page.select_option("#prices select", "9")
    assert plotted(page, "prices", "belief")["y"] == pytest.approx(
        data["lmp"].sel(agents="belief", bus=9).values
    )
    assert plotted(page, "mean_day", "equilibrium")["y"] == pytest.approx(
        data["equilibrium_lmp"].sel(bus=9).values
    )
    marked = set()
    for hour in (3, 12, 19):
        page.locator("#grid input").fill(str(hour))
        assert plotted(page, "grid", "bus")["marker"]["color"] == pytest.approx(
            data["equilibrium_lmp"].values[hour]
        )
        binding = int((data["equilibrium_shadow_price"][hour] > 1e-6).sum())
        assert len(plotted(page, "grid", "binding line")["x"]) == 3 * binding
        assert page.locator("#charge output").inner_text() == str(hour)
        marked.add(binding)
    assert max(marked) > 0


def test_the_page_is_small_and_fits_a_phone(open_page, folder):
    assert (folder / "report.html").stat().st_size < 10e6
    page = open_page(folder / "report.html")
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("document.documentElement.scrollWidth <= 390")


def test_names_stay_text_in_the_page_the_csv_and_the_terminal(open_page, folder, cli):
    page = open_page(folder / "report.html")
    assert f"Bill ($/day): {MARKUP}" in page.locator("table").first.inner_text()
    assert page.locator("#beliefs option").first.inner_text() == f"{MARKUP} at bus 1"
    assert page.locator("b").count() == 0
    with (folder / "bills.csv").open(encoding="utf-8-sig") as bills:
        assert {row["population"] for row in csv.DictReader(bills)} == {f"'{FORMULA}", MARKUP}
    names = "--set", f"population.0.name={FORMULA}", "--set", f'population.1.name="[red]{MARKUP}"'
    printed = cli("simulate", "--days", 1, *names).out
    assert f": [red]{MARKUP}" in printed
    assert f": {FORMULA}" in printed


def test_a_name_in_a_legend_stays_text(open_page, tmp_path):
    changes = {"fleet.0.name": MARKUP, "fleet.0.sample": 99, "step_hours": 0.5}
    compare(load_scenario("gb-storage", changes), out=tmp_path)
    assert (
        open_page(tmp_path / "report.html").locator("#profit .legendtext").text_content() == MARKUP
    )


def test_report_rebuilds_the_same_page(cli, folder, tmp_path):
    shutil.copy(folder / "results.nc", tmp_path)
    assert cli("report", tmp_path).status == 0
    assert (tmp_path / "report.html").read_bytes() == (folder / "report.html").read_bytes()


def test_charts_are_figures_for_notebooks_and_their_axes_are_titled(folder):
    result = load_result(folder)
    figures = result.figures(bus=3, hour=18)
    assert np.array_equal(figures["mean_day"].data[-1].y, result.data["equilibrium_lmp"].sel(bus=3))
    del figures["grid"]
    assert len(figures) >= 11
    assert all(
        figure.layout.xaxis.title.text and figure.layout.yaxis.title.text
        for figure in figures.values()
    )


@pytest.mark.parametrize("command", ["solve", "simulate", "compare"])
@pytest.mark.parametrize(
    "job",
    [
        "case30-two-fleets --set population=[]",
        "gb-storage-receding --set step_hours=1",
        "gb-fridges --set step_s=300 --set solver.tolerance=0.1 --set appliance.0.sample=99",
        "ev-robust --set fleet.0.sample=99",
        "ev-ieee14 --set fleet.0.sample=99",
    ],
    ids=lambda job: job.split()[0],
)
def test_every_study_and_command_writes_a_working_page(cli, open_page, tmp_path, command, job):
    assert cli(command, *job.split(), "--days", 1, "--out", "o").status == 0
    assert load_result(tmp_path / "o").figures()
    assert (tmp_path / "o" / "prices.csv").stat().st_size > 0
    open_page(tmp_path / "o" / "report.html")


def test_reproduce_draws_a_page_for_each_paper(open_page, tmp_path):
    command = [sys.executable, "-m", "prosumer_env.reproduction", "--quick", "--out", tmp_path]
    subprocess.run(command, check=True, capture_output=True)
    pages = {path.stem: open_page(path) for path in tmp_path.glob("*.html")}
    assert set(pages) == {"prosumers", "storage", "thermostats", "vehicles"}
    assert "Without notice" in pages["prosumers"].locator("table").first.inner_text()
    assert subprocess.run(command, capture_output=True).returncode == 2
