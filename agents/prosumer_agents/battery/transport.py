"""The transport equation: a density of charge carried forward under a policy.

Each point's mass takes its step and is split between the two points beside where it lands. So
mass is conserved and never negative, whatever the size of the step.
"""

from prosumer_agents.battery.bellman import MOST_DAYS
from prosumer_agents.contracts import Array
from prosumer_agents.kernels import deposit, kernel


@kernel
def carry(steps: Array, density: Array) -> None:
    """Fill `density` forward from its first row. `steps` is [hour, sample, charge]."""
    spacing, share = 1.0 / (density.shape[1] - 1), 1.0 / steps.shape[1]
    for time in range(len(steps)):
        now, later = density[time], density[time + 1]
        later[:] = 0.0
        for point in range(len(now)):
            if now[point] > 1e-200:  # Fainter mass would underflow, which is very slow.
                for step in steps[time, :, point]:
                    deposit(later, point * spacing + step, share * now[point])


@kernel
def carry_until_periodic(steps: Array, density: Array) -> bool:
    """Repeat the day until the density does, and return whether it did."""
    for day in range(MOST_DAYS):
        carry(steps, density)
        # Halving the update spreads a cycle of several days evenly over its phases.
        weight = 1.0 if day < 30 else 0.5
        change = 0.0
        for point in range(density.shape[1]):
            change += abs(density[-1, point] - density[0, point])
        if change < 1e-9:
            return True
        for point in range(density.shape[1]):
            density[0, point] += weight * (density[-1, point] - density[0, point])
    return False
