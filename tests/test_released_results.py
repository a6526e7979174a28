"""Today's results against those that release 1.2.0 gave for the same jobs."""

import json
import shutil
import sys

import pytest

from prosumer_env import simulate
from released_results import CASES, INTERRUPTED, STORED, checkpoint_of, figures

RELEASED = json.loads((STORED / "results.json").read_text("utf-8"))
WITH_OWN_NOISE = "noise, wear and limits", "noise on the mean day"
"""Here the best saving was corrected, as docs/changes.md says. It uses each home's own noise."""
pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.no_cover]


def assert_as_released(name, result):
    """Within 0.01% of each figure, or of its array's size. Later releases may add figures."""
    now = figures(result)
    for path, released in RELEASED[name].items():
        if released is None or isinstance(released, bool):
            assert now[path] is released, path
            continue
        if name in WITH_OWN_NOISE and path.endswith(("saving_share", "/best_saving")):
            continue
        if name in WITH_OWN_NOISE and path.endswith("best_daily_saving"):
            assert 1 < now[path] / released < 1.0005
            continue
        size = released[0] if isinstance(released, list) else 0
        assert now[path] == pytest.approx(released, rel=1e-4, abs=1e-4 * size + 1e-5), path


@pytest.mark.parametrize("name", [name for name in CASES if not name.startswith("resumed")])
def test_a_job_gives_what_it_gave_in_release_1_2_0(name):
    assert_as_released(name, CASES[name]())


@pytest.mark.parametrize("name", INTERRUPTED)
def test_a_checkpoint_of_release_1_2_0_resumes_to_that_releases_result(name, tmp_path):
    if name == "own agent" and sys.version_info[:2] != (3, 11):
        pytest.skip("An agent is known by its compiled code, which Python 3.11 made.")
    shutil.copy(checkpoint_of(name), tmp_path / "checkpoint.npz")
    steps = []
    resumed = simulate(
        *INTERRUPTED[name](), out=tmp_path, resume=True, progress=lambda *a: steps.append(a[1])
    )
    assert steps[0] == 48
    assert_as_released(f"resumed with {name}", resumed)
