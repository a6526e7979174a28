"""The commands and examples of the README and the manual, run as they are written."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from docs.generate import pages
from prosumer_env import load_result, load_scenario, solve
from support import ROOT

ALREADY_RUNNING = {"scripts/test"}
SHORTER = {"prosumer-env train": " --steps 12000"}


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S)


@pytest.fixture
def clone(tmp_path):
    """A folder like a fresh clone, whose .venv is this environment and counts as installed."""
    for name in ("scripts", "examples"):
        shutil.copytree(ROOT / name, tmp_path / name)
    for name in ("pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / ".venv").mkdir()
    (tmp_path / ".venv" / "bin").symlink_to(Path(sys.executable).parent)
    stamp = "cat pyproject.toml constraints.txt | cksum | tee .venv/installed-{base,rl,cluster}"
    subprocess.run(["bash", "-c", stamp], cwd=tmp_path, check=True, capture_output=True)
    return tmp_path


def shell_lines(page):
    scripts = [code.replace("\\\n", "") for kind, code in blocks(page) if kind == "sh"]
    lines = [line for script in scripts for line in script.splitlines()]
    return [line.partition("  #")[0].strip() for line in lines]


def follow(page, folder, skipping=ALREADY_RUNNING):
    """Run a page's shell blocks, then its Python blocks as one script. Return their output."""
    commands = [
        line + next((flags for start, flags in SHORTER.items() if line.startswith(start)), "")
        for line in shell_lines(page)
        if line not in skipping
    ]
    script = "\n".join(code for kind, code in blocks(page) if kind == "python")
    (folder / "page.py").write_text(script, "utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    finished = subprocess.run(
        ["bash", "-ec", "\n".join([*commands, "python page.py"])],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


def test_the_readme_whose_first_command_meets_its_scores_at_full_size(clone):
    printed = follow("README.md", clone)
    assert printed.startswith("Reached the equilibrium: belief")
    assert printed[: printed.index("Report: ")].count("\n") < 45
    report = Path(re.search(r"^Report: (.*)", printed, re.M)[1])
    assert report.is_relative_to(clone / "runs")
    results = load_result(report.parent).results
    assert list(results) == ["belief", "value-iteration", "self-consumption", "idle"]
    belief, planned, _, idle = results.values()
    assert (belief["agents"], belief["days"]) == (84_000, 100)
    assert (belief["price_gap"], belief["profit_share"]) == pytest.approx((0.017, 0.931), abs=1e-3)
    assert (planned["price_gap"], planned["profit_share"]) == pytest.approx((0, 0.947), abs=1e-3)
    assert (idle["price_gap"], idle["profit_share"]) == pytest.approx((1, 0), abs=1e-9)
    assert belief["reached_on_day"] == 7
    assert idle["saving_share"] == 0 < belief["saving_share"] < planned["saving_share"] < 1
    assert idle["reached_on_day"] is None
    assert belief["saving_share"] == pytest.approx(0.936, abs=0.001)


def test_the_tutorial(clone):
    printed = follow("docs/tutorial.md", clone, skipping={"scripts/run"})  # As in the README.
    assert re.search(r"^\$0\.\d\d in ten days$", printed, re.M)


def test_the_guide_to_the_crowd(clone):
    printed = " ".join(follow("docs/crowd.md", clone).split())
    assert "rises by 22 MW for day-ahead" in printed
    assert "543 MW for day-ahead" in printed


def test_the_guide_to_cars(clone):
    printed = " ".join(follow("docs/cars.md", clone).split())
    assert "plants must meet, rises by 32 MW" in printed


def test_the_page_on_own_data(clone):
    shutil.copy(next((ROOT / "tests" / "grids" / "cases").rglob("plain.m")), clone / "grid.m")
    hours = (
        f"2024-05-{day} {hour:02}:00,{70 + hour + day}\n" for day in (20, 21) for hour in range(24)
    )
    (clone / "load.csv").write_text("Time,Load\n" + "".join(hours))
    (clone / "study.toml").write_text(dict(blocks("docs/own-data.md"))["toml"], "utf-8")
    follow("docs/own-data.md", clone)
    assert (clone / "results" / "report.html").exists()


def test_the_page_on_own_agents_shows_the_example(clone):
    assert dict(blocks("docs/own-agent.md"))["python"] == (
        ROOT / "examples" / "thrifty.py"
    ).read_text("utf-8")
    assert re.search(r"Thrifty: gap 0\.\d\d", follow("docs/own-agent.md", clone))


def test_the_page_on_training(clone):
    follow("docs/train.md", clone)
    assert (clone / "runs" / "mine.npz").exists()


def test_the_page_on_long_runs(clone):
    assert "6 runs finished" in follow("docs/long-runs.md", clone)


def test_the_generated_pages_are_current():
    for path, text in pages().items():
        assert path.read_text("utf-8") == text, "Run docs/generate.py."


def test_the_pages_on_the_year_and_the_benchmark(clone):
    assert "knows the future" in follow("docs/real-year.md", clone)
    assert "self-consumption" in follow("docs/benchmark.md", clone)


def test_the_tariffs_of_the_guide_are_valid(tmp_path):
    hours = (f"2020-01-01 {hour:02}:00,0.{7 * hour % 10}\n" for hour in range(24))
    (tmp_path / "prices.csv").write_text("time,price\n" + "".join(hours))
    tariffs = tomllib.loads(blocks("docs/tariffs.md")[0][1])
    tariffs["tariffs"]["from-a-file"]["buy"]["price"]["file"] = tmp_path / "prices.csv"
    for name in tariffs["tariffs"]:
        changes = tariffs | {"days": 1, "population.homes.tariff": name}
        assert solve(load_scenario("ieee14-homes", changes)).converged


def test_the_guide_to_your_own_market(tmp_path, monkeypatch, capsys):
    """Its commands need SMARD's files, so `test_germany.py` holds those figures."""
    monkeypatch.chdir(tmp_path)
    exec(dict(blocks("docs/own-market.md"))["python"], {})
    printed = capsys.readouterr().out
    page = (ROOT / "docs" / "own-market.md").read_text("utf-8")
    said = re.search(r"fit of ([\d.]+), and \$([\d,]+) a day against the grid's \$([\d,]+)", page)
    found, expected = (
        [float(number.replace(",", "")) for number in numbers]
        for numbers in (re.findall(r"\d[\d,]*(?:\.\d+)?", printed), said.groups())
    )
    assert found == pytest.approx(expected, rel=1e-3)
    assert (tmp_path / "runs" / "market" / "report.html").exists()


def test_the_page_on_the_mean_field(clone):
    share, exploitability = map(float, follow("docs/mean-field.md", clone).split())
    assert share < 1
    assert exploitability > 0
