"""A forecast is brought to its series' unit and stamps, or else warned of."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from prosumer_env import InputError, load_scenario, simulate
from prosumer_env.scenarios.forecasts import as_forecast

SAMPLES = Path(__file__).with_name("samples")
CASES = {each["scenario"]: each for each in json.loads((SAMPLES / "forecasts.json").read_bytes())}
HOURS = pd.date_range("2025-02-03", periods=96, freq="h", name="time")
_NOISE = np.random.default_rng(0).normal(size=(2, 96))
ACTUAL = pd.Series(100 + 30 * np.sin(np.arange(96) * np.pi / 12) + 2 * _NOISE[0], HOURS)
FORECAST = ACTUAL + 2 * _NOISE[1]
KEYS = "grid.load.profile", "grid.wind.0.profile", "grid.load.buses", "grid.load.areas"


def loaded(source, changes):
    with warnings.catch_warnings(record=True, action="always") as caught:
        scenario = load_scenario(source, changes)
    return scenario, " ".join(str(w.message) for w in caught if w.category is UserWarning)


def forecast_of(profile, **changes):
    scenario, said = loaded("ieee14", {"days": 4, "grid.load.profile": profile} | changes)
    return scenario.aligned.read_as(as_forecast).values(scenario.grid.load.profile), said


def saved(path, series, name, times="time"):
    series.rename(name).rename_axis(times).to_csv(path)
    return str(path)


def finer(series, parts):
    index = pd.date_range(HOURS[0], periods=96 * parts, freq=f"{60 // parts}min")
    return pd.Series(series.to_numpy().repeat(parts), index)


@pytest.mark.parametrize(
    ("name", "changes", "said"),
    [
        ("forecast_other_unit.toml", {}, "forecast is multiplied by 4"),
        ("forecast_inherits_stamps.toml", {}, ""),
        ("forecast_vintages.toml", CASES["forecast_vintages.toml"]["set"], ""),
        (
            "forecast_is_the_actual.toml",
            {"grid.load.profile.forecast": {"column": "Day-ahead forecast"}},
            "",
        ),
    ],
)
def test_an_agent_sees_the_right_forecast(name, changes, said):
    seen = []

    class Watcher:
        def act(self, view):
            seen.append(view.net_demand_forecast_mw[[6, 18]])
            return np.zeros(len(view.charge))

    scenario, warned = loaded(SAMPLES / name, changes)
    simulate(scenario, Watcher())
    assert seen[0] == pytest.approx(CASES[name]["forecast_mw_at_6_and_18"], abs=0.01)
    assert said in warned
    assert bool(said) == bool(warned)


def test_a_forecast_that_inherits_its_series_own_column_is_warned_of():
    assert "forecast equals the series" in loaded(SAMPLES / "forecast_is_the_actual.toml", {})[1]


@pytest.mark.parametrize(
    ("own", "own_parts", "other", "other_parts", "size"),
    [
        ("MWh", 1, "MWh", 4, 0.25),
        ("MWh", 4, "MWh", 1, 4),
        ("MW", 1, "MWh", 2, 0.5),
        ("MWh", 2, "MW", 2, 2),
        ("MW", 1, "kW", 1, 1000),
        ("kWh", 4, "W", 12, 4000),
        ("MW", 1, "MW", 4, 1),
        ("MWh", 1, "MW", 4, 1),
    ],
)
@pytest.mark.parametrize("options", [{}, {"step_minutes": 60}])
def test_stated_units_are_converted(tmp_path, own, own_parts, other, other_parts, size, options):
    actual = saved(tmp_path / "a.csv", finer(ACTUAL, own_parts), f"Load [{own}]")
    given = saved(tmp_path / "b.csv", size * finer(FORECAST, other_parts), f"Load [{other}]")
    found, said = forecast_of({"file": actual, "forecast": {"file": given}} | options)
    assert found == pytest.approx(FORECAST.to_numpy())
    assert ("multiplied" in said, "averages" in said) == (size != 1, False)


def test_a_tables_columns_are_converted_each_by_its_own_unit():
    actual = pd.DataFrame({"3": ACTUAL, "4": ACTUAL, "unit": "MW"})
    given = pd.DataFrame({"3 [kW]": 1000 * FORECAST, "4 [MW]": FORECAST})
    buses = {"file": actual.rename(columns={"unit": "UOM"}), "forecast": given}
    scenario, said = loaded("ieee14", {"days": 4, "grid.load.buses": buses})
    found = scenario.aligned.read_as(as_forecast).table(scenario.grid.load.buses)
    assert np.array([found["3"], found["4"]]) == pytest.approx(np.array([FORECAST] * 2))
    assert "column '3': the forecast is multiplied by 0.001" in said


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize(
    ("given", "said"),
    [
        (FORECAST, ""),
        (1.2 * FORECAST, ""),
        (ACTUAL, "equals the series"),
        (ACTUAL.round(2), "equals the series"),
        (finer(FORECAST, 2) / 2, "averages 0.499 times"),
        (FORECAST / 1000, "averages 0.000998 times"),
        (0 * FORECAST, "averages 0 times"),
        (pd.Series(np.roll(FORECAST, -1), HOURS), "1 h early"),
        (pd.Series(np.roll(FORECAST, 8), HOURS), "8 h late"),
        (pd.Series(np.roll(ACTUAL, -24), HOURS), "24 h early"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_forecast_that_is_far_off_or_exact_is_warned_of(key, given, said):
    field = {"file": ACTUAL.to_frame("1"), "forecast": given.to_frame("1")}
    _, warned = loaded("ieee14", {"days": 2, key: field})
    assert said in warned
    assert warned.count("the forecast") == bool(said)


def test_warnings_about_a_forecast_survive_a_file_of_prices():
    tariff = {"tariffs.spot.buy.price": {"file": ACTUAL}, "population.0.tariff": "spot"}
    repeated = pd.concat([FORECAST, FORECAST[:1]])
    assert "repeat another's" in forecast_of({"file": ACTUAL, "forecast": repeated}, **tariff)[1]


@pytest.mark.parametrize(
    ("own", "other", "hours_later", "options"),
    [
        ("time", "Interval Start", 0, {}),
        ("time", "stamp", 1, {}),
        ("Interval Start", "Interval Start", 1, {}),
        ("time", "Interval Start", 1, {"stamps": "end"}),
    ],
)
def test_inherited_stamps_yield_only_to_a_header_of_the_forecasts_own(
    tmp_path, own, other, hours_later, options
):
    actual = saved(tmp_path / "a.csv", ACTUAL.shift(1, "h"), "load", own)
    given = saved(tmp_path / "b.csv", FORECAST.shift(hours_later, "h"), "load", other)
    profile = {"file": actual, "stamps": "end", "forecast": {"file": given} | options}
    assert forecast_of(profile) == (pytest.approx(FORECAST.to_numpy()), "")


def test_a_forecast_without_a_file_is_in_that_of_its_series(tmp_path):
    rows = pd.concat({"actual": ACTUAL, "ahead": FORECAST}, names=["kind"]).rename("3")
    rows.swaplevel().to_csv(tmp_path / "long.csv")
    field = {"file": str(tmp_path / "long.csv"), "where": {"kind": "actual"}}
    field["forecast"] = {"where": {"kind": "ahead"}}
    assert forecast_of(field) == (pytest.approx(FORECAST.to_numpy()), "")
    scenario, _ = loaded("ieee14", {"days": 4, "grid.load.buses": field})
    (tmp_path / "saved.toml").write_text(scenario.to_toml())
    again = load_scenario(tmp_path / "saved.toml")
    assert again.fingerprint() == scenario.fingerprint()
    found = again.aligned.read_as(as_forecast).table(again.grid.load.buses)
    assert found["3"] == pytest.approx(FORECAST.to_numpy())


def test_a_tables_forecast_takes_no_column():
    buses = {"file": ACTUAL.to_frame("3"), "forecast": {"column": "3"}}
    with pytest.raises(InputError, match=r"buses\.forecast: .*`column`"):
        load_scenario("ieee14", {"days": 2, "grid.load.buses": buses})


@pytest.mark.parametrize("start", ["2020-01-01", "2020-07-20"])
def test_the_built_in_forecasts_pass(start):
    assert loaded("ieee14-crowd", {"start": start, "days": 1})[1] == ""
