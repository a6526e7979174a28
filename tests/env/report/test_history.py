"""What the report says and draws of a history."""

import re

import numpy as np
import pytest

from histories import CURVE, history_of, on_history, records
from prosumer_env import compare, evaluate, simulate, solve
from prosumer_env.report.tables import verdict
from prosumer_env.studies.prosumers.presentation import PRESENTATION


@pytest.fixture(scope="module")
def table():
    return records(days=10)


@pytest.fixture(scope="module")
def backtest(table, tmp_path_factory):
    scenario = on_history(history_of(table, backtest=True), {"currency": "€"}, days=10)
    folder = tmp_path_factory.mktemp("backtest")
    return compare(scenario, ["bidding"], out=folder), folder / "report.html"


@pytest.fixture(scope="module")
def figures(backtest):
    return backtest[0].figures(curve="8 Apr 2020", week=1)


def drawn(figure):
    return {trace.name: trace for trace in figure.data}


def test_a_curve_is_drawn_over_the_hours_that_it_was_fitted_to_and_its_own_week(figures, table):
    traces = drawn(figures["curves"])
    demand_mw = (table["net"] + table["pumped"]).values
    assert traces["11 Mar to 7 Apr 2020"].x == pytest.approx(demand_mw[:-72], abs=0.02)
    assert traces["11 Mar to 7 Apr 2020"].y == pytest.approx(table["price"].values[:-72])
    assert traces["8 Apr to 10 Apr 2020"].y == pytest.approx(table["price"].values[-72:])
    assert (np.diff(traces["curve"].y) >= 0).all()


def test_the_bars_of_the_fit_make_up_the_results_own(backtest, figures, table):
    shares = drawn(figures["curve_fit"])["explained"].y
    weights = table["price"][-240:].resample("D").var()
    assert np.average(shares, weights=weights) == pytest.approx(backtest[0].curve_fit)


def test_a_backtest_draws_real_and_modelled_storage(backtest, figures, table):
    result, real_mw = backtest[0], table["pumped"].values[-240:]
    modelled_mw = np.array(result.equilibrium["storage_mw"]["1"])
    day = drawn(figures["backtest_day"])
    assert day["real"].y == pytest.approx(real_mw[:24])
    assert day["equilibrium"].y == pytest.approx(modelled_mw.reshape(-1, 24).mean(axis=0))
    week = [(each.name, each.y) for each in figures["backtest_week"].data]
    assert [name for name, _ in week] == ["real", "bidding", "equilibrium"] * 2
    assert week[0][1] == pytest.approx(real_mw[168:])
    assert week[2][1] == pytest.approx(modelled_mw[168:])
    assert week[3][1] == pytest.approx(table["price"].values[-72:])


def test_the_page_opens_with_the_backtest_and_the_fit(backtest, figures):
    result, path = backtest
    said = verdict(result, PRESENTATION)
    correlation = result.equilibrium["backtest"]["storage_correlation"]
    assert f"storage has a correlation of {correlation:.2f} with the real one" in said
    assert f"curves explain {result.curve_fit:.0%} of how prices vary" in said
    assert "flatters" not in said
    opened = path.read_text("utf-8").partition("More charts")[0]
    assert all(f'id="{name}"' in opened for name in ("backtest_week", "backtest_day", "curves"))
    assert figures["curves"].layout.yaxis.title.text == "Price (€/MWh)"
    assert "lines" not in figures["daily_gains"].data[0].x


def test_no_chart_has_a_bus_or_a_grid(backtest):
    for chart in PRESENTATION.charts(backtest[0].data):
        words = " ".join([chart.title, chart.caption, chart.control, *chart.frames])
        assert not re.search(r"\b(bus|grid)\b", words), chart.name
        assert chart.control or [*chart.frames] == [""]  # The page looks for it under that name.


def test_the_verdict_says_what_flatters(table):
    history = history_of(table[-480:], forecasts=False)
    with pytest.warns(UserWarning, match="first 4 days"):
        said = verdict(simulate(on_history(history, days=10), "idle"), PRESENTATION)
    assert "fitted to the run's first 4 days, which flatters" in said
    assert "With no forecast, history.load, history.renewables.0 had to be known" in said


def test_a_benchmarks_verdict_says_so_too():
    scenario = on_history(history_of(records(days=28), forecasts=False), days=28)
    assert "which flatters the agents" in verdict(evaluate("idle", scenario), PRESENTATION)


def test_a_given_curve_is_drawn_over_its_own_week_on_the_mean_day_too(table):
    changes = {"history.curve": CURVE, "solver.horizon": "day"}
    result = solve(on_history(history_of(table), changes, days=10))
    traces = drawn(result.figures()["curves"])
    assert list(traces) == ["1 Apr to 7 Apr 2020", "curve"]
    assert np.ptp(traces["curve"].y) == pytest.approx(CURVE[-1][1] - CURVE[0][1])
