"""Files of forecasts: how they are read, lined up, scaled and corrected."""

import numpy as np
import pandas as pd
import pytest

from prosumer_env import InputError, load_scenario, simulate
from prosumer_env.scenarios.forecasts import RunColumn, as_forecast, corrected, usual_on


def table(first, days, **columns):
    index = pd.date_range(first, periods=24 * days, freq="h", name="time")
    wave = 2 + np.sin(np.arange(len(index)))
    return pd.DataFrame({name: size * wave for name, size in columns.items()}, index)


def with_load(profile, **changes):
    return load_scenario("ieee14", {"days": 2, "grid.load.profile": profile} | changes)


def test_a_forecast_takes_its_series_options_dates_and_scale(tmp_path):
    actual, forecast = table("2021-03-01", 6, a=1, b=10), table("2021-03-03", 4, a=1, b=20)
    for name, frame in ("actual", actual), ("forecast", forecast):
        frame.to_csv(tmp_path / f"{name}.csv")
    profile = {"file": str(tmp_path / "actual.csv"), "column": "b"}
    profile["forecast"] = {"file": str(tmp_path / "forecast.csv")}
    scenario = with_load(profile, start="2021-03-04")
    (tmp_path / "saved.toml").write_text(scenario.to_toml())
    for each, column in (
        (scenario, "b"),
        (load_scenario(tmp_path / "saved.toml", {"grid.load.profile.column": "a"}), "a"),
    ):
        found = each.aligned.read_as(as_forecast).shape(each.grid.load.profile)
        assert found == pytest.approx(forecast[column].to_numpy()[24:72] / actual[column].max())


@pytest.mark.parametrize("changes", [{}, {"start": "2021-03-02"}])
def test_a_forecast_that_does_not_cover_the_run_is_refused_with_its_span(changes):
    profile = {"file": table("2021-03-01", 6, a=1), "forecast": table("2021-03-03", 4, a=1)}
    with pytest.raises(
        InputError, match=r"profile\.forecast.*2021-03-03 to 2021-03-06, but the run"
    ):
        simulate(with_load(profile, **changes))


def test_a_table_is_forecast_column_by_column():
    actual = table("2021-03-01", 3, **{"3": 10, "4": 20})
    buses = {"file": actual, "forecast": 2 * actual[["4", "3"]]}
    scenario = load_scenario("ieee14", {"days": 2, "grid.load.buses": buses})
    found = scenario.aligned.read_as(as_forecast).table(scenario.grid.load.buses)
    assert found["3"] == pytest.approx(2 * actual["3"].to_numpy()[:48])
    with pytest.raises(InputError, match=r"buses\.forecast.*no column of values named '4'"):
        simulate(load_scenario(scenario, {"grid.load.buses.forecast": actual[["3"]]}))


def test_the_usual_value_is_the_mean_of_the_days_on_record_up_to_seven():
    days = np.arange(12.0)[:, None] + np.zeros(24)
    assert usual_on(range(10), RunColumn(days, np.arange(2, 12)))[::24].tolist() == [
        np.mean(range(max(day - 7, 0), day)) for day in range(2, 12)
    ]
    assert usual_on(range(2), RunColumn(days + 5, np.arange(2)))[::24].tolist() == [5, 5]


def test_the_correction_removes_a_steady_bias_and_spares_errors_that_come_and_go():
    rng, rows = np.random.default_rng(0), np.arange(70, 100)
    actual = 100 + 40 * rng.random((100, 24))
    for errors, left in (np.arange(24.0), 1e-6), (rng.normal(0, 2, actual.shape), 2.05):
        found = corrected(RunColumn(actual, rows, RunColumn(actual + errors, rows)))
        assert np.sqrt(np.mean((found - actual[rows].ravel()) ** 2)) < left
