import random
import shutil

import numpy as np
import pandapower.networks
import pytest

from prosumer_env import InputError, load_scenario, solve
from prosumer_env.scenarios.loading import built_in_scenarios
from support import COARSE, ROOT, by_hour

OWN = """# Scénario à moi
days = 1
[grid]
case = "réseau.m"
load = { scale = 0.9, profile = { file = "charge été.csv", column = "Fuerza eléctrica" } }
[[population]]
name = "ménages"
buses = [3]
agents = 50
battery = { capacity_kwh = 200, power_kw = 100, charge_fade = 0.1, discharge_fade = 0.1 }
"""
SERIES = "time,Fuerza eléctrica\n" + "".join(f"2024-05-20 {h:02}:00,{70 + h}\n" for h in range(24))
GRID = next((ROOT / "tests" / "grids" / "cases").rglob("plain.m")).read_text()


def write_own(folder, encoding="utf-8", newline="\n"):
    folder.mkdir(exist_ok=True)
    for name, text in {"own.toml": OWN, "charge été.csv": SERIES, "réseau.m": GRID}.items():
        (folder / name).write_text(text, encoding, newline=newline)
    return folder / "own.toml"


@pytest.mark.parametrize("name", built_in_scenarios())
def test_a_printed_built_in_and_its_resolved_form_are_the_same_scenario(cli, tmp_path, name):
    (tmp_path / "printed.toml").write_text(cli("scenarios", name).out, "utf-8")
    (tmp_path / "resolved.toml").write_text(load_scenario(name).to_toml(), "utf-8")
    fingerprints = {
        load_scenario(each).fingerprint() for each in (name, "printed.toml", "resolved.toml")
    }
    assert len(fingerprints) == 1


def test_a_printed_built_in_gives_the_same_result(cli, tmp_path):
    (tmp_path / "mine.toml").write_text(cli("scenarios", "ieee14").out, "utf-8")
    by_file, by_name = (
        cli("simulate", each, *COARSE, "--days", 1, "--json").json
        for each in ("mine.toml", "ieee14")
    )
    assert by_file == by_name


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows_give_the_same_result(tmp_path, encoding):
    clean = solve(write_own(tmp_path / "clean"))
    assert clean.largest_effect > 0.1
    assert solve(write_own(tmp_path / "mes données", encoding, "\r\n")).summary == clean.summary


def test_a_fingerprint_follows_contents_and_not_places(tmp_path):
    first = load_scenario(write_own(tmp_path / "a")).fingerprint()
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    assert load_scenario(tmp_path / "b" / "own.toml").fingerprint() == first
    (tmp_path / "b" / "charge été.csv").write_text(SERIES.replace(",93", ",99"), "utf-8")
    assert load_scenario(tmp_path / "b" / "own.toml").fingerprint() != first


def test_a_network_object_serves_as_the_case():
    from_object = solve(
        load_scenario("case30-two-fleets", {"grid.case": pandapower.networks.case30()})
    )
    assert by_hour(from_object.lmp) == pytest.approx(
        by_hour(solve("case30-two-fleets").lmp), abs=1e-6
    )


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("dayz=3", ["dayz", "Did you mean 'days'"]),
        ("population.prosumers.battery.powr_kw=3", ["population.prosumers.battery", "power_kw"]),
        ("population.prosumer.agents=3", ["Did you mean 'prosumers'"]),
        ("population.prosumers.buses=[3, 99]", ["no bus 99", "1 to 14"]),
        ("population.prosumers.buses=[3, 3]", ["twice"]),
        ("population.prosumers.scale=[1, 2]", ["2 factors for 14 buses"]),
        ("population.prosumers.battery.efficiency=1.2", ["efficiency", "less than or equal to 1"]),
        ("population.prosumers.battery.capacity_kwh=-1", ["capacity_kwh", "greater than"]),
        ("population.prosumers.battery.discharge_fade=2", ["discharge_fade", "below 0.99"]),
        ("population.prosumers.load.peak_kw=nan", ["peak_kw", "finite"]),
        ("population.prosumers.load.profile=caiso-lod", ["caiso-load"]),
        ("population.prosumers.agents=1000000000000", ["beyond the limit"]),
        ("population.prosumers.agent=beleif", ["Did you mean 'belief'"]),
        ("population.prosumers.agent=os:system", ["never runs"]),
        ("population.prosumers.agent=lost.npz", ["no policy"]),
        ("population.prosumers.belief.initial=[9, 1]", ["out of order"]),
        ("population.consumers.name=prosumers", ["two are named"]),
        ("grid.wind.0.bus=77", ["grid.wind.0", "no bus 77"]),
        ("grid.case=case15", ["grid.case", "case15"]),
        ("grid=3", ["grid", "table"]),
        ("days.x=3", ["single value"]),
        ("days=10000000", ["days", "36500"]),
        ("days=true", ["days", "integer"]),
        ("split=1e9", ["beyond the limit"]),
        ("study=batteries", ["Choose from"]),
        ("format_version=2", ["newer", "Upgrade"]),
        ("days", ["KEY=VALUE"]),
    ],
)
def test_a_wrong_field_gets_one_message_with_the_remedy(cli, setting, words):
    assert cli("solve", "--set", setting).refused(*words)


@pytest.mark.parametrize(
    ("content", "word"),
    [
        (None, "own.toml"),
        (b"", "empty"),
        (bytes(range(256)), "own.toml"),
        (OWN.encode()[:99], "TOML"),
    ],
    ids=["missing", "empty", "binary", "truncated"],
)
def test_an_unreadable_scenario_is_refused(cli, tmp_path, content, word):
    if content is not None:
        (tmp_path / "own.toml").write_bytes(content)
    assert cli("solve", "own.toml").refused(word)


def test_a_negative_load_is_refused_and_a_solar_meters_dip_is_not(tmp_path):
    path = write_own(tmp_path)
    (tmp_path / "charge été.csv").write_text(SERIES.replace(",72", ",-0.5"), "utf-8")
    with pytest.raises(InputError, match="cannot be negative"):
        load_scenario(path)
    solar = {"profile": {"file": "charge été.csv"}, "peak_kw": 5}
    with pytest.warns(UserWarning, match="1 slightly negative"):
        load_scenario(path, {"grid.load.profile": [1], "population.ménages.solar": solar})


def leaves(value, key=""):
    children = (
        value.items()
        if isinstance(value, dict)
        else enumerate(value[:2])
        if isinstance(value, list)
        else ()
    )
    for name, child in children:
        yield f"{key}{name}"
        yield from leaves(child, f"{key}{name}.")


SMALL = {
    "case30-two-fleets": {"days": 1, "split": 0.01, "solver.charge_points": 21},
    "gb-storage-unequal-fleets": {
        "step_hours": 1,
        "solver.charge_points": 21,
        "fleet.0.sample": 9,
        "fleet.1.sample": 9,
    },
    "gb-fridges": {
        "step_s": 3600,
        "solver": {"temperature_points": 11, "cohorts": 1},
        "appliance.0.time_constant_s": 200_000,
        "appliance.0.sample": 9,
    },
    "ev-wardrop": {"fleet.0.sample": 9},
    "ev-robust": {"fleet.0.sample": 9},
}
ODD = [
    "0",
    "-1",
    "1",
    "0.5",
    "1e-9",
    "1e9",
    "1e300",
    "nan",
    "inf",
    '""',
    "x",
    "[]",
    "[0]",
    "{}",
    "true",
    "2020-01-01",
]


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.no_cover
def test_mutated_scenarios_give_finite_results_or_one_message(cli, tmp_path, name):
    scenario = load_scenario(
        name, SMALL[name] | {"solver.max_iterations": 5, "solver.tolerance": 0.1}
    )
    (tmp_path / "base.toml").write_text(scenario.to_toml(), "utf-8")
    rng, keys, statuses = random.Random(name), list(leaves(scenario.to_table())), []
    for _ in range(120):
        setting = f"{rng.choice(keys)}={rng.choice(ODD)}"
        finished = cli("compare", "base.toml", "--set", setting, "--json")  # NaN is not valid JSON.
        statuses.append(finished.status)
        assert finished.status in (0, 3) or finished.refused(), setting
    assert np.isin([0, 2], statuses).all()


def test_a_built_in_reads_its_own_data_beside_a_file_of_the_same_name(monkeypatch, tmp_path):
    expected = load_scenario("ieee14-year", {"days": 2}).fingerprint()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "southwest-2020.csv").write_text("time,load\n2020-01-01 00:00,1\n")
    assert load_scenario(load_scenario("ieee14-year"), {"days": 2}).fingerprint() == expected
