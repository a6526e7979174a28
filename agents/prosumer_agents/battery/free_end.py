"""The most that a battery can earn from empty, knowing all, if what is left is worth nothing."""

from collections.abc import Sequence

import numpy as np

from prosumer_agents.battery.bellman import is_convex, sweep
from prosumer_agents.battery.hour import Outlook
from prosumer_agents.battery.physics import Physics
from prosumer_agents.battery.value_iteration import Tabulated
from prosumer_agents.battery.view import View
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array

_POINTS = 401


def best_from_empty(physics: Physics, outlook: Outlook) -> float:
    """The largest fall in the bill, less wear, for each unit of capacity."""
    return outlook.idle_bill() + float(_solve(physics, outlook, np.empty((1, 1, _POINTS)))[0])


class Foreseeing(Tabulated):
    """Value iteration over each group's outlook, which starts at `first_step` and ends the run."""

    knows_future = True

    def __init__(self, outlooks: Sequence[Outlook], first_step: int, points: int) -> None:
        super().__init__(len(outlooks), points, by_price=False)
        self._outlooks, self._first_step, self._points = outlooks, first_step, points

    def table(self, view: View, group: int) -> Array:
        rest = self._outlooks[group].during(slice(view.step - self._first_step, None))
        steps = np.empty((DAY_HOURS, 1, self._points))
        _solve(view.battery.physics(), rest, steps)
        return steps


def _solve(physics: Physics, outlook: Outlook, steps: Array) -> Array:
    """The first hour's value at each charge. `steps` is left with those of the first hours."""
    value = np.zeros((2, steps.shape[2]))
    sweep(physics, outlook, 1.0, None, is_convex(outlook.sell), value, steps)
    return value[0]
