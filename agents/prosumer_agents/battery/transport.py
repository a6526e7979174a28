"""The transport equation: a density of charge carried forward under a policy.

Each point's mass takes its step and is split between the two points beside where it lands. So
mass is conserved and never negative, whatever the size of the step.
"""

import numpy as np

from prosumer_agents.battery.bellman import MOST_DAYS
from prosumer_agents.battery.physics import Physics, draw
from prosumer_agents.contracts import Array
from prosumer_agents.kernels import deposit, kernel


@kernel
def carry(physics: Physics, steps: Array, density: Array) -> Array:
    """Fill `density` forward from its first row, and return the mean draw at each step."""
    spacing = 1.0 / (density.shape[1] - 1)
    draws = np.zeros(len(steps))
    for time in range(len(steps)):
        now, later = density[time], density[time + 1]
        later[:] = 0.0
        total = 0.0
        for point in range(len(now)):
            if now[point] > 1e-200:  # Fainter mass would underflow, which is very slow.
                step = steps[time, point]
                deposit(later, point * spacing + step, now[point])
                total += now[point] * draw(physics, step)
        draws[time] = total
    return draws


@kernel
def carry_until_periodic(physics: Physics, steps: Array, density: Array) -> tuple[Array, bool]:
    """Repeat the day until the density does. Return the draws, and whether it did."""
    draws = np.zeros(len(steps))
    for day in range(MOST_DAYS):
        draws = carry(physics, steps, density)
        # Halving the update spreads a cycle of several days evenly over its phases.
        weight = 1.0 if day < 30 else 0.5
        change = 0.0
        for point in range(density.shape[1]):
            change += abs(density[-1, point] - density[0, point])
        if change < 1e-9:
            return draws, True
        for point in range(density.shape[1]):
            density[0, point] += weight * (density[-1, point] - density[0, point])
    return draws, False
