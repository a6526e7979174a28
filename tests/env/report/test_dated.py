import csv
import io
import json
import re
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from prosumer_agents.calendar import DAY_HOURS, Calendar
from prosumer_env import InputError, compare, load_result, simulate, solve
from prosumer_env.jobs.result import presentation_of
from prosumer_env.report.charts import usual_range
from prosumer_env.report.contents import charts
from prosumer_env.report.page import render
from prosumer_env.report.timeline import DayRange
from support import coarse

KNOWING = "value-iteration (knows the future)"
OF_A_RUN = ["price_map", "week", "price_duration", "binding_hours", "storage_map"]
WEEK = 7 * DAY_HOURS


@pytest.fixture(scope="module")
def season():
    scenario = coarse("ieee14-year", start="2020-01-20", days=93, scored_days=90)
    return compare(scenario, ["idle", "belief"])


def charts_of(result):
    return {chart.name: chart for chart in charts(result, presentation_of(result.study))}


def page_of(result):
    return render(result, presentation_of(result.study))


def by_name(figure):
    return {trace.name: trace for trace in reversed(figure.data)}


def test_the_months_add_up_to_the_daily_saving(season):
    bars, days = by_name(season.figures()["saving"]), [9, 29, 31, 21]
    assert bars["belief"].x == ("Jan 2020", "Feb 2020", "Mar 2020", "Apr 2020")
    for name, saving in [
        ("belief", season.results["belief"]["daily_saving"]),
        ("best", season.best_daily_saving),
    ]:
        assert np.average(bars[name].y, weights=days) == pytest.approx(saving)


def test_the_map_holds_each_days_prices_by_hour(season):
    without, with_storage = season.figures(bus=9)["price_map"].data
    prices = season.data["equilibrium_lmp"].sel(bus=9).swap_dims(time="datetime")
    assert (with_storage.x0, with_storage.dx) == ("2020-01-20", 86_400_000)
    assert with_storage.z[40, 18] == prices.sel(datetime="2020-02-29T18:00")
    assert np.array_equal(without.z.ravel(), season.data["lmp_without_storage"].sel(bus=9))
    assert (without.zmin, without.zmax) == (with_storage.zmin, with_storage.zmax)


def test_duration_curves_and_binding_hours_are_of_the_scored_days(season):
    figures, data = season.figures(bus=4), season.data.sel(agents="belief")
    prices = data["lmp"].sel(bus=4).values[3 * DAY_HOURS :]
    curves = by_name(figures["price_duration"])
    assert set(curves) == {"belief", "idle", "no storage", "equilibrium"}
    assert curves["belief"].y[[0, -1]].tolist() == [prices.max(), prices.min()]
    assert curves["belief"].y[len(curves["belief"].y) // 2] == pytest.approx(
        np.median(prices), 1e-2
    )
    bars = by_name(figures["binding_hours"])["belief"]
    hours = dict(zip(data["line_name"].values, data["binding_hours"].values, strict=True))
    assert bars.customdata.tolist() == [hours[name] for name in bars.x]
    assert bars.y.sum() / 100 * len(prices) == pytest.approx(sum(hours.values()))


def test_a_mean_day_is_of_the_scored_days(season):
    figures, scored = season.figures(bus=4), season.data.isel(time=slice(3 * DAY_HOURS, None))
    for chart, name, array in [
        ("mean_day", "equilibrium", scored["equilibrium_lmp"].sel(bus=4)),
        ("storage", "belief", scored["storage"].sel(agents="belief").sum("bus")),
        ("demand", "idle", scored["demand"].sel(agents="idle")),
    ]:
        mean_day = array.groupby("datetime.hour").mean().values
        assert by_name(figures[chart])[name].y == pytest.approx(mean_day)
        assert "90 scored days" in charts_of(season)[chart].caption


def test_kinds_are_ranked_marked_and_keep_their_colours(homes):
    figures = homes.figures()
    ranked = sorted(homes.results, key=lambda name: -homes.results[name]["saving_share"])
    labels = [KNOWING if name == "value-iteration" else name for name in ranked]
    assert ranked != list(homes.results)
    assert [trace.name for trace in figures["saving"].data] == ["best", "equilibrium", *labels]
    colours = {
        (trace.name, trace.marker.color if trace.type == "bar" else trace.line.color)
        for figure in figures.values()
        for trace in figure.data
        if trace.name in labels and trace.type != "heatmap"
    }
    assert len(colours) == len({colour for _, colour in colours}) == len(labels)


def test_the_spread_of_bills_holds_the_mean_bill(homes):
    lines, run = by_name(homes.figures()["bills"]), homes.results["belief"]
    of_agents = homes.data["bill_spread"].sel(agents="belief")[0]
    assert np.array_equal(lines["belief"].y, of_agents / 100)  # Each stands for a hundred homes.
    bill = run["populations"]["homes"]["daily_bill"]
    assert lines["belief"].y.mean() == pytest.approx(bill, rel=0.03)
    assert lines["no battery"].y.mean() > lines["belief"].y.mean()
    assert "equilibrium" not in lines  # Its bills take in a day that was not scored.


def test_any_week_of_a_year_shows_its_own_hours(open_page, plotted, homes, enlarged, tmp_path):
    year = enlarged(homes, 366)
    year.data["lmp"].values[:, 30 * WEEK + 5] = 10_000
    year.data["lmp"].values[:, 30 * WEEK + 6] = -150
    (tmp_path / "report.html").write_text(page_of(year), "utf-8")
    page, data = open_page(tmp_path / "report.html"), year.data.sel(agents="belief")
    page.select_option("#week [name=bus]", "9")
    page.select_option("#home_week [name=agents]", "belief")
    page.select_option("#week [name=week]", label="15 Sep to 21 Sep 2020")
    page.locator("#home_week").get_by_label("The week after").click()
    week = data.swap_dims(time="datetime").sel(datetime=slice("2020-09-22", "2020-09-28"))
    prices = plotted(page, "week", "belief")
    assert (prices["x0"], prices["dx"], max(prices["y"])) == ("2020-09-22", 3_600_000, 10_000)
    assert prices["y"] == pytest.approx(week["lmp"].sel(bus=9).values, abs=0.0051)
    for name, variable in [("battery", "home_battery"), ("load less solar", "home_net_load")]:
        shown = plotted(page, "home_week", name)["y"]
        assert shown == pytest.approx(week[variable].values[0] / 100, abs=0.00051)
    mapped = np.ravel(plotted(page, "price_map", "equilibrium")["z"])
    assert mapped == pytest.approx(data["equilibrium_lmp"].sel(bus=9).values, abs=0.0051)
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("document.documentElement.scrollWidth <= 390")


def test_a_figure_shows_a_week_by_its_number(homes):
    chart = charts_of(homes)["week"]
    line = by_name(chart.figure(3, week=1))["equilibrium"]
    assert line.x0 == "2020-03-03"
    assert np.array_equal(line.y, homes.data["equilibrium_lmp"].sel(bus=3)[WEEK:])
    with pytest.raises(InputError, match="has no week 2"):
        chart.figure(3, week=2)


@pytest.mark.parametrize(
    ("days", "buses", "kinds", "fewest_buses"),
    [(366, 14, 5, 14), (366, 73, 5, 14), (3653, 14, 5, 1), (7, 1354, 5, 150), (366, 14, 7, 9)],
)
def test_the_page_stays_small(homes, enlarged, days, buses, kinds, fewest_buses):
    some = homes.data.isel(agents=slice(kinds))
    page = page_of(enlarged(replace(homes, _build_data=lambda: some), days, buses))
    assert len(page.encode()) < 10e6
    shown = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])["charts"]
    assert len(shown["week"]["frames"]) >= fewest_buses
    assert ("The page holds the last" in page) == (len(shown["week"]["weeks"]) < days / 7)


def test_a_solve_has_the_charts_of_a_run_and_dated_prices(tmp_path):
    result = solve(coarse("ieee14-year", start="2020-04-10", days=7), out=tmp_path)
    figures = load_result(tmp_path).figures()
    assert list(figures)[:7] == ["saving", "net_peak", *OF_A_RUN]
    assert max(figures["net_peak"].data[0].y) == pytest.approx(result.net_peak_mw)
    assert figures["saving"].data[0].y.mean() == pytest.approx(result.daily_saving)
    *_, row = csv.DictReader(io.StringIO((tmp_path / "prices.csv").read_text("utf-8-sig")))
    assert row["datetime"] == "2020-04-16 23:00:00"
    assert float(row["bus 3 ($/MWh)"]) == pytest.approx(result.lmp["3"][-1])


@pytest.mark.parametrize("horizon", ["day", "run"])
def test_a_simulation_has_them_on_either_horizon(horizon):
    result = simulate(coarse("ieee14-year", days=7, **{"solver.horizon": horizon}))
    figures = result.figures(bus=3)
    assert list(figures)[:7] == ["net_peak", "peak", *OF_A_RUN]
    assert np.array_equal(figures["price_map"].data[-1].z.ravel(), result.data["lmp"][0].sel(bus=3))
    assert {len(trace.y) for trace in figures["week"].data} == {WEEK}


def test_a_best_saving_that_was_not_found_is_not_drawn(homes):
    data = homes.data.assign(best_saving=np.nan * homes.data["best_saving"])
    assert "best" not in by_name(replace(homes, _build_data=lambda: data).figures()["saving"])


@pytest.mark.parametrize("spikes", [1, 50])
def test_spikes_leave_the_colours_to_ordinary_prices(spikes):
    least, most = usual_range([*np.linspace(-20, 80, 1000), *[10_000] * spikes])
    assert -20 <= least < -15
    assert 75 < most < 300


@pytest.mark.parametrize(
    ("days", "start", "period", "first"),
    [
        (14, date(2020, 2, 29), "day", "29 Feb 2020"),
        (50, date(2019, 12, 30), "week", "30 Dec 2019 to 5 Jan 2020"),
        (366, date(2020, 7, 15), "month", "Jul 2020"),
        (3653, date(2020, 7, 15), "year", "2020"),
        (366, None, "period", "days 1 to 14"),
    ],
)
def test_periods_cover_every_day_once(days, start, period, first):
    name, spans = DayRange(Calendar(days, start=start), range(days)).periods()
    assert (name, next(iter(spans))) == (period, first)
    assert [day for span in spans.values() for day in span] == list(range(days))
