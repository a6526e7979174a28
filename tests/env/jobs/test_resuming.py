"""A resumed run is the unbroken one, or says how it is not."""

import json
import shutil
import signal

import numpy as np
import pytest
import xarray as xr

from prosumer_agents import DeviceError
from prosumer_env import InputError, load_result, load_scenario, simulate
from prosumer_env.findings import UNMARKED
from prosumer_env.jobs.earlier_releases import fingerprint_as_of
from prosumer_env.results.files import pack, unpack
from prosumer_env.scenarios.sources import BUILT_IN_FOLDER
from support import ROOT

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
STORED = ROOT / "tests" / "stored" / "1.1.0"
EARLIER = "1.1.0 or earlier"
dated = pytest.mark.parametrize("name", ["ieee14-year", "ieee14-homes"])


def small(name="ieee14", **changes):
    return load_scenario(name, {"days": 2, "split": 0.001} | changes)


def stop(scenario, agents, out, at=30, how=lambda: 1 / 0):
    def progress(task, done, total):
        if done == at:
            how()

    with pytest.raises((ZeroDivisionError, KeyboardInterrupt)):
        simulate(scenario, agents, out=out, resume=True, progress=progress)


def resume(scenario, agents, out):
    """The result, and the step at which it took the run up."""
    steps = []
    result = simulate(scenario, agents, out=out, resume=True, progress=lambda *at: steps.append(at))
    return result, steps[0][1] if steps else None


def wish(count):
    return np.sin(count / 2.5)


def closure():
    calls = []

    def rule(seen):
        calls.append(None)
        return np.full(len(seen), wish(len(calls)))

    return rule


def with_attribute():
    def rule(seen):
        rule.count += 1
        return np.full(len(seen), wish(rule.count))

    rule.count = 0
    return rule


def with_generator():
    wishes = (wish(count) for count in range(99))
    return lambda seen: np.full(len(seen), next(wishes))


class Rebinding:
    def __init__(self):
        self.count = np.zeros(1)

    def act(self, view):
        self.count = self.count + 1
        return np.full(len(view.charge), wish(self.count[0]))

    def state(self):
        return {"count": self.count}


class Copying(Rebinding):
    def state(self):
        return {"count": self.count.copy()}


class Numbers(Rebinding):
    def state(self):
        return {"count": float(self.count[0])}


class Growing(Rebinding):
    def state(self):
        return {"count": self.count, "more": np.zeros(int(self.count[0]))}


class Forgetful(Rebinding):
    def __init__(self):
        super().__init__()
        self.rng = np.random.default_rng(0)

    def act(self, view):
        return super().act(view) * self.rng.random()


FORGETTING = [closure, with_attribute, with_generator, Copying, Numbers, Growing, Forgetful]


def assert_same_prices(result, other):
    np.testing.assert_array_equal(result.data["lmp"], other.data["lmp"])


@pytest.mark.parametrize("make", [*FORGETTING, lambda: Copying])
def test_an_agent_that_a_checkpoint_cannot_restore_starts_again(tmp_path, make):
    stop(small(), make(), tmp_path)
    with pytest.warns(UserWarning, match="starts again from its first day"):
        result, step = resume(small(), make(), tmp_path)
    assert step == 0
    assert_same_prices(result, simulate(small(), make()))


@pytest.mark.parametrize("make", [Rebinding, lambda: Rebinding, lambda: lambda seen: seen[:, 2]])
def test_an_agent_whose_state_is_all_that_it_remembers_continues(tmp_path, make):
    stop(small(), make(), tmp_path)
    result, step = resume(small(), make(), tmp_path)
    assert (step, "resumed_from" in result.summary) == (24, False)
    assert_same_prices(result, simulate(small(), make()))


@pytest.mark.parametrize("make", [closure, with_attribute, Copying])
def test_the_same_object_continues_only_from_the_hour_that_it_remembers(tmp_path, make):
    for at in 10, 30:  # Before the first checkpoint, and after it.
        stop(small(), agent := make(), tmp_path / str(at), at)
        with pytest.raises(InputError, match="Pass a new one"):
            resume(small(), agent, tmp_path / str(at))
    stop(small(), agent := make(), tmp_path, 10, lambda: signal.raise_signal(signal.SIGINT))
    result, step = resume(small(), agent, tmp_path)
    assert step == 24
    assert_same_prices(result, simulate(small(), make()))


@pytest.mark.parametrize("state", [None, {"log": [None]}])
def test_a_state_that_is_not_numbers_is_refused(tmp_path, state):
    agent = Rebinding()
    agent.state = lambda: state
    with pytest.raises(DeviceError, match="dictionary of arrays"):
        simulate(small(), agent, out=tmp_path)


def unmark(path):
    header, arrays = unpack(path, "checkpoint", 1, "")
    path.write_bytes(pack({k: header[k] for k in ("kind", "format_version", "identity")}, arrays))


def test_an_unmarked_checkpoint_of_a_users_agent_is_checked_as_far_as_it_can_be(tmp_path):
    for make, words in (Copying, "starts again"), (closure, "function with a memory|1.1.0"):
        stop(small(), make(), out := tmp_path / make.__name__)
        unmark(out / "checkpoint.npz")
        with pytest.warns(UserWarning, match=words) as caught:
            resume(small(), make(), out)
        assert len(caught) == 1 + (make is closure)


def test_a_mixture_stays_marked_however_often_it_is_resumed(tmp_path):
    scenario = small(days=3)
    stop(scenario, "idle", tmp_path)
    unmark(tmp_path / "checkpoint.npz")
    with pytest.warns(UserWarning, match=EARLIER):
        stop(scenario, "idle", tmp_path, 50)
    for start in 48, None:
        with pytest.warns(UserWarning, match=EARLIER) as caught:
            result, step = resume(scenario, "idle", tmp_path)
        assert (step, result.resumed_from) == (start, EARLIER)
        assert {warning.filename for warning in caught} == {__file__}
    assert f"work of release {EARLIER}" in (tmp_path / "report.html").read_text("utf-8")
    assert "resumed_from" not in simulate(scenario, "idle", out=tmp_path, force=True).summary


@dated
def test_a_built_in_is_still_known_by_its_fingerprint_of_release_1_1_0(name):
    released = json.loads((STORED / "facts.json").read_text("utf-8"))[name]["fingerprint"]
    assert fingerprint_as_of(load_scenario(name), UNMARKED) == released


@dated
def test_a_checkpoint_of_release_1_1_0_resumes_and_says_so(tmp_path, name):
    shutil.copy(STORED / name / "checkpoint.npz", tmp_path)
    with pytest.warns(UserWarning, match=f"{EARLIER}.*corrected"):
        result, step = resume(small(name), "belief", tmp_path)
    assert (step, result.resumed_from) == (24, EARLIER)
    stored = load_result(STORED / name).data["lmp"][0, :24]
    np.testing.assert_array_equal(result.data["lmp"][0, :24], stored)


@dated
def test_a_result_of_release_1_1_0_opens_whole_and_is_not_run_again(tmp_path, name):
    stored, raw = load_result(STORED / name), xr.load_dataset(STORED / name / "results.nc")
    assert stored.summary == json.loads(raw["summary"].item())
    assert stored.data.equals(raw.drop_vars("summary"))
    stored.save(tmp_path)  # That must not make it this release's.
    with pytest.warns(UserWarning, match=EARLIER):
        result, step = resume(small(name), "belief", tmp_path)
    assert (step, result.summary) == (None, stored.summary)


def test_a_changed_forecast_is_another_run(tmp_path):
    text = (BUILT_IN_FOLDER / "southwest-2020-day-ahead.csv").read_text("utf-8")
    (own := tmp_path / "forecast.csv").write_text(f"{text}\n")
    changed = small("ieee14-year", **{"grid.load.profile.forecast.file": own})
    without = small("ieee14-year", **{"grid.wind.0.profile.forecast": None})
    shutil.copytree(STORED / "ieee14-year", tmp_path / "earlier")
    stop(without, "idle", tmp_path / "new")
    for scenario, kind, out in (
        (changed, "belief", "earlier"),
        (small("ieee14-year"), "idle", "new"),
    ):
        with pytest.raises(InputError, match="another scenario"):
            resume(scenario, kind, tmp_path / out)
