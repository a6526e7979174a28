"""Accented names, where the locale or the terminal has only ASCII."""

import os
import subprocess
import sys

from prosumer_env import load_result
from support import COMMAND

ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
SMALL = "--days", "1", "--set", "split=0.001"
LOAD = "heure,été,hiver\n" + "".join(f"2024-05-20 {h:02}:00,{70 + h % 5},9\n" for h in range(24))


def run(command, folder, variables):
    done = subprocess.run(command, cwd=folder, env=os.environ | variables, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode()


def test_a_command_takes_prints_and_saves_accented_names_in_an_ascii_locale(tmp_path):
    (tmp_path / "données.csv").write_text(LOAD, "utf-8")
    profile = 'population.0.load.profile={ file = "données.csv", column = "été" }'
    named = "--set", "population.1.name=Zoë", "--set", profile, "--out", "où"
    printed = run([*COMMAND, "solve", *SMALL, *named], tmp_path, ASCII)
    assert "Zoë" in printed
    assert str(tmp_path / "où") in printed
    assert "données.csv" in load_result(tmp_path / "où").scenario_toml
    for name in "report.html", "bills.csv":
        assert "Zoë" in (tmp_path / "où" / name).read_text("utf-8")


def test_a_terminal_that_lacks_a_letter_shows_the_nearest(tmp_path):
    command = [*COMMAND, "solve", *SMALL, "--set", "population.1.name=Zoë 家"]
    assert "Zoe ?" in run(command, tmp_path, {"PYTHONIOENCODING": "ascii"})


def test_a_script_reads_and_saves_accented_paths_in_an_ascii_locale(tmp_path):
    (folder := tmp_path / "où").mkdir()
    (folder / "données.csv").write_text(LOAD, "utf-8")
    changes = {"population.0.load.profile": {"file": "données.csv", "column": "été"}}
    script = (
        f"from prosumer_env import *; solve(load_scenario('ieee14', {changes!a}), out={'là'!a}); "
        f"load_result({'là'!a})"
    )
    run([sys.executable, "-c", script], folder, ASCII)
    assert str(folder / "données.csv") in load_result(folder / "là").scenario_toml
