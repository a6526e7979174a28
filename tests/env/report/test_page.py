import csv
import shutil
import subprocess
import sys

import numpy as np
import pytest

from prosumer_env import compare, load_result, load_scenario, solve
from support import ROOT, coarse

MARKUP, FORMULA = "</script><b>x", "=1+1"
NAMES = {"population.0.name": FORMULA, "population.1.name": MARKUP}
RELEASED_CHARTS = [
    *("prices", "mean_day", "grid", "price_gap", "belief_error", "beliefs", "storage"),
    *("density", "charge", "demand", "volatility", "convergence"),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("report")
    compare(coarse("ieee14-congested", days=100, **NAMES), out=out)
    return out


def test_the_selector_and_the_slider_show_the_saved_values(open_page, plotted, folder):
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
    assert f"Bill ($/day): {MARKUP}" in page.locator("details table").first.inner_text()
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
    assert list(figures)[:3] == ["mean_day", "price_gap", "net_peak"]
    assert {*figures} >= {*RELEASED_CHARTS}
    del figures["grid"]
    assert all(
        figure.layout.xaxis.title.text and figure.layout.yaxis.title.text
        for figure in figures.values()
    )


def test_a_result_of_release_1_keeps_its_charts():
    result = load_result(ROOT / "tests" / "stored" / "1")
    figures = result.figures(bus=5, hour=3)
    assert {*figures} >= {*RELEASED_CHARTS} - {"price_gap"}
    (line,) = figures["week"].select_traces({"name": "belief", "yaxis": None})
    assert np.array_equal(line.y, result.data["lmp"].sel(agents="belief", bus=5))


def test_days_without_dates_go_by_number(folder):
    result = load_result(folder)
    figures = result.figures()
    (bars,) = figures["saving"].select_traces({"name": "belief"})
    assert bars.x == tuple(f"day {day}" for day in range(91, 101))
    assert bars.y.mean() == pytest.approx(result.results["belief"]["daily_saving"])
    assert (figures["price_map"].data[0].x0, figures["price_map"].data[0].dx) == (1, 1)
    assert [trace.name for trace in figures["price_duration"].data if "storage" in trace.name] == []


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


def test_a_misspelt_selector_is_named():
    with pytest.warns(UserWarning, match="'buss'. Did you mean 'bus'"):
        solve("ev-wardrop").figures(buss=3)
