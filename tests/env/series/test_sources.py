"""A scenario keeps what it read, from a file or from Python, and says what that was."""

import hashlib
import json
import pickle
import subprocess
import sys
import tomllib
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pydantic import ValidationError

from prosumer_env import load_scenario
from prosumer_env.errors import InputError
from prosumer_env.scenarios import sources
from prosumer_env.scenarios.alignment import AlignedSeries
from prosumer_env.scenarios.fields import Day, Scenario, Section, Zone
from prosumer_env.scenarios.overrides import as_toml_value, parse_value, with_overrides
from prosumer_env.scenarios.profiles import Column, Columns, Profile, hourly_shape

LOAD = pd.Series(
    np.random.default_rng(0).uniform(1, 2, 72), pd.date_range("2023-04-10", periods=72, freq="h")
)


class Tariff(Section):
    price: Column


class Study(Scenario):
    study: str = "test"
    start: Day | None = None
    timezone: Zone | None = None
    profile: Profile = "caiso-wind"
    homes: Columns | None = None
    tariffs: dict[str, Tariff] = {}  # noqa: RUF012


def study(folder=None, **overrides):
    context = {"folders": [folder]} if folder else None
    return Study.model_validate(with_overrides({}, overrides), context=context)


def copied(scenario):
    return Study.model_validate(with_overrides(pickle.loads(pickle.dumps(scenario)).to_table(), {}))


@pytest.mark.parametrize(
    "given", [LOAD, LOAD.tz_localize("Asia/Tokyo"), {"file": LOAD.to_frame("a"), "column": "a"}]
)
def test_a_pandas_series_serves_as_a_profile(given):
    scenario = pickle.loads(pickle.dumps(load_scenario("ieee14", {"grid.load.profile": given})))
    again = load_scenario(scenario, {"seed": scenario.seed})
    assert_array_equal(hourly_shape(again.grid.load.profile), LOAD / LOAD.max())
    assert again.fingerprint() == scenario.fingerprint() != load_scenario("ieee14").fingerprint()


def test_a_data_frame_is_copied_and_serves_as_columns():
    frame = pd.DataFrame({1: LOAD, "HH 2": LOAD.round(1), "blank": np.nan})
    scenario = study(homes={"file": frame, "unit": "per-kWh"}, tariffs={"a": {"price": LOAD}})
    frame.iloc[:] = 0
    again = copied(scenario)
    homes, price = again.homes, again.tariffs["a"].price
    aligned = AlignedSeries({"homes": homes, "price": price}, days=3)
    assert homes.names == ["1", "HH 2", "blank"]
    assert_array_equal(aligned.table(homes, ["1"])["1"], LOAD * 1000)
    assert_array_equal(aligned.values(price), LOAD)
    assert len(again.inputs()) == 2


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (LOAD.reset_index(drop=True), "a time for each row"),
        (LOAD[:0], "has 0 values"),
        ("a.csv", "file ="),
    ],
)
def test_what_is_no_dated_table_is_refused(given, message):
    with pytest.raises(ValidationError, match=message):
        study(homes=given)


def test_a_file_is_read_once_and_then_needs_no_disk(tmp_path):
    LOAD.to_csv(path := tmp_path / "load.csv", header=["mw"], index_label="time")
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    scenario = study(
        tmp_path, profile={"file": "load.csv"}, tariffs={"a": {"price": {"file": path}}}
    )
    assert scenario.profile.series is scenario.tariffs["a"].price.series
    fingerprint = scenario.fingerprint()
    path.unlink()
    again = copied(scenario)
    assert (again.inputs(), again.fingerprint()) == ({str(path): digest}, fingerprint)
    assert_array_equal(again.profile.series.values, LOAD)


@pytest.mark.parametrize("key", ["grid.load.profile", "grid.case"])
def test_a_saved_scenario_names_an_object_and_never_runs_another(tmp_path, key):
    given = load_scenario().grid.network if key == "grid.case" else LOAD
    scenario = load_scenario("ieee14", {key: given})
    ((name, digest),) = scenario.inputs().items()
    (tmp_path / "saved.toml").write_text(scenario.to_toml(), "utf-8")
    assert digest in name
    assert name in scenario.to_toml()
    with pytest.raises(InputError, match=f"{key}.*passed from Python"):
        load_scenario(tmp_path / "saved.toml")
    assert load_scenario(tmp_path / "saved.toml", {key: given}).inputs() == scenario.inputs()


def test_a_file_in_the_package_is_found_by_its_bare_name(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "BUILT_IN_FOLDER", shipped := tmp_path / "builtin")
    shipped.mkdir()
    LOAD.to_csv(shipped / "year.csv", header=["mw"], index_label="time")
    scenario = study(tmp_path, profile={"file": "year.csv"})
    assert_array_equal(scenario.profile.series.values, LOAD)
    assert tomllib.loads(scenario.to_toml())["profile"]["file"] == "year.csv"
    (2 * LOAD).to_csv(tmp_path / "year.csv", header=["mw"], index_label="time")
    assert_array_equal(
        study(tmp_path, profile={"file": "year.csv"}).profile.series.values, 2 * LOAD
    )


@pytest.mark.parametrize(
    "day",
    [
        parse_value("2023-04-10"),
        "2023-04-10",
        datetime(2023, 4, 10),
        pd.Timestamp("2023-04-10"),
        np.datetime64("2023-04-10"),
    ],
)
def test_a_day_in_any_form(day):
    scenario = study(start=json.loads(json.dumps(as_toml_value("start", day))))
    assert scenario.start == tomllib.loads(scenario.to_toml())["start"] == date(2023, 4, 10)
    assert scenario.fingerprint() != study(start="2023-04-11").fingerprint()


@pytest.mark.parametrize(
    ("text", "zone"),
    [
        ("-08:00", "-08:00"),
        ("UTC+1", "+01:00"),
        ("-8", "-08:00"),
        ("europe/berlin", "Europe/Berlin"),
    ],
)
def test_a_zone_in_any_form(text, zone):
    assert study(timezone=parse_value(text)).timezone == zone


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"start": "10/04/2023"}, "is not a date"),
        ({"start": pd.NaT}, "is not a date"),
        ({"start": datetime(2023, 4, 10, 6)}, "begins at midnight"),
        ({"timezone": "Europe/Berlim"}, "Did you mean 'Europe/Berlin'"),
        ({"timezone": "Los Angeles"}, "Did you mean 'America/Los_Angeles'"),
        ({"timezone": "+15:00"}, "at most 14 hours"),
    ],
)
def test_bad_days_and_zones(fields, message):
    with pytest.raises(ValidationError, match=message):
        study(**fields)


@pytest.mark.filterwarnings("error")
def test_a_list_of_many_days_is_pointed_to_a_file():
    study(profile=[1.0] * 288)
    for hours in 168, 8760:
        with pytest.warns(UserWarning, match="squeezed into one.*file ="):
            study(profile=[1.0] * hours)


def test_reading_a_file_imports_neither_pandas_nor_numba(tmp_path):
    LOAD.to_csv(path := tmp_path / "load.csv", header=["mw"], index_label="time")
    script = (
        "import sys; from prosumer_env.scenarios.alignment import AlignedSeries, TableFile;"
        "file = TableFile(file=sys.argv[1]); AlignedSeries({'a': file}, days=1).table(file);"
        "sys.exit('pandas' in sys.modules or 'numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True)
