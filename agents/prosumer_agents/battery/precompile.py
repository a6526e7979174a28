"""Compiling the batteries' kernels in a second process, while the first compiles the market.

Numba compiles one function at a time, so threads cannot share this work. Each part below runs a
tiny job whose arguments have the types of a real one, which leaves its machine code on disk.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import numba
import numpy as np

from prosumer_agents.battery.behind_meter import Home
from prosumer_agents.battery.fleets.cycle import CycleFleet
from prosumer_agents.battery.physics import Battery
from prosumer_agents.battery.planning.cycle import refine_path
from prosumer_agents.battery.planning.hindsight import best_earnings
from prosumer_agents.battery.planning.many_agents import plan_in_lanes
from prosumer_agents.battery.planning.table import sweep
from prosumer_agents.battery.policies.beliefs import Beliefs, Learning
from prosumer_agents.battery.population import Batteries
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.draws import Stream
from prosumer_agents.homes.households import Households
from prosumer_agents.kernels import is_cached

_BATTERY = Battery(10.0, 5.0, 0.9, 0.1, 0.1)
_PRICES = np.linspace(10.0, 90.0, DAY_HOURS)[:, None]


def _equilibrium() -> None:
    fleet = CycleFleet(_BATTERY, 1, 0.99)
    response = fleet.respond(_PRICES)
    fleet.batch([fleet], DAY_HOURS).step(_PRICES.T, _PRICES.T, _PRICES.T)
    response.wasted()
    response.tables(0, DAY_HOURS, 3)


def _beliefs() -> None:
    stream = Stream(0)
    policy = Beliefs(Learning(0.5, (_PRICES, _PRICES), 0.0, 0.99), 1, stream)
    batteries = Batteries(Households.without_load(1), _BATTERY, np.zeros(1), policy, _PRICES)
    batteries.act(0)
    batteries.settle(0, _PRICES[0])
    batteries.histogram(2)
    stream.triangular(0, 1)
    stream.triangular_means(0, 1, 1)


def _hindsight() -> None:
    best_earnings(_BATTERY.physics(), Home().outlook(_PRICES[:, 0]), np.zeros(1), np.zeros(1))


PARTS: dict[str, tuple[Callable[[], None], Callable[..., object]]] = {
    "equilibrium": (_equilibrium, refine_path),
    "beliefs": (_beliefs, plan_in_lanes),
    "hindsight": (_hindsight, sweep),
}
"""Each part, and the kernel whose cache shows that it has been compiled."""


@contextmanager
def precompiling(parts: Iterable[str]) -> Iterator[None]:
    """Compile these parts while the block runs. If that fails, they compile on first use."""
    cold = [part for part in parts if not is_cached(PARTS[part][1])]
    if not cold or numba.config.NUMBA_NUM_THREADS < 2 or not sys.executable:
        yield
        return
    command, path = [sys.executable, "-P", "-m", __name__, *cold], os.pathsep.join(sys.path)
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": path}, stderr=quiet) as child:
        try:
            yield
            child.wait()
        finally:
            child.kill()


if __name__ == "__main__":
    for name in sys.argv[1:]:
        PARTS[name][0]()
