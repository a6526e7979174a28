import errno
import json
import os
import signal
import subprocess
import time

import pytest

from prosumer_env import InputError, load_result, load_scenario, simulate
from prosumer_env.results.folder import OutputFolder
from support import COARSE, COMMAND, coarse

LONG = ["simulate", "ieee14-shocks", "--set", "split=0.1", "--days", "150", "--json"]


def stop_midway(scenario, agents, out):
    """Leaves the checkpoint of the first day, as a crash on the second would."""

    def crash(task, done, total):
        if task != "equilibrium" and done > total / scenario.days:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        simulate(scenario, agents, out=out, progress=crash)


def start_and_await_checkpoint(folder):
    process = subprocess.Popen(
        [*COMMAND, *LONG, "--out", folder, "--resume"], stderr=subprocess.PIPE, text=True
    )
    while not (folder / "checkpoint.npz").exists():
        assert process.poll() is None
        time.sleep(0.01)
    return process


@pytest.fixture(scope="module")
def unbroken():
    return simulate(load_scenario("ieee14-shocks", {"split": 0.1, "days": 150}))


def test_a_run_killed_again_and_again_ends_exactly_as_an_unbroken_one(cli, tmp_path, unbroken):
    for delay in (0.0, 1.9, 2.7):
        process = start_and_await_checkpoint(tmp_path / "o")
        time.sleep(delay)
        process.kill()
        process.communicate()
        if (tmp_path / "o" / "results.nc").exists():
            break
    assert cli(*LONG, "--out", "o", "--resume").json == unbroken.summary
    assert load_result(tmp_path / "o").data.equals(unbroken.data)
    assert not (tmp_path / "o" / "checkpoint.npz").exists()


def test_ctrl_c_saves_and_says_how_to_continue(cli, tmp_path, unbroken):
    process = start_and_await_checkpoint(tmp_path / "o")
    process.send_signal(signal.SIGINT)
    message = process.communicate()[1]
    assert (process.returncode, len(message.splitlines())) == (130, 1)
    assert "--resume" in message
    assert cli(*LONG, "--out", "o").refused("unfinished", "--resume")
    assert cli(*LONG, "--out", "o", "--resume").json == unbroken.summary


@pytest.mark.parametrize(
    ("name", "changes", "agents"),
    [
        ("linear-costs", {"split": 0.01}, "value-iteration-yesterday"),
        ("gb-storage-cyclic", {"step_hours": 0.5, "fleet.0.sample": 99}, None),
        ("gb-storage-receding", {"step_hours": 1}, None),
        (
            "gb-fridges",
            {
                "step_s": 300,
                "participation": 0.5,
                "appliance.0.sample": 99,
                "solver.tolerance": 0.1,
            },
            None,
        ),
        ("ev-mean-field", {"fleet.0.sample": 99}, None),
        ("ev-ieee14", {"fleet.0.sample": 99}, None),
    ],
)
def test_every_study_resumes_exactly(tmp_path, name, changes, agents):
    scenario, steps = load_scenario(name, changes | {"days": 3}), []
    stop_midway(scenario, agents, tmp_path)

    def note(task, done, total):
        steps.extend([] if task == "equilibrium" else [done])

    resumed = simulate(scenario, agents, out=tmp_path, resume=True, progress=note)
    assert steps[0] == steps[-1] / 3
    assert resumed.summary == simulate(scenario, agents).summary


def test_a_damaged_or_foreign_checkpoint_is_refused_and_left_alone(tmp_path):
    stop_midway(coarse(), None, tmp_path)
    path = tmp_path / "checkpoint.npz"
    whole = path.read_bytes()
    for other in ((coarse(seed=1), None), (coarse(), "idle")):
        with pytest.raises(InputError, match="another scenario"):
            simulate(*other, out=tmp_path, resume=True)
    middle = len(whole) // 2
    for damaged in (whole[:middle], whole[:middle] + b"noise" + whole[middle + 5 :], b""):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            simulate(coarse(), out=tmp_path, resume=True)
        assert path.read_bytes() == damaged


@pytest.mark.parametrize("command", ["solve", "compare", "simulate", "train", "sweep"])
def test_no_command_drops_an_unfinished_simulation(cli, tmp_path, command):
    stop_midway(coarse(), None, tmp_path / "o")
    assert cli(command, *COARSE, "--out", "o").refused("unfinished")
    assert (tmp_path / "o" / "checkpoint.npz").exists()


def test_a_finished_result_is_replaced_only_by_force(cli, tmp_path):
    job = "simulate", *COARSE, "--days", 1, "--out", "o", "--json"
    first = cli(*job).json
    assert cli(*job, "--seed", 1).refused("--force")
    assert cli(*job, "--seed", 1, "--resume").refused("another scenario")
    assert cli("solve", "--out", "o").refused("--force")
    assert cli(*job, "--resume").json == first == load_result(tmp_path / "o").summary
    assert cli(*job, "--seed", 1, "--force").json == load_result(tmp_path / "o").summary != first


@pytest.mark.parametrize("writes_that_fit", [0, 1, 4])
def test_a_full_disk_leaves_earlier_results_whole(cli, tmp_path, monkeypatch, writes_that_fit):
    job = "simulate", *COARSE, "--days", 1, "--out", "o", "--json"
    cli(*job)
    before = {path: path.read_bytes() for path in (tmp_path / "o").iterdir()}
    room = iter(range(writes_that_fit))

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    assert cli(*job, "--seed", 1, "--force").refused("No space left")
    assert {path: path.read_bytes() for path in before if path.exists()} == before
    assert not list((tmp_path / "o").glob(".*.partial"))


def test_two_runs_cannot_share_a_folder(tmp_path):
    with OutputFolder(tmp_path):
        second = subprocess.run(
            [*COMMAND, "solve", "--out", tmp_path, "--force"], capture_output=True, text=True
        )
    assert second.returncode == 2
    assert "Another run" in second.stderr


def test_resume_without_a_folder_is_refused_and_without_a_checkpoint_starts(cli):
    assert cli("simulate", "--resume").refused("--out")
    assert (
        json.loads(cli("simulate", *COARSE, "--days", 1, "--out", "new", "--resume", "--json").out)[
            "days"
        ]
        == 1
    )
