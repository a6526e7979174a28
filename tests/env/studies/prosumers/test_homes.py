"""Files of measured homes: which series are homes, and whose solar is whose."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from env.series.layouts import make_truth, write_csv
from prosumer_env.errors import InputError
from prosumer_env.scenarios.alignment import AlignedSeries
from prosumer_env.studies.prosumers.homes import MeasuredHomes

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*as the header says")
SAMPLES = Path(__file__).parents[2] / "series" / "samples" / "homes"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text("utf-8"))
STAMPS = [f"{t:%F %R}" for t in make_truth(days=2).starts]
KW = np.random.default_rng(0).uniform(0.2, 2, (48, 3)).round(3)
NAMES = ["Ash", "Birch", "Cedar"]


def checked(folder, **fields):
    """The homes' names, load and solar."""
    homes = MeasuredHomes.model_validate(fields, context={"folders": [folder]})
    homes.check("homes")
    files = {key: file for key in ("load", "solar") if (file := getattr(homes, key))}
    return homes.names, *homes.cycles_kw(AlignedSeries(files, days=2))


def side_by_side(path, **columns):
    write_csv(path, [["time", *columns], *zip(STAMPS, *columns.values(), strict=True)])
    return {"file": path.name}


@pytest.mark.parametrize("name", [name for name in EXPECTED if "count" in EXPECTED[name]])
def test_files_that_a_release_misread(name):
    names, load_kw, solar_kw = checked(SAMPLES, **EXPECTED[name]["homes"])
    assert len(names) == EXPECTED[name]["count"]
    assert (load_kw - solar_kw)[:48].mean() == pytest.approx(EXPECTED[name]["mean_kw"], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("Total", KW[:, :2].sum(axis=1), "is named like a total"),
        ("Street", KW.sum(axis=1).round(2), "is the sum"),
        ("Typical", KW.mean(axis=1).round(3), "is the mean"),
        ("Outdoor temp", KW[:, 0] + 1, "is named like weather"),
        ("Outside (°C)", KW[:, 0] + 1, "has another unit"),
        ("Berlin", 10 + KW[:, 0], "averages 11"),
        ("Berlin", KW[:, 0] - 1, "alone falls below 0"),
        ("Feeder", [412] * 48, "is always 412"),
        ("Open", np.arange(48) % 7 // 5, "holds only whole numbers"),
    ],
)
def test_a_column_that_seems_no_home_is_named(tmp_path, name, values, reason):
    load = side_by_side(tmp_path / "a.csv", **dict(zip(NAMES, KW.T, strict=True)), **{name: values})
    with pytest.warns(UserWarning, match="read as homes: Ash, Birch, Cedar, ") as caught:
        checked(tmp_path, load=load)
    assert f"'{name}' {reason}" in str(caught[0].message)
    assert checked(tmp_path, load=load, columns=NAMES)[0] == NAMES


def test_watts_with_no_unit_are_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match='unit = "W"'):
        checked(tmp_path, load=side_by_side(tmp_path / "a.csv", Ash=1000 * KW[:, 0]))


def test_load_and_solar_in_one_file(tmp_path):
    file = side_by_side(tmp_path / "a.csv", GC=KW[:, 0], CL=KW[:, 1], GG=KW[:, 2])
    load, solar = file | {"column": ["GC", "CL"]}, file | {"column": "GG"}
    names, load_kw, solar_kw = checked(tmp_path, load=load, solar=solar)
    assert names == ["GC + CL"]
    assert_allclose(np.c_[load_kw, solar_kw], np.c_[KW[:, :2].sum(axis=1), KW[:, 2]])
    with pytest.raises(InputError, match=r"also that home's load.*`column`"):
        checked(tmp_path, load=file, solar=file, columns=["GC"])


def test_solar_is_matched_whatever_its_unit(tmp_path):
    load = side_by_side(tmp_path / "a.csv", **{"Ash (kWh)": KW[:, 0], "Birch (kWh)": KW[:, 1]})
    solar = side_by_side(tmp_path / "b.csv", **{"Birch [W]": 1000 * KW[:, 2]})
    solar_kw = checked(tmp_path, load=load, solar=solar, columns=["birch", "ash"])[2]
    assert_allclose(solar_kw, np.c_[KW[:, 2], np.zeros(48)])


def test_a_row_for_each_home_and_time(tmp_path, cli):
    body = [[home + 1, t, KW[hour, home]] for hour, t in enumerate(STAMPS) for home in range(3)]
    write_csv(tmp_path / "a.csv", [["HH", "time", "use"], *body, ["Total", "", ""]])
    with pytest.raises(InputError, match='home_column = "HH"'):
        checked(tmp_path, load={"file": "a.csv", "column": "use"})
    load = {"file": "a.csv", "home_column": "HH"}
    names, load_kw, _ = checked(tmp_path, load=load, columns=[3, 1])
    assert names == ["3", "1"]
    assert_allclose(load_kw, KW[:, [2, 0]])
    with pytest.raises(InputError, match="no home named '4'"):
        checked(tmp_path, load=load, columns=[4])
    shown = cli("profile", "a.csv", "--home-column", "HH", "--json").json
    assert (shown["homes"], shown["mean"]) == (["1", "2", "3"], pytest.approx(KW.mean()))


@pytest.mark.parametrize("by", ["column", "where"])
def test_a_row_for_each_home_day_and_register(tmp_path, by):
    """As Ausgrid publishes. Only Ash has a controlled load, and only Birch has solar."""
    series = [("Ash", "GC", 0), ("Ash", "CL", 1), ("Birch", "GC", 1), ("Birch", "GG", 2)]
    body = [
        [home, 2076, kind, f"{12 + day}-Jun-23", *KW[24 * day : 24 * day + 24, column]]
        for day in range(2)
        for home, kind, column in series
    ]
    hours = [f"{hour % 24}:00" for hour in range(1, 25)]
    write_csv(tmp_path / "a.csv", [["Customer", "Postcode", "Category", "date", *hours], *body])
    load, solar = (
        {
            "file": "a.csv",
            "home_column": "Customer",
            by: kind if by == "column" else {"Category": kind},
        }
        for kind in (["GC", "CL"], "GG")
    )
    names, load_kw, solar_kw = checked(tmp_path, load=load, solar=solar)
    assert names == ["Ash", "Birch"]
    assert_allclose(load_kw, np.c_[KW[:, :2].sum(axis=1), KW[:, 1]])
    assert_allclose(solar_kw, np.c_[np.zeros(48), KW[:, 2]])
