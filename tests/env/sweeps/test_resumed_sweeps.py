"""Sweeps that an earlier release began, and sweeps of chosen agents. They run in this process."""

import hashlib
import shutil

import numpy as np
import pytest

from prosumer_env import InputError, load_result, load_scenario, simulate, sweep
from prosumer_env.jobs import open_study
from prosumer_env.sweeps.cluster import Cluster
from support import ROOT

STORED = ROOT / "tests" / "stored"
EARLIER = "1.1.0 or earlier"
AGENTS = "population.homes.agents"


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    monkeypatch.setattr(Cluster, "run", lambda _, tasks: ((k, run()) for k, run in tasks.items()))


def small(name="ieee14", **changes):
    return load_scenario(name, {"days": 1, "split": 0.001} | changes)


@pytest.fixture
def begun(tmp_path):
    return shutil.copytree(STORED / "1.1.0" / "sweep", tmp_path / "begun")


def test_a_sweep_of_release_1_1_0_goes_on_with_the_kinds_that_it_began_with(begun):
    (stored,), year = load_result(begun).runs, small("ieee14-year")
    assert set(open_study(year).default_kinds()) - set(stored["results"]) == {
        "day-ahead",
        "bidding",
    }
    vary = {AGENTS: [year.population[0].agents, 9000]}
    for skipped in 1, 2:
        with pytest.warns(UserWarning, match=EARLIER):
            result = sweep(year, 1, vary, job="compare", out=begun)
        old, new = result.runs
        assert (result.skipped, result.resumed_from) == (skipped, EARLIER)
        assert (old["results"], old["resumed_from"]) == (stored["results"], EARLIER)
        assert (list(new["results"]), "resumed_from" in new) == (list(old["results"]), False)
        assert all((begun / "runs" / f"{run['key']}.nc").exists() for run in result.runs)


def test_a_run_is_not_taken_for_one_with_another_forecast(begun):
    without = {"grid.wind.0.profile.forecast": None}
    other = {"grid.load.profile.forecast.column": "wind"}
    with pytest.raises(InputError, match="another scenario"):
        sweep(small("ieee14-year", **other), job="compare", out=begun)
    for changes in other, without, {}:
        for finished in begun.glob("*.*"):
            finished.unlink()  # As if the sweep had been stopped before its end.
        assert sweep(small("ieee14-year", **changes), agents="idle", out=begun).skipped == 0


class Counting:
    def __init__(self):
        self.count = 0

    def act(self, view):
        self.count += 1
        return np.full(len(view.charge), np.sin(self.count / 2.5))


def test_each_run_has_its_own_copy_of_the_agents_that_are_named(tmp_path):
    kinds = {"mine": Counting(), "none": "idle"}
    result = sweep(small(), 2, job="compare", agents=kinds, out=tmp_path)
    assert [list(run["results"]) for run in result.runs] == [["mine", "none"]] * 2
    assert result.runs[1]["results"]["mine"]["lmp"] == simulate(small(seed=1), Counting()).lmp
    assert sweep(small(), 2, job="compare", agents=kinds, out=tmp_path).skipped == 2
    kinds["mine"].count = 1
    with pytest.raises(InputError, match="another scenario or command"):
        sweep(small(), 2, job="compare", agents=kinds, out=tmp_path)


def test_a_policy_travels_without_its_file(tmp_path):
    path = shutil.copy(STORED / "1" / "policy.npz", tmp_path / "mine.npz")
    alone, digest = simulate(small(), path), hashlib.sha256(path.read_bytes()).hexdigest()
    result = sweep(small(), agents=path, out=tmp_path / "o", progress=lambda *_: path.unlink(True))
    (run,) = result.runs
    assert (run["lmp"], run["agent_fingerprint"]) == (alone.lmp, digest)
    assert load_result(tmp_path / "o" / "runs" / f"{run['key']}.nc").data.equals(alone.data)


def test_agents_that_do_not_suit_the_job_are_refused(cli):
    assert cli("sweep", "--agents", "idle", "--job", "solve").refused("solve runs no agents")
    assert cli("sweep", "--agents", "idle,belief").refused("--job compare")
    assert cli("sweep", "--agents", "idel").refused("Did you mean 'idle'")
    assert cli("sweep", "--agents", "gone.npz").refused("no policy at gone.npz")
    counts = (count for count in range(9))
    with pytest.raises(InputError, match="cannot be sent to a worker"):
        sweep(small(), agents=lambda seen: next(counts))
