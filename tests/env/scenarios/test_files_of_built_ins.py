"""Which file a name stands for, in a built-in and in an override of one."""

import shutil

import pytest

from prosumer_env import InputError, load_scenario
from prosumer_env.scenarios.sources import BUILT_IN_FOLDER

LOAD, SERIES, FORECASTS = "grid.load.profile", "southwest-2020.csv", "southwest-2020-day-ahead.csv"


@pytest.fixture(autouse=True)
def namesakes(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in SERIES, FORECASTS:
        shutil.copy(BUILT_IN_FOLDER / name, name)


def year(changes):
    return load_scenario("ieee14-year", {"days": 2} | changes)


def test_an_overrides_file_is_the_users_and_the_others_stay_the_built_ins(tmp_path):
    grid = year({f"{LOAD}.file": SERIES, "grid.wind.0.profile.forecast.file": FORECASTS}).grid
    wind, solar = grid.wind[0].profile, grid.solar[0].profile
    assert {grid.load.profile.file.path.parent, wind.forecast.file.path.parent} == {tmp_path}
    assert {wind.file.path.parent, solar.forecast.file.path.parent} == {BUILT_IN_FOLDER}


@pytest.mark.parametrize("key", [f"{LOAD}.file", "grid.case", "population.homes.agent"])
def test_an_overrides_missing_file_is_missed_in_the_users_folder(tmp_path, key):
    with pytest.raises(InputError) as refusal:
        year({key: "gone.m"})
    assert str(tmp_path / "gone.m") in str(refusal.value)


def test_another_series_does_not_inherit_the_built_ins_forecast(tmp_path):
    series, forecast = {f"{LOAD}.file": SERIES}, {f"{LOAD}.forecast.file": FORECASTS}
    for changed in year(series), load_scenario(year({}), series):
        assert changed.grid.load.profile.forecast is None
        assert changed.grid.wind[0].profile.forecast is not None
    for both in series | forecast, forecast | series:
        assert year(both).grid.load.profile.forecast.file.path == tmp_path / FORECASTS
