"""A unit that the file states is used for homes, prices and bills."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from env.series.layouts import make_truth, write_csv
from prosumer_env import load_scenario
from prosumer_env.errors import InputError
from prosumer_env.scenarios.files import PowerFile, PriceFile

pytestmark = pytest.mark.filterwarnings("ignore:.*as the header says")
SAMPLES = Path(__file__).parents[1] / "samples"
TRUTH = make_truth(days=2, step_minutes=30)
BODY = [[f"{t:%F %R}", v] for t, v in zip(TRUTH.starts, TRUTH.values, strict=True)]
DAYS = [[f"2023-06-{12 + day}", *TRUTH.values[48 * day : 48 * day + 48]] for day in range(2)]
PLACES = {
    "name": lambda unit: [["time", f"Load [{unit}]"], *BODY],
    "row of units": lambda unit: [["time", "Load"], ["", unit], *BODY],
    "column of units": lambda unit: [["time", "Load", "Units"], *([*r, unit] for r in BODY)],
    "cells": lambda unit: [["time", "Load"], *([t, f"{v} {unit}"] for t, v in BODY)],
    "title": lambda unit: [[f"Unit: {unit}"], ["time", "Load"], *BODY],
    "wide": lambda unit: [[f"Usage ({unit})"], ["date", *range(1, 49)], *DAYS],
}


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(("unit", "factor"), [("W", 1e-3), ("kWh", 2), ("Wh", 2e-3), ("MW", 1e3)])
def test_a_stated_unit_is_used_and_said(tmp_path, place, unit, factor):
    path = write_csv(tmp_path / "a.csv", PLACES[place](unit))
    with pytest.warns(UserWarning, match=f"read as {unit}, as the header says"):
        assert_allclose(PowerFile(file=path).series.values, TRUTH.values * factor)
    with pytest.raises(InputError, match=f"unit as {unit}, which contradicts"):
        PowerFile(file=path, unit="kW").series  # noqa: B018


def test_profile_keeps_the_files_own_values(cli, tmp_path):
    path = write_csv(tmp_path / "a.csv", PLACES["name"]("W"))
    assert cli("profile", path, "--json").json["mean"] == pytest.approx(TRUTH.values.mean())
    assert cli("profile", path, "--unit", "kWh").refused("--unit W")


def test_hourly_kwh_are_kw(tmp_path):
    path = write_csv(tmp_path / "a.csv", [["time", "Load (kWh)"], *BODY[::2]])
    assert_allclose(PowerFile(file=path, unit="kW").series.values, TRUTH.values[::2])


def test_a_meters_format_and_a_pandas_name_give_the_unit(read):
    path = SAMPLES / "nem12_no_newline.csv"
    assert_allclose(PowerFile(file=path).series.values, 2 * read(path.read_text(), None).values)
    watts = pd.Series(TRUTH.values, pd.DatetimeIndex(TRUTH.starts), name="load_w")
    assert_allclose(PowerFile.model_validate(watts).series.values, TRUTH.values / 1000)


def test_rows_of_two_units_are_refused(tmp_path):
    rows = PLACES["column of units"]("W")
    rows[9][2] = "kW"
    with pytest.raises(InputError, match="mix units"):
        PowerFile(file=write_csv(tmp_path / "a.csv", rows)).series  # noqa: B018


def test_prices_per_kwh_and_in_pence():
    euros, pence = (SAMPLES / "homes" / f"price_{each}_per_kwh.csv" for each in ("eur", "pence"))
    assert PriceFile(file=euros).series.values[:48].mean() == pytest.approx(258.4625)
    own = np.loadtxt(pence, delimiter=",", skiprows=1, usecols=1)
    for unit in None, "cents-per-kWh":
        assert_allclose(PriceFile(file=pence, unit=unit).series.values, 10 * own)
    with pytest.raises(InputError, match='unit = "cents-per-kWh"'):
        PriceFile(file=pence, unit="per-kWh").series  # noqa: B018


def test_prices_that_look_per_kwh_are_pointed_out(tmp_path):
    path = write_csv(tmp_path / "a.csv", [["time", "price"], *([t, v / 1e5] for t, v in BODY)])
    with pytest.warns(UserWarning, match="look per kWh"):
        assert PriceFile(file=path).series.mean == pytest.approx(TRUTH.values.mean() / 1e5)


def test_a_scenario_says_which_unit_its_prices_were_read_in():
    price = {"file": str(SAMPLES / "homes" / "price_eur_per_kwh.csv")}
    tariff = {"tariffs": {"spot": {"buy": {"price": price}}}, "population.prosumers.tariff": "spot"}
    with pytest.warns(UserWarning, match="read as per-kWh"):
        load_scenario("ieee14", {"days": 2} | tariff)


@pytest.mark.parametrize(
    ("name", "factor", "warned"),
    [
        ("out.electricity.total.energy_consumption", 2, "read as kWh in each 30 minutes"),
        ("NetEnergy", 2, "--unit kW "),
        ("Wirkenergie", 2, "--unit kW "),
        ("Usage", 1, "--unit kWh"),
        ("Verbrauch", 1, "--unit kWh"),
        ("power_consumption", 1, None),
        ("Energy [kW]", 1, None),
        ("Load", 1, None),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(state no unit|are averaged in)")
def test_a_name_for_energy_with_no_unit(tmp_path, name, factor, warned):
    path = write_csv(tmp_path / "a.csv", [["time", name], *BODY])
    series = PowerFile(file=path).series
    assert_allclose(series.values, factor * TRUTH.values)
    assert [warned in text for text in series.warnings] == ([True] if warned else [])
    hourly = PowerFile(file=path, step_minutes=60).series
    assert_allclose(hourly.values, factor * TRUTH.values.reshape(-1, 2).mean(axis=1))
    assert_allclose(PowerFile(file=path, unit="kW").series.values, TRUTH.values)
    assert not PowerFile(file=write_csv(path, [["time", name], *BODY[::2]])).series.warnings


def test_the_name_of_the_selected_rows_may_be_one_for_energy(tmp_path):
    rows = [["time", "value", "kind"], *([*row, "energy"] for row in BODY)]
    file = PowerFile(file=write_csv(tmp_path / "a.csv", rows), where={"kind": "energy"})
    with pytest.warns(UserWarning, match="suggests energy"):
        assert_allclose(file.series.values, 2 * TRUTH.values)
