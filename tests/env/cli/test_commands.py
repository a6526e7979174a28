import json
import subprocess
import sys

import pytest
import xarray as xr

import prosumer_env
from support import COARSE, ROOT

SOLVE_KEYS = {
    "converged",
    "iterations",
    "price_residual",
    "exploitability",
    "lmp",
    "lmp_without_storage",
}
SIMULATE_KEYS = {"days", "agents", "lmp", "volatility", "generation_cost", "shed_mwh"}
PLAIN_GRID = next((ROOT / "tests" / "grids" / "cases").rglob("plain.m"))


def test_compare_prints_one_json_object_and_saves_it_with_units(cli, tmp_path):
    printed = cli(
        "compare",
        *COARSE,
        "--days",
        2,
        "--seed",
        7,
        "--agents",
        "belief, idle",
        "--out",
        "o",
        "--json",
    ).json
    assert set(printed["equilibrium"]) >= SOLVE_KEYS
    assert set(printed["results"]["idle"]) >= SIMULATE_KEYS | {
        "price_gap",
        "profit_share",
        "exploitability",
    }
    assert list(printed["results"]["belief"]["lmp"]) == [str(bus) for bus in range(1, 15)]
    data = xr.load_dataset(tmp_path / "o" / "results.nc")
    assert (data.attrs["format_version"], data.attrs["seed"]) == (1, 7)
    assert "split = 0.01" in data.attrs["scenario"]
    assert all(variable.attrs["units"] for variable in data.variables.values())
    assert prosumer_env.load_result(tmp_path / "o").summary == printed
    rows = (tmp_path / "o" / "prices.csv").read_text("utf-8-sig").splitlines()
    assert rows[0].startswith("agents,time,bus 1 ($/MWh),bus 2")
    assert float(rows[-1].split(",")[4]) == pytest.approx(
        data["lmp"].sel(agents="idle", bus=3)[-1].item()
    )


def test_the_table_leads_with_the_answer(cli):
    lines = cli("compare", *COARSE, "--days", 30, "--all").out.splitlines()
    assert lines[0].startswith("Reached the equilibrium: belief")
    assert next(line for line in lines if line.startswith("Price gap")).endswith("1.000")


@pytest.mark.parametrize("command", ["solve", "simulate", "compare"])
def test_findings_and_one_table_fit_a_screen(cli, monkeypatch, command):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("TTY_COMPATIBLE", "0")
    small = "--days", 2, "--set", "split=1e-6", "--set", "population.homes.buses=[2]"
    printed = cli(command, "ieee14-homes", *small).out
    lines = printed.splitlines()
    assert len(lines) <= 45 - 3  # A report's path may take three more.
    assert max(map(len, lines)) <= 80
    assert lines.count("") == lines.count("Main scores") == 1
    assert "left out" not in printed
    assert all(words in printed for words in ("net peak", "gross peak", "largest ramp", "--all"))


@pytest.mark.parametrize("command", ["solve", "compare"])
def test_a_solve_that_does_not_converge_exits_with_3_and_its_residual(cli, command):
    finished = cli(command, "--set", "solver.max_iterations=1", "--json", "--out", "o")
    printed = json.loads(finished.out)
    assert finished.status == 3
    assert printed.get("equilibrium", printed)["converged"] is False
    assert "price residual is" in finished.err


def test_clear_lists_prices_and_binding_lines(cli):
    printed = cli("clear", PLAIN_GRID, "--json").json
    assert printed["cost"] == pytest.approx(6750.75)
    assert printed["lmp"] == pytest.approx({"1": 26.6, "2": 42.5, "3": 66.35})
    (line,) = printed["binding_lines"]
    # A MW from bus 1 to bus 3 sends 5/9 of itself down the line between them.
    assert (line["from_bus"], line["to_bus"], line["shadow_price"]) == pytest.approx(
        (1, 3, 39.75 * 9 / 5)
    )
    assert "71.5500" in cli("clear", PLAIN_GRID).out
    assert cli("clear", "lost.m").refused("lost.m")


def test_profile_shows_how_a_file_was_read(cli, tmp_path):
    rows = (f"20.05.2024 {h:02}:00;{zone};{h},5\n" for zone in "NS" for h in range(24))
    (tmp_path / "load.csv").write_text("Zeit;Zone;Last [MW]\n" + "".join(rows))
    options = "--column", "last [mw]", "--where", "Zone=S"
    printed = cli("profile", "load.csv", *options, "--json").json
    assert (printed["hours"], printed["mean"], printed["mean_day"][23]) == (24, 12, 23.5)
    assert "Last [MW]" in cli("profile", "load.csv", *options).out
    assert cli("profile", "load.csv", *options, "--stamps", "middle").refused("stamps", "start")


def test_unknown_names_get_a_suggestion(cli):
    assert cli("solve", "iee14").refused("Did you mean 'ieee14'")
    assert cli("scenarios", "gb-fridge").refused("Did you mean 'gb-fridges'")
    assert cli("compare", "--agents", "belief,idel").refused("Did you mean 'idle'")
    assert cli("compare", "gb-storage", "--agents", "belief").refused("equilibrium")
    assert cli("compare", "--agents", "no_such_module:Agent").refused("no_such_module")
    assert cli("report", "nowhere").refused("results.nc")


def test_help_and_a_plain_run_import_nothing_heavy():
    def imported(*arguments):
        command = [sys.executable, "-X", "importtime", "-m", "prosumer_env", *arguments]
        report = subprocess.run(command, check=True, capture_output=True, text=True).stderr
        return {line.rpartition("|")[2].strip() for line in report.splitlines()}

    prosumer_env.load_scenario("ieee14")  # This caches the grid.
    slow = {"pandapower", "pandas", "xarray", "torch", "distributed"}
    assert not imported("--help") & (slow | {"numba", "scipy", "pydantic"})
    assert imported("simulate", "--days", "1") & (slow | {"numba"}) == {"numba"}


@pytest.mark.parametrize(
    ("command", "module", "extra"),
    [("train", "stable_baselines3", "rl"), ("sweep", "distributed", "cluster")],
)
def test_a_missing_extra_says_how_to_install_it(cli, monkeypatch, command, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert cli(command).refused(f'pip install ".[{extra}]"')
