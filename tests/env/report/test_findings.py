"""The first screen: its sentences, its one table, `scores.csv` and the currency."""

import csv
import io
import re
from dataclasses import replace

import numpy as np
import pytest

from prosumer_env import compare, evaluate, load_result, load_scenario
from prosumer_env.findings import Findings, Variable
from prosumer_env.jobs.result import presentation_of, result_of
from prosumer_env.report.contents import charts
from prosumer_env.report.page import render
from prosumer_env.report.tables import main_table, tables, verdict
from support import ROOT

PRESENTATION = presentation_of("prosumers")
JULY = {"start": "2020-07-27", "days": 2, "split": 1e-6}
NAME, LABEL = "$5 homes", "=20 $/MWh"
STORED = sorted((ROOT / "tests" / "stored").rglob("results.nc"))


@pytest.fixture(scope="module")
def crowd(tmp_path_factory):
    """The folder of a comparison whose names hold a dollar sign, and its result."""
    own = {"population.0.name": NAME, "population.0.battery.cost_per_kwh": 100}
    out = tmp_path_factory.mktemp("crowd")
    kinds = {LABEL: "day-ahead", "bidding": "bidding", "idle": "idle"}
    return out, compare(load_scenario("ieee14-crowd", JULY | own), kinds, out=out)


def rows_in(folder):
    return list(csv.DictReader(io.StringIO((folder / "scores.csv").read_text("utf-8-sig"))))


def test_the_findings_tell_the_peaks_apart_and_say_who_gains(crowd):
    _, result = crowd
    said, herd, bids = verdict(result, PRESENTATION), *list(result.results.values())[:2]
    net, gross = (next(s for s in said.splitlines() if word in s) for word in ("plants", "wires"))
    assert f"falls by up to {-bids['net_peak_rise_mw']:,.0f} MW for bidding" in net
    assert f"rises by {herd['peak_rise_mw']:,.0f} MW for {LABEL}." in gross
    assert f"other load {bids['daily_gains']['other_load']:+,.0f}" in said
    home = bids["populations"][NAME]
    assert f"gains ${home['yearly_gain']:,.0f} a year" in said
    assert f"pays back in {home['payback_years']:.1f} years" in said
    assert "from idle" not in said


def test_the_charts_of_peaks_and_gains_hold_the_summarys_figures(crowd):
    _, result = crowd
    figures, run = result.figures(), result.results["bidding"]
    for chart, key, idle in [
        ("net_peak", "net_peak_mw", "net_peak_without_storage_mw"),
        ("peak", "peak_demand_mw", "peak_without_storage_mw"),
        ("ramp", "largest_ramp_mw", "largest_ramp_without_storage_mw"),
    ]:
        highest = {line.name.partition(":")[0]: np.nanmax(line.y) for line in figures[chart].data}
        assert (highest["bidding"], highest["no storage"]) == pytest.approx((run[key], run[idle]))
    bars = {each.name: each.y for each in figures["daily_gains"].data}
    assert list(bars) == ["bidding", LABEL]
    assert bars["bidding"].sum() == pytest.approx(run["daily_saving"])


def test_tables_show_one_real_homes_bill_and_not_an_agents(crowd):
    _, result = crowd
    scores, run = next(tables(result, PRESENTATION)), result.results["bidding"]
    cells = {label: first for label, first, *_ in scores.rows}
    assert cells[f"Bill ($/day): {NAME}"] == f"{run['daily_bill'][NAME] / 18_000:.2f}"
    assert cells[f"Profit share: {NAME}"] == f"{run['populations'][NAME]['profit_share']:.3f}"


def test_scores_csv_has_a_row_for_each_kind_whose_name_stays_text(crowd):
    folder, result = crowd
    herd, bids, _ = rows = rows_in(folder)
    assert [row["kind"] for row in rows] == [f"'{LABEL}", "bidding", "idle"]
    run = result.results["bidding"]
    assert float(bids["net_peak_rise_mw"]) == run["net_peak_rise_mw"] < 0
    assert float(bids["daily_gains.plants"]) == run["daily_gains"]["plants"]
    assert (herd[f"populations.{NAME}.devices"], herd["seed"]) == ("198000", "0")
    assert not [key for key in herd if key.startswith(("lmp", "volatility."))]


def test_an_evaluation_ranks_its_agents_and_writes_their_scores(tmp_path):
    few = {"days": 28, "population.homes.buses": [2], "population.homes.homes.columns": ["home1"]}
    result = evaluate(
        ["idle", "self-consumption"], load_scenario("ieee14-homes", few), out=tmp_path
    )
    shares = {name: run["profit_share"] for name, run in result.results.items()}
    assert {row["kind"]: float(row["profit_share"]) for row in rows_in(tmp_path)} == shares
    (table,) = main_table(result, PRESENTATION)
    assert [row[0] for row in table.rows] == ["self-consumption", "idle"]
    assert list(result.figures()) == ["profit_share", "weekly_profits", "profit_by_home"]


@pytest.mark.parametrize("sign", ["€", "R$"])
def test_the_currency_replaces_the_products_dollars_and_not_the_users(crowd, sign, tmp_path):
    _, dollars = crowd
    scenario, summary = load_scenario("ieee14-crowd", JULY), dollars.summary | {"currency": sign}
    arrays = {name: dollars.data[name] for name in dollars.data.variables}
    variables = {
        name: Variable(" ".join(each.dims), each.values, each.attrs.get("units"), each.long_name)
        for name, each in arrays.items()
    }
    result = result_of("compare", scenario, Findings(summary, variables))
    assert (result.data["lmp"].units, result.data["saving"].units) == (f"{sign}/MWh", sign)
    result.save(tmp_path)
    assert f"bus 1 ({sign}/MWh)" in (tmp_path / "prices.csv").read_text("utf-8-sig")

    def shown(result):
        drawn = [(c.title, c.caption, c.layout, c.frames) for c in charts(result, PRESENTATION)]
        texts = verdict(result, PRESENTATION), [*tables(result, PRESENTATION)], drawn
        with np.printoptions(threshold=0, edgeitems=0):
            return re.split(f"({re.escape(NAME)}|{re.escape(LABEL)})", str(texts))

    before, after = shown(dollars), shown(result)
    assert after[1::2] == before[1::2]
    assert after[::2] == [part.replace("$", sign) for part in before[::2]]


@pytest.mark.parametrize(
    ("devices", "called"), [(["vehicle"], "vehicles"), (["vehicle", "battery"], "devices")]
)
def test_sentences_name_the_scenarios_own_devices(crowd, devices, called):
    toml = "".join(f"[[population]]\n{device} = {{}}\n" for device in devices)
    said = verdict(replace(crowd[1], scenario_toml=toml), PRESENTATION)
    assert f"these {called} could have saved" in said
    assert "batter" not in said


@pytest.mark.parametrize("path", STORED, ids=lambda path: "/".join(path.parts[-3:-1]))
def test_a_result_of_an_earlier_release_shows_the_bills_that_it_has(path):
    result = load_result(path)
    labels = [
        cell for t in tables(result, PRESENTATION) for row in [t.header, *t.rows] for cell in row
    ]
    assert any(
        label.split()[:2] == ["Bill", "($/day)"] or "Bill ($/day):" in label for label in labels
    )
    assert "Main scores" in render(result, PRESENTATION)
    assert ("net peak" in verdict(result, PRESENTATION)) == (path.parent.name == "1.3.0")


def test_a_page_opens_with_four_charts_and_draws_the_rest_when_unfolded(open_page, crowd, tmp_path):
    page = open_page(crowd[0] / "report.html", unfolded=False)
    shown = page.locator(".chart:visible").evaluate_all("all => all.map(each => each.id)")
    assert shown == ["saving", "net_peak", "peak", "daily_gains"]
    assert page.locator("table:visible").count() == 1
    with page.expect_download() as saved:
        page.locator("#peak [data-title='Save as SVG']").dispatch_event("click")
    assert saved.value.suggested_filename == "peak.svg"
    assert "no storage" in saved.value.path().read_text("utf-8")
    page.get_by_text("More charts").click()
    page.wait_for_function("!document.querySelector('.plot:not(.js-plotly-plot)')")
    widths = "all => all.map(p => p.querySelector('.main-svg').clientWidth - p.clientWidth)"
    assert set(page.locator(".plot").evaluate_all(widths)) == {0}
