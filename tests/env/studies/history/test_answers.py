"""A history's prices, savings and backtest, against independent answers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from histories import CURVE, history_of, on_history, records
from oracles.history import planner_optimum, shifted
from prosumer_env import compare, load_scenario, simulate, solve

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
WEEK = slice(-168, None)


@pytest.mark.parametrize("changes", [{}, {"history.curve": CURVE}, {"history.steepness": 2}])
def test_with_idle_batteries_the_published_prices_are_the_files(changes):
    table = records()
    data = simulate(on_history(history_of(table), changes), "idle").data
    assert np.array_equal(data["day_ahead_lmp"].values.ravel(), table["price"][WEEK])
    assert np.abs(data["lmp"].values.ravel() - table["price"][WEEK]).max() > 1


def test_with_no_forecast_the_hours_clear_at_the_files_prices_too_and_the_result_says_so():
    table = records()
    result = simulate(on_history(history_of(table, forecasts=False)), "idle")
    assert np.array_equal(result.data["lmp"].values.ravel(), table["price"][WEEK])
    assert result.own_forecasts == ["history.load", "history.renewables.0"]


def check_against_the_planner(scenario, price_at, knots_mw, net_mw):
    saving, lmp = planner_optimum(price_at, knots_mw, net_mw.values, scenario.population[0])
    result, without = solve(scenario), price_at(net_mw.values[:, None])[:, 0]
    assert result.lmp_without_storage["1"] == pytest.approx(without, abs=0.01)
    assert result.daily_saving == pytest.approx(saving, rel=0.002)
    assert np.linalg.norm(result.lmp["1"] - lmp) < 0.02 * np.linalg.norm(without - lmp)


@pytest.mark.parametrize(("steepness", "lowered"), [(1, 0), (2, 0), (1, 30)])
def test_a_given_curve_has_the_planners_equilibrium(steepness, lowered):
    table = records()
    table["price"] -= lowered
    changes = {"history.curve": CURVE, "history.steepness": steepness}
    week, points = table[WEEK], np.array(CURVE) * [1, steepness]
    price_at = shifted(points, week["net_ahead"], week["price"])
    scenario = on_history(history_of(table), changes)
    check_against_the_planner(scenario, price_at, points[:, 0], week["net"])


def test_a_fitted_curve_has_the_planners_equilibrium():
    table = records(days=3)
    scenario, before, run = on_history(history_of(table), days=3), table[:-72], table[-72:]
    centre = before["price"].median()
    scale = 1.48 * (before["price"] - centre).abs().median()
    curve = scenario.supply.weeks[0].curve
    points = np.c_[curve.demand_mw, curve.height]
    price_at = shifted(points, run["net_ahead"], run["price"], centre, scale)
    knots_mw = np.union1d(curve.demand_mw, np.arange(-1500, 3500, 100))
    check_against_the_planner(scenario, price_at, knots_mw, run["net"])


def test_a_known_curve_under_a_drifting_level_and_noise_gives_its_own_saving():
    """It runs from the first day with eight weeks before it to the year's end."""
    run, random = {"start": "2020-02-26", "days": 310}, np.random.default_rng(0)
    table = records(**run, before=56)
    level = random.normal(0, 2, 366).cumsum().repeat(24)
    on_curve = shifted(CURVE, 500, 25)(table["net_ahead"].values[None])[0]
    table["price"] = on_curve + level + random.normal(0, 3, len(table))
    scenario = on_history(history_of(table), **run)
    fitted, known = solve(scenario), solve(load_scenario(scenario, {"history.curve": CURVE}))
    assert fitted.daily_saving == pytest.approx(known.daily_saving, rel=0.03)
    within = table.assign(left=table["price"] - on_curve)[56 * 24 :].resample("D").var().sum()
    assert known.curve_fit == pytest.approx(1 - within["left"] / within["price"])
    assert 0.9 < fitted.curve_fit < known.curve_fit


def test_the_parties_gains_are_what_they_pay_and_take():
    table = records()
    result, week = solve(on_history(history_of(table))), table[WEEK]
    rise = np.subtract(result.lmp["1"], result.lmp_without_storage["1"])
    expected = {
        "homes": -np.dot(result.lmp["1"], result.storage_mw["1"]) / 7,
        "other_load": -rise @ week["load"] / 7,
        "renewables": rise @ (week["solar"] + week["wind"]) / 7,
        "retailers": 0,
        "lines": 0,
    }
    expected["plants"] = result.daily_saving - sum(expected.values())
    assert result.daily_gains == pytest.approx(expected, abs=0.01)


def backtest(table, changes=None, days=16):
    return on_history(history_of(table, backtest=True), changes, days=days)


@settings(max_examples=6)
@given(st.integers(0, 15), st.integers(14, 21), st.booleans(), st.integers(0, 2**32))
def test_no_price_of_a_day_or_later_changes_a_backtests_curves_or_prices(day, before, own, seed):
    table = records(days=16, before=before)
    other, known = table.copy(), 24 * (day + 1)
    cut = 24 * (before + day)
    other.iloc[cut:, other.columns.get_loc("price")] *= np.random.default_rng(seed).uniform(1.1, 2)
    scenarios = [backtest(each, {"history.curve": CURVE} if own else {}) for each in (table, other)]
    one, another = (each.supply.hours for each in scenarios)
    assert np.array_equal(one[:known], another[:known])
    assert day > 10 or not np.array_equal(one, another)
    one, another = (simulate(each, "day-ahead").data for each in scenarios)
    for name in "lmp", "day_ahead_lmp", "storage":
        assert np.array_equal(one[name][:, :known], another[name][:, :known])


def test_a_backtest_finds_storage_that_was_in_equilibrium_on_a_known_curve():
    table = records(days=7, before=28)
    on_curve = shifted(CURVE, 500, 25)
    group = on_history(history_of(table)).population[0]
    _, lmp = planner_optimum(on_curve, np.array(CURVE)[:, 0], table["net"].values, group)
    table["price"] = lmp
    table["pumped"] = np.interp(lmp, *np.transpose(CURVE)[::-1]) - table["net"]
    scores = solve(backtest(table, days=7)).backtest
    assert scores["storage_correlation"] > 0.95
    assert scores["price_correlation"] > 0.99
    assert scores["given_mwh"] == pytest.approx(scores["real_given_mwh"], rel=0.1)


def test_a_backtests_scores_are_those_of_the_scored_hours():
    table = records(days=5)
    table["given"] = (-table["pumped"]).clip(lower=0)
    table["pumped"] = table["pumped"].clip(lower=0)
    changes = {"history.backtest.gives": {"file": table, "column": "given"}, "scored_days": 2}
    result = compare(backtest(table, changes, days=5), ["bidding", "idle"])
    real, run = table[-48:], result.data.sel(agents="bidding", bus=1).isel(time=slice(-48, None))
    draw_mw = pd.Series(run["storage"].values, real.index)
    assert result.results["bidding"]["backtest"] == pytest.approx(
        {
            "storage_correlation": draw_mw.corr(real["pumped"] - real["given"]),
            "price_correlation": real["price"].corr(pd.Series(run["lmp"].values, real.index)),
            "given_mwh": -draw_mw[draw_mw < 0].sum(),
            "real_given_mwh": real["given"].sum(),
            "last_year_correlation": None,
        }
    )
    assert result.results["idle"]["backtest"]["storage_correlation"] is None
    assert result.equilibrium["backtest"]["real_given_mwh"] == pytest.approx(
        table["given"][-120:].sum()
    )


def test_a_backtest_scores_last_years_mean_day_of_each_month_too():
    hours = pd.date_range("2019-03-01", "2020-04-03 23:00", freq="h")
    real = pd.Series(np.random.default_rng(0).normal(0, 50, len(hours)), hours).round(2)
    changes = {"history.backtest.draws": {"file": real}}
    table = records("2020-03-30", days=5)
    scenario = on_history(history_of(table), changes, start="2020-03-30", days=5)
    means, run = real["2019"].groupby([lambda t: t.month, lambda t: t.hour]).mean(), real[-120:]
    expected = np.corrcoef([means[t.month, t.hour] for t in run.index], run)[0, 1]
    assert solve(scenario).backtest["last_year_correlation"] == pytest.approx(expected)
