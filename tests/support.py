"""What tests of all three packages share."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"
needs_public_files = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the public grids and series are not in ../shared"
)

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-m", "prosumer_env"]
COARSE = ["--set", "split=0.01"]


def reference(name):
    """What an independent convex solver gives for a built-in scenario."""
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def coarse(name="ieee14", **changes):
    """A scenario with a hundredth of its agents, and the same market."""
    from prosumer_env import load_scenario

    return load_scenario(name, {"split": 0.01, "days": 2} | changes)


def by_hour(lmp):
    """A summary's prices as [hour, bus]."""
    return np.array(list(lmp.values())).T


def half_hours(series):
    return np.reshape(series, (48, -1)).mean(axis=1)


def dated_answers(name):
    """What the planner's convex program gives for windows of a dated scenario."""
    return [answer for answer in reference("dated") if answer["scenario"] == f"{name}.toml"]


def price_error(result, answer):
    """The RMS distance from an answer's prices, as a share of storage's effect on them."""
    found = np.array([result.lmp[bus] for bus in answer["lmp"]]).T
    expected, without = by_hour(answer["lmp"]), by_hour(answer["lmp_without_storage"])
    return np.linalg.norm(found - expected) / np.linalg.norm(without - expected)
