"""The hot loops of `PriceTakers`."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from prosumer_agents.battery.hour import step_cost
from prosumer_agents.battery.observation import FEATURES
from prosumer_agents.battery.physics import Physics, feasible
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.draws import Stream, _draw_each
from prosumer_agents.freshness import source_digest
from prosumer_agents.kernels import kernel

Function = TypeVar("Function", bound=Callable[..., object])

BUY, SELL, WORTH = range(3)
"""The columns of the table of prices."""
CHARGE, FIRST_CHARGE, GAIN = range(3)
"""The columns of what each copy holds."""
_CHARGE_FEATURE, _NET_LOAD_FEATURE = map(FEATURES.index, ("charge", "net_load"))
_INLINED = "".join(
    source_digest(f"prosumer_agents.{name}")
    for name in ("battery.hour", "battery.observation", "draws")
)


def _kernel(function: Function) -> Function:
    """A kernel that is compiled anew when what it inlines from the other package changes."""
    function.__qualname__ += _INLINED
    return kernel(function)


def reseeded(stream: Stream, seed: int) -> Stream:
    """The stream of the same name in the run with another seed."""
    return Stream(seed, *stream._lineage[1:])


def first_draws(stream: Stream, steps: int) -> Array:
    """The first agent's triangular draw at each step."""
    return _first_draws(*stream._words, steps)


@_kernel
def _first_draws(a: int, b: int, c: int, d: int, steps: int) -> Array:
    draws = np.empty(steps)
    for step in range(steps):
        draws[step] = _draw_each(a, b, c, d, step, 1)[0]
    return draws


@_kernel
def advance(
    physics: Physics,
    terms: tuple[float, float, float, float],
    prices: Array,
    net: Array,
    time: Array,
    held: Array,
    charges_today: Array,
    actions: Array,
    money: Array,
) -> None:
    """Play each copy's hour, and write the columns of an `Outcome` to `money`."""
    full_step, floor, capacity_mwh, fixed_charge = terms
    for copy, action in enumerate(actions):
        hour, before = time[copy], held[copy, CHARGE]
        step = feasible(physics, before, action * full_step)
        meter = physics, prices[hour, BUY], prices[hour, SELL], net[copy, hour], floor
        bill = step_cost(*meter, step)
        profit = (step_cost(*meter, 0.0) - bill) * capacity_mwh if step else 0.0
        charge, worth = min(before + step, 1.0), prices[hour + 1, WORTH]
        # In this form, a battery that has not moved shows no rounding error.
        first = held[copy, FIRST_CHARGE]
        potential = (charge - first) * worth + first * (worth - prices[0, WORTH])
        held[copy, CHARGE] = charges_today[copy, hour % DAY_HOURS] = charge
        held[copy, GAIN] += profit
        time[copy] = hour + 1
        money[0, copy] = -bill * capacity_mwh - fixed_charge
        money[1, copy] = profit
        money[2, copy] = (charge - before) * worth * capacity_mwh
        money[3, copy] = held[copy, GAIN]
        money[4, copy] = potential * capacity_mwh


@_kernel
def fill_observations(shared: Array, seen_net: Array, time: Array, held: Array, out: Array) -> None:
    for copy, hour in enumerate(time):
        for feature in range(shared.shape[1]):
            out[copy, feature] = shared[hour, feature]
        out[copy, _CHARGE_FEATURE] = held[copy, CHARGE]
        out[copy, _NET_LOAD_FEATURE] = seen_net[copy, hour]
