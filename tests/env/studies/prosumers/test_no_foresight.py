"""The two bounds on exploitability, in small games whose answers are known."""

import numpy as np
import pandas as pd
import pytest

from homes import small_crowd, small_fleet
from prosumer_env import compare, evaluate, load_scenario
from prosumer_env.studies.prosumers.price_forecast import forecast_prices

BATTERY = {"battery": {"capacity_kwh": 1, "power_kw": 1, "efficiency": 1, "wear_per_kwh": 0.005}}
LOAD_MW = {10: 50, 20: 150, 80: 250}
"""The load at which each of three plants with flat costs sets the price."""


def game(prices, scored_days, population=BATTERY, **changes):
    """One tiny device beside a load that makes these hourly prices, and whose forecast is flat."""
    hours = pd.date_range("2020-01-01", periods=len(prices), freq="h")
    load = pd.DataFrame({"load": [LOAD_MW[price] for price in prices], "flat": 150.0}, hours)
    profile = {"file": load, "column": "load", "forecast": {"column": "flat"}}
    plants = [{"bus": 1, "capacity_mw": 100, "linear": each, "quadratic": 1e-7} for each in LOAD_MW]
    grid = {
        "case": "case14",
        "load": {"scale": 250 / 259, "profile": profile},
        "generators": plants,
    }
    own = {"name": "homes", "buses": [3], "agents": 1} | population
    fields = {"grid": grid, "population": [own], "days": len(prices) // 24}
    return load_scenario("ieee14-crowd", fields | {"scored_days": scored_days} | changes)


def bounds(run):
    """The lower and the upper bound, in $/MWh of a 1 kWh battery."""
    return 1000 * run["exploitability_no_foresight"], 1000 * run["exploitability"]


def test_where_every_day_is_the_same_both_bounds_are_the_days_spread():
    found = compare(game(([10] * 6 + [20] * 12 + [80] * 3 + [20] * 3) * 41, 20), ["idle", "belief"])
    # A random first charge, which must be there at the end too, costs up to 10 $/MWh once.
    assert bounds(found.results["idle"]) == pytest.approx([80 - 10 - 5] * 2, abs=0.51)
    assert bounds(found.results["belief"]) == pytest.approx([0, 0], abs=0.51)


@pytest.mark.filterwarnings("ignore:.*forecast")
def test_where_a_coin_sets_the_price_only_hindsight_earns_from_it():
    """Nights cost 10, and a coin makes other hours 20 or 80. So the true gain is 50 − 10 − 5."""
    prices = np.random.default_rng(0).choice([20, 80], (300, 24))
    prices[:, :6] = 10
    lower, upper = bounds(compare(game(prices.ravel(), 188), ["idle"]).results["idle"])
    scored = prices[-188:].ravel()
    turns = scored[np.r_[True, np.diff(scored) != 0]]
    peaks = np.sum(np.diff(np.sign(np.diff(np.r_[turns, 0]))) < 0)
    assert upper == pytest.approx((np.diff(scored).clip(0).sum() - 5 * peaks) / 188, abs=0.5)
    # The forecasts' own noise makes some needless trades, so the bound is not quite tight.
    assert 2 / 3 * 35 < lower < 35 < upper / 7


def test_a_vehicle_that_charges_on_arrival_could_gain_the_spread_on_its_energy():
    days = pd.date_range("2020-01-01 18:00", periods=27, freq="D")
    log = pd.DataFrame({"arrival": days, "departure": days + pd.Timedelta(hours=5), "kWh": 3.0})
    vehicle = {"vehicle": {"sessions": {"file": log}, "power_kw": 2}}
    scenario = game(([20] * 18 + [80, 80, 20, 10, 80, 20]) * 27, 6, vehicle)
    run = compare(scenario, ["idle"]).results["idle"]
    assert bounds(run) == pytest.approx([3 * 80 - 2 * 10 - 20] * 2, abs=0.1)


def test_too_few_earlier_days_give_no_lower_bound():
    prices = ([10] * 12 + [80] * 12) * 25
    assert compare(game(prices, 5), ["idle"]).results["idle"]["exploitability_no_foresight"] is None
    assert compare(game(prices, 4), ["idle"]).results["idle"]["exploitability_no_foresight"] > 0
    assert evaluate("idle", small_crowd(56), live=True).exploitability_no_foresight is None
    assert evaluate("idle", small_crowd(84), "train", live=True).exploitability_no_foresight is None


@pytest.mark.parametrize(
    ("task", "scenario", "more"),
    [("Crowd-v0", small_crowd, {}), ("MeanField-v0", small_fleet, {"agents": 6})],
)
def test_evaluate_brackets_a_kind_and_a_function_that_acts_alike(task, scenario, more):
    def on_arrival(seen):
        return seen[:, -14] * (task == "MeanField-v0")

    kind, function = evaluate(
        ["idle", on_arrival], scenario(84), task=task, **more
    ).results.values()
    assert bounds(kind) == pytest.approx(bounds(function), rel=1e-4)
    assert 0.5 < np.divide(*bounds(kind)) < 0.98


@pytest.mark.parametrize("seed", range(3))
def test_no_forecast_depends_on_its_own_hour_or_on_a_later_days_published_prices(seed):
    generator = np.random.default_rng(seed)
    record, hour = generator.uniform(10, 90, (2, 24 * 30, 3)), int(generator.integers(72))
    changed, cut = record.copy(), 24 * 26 + hour
    changed[0, cut:], changed[1, cut // 24 * 24 + 24 :] = 500, -500
    (first,), (second,) = (forecast_prices([each], 96) for each in (record, changed))
    assert np.flatnonzero((first != second).any(axis=(1, 2)))[0] == hour + 1


def test_most_of_a_followers_regret_needs_no_foresight_and_most_of_a_bidders_does():
    summer = load_scenario(small_crowd(), {"start": "2020-05-01", "days": 112, "scored_days": 56})
    found = compare(summer, ["day-ahead", "bidding"]).results
    shares = [np.divide(*bounds(run)) for run in found.values()]
    assert shares == pytest.approx([0.69, 0.13], abs=0.02)
