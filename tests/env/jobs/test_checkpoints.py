import errno
import hashlib
import json
import os
import signal
import subprocess
import sys
import time
import types

import pytest

from prosumer_env import InputError, compare, load_result, load_scenario, simulate
from prosumer_env.jobs.digest import digest_of
from prosumer_env.results.files import pack, unpack
from prosumer_env.results.folder import OutputFolder
from support import COARSE, COMMAND, ROOT, coarse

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


AGENT = """
import collections, dataclasses, functools, logging, random, threading
import numpy as np

LIMIT = 0.5

def squash(x):
    return np.clip(x, -LIMIT, LIMIT)

class Base:
    def state(self):
        return {"memory": self.memory}

    @functools.cached_property
    def sign(self):
        return 1

@dataclasses.dataclass
class Mine(Base):
    gain: float = 1.0
    seed: int = 0

    def __post_init__(self):
        self.memory, self.rng = np.zeros(1), np.random.default_rng(self.seed)
        self.odds = [{"a", "b", "c"}, collections.deque([1]), random.Random(1), self]
        self.tools = threading.Lock(), logging.getLogger("mine"), functools.partial(squash, 1)

    def act(self, view):
        self.memory += 1
        cheap = str(view.hour) in {"1", "2", "3", "4"}
        wish = self.sign * self.gain * (cheap - 1 / self.memory[0] - 0.1)
        return np.full(len(view.charge), squash(wish))
"""
EDITS = {
    "method": ("- 0.1", "- 0.2"),
    "base": ("return 1", "return -1"),
    "helper": ("np.clip(x,", "np.clip(-x,"),
    "constant": ("LIMIT = 0.5", "LIMIT = 0.4"),
    "default": ("gain: float = 1.0", "gain: float = 2.0"),
}


def as_in_a_notebook(source=AGENT):
    cell = {"__name__": "__main__"}
    exec(source, cell)
    return cell["Mine"]


def resume(agent, out):
    """The result, and the step at which it took the run up."""
    steps = []
    result = simulate(coarse(), agent, out=out, resume=True, progress=lambda *at: steps.append(at))
    return result, steps[0][1] if steps else None


def test_another_agent_of_the_same_name_resumes_neither_a_checkpoint_nor_a_result(tmp_path):
    mine, primed = as_in_a_notebook(), as_in_a_notebook()()
    primed.memory += 5
    others = [as_in_a_notebook(AGENT.replace(*edit))() for edit in EDITS.values()]
    others += [mine(gain=0.3), mine(seed=1), primed]
    stop_midway(coarse(), mine(), tmp_path)
    for start in (24, None):
        before = {path: path.read_bytes() for path in tmp_path.iterdir()}
        for other in others:
            with pytest.raises(InputError, match="another scenario"):
                resume(other, tmp_path)
        assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
        result, step = resume(as_in_a_notebook(f"# A comment moves every line.{AGENT}")(), tmp_path)
        assert (result.summary, step) == (simulate(coarse(), mine()).summary, start)


@pytest.mark.parametrize("edit", EDITS)
def test_a_class_is_known_by_all_its_code(edit):
    edited = as_in_a_notebook(AGENT.replace(*EDITS[edit]))
    assert digest_of(edited) != digest_of(as_in_a_notebook()) == digest_of(as_in_a_notebook())


def test_an_agent_is_known_by_what_it_takes_from_the_users_other_modules(monkeypatch):
    monkeypatch.setitem(sys.modules, "tuning", tuning := types.ModuleType("tuning"))
    mine = as_in_a_notebook("import tuning" + AGENT.replace("- 0.1", "- tuning.BIAS"))
    digests = []
    for tuning.BIAS, tuning.UNUSED in [(0.1, 0), (0.1, 1), (0.2, 1)]:
        digests.append(digest_of(mine))
    assert digests[0] == digests[1] != digests[2]


def test_an_agent_has_one_digest_in_every_process():
    script = f"{AGENT}\nfrom prosumer_env.jobs.digest import digest_of\nprint(digest_of(Mine(2.0)))"
    for hash_seed in "12":
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        printed = subprocess.check_output(
            [sys.executable, "-c", script], env=environment, text=True
        )
        assert printed.strip() == digest_of(as_in_a_notebook()(2.0))


def test_the_object_that_was_interrupted_resumes_its_own_run(tmp_path):
    agent = as_in_a_notebook()()
    stop_midway(coarse(), agent, tmp_path)
    unbroken = simulate(coarse(), as_in_a_notebook()()).summary
    for start in (24, None):
        result, step = resume(agent, tmp_path)
        assert (result.summary, step) == (unbroken, start)
    assert resume(agent, tmp_path / "new")[0].agent_fingerprint != unbroken["agent_fingerprint"]


def test_a_checkpoint_that_knows_its_agent_only_by_name_resumes_with_a_warning(tmp_path):
    mine, path = as_in_a_notebook(), tmp_path / "checkpoint.npz"
    stop_midway(coarse(), mine(), tmp_path)
    header, arrays = unpack(path, "checkpoint", 1, "")
    released = hashlib.sha256(f"{coarse().fingerprint()}Mine".encode()).hexdigest()
    path.write_bytes(pack(header | {"identity": released}, arrays))
    with pytest.warns(UserWarning, match="cannot be verified"):
        result, step = resume(mine(), tmp_path)
    assert (result.summary, step) == (simulate(coarse(), mine()).summary, 24)


def test_a_result_fingerprints_the_policy_or_the_agent_that_ran():
    policy, mine = ROOT / "tests" / "stored" / "1" / "policy.npz", as_in_a_notebook()
    rivals = {"file": policy, "bold": mine(), "shy": mine(0.1), "idle": "idle"}
    of_file = hashlib.sha256(policy.read_bytes()).hexdigest()
    expected = {"file": of_file, "bold": digest_of(mine()), "shy": digest_of(mine(0.1))}
    assert compare(coarse(), rivals).agent_fingerprint == expected
    assert len(set(expected.values())) == 3
    named = simulate(coarse(**{"population.prosumers.agent": str(policy)}))
    assert named.agent_fingerprint == of_file
