"""The mean field of batteries over one day, with a cost on where they end it.

Nothing is random, so the transport equation is solved along its characteristics too: each
*parcel* of the starting density follows the policy, and keeps its mass.
"""

from dataclasses import dataclass

import numpy as np

from prosumer_agents.battery.fleets.base import steepest_slope_mw
from prosumer_agents.battery.known import Known
from prosumer_agents.battery.physics import Battery, Physics, draw
from prosumer_agents.battery.planning.one_day import best_steps, plan_day
from prosumer_agents.battery.population import Policy
from prosumer_agents.contracts import Array, Response, State
from prosumer_agents.kernels import density_of, in_parallel, kernel


@dataclass(frozen=True)
class OneDayFleet:
    """Like batteries that pay `end_cost`·(charge − target)² for each MWh of capacity."""

    battery: Battery
    count: float
    step_hours: float
    start: Array
    """The density on an even grid of charge, as the day starts."""
    target: float | None
    """None if each battery aims for its own starting charge."""
    end_cost: float

    @property
    def physics(self) -> Physics:
        return self.battery.physics(self.step_hours)

    @property
    def capacity_mwh(self) -> float:
        return self.battery.capacity_kwh * self.count / 1000

    @property
    def power_mw(self) -> float:
        return self.battery.power_kw * self.count / 1000

    @property
    def charges(self) -> Array:
        return np.arange(len(self.start)) / (len(self.start) - 1)

    def targets(self, starts: Array) -> Array:
        return starts.copy() if self.target is None else np.full(len(starts), self.target)

    def slope_mw(self, price: Array) -> Array | None:
        return steepest_slope_mw(self.physics, self.capacity_mwh / self.step_hours, price)

    def plan(self, prices: Array) -> Array:
        """The HJB equation's solution, as `plan_day` gives it."""
        return plan_day(self.physics, prices[:, 0], float(self.end_cost), len(self.start))

    def respond(self, prices: Array) -> Response:
        starts, masses = self.charges[self.start > 0], self.start[self.start > 0]
        paths, draws = self.follow(prices, starts)
        demand_mw = (draws @ masses)[:, None] * (self.capacity_mwh / self.step_hours)
        misses = (paths[-1] - self.targets(starts)) ** 2 @ masses
        return Response(prices, demand_mw, float(misses) * self.end_cost * self.capacity_mwh)

    def follow(self, prices: Array, starts: Array) -> tuple[Array, Array]:
        """Each start's charge to the day's end, and its draws, as [time, start]."""
        plan = self.plan(prices)
        paths, draws = np.tile(starts, (len(plan) + 1, 1)), np.empty((len(plan), len(starts)))
        _follow(self.physics, plan, self.targets(starts), paths, draws)
        return paths, draws

    def density(self, prices: Array) -> Array:
        """The fleet's density under these prices, as [time, charge], to the day's end."""
        paths, _ = self.follow(prices, self.charges)
        return np.array([density_of(parcels, self.start, len(self.start)) for parcels in paths])

    def policy(self, prices: Array, start: float) -> Array:
        """The best step, as [time, charge], of a battery that began the day at `start`."""
        charges, plan = self.charges, self.plan(prices)
        targets = self.targets(np.full(len(charges), start))
        cells = np.zeros(len(charges), np.int32)
        steps = np.empty((len(prices), len(charges)))
        for row, chosen in zip(plan, steps, strict=True):
            best_steps(self.physics, row, targets, charges, cells, chosen)
        return steps


class DayPolicy(Policy):
    """Individual batteries, each of which answers a broadcast day of prices from its own charge."""

    def __init__(self, fleet: OneDayFleet, prices: Array, starts: Array) -> None:
        self._physics, self._plan = fleet.physics, fleet.plan(prices)
        self._targets, self._cells = fleet.targets(starts), np.zeros(len(starts), np.int32)

    def steps(self, known: Known) -> Array:
        row, steps = self._plan[known.hour], np.empty(len(known.charge))
        arrays = self._targets, known.charge, self._cells, steps

        def decide(first: int, stop: int) -> None:
            best_steps(self._physics, row, *(array[first:stop] for array in arrays))

        in_parallel(decide, len(steps), grain=1 << 15)
        return steps

    def state(self) -> State:
        return {"cells": self._cells}


@kernel
def _follow(physics: Physics, plan: Array, targets: Array, paths: Array, draws: Array) -> None:
    """Fill `paths` onward from its first row, and `draws`. Both are [time, parcel]."""
    cells, steps = np.zeros(paths.shape[1], np.int32), np.empty(paths.shape[1])
    for time in range(len(plan)):
        best_steps(physics, plan[time], targets, paths[time], cells, steps)
        for parcel, step in enumerate(steps):
            paths[time + 1, parcel] = paths[time, parcel] + step
            draws[time, parcel] = draw(physics, step)
