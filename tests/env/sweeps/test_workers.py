"""What passes between a sweep's caller and its workers, besides results."""

import json
import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

from prosumer_env.sweeps.run_warnings import collect_warnings

SCRIPT = """
import json, os, warnings
import numba
from prosumer_env import load_scenario, sweep
from prosumer_env.sweeps import cluster

class Telling:
    def act(self, view):
        warnings.warn(f"threads: {numba.config.NUMBA_NUM_THREADS}.")
        return 0 * view.charge

if __name__ == "__main__":
    cluster.usable_cores = lambda: 6
    before, changes = dict(os.environ), []
    def look(*_):
        changes.extend(sorted(before.items() ^ os.environ.items()))
    small = load_scenario("ieee14", {"days": 1, "split": 0.001})
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        sweep(small, 2, workers=2, agents=Telling, progress=look)
    look()
    print(json.dumps([changes, [str(each.message) for each in caught]]))
"""


def test_a_scripts_workers_share_the_cores_warn_the_caller_and_leave_it_as_it_was(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    bare = {name: value for name, value in os.environ.items() if "_NUM_THREADS" not in name}
    printed = subprocess.check_output(
        [sys.executable, script], env=bare | {"NUMBA_NUM_THREADS": "7"}
    )
    changes, (warning,) = json.loads(printed)
    assert changes == []
    assert warning.startswith("threads: 3. (First with seed ")


def test_runs_on_one_workers_threads_each_hear_their_own_warnings():
    class Own(RuntimeWarning):
        pass

    together, before = threading.Barrier(2), (warnings.showwarning, list(warnings.filters))

    def run(name):
        with collect_warnings() as heard:
            together.wait(30)
            warnings.warn("both", stacklevel=1)
            warnings.warn(name, Own, stacklevel=1)
            together.wait(30)
        return heard

    with ThreadPoolExecutor(2) as pool:
        heard = list(pool.map(run, "ab"))
    assert heard == [{"both": UserWarning, name: RuntimeWarning} for name in "ab"]
    assert (warnings.showwarning, warnings.filters) == before
