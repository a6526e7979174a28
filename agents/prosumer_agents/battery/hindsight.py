"""The most that price-taking batteries could have earned, had they known the prices."""

import numpy as np

from prosumer_agents.battery.bellman import is_convex, sweep
from prosumer_agents.battery.physics import Physics
from prosumer_agents.contracts import Array

_POINTS = 2001
_POINTS_IF_NOT_CONVEX = 201  # The search is then exhaustive, and costs the square of this.
_ENDS = 9


def best_earnings(physics: Physics, prices: Array, first: Array, last: Array) -> Array:
    """Each battery's best earnings per unit of capacity, from its first to its last charge.

    One backward sweep serves every first charge. Last charges are interpolated between sweeps,
    which are spread both over their range and over their quantiles.
    """
    prices = np.ascontiguousarray(prices)
    convex = is_convex(prices)
    charges = np.linspace(0, 1, _POINTS if convex else _POINTS_IF_NOT_CONVEX)
    shares = np.linspace(0, 1, _ENDS)
    wanted = np.r_[np.quantile(last, shares), last.min() + np.ptp(last) * shares]
    positions = wanted * (len(charges) - 1)
    ends = charges[np.unique(np.r_[np.floor(positions), np.ceil(positions.max())]).astype(int)]
    forfeit = 100 * (np.abs(prices).max() + 1)
    steps, earnings = np.empty((1, len(charges))), np.zeros(len(first))
    for end, hat in zip(ends, np.eye(len(ends)), strict=True):
        value = np.tile(-forfeit * np.abs(charges - end), (2, 1))
        sweep(physics, prices, 1.0, False, convex, value, steps)
        earnings += np.interp(last, ends, hat) * np.interp(first, charges, value[0])
    return earnings
