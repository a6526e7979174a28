"""The import contracts in pyproject.toml really refuse an import against the layers."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from support import ROOT

UPWARD = {
    "prosumer_env/report/charts.py": "def late():\n    import prosumer_env.studies.registry",
    "prosumer_env/results/files.py": "if False:\n    from prosumer_env.jobs import Result",
    "prosumer_env/stray.py": "",
}


def test_an_import_in_a_function_or_for_types_or_a_part_with_no_layer_fails(tmp_path):
    for package in ("prosumer_env", "agents/prosumer_agents", "grids/prosumer_grids"):
        ignored = shutil.ignore_patterns("__pycache__", "*.csv")
        shutil.copytree(ROOT / package, tmp_path / Path(package).name, ignore=ignored)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    for name, code in UPWARD.items():
        with (tmp_path / name).open("a") as file:
            file.write(f"\n{code}\n")
    linter = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    variables = os.environ | {"PYTHONPATH": str(tmp_path), "COLUMNS": "200"}
    finished = subprocess.run(linter, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert finished.returncode == 1
    assert "prosumer_env.report is not allowed to import prosumer_env.studies" in finished.stdout
    assert "prosumer_env.results is not allowed to import prosumer_env.jobs" in finished.stdout
    assert "prosumer_env.stray" in finished.stdout
