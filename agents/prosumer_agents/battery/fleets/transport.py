"""The transport equation: a density of charge carried forward under a policy.

Each point's mass takes its step and is split between the two points beside where it lands. So
mass is conserved and never negative, whatever the size of the step.
"""

from prosumer_agents.battery.planning.table import MOST_DAYS
from prosumer_agents.contracts import Array
from prosumer_agents.kernels import deposit, kernel


@kernel
def carry(steps: Array, density: Array) -> None:
    """Carry a density forward through each hour, in place.

        m_{t+1}(j) = mean over samples s of  Σ_i m_t(i)·max(1 − |e_i + a_t(s, i) − e_j|/Δe, 0)

    The points e_i are Δe apart. This is a discrete form of the consistency condition in Feng and
    Liu (2024), slide "MFE Definition".

    Parameters
    ----------
    steps
        The policy a in shares of capacity, as [hour, sample, charge].
    density
        The mass m at each point, as [hour + 1, charge]. Its first row is given.
    """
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
    """Repeat `carry` until Σ|m_24 − m_0| < 1e-9. Return False if `MOST_DAYS` were not enough."""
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
