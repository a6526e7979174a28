"""The most that a battery can earn from empty, knowing all, if what is left is worth nothing."""

import numpy as np

from prosumer_agents.battery.bellman import is_convex, sweep
from prosumer_agents.battery.hour import Outlook
from prosumer_agents.battery.physics import Physics

_POINTS = 401


def best_from_empty(physics: Physics, outlook: Outlook) -> float:
    """The largest fall in the bill, less wear, for each unit of capacity."""
    value, steps = np.zeros((2, _POINTS)), np.empty((1, 1, _POINTS))
    sweep(physics, outlook, 1.0, None, is_convex(outlook.sell), value, steps)
    return outlook.idle_bill() + float(value[0, 0])
