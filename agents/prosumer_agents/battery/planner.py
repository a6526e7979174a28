"""One battery's best step under its beliefs, written plainly.

A first step fixes the worth of a unit stored, and that worth fixes every later step. Followed
forward, a step that is too large overflows the battery before it empties it, and one that is too
small does the reverse. So the best step is a monotone root, with no cut on the look-ahead.

`lanes.py` finds the same root for many batteries at once, and is tested against this.
"""

import numpy as np

from prosumer_agents.battery.bellman import is_convex, sweep, sweep_until_periodic
from prosumer_agents.battery.physics import (
    LOWEST_PRICE,
    Physics,
    best_step,
    feasible,
    marginal_draw,
)
from prosumer_agents.contracts import Array
from prosumer_agents.kernels import interpolate, kernel

LONGEST_LOOK_AHEAD = 24 * 365
"""Only a battery with nothing to gain stays clear of both bounds for so many hours."""


def plan_exactly(physics: Physics, ahead: Array, charge: float, discount: float) -> float:
    """The best step, given the prices of the next 24 hours and then of the day that repeats."""
    low, high = feasible(physics, charge, -1.0), feasible(physics, charge, 1.0)
    while high - low > 1e-9:
        step = (low + high) / 2
        if _overflows(physics, np.maximum(ahead, LOWEST_PRICE), charge, step, discount):
            high = step
        else:
            low = step
    return (low + high) / 2


def _overflows(physics: Physics, ahead: Array, charge: float, step: float, discount: float) -> bool:
    worth = ahead[0] * marginal_draw(physics, step, step > 0)
    level = charge + step
    for hour in range(1, LONGEST_LOOK_AHEAD):
        worth /= discount
        level += best_step(physics, ahead[hour if hour < 24 else 24 + hour % 24], worth)
        if not 0 <= level <= 1:
            return level > 1
    return step > 0


@kernel
def plan_by_table(
    physics: Physics, ahead: Array, charge: float, discount: float, points: int
) -> float:
    """The same by value iteration on a grid of charge, as in the paper. Any price will do."""
    value, steps = np.zeros((25, points)), np.empty((24, points))
    sweep_until_periodic(physics, ahead[24:], discount, False, 1e-6, value, steps)
    if (ahead[:24] != ahead[24:]).any():
        sweep(physics, ahead[:24], discount, False, is_convex(ahead), value, steps)
    if is_convex(ahead):
        return interpolate(steps[0], charge)
    # The policy may jump, and a step between two good ones can be a bad one.
    return steps[0, round(charge * (points - 1))]


@kernel
def plan_each_by_table(
    physics: Physics,
    beliefs: Array,
    rows: Array,
    charge: Array,
    discount: float,
    points: int,
    agents: Array,
    steps: Array,
) -> None:
    """`plan_by_table` for some agents. `rows` picks each hour ahead from `beliefs`."""
    ahead = np.empty(len(rows))
    for agent in agents:
        for hour in range(len(rows)):
            ahead[hour] = beliefs[rows[hour], agent]
        steps[agent] = plan_by_table(physics, ahead, charge[agent], discount, points)
