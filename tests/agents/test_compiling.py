"""How kernels are compiled and cached."""

import os
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest

from prosumer_agents import kernels
from prosumer_grids.nodal.numerics import compiling
from support import ROOT

DRAW = """
import numpy as np
from prosumer_agents.battery import population, step
from prosumer_agents.battery.physics import Battery
from prosumer_agents.battery.policies.rules import UsersAgent
from prosumer_agents.homes.households import Households

class Charging:
    def act(self, view):
        return [1.0]

homes = Households.without_load(1)
fleet = population.Batteries(
    homes, Battery(10, 5, 0.8), np.zeros(1), UsersAgent(Charging()), np.ones((24, 1))
)
print(1000 * fleet.act(0)[0], sum(step.step_batteries.stats.cache_hits.values()))
"""

NO_NEW_KERNELS = """
import prosumer_env
from prosumer_agents.battery.precompile import PARTS

for compile_part, _ in PARTS.values():
    compile_part()
before = [list(kernel.signatures) for _, kernel in PARTS.values()]
prosumer_env.compare(prosumer_env.load_scenario("ieee14", {"days": 1, "split": 0.001}))
assert all(before), before
assert before == [list(kernel.signatures) for _, kernel in PARTS.values()]
"""

RACE = """
import sys, time
from numba.core import event
from {module} import kernel

class Slowly(event.Listener):
    def on_start(self, _):
        time.sleep(0.5)

    def on_end(self, _):
        pass

@kernel
def double(number):
    return 2 * number

event.register("numba:compile", Slowly())
print(flush=True)
sys.stdin.read()
print(double(4), sum(double.stats.cache_hits.values()))
"""


@pytest.mark.parametrize("module", [kernels, compiling], ids=["agents", "grids"])
def test_of_two_processes_that_need_a_kernel_at_once_one_compiles_and_one_loads(module, tmp_path):
    (tmp_path / "race.py").write_text(RACE.format(module=module.__name__))
    command, pipe = [sys.executable, tmp_path / "race.py"], subprocess.PIPE
    rivals = [subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) for _ in range(2)]
    for rival in rivals:
        rival.stdout.readline()
    for rival in rivals:
        rival.stdin.close()
    printed = []
    for rival in rivals:
        with rival:
            printed.append(rival.stdout.read().strip())
    assert sorted(printed) == ["8 0", "8 1"]


def test_editing_the_batterys_law_changes_a_kernel_that_inlines_it_despite_a_warm_cache(tmp_path):
    package = tmp_path / "prosumer_agents"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "agents" / "prosumer_agents", package, ignore=ignored)
    variables = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}

    def draw_kw_and_cache_hits():
        run = [sys.executable, "-c", DRAW]
        printed = subprocess.check_output(run, env=variables | {"PYTHONPATH": str(tmp_path)})
        return [float(word) for word in printed.split()]

    assert draw_kw_and_cache_hits() == [6.25, 0]
    assert draw_kw_and_cache_hits() == [6.25, 1]
    law, charging = package / "battery" / "physics.py", "return step / (physics.efficiency -"
    assert law.read_text("utf-8").count(charging) == 1
    law.write_text(law.read_text("utf-8").replace(charging, charging.replace("step", "2 * step")))
    assert draw_kw_and_cache_hits() == [12.5, 0]
    assert len(list(package.rglob("step.step_batteries*.nbi"))) == 1


@pytest.mark.parametrize("inner", [kernels.inner, compiling.inner])
def test_numbas_private_option_still_turns_reference_counting_off(inner):
    """If this fails, Numba has changed `_nrt`. Results stay right, but kernels slow down."""
    allocate = inner(lambda: np.zeros(3).sum())
    with pytest.raises(Exception, match="NRT"):
        numba.njit(lambda: allocate())()


def test_precompiling_makes_the_kernels_that_a_real_job_uses():
    subprocess.run([sys.executable, "-c", NO_NEW_KERNELS], check=True)
