"""Actions as departures from self-consumption.

Behind a meter, the best step is often exactly the one that zeroes the meter, or exactly none. A
network cannot hit either, so this mapping gives each a stretch of actions of its own:

    -1 ... -0.4     -0.4 ... -0.3     -0.1 ... 0.1     0.3 ... 0.4     0.4 ... 1
    export          only cover load   self-consume     only store solar    charge from the grid
"""

import numpy as np

from prosumer_agents.battery.physics import Physics, step_that_draws
from prosumer_agents.contracts import Array
from prosumer_agents.kernels import kernel

ACTIONS = ("power", "departure")
"""What an action may mean: a share of the power limit, or a departure."""

_FOLLOWING, _HOLDING, _TRADING = 0.1, 0.3, 0.4


@kernel
def departing_step(physics: Physics, net: float, action: float) -> float:
    """Find the step for an action in [-1, 1], at a net load in shares of capacity."""
    limit, size = physics.limit, abs(action)
    balancing = min(max(step_that_draws(physics, -net), -limit), limit)
    one_way, full = (max(balancing, 0.0), limit) if action > 0 else (min(balancing, 0.0), -limit)
    held = min(max((size - _FOLLOWING) / (_HOLDING - _FOLLOWING), 0.0), 1.0)
    traded = max((size - _TRADING) / (1 - _TRADING), 0.0)
    return balancing + held * (one_way - balancing) + traded * (full - one_way)


@kernel
def departing_steps(physics: Physics, net: Array, actions: Array) -> Array:
    """Apply `departing_step` to each battery."""
    steps = np.empty(len(actions))
    for agent in range(len(actions)):
        steps[agent] = departing_step(physics, net[agent], actions[agent])
    return steps
