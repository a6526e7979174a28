"""The mean field of batteries over one day, with a cost on where they end it.

A cyclic cost pulls each battery back to its own starting charge. That charge never changes, so
the fleet is a family of one-dimensional problems, one *cohort* for each start.
"""

from dataclasses import dataclass

import numpy as np

from prosumer_agents.battery.bellman import is_convex, is_smooth, sweep
from prosumer_agents.battery.periodic import steepest_slope_mw
from prosumer_agents.battery.physics import Battery
from prosumer_agents.battery.transport import carry
from prosumer_agents.contracts import Array, Response
from prosumer_agents.kernels import deposit, in_parallel


@dataclass(frozen=True)
class Cohorts:
    """Evenly spaced charges to end the day at, and the density, as [cohort, charge], of each."""

    targets: Array
    start: Array

    @classmethod
    def toward(cls, target: float, density: Array) -> "Cohorts":
        """Every battery aims for the same charge."""
        return cls(np.array([target]), density[None])

    @classmethod
    def cyclic(cls, density: Array, count: int) -> "Cohorts":
        """Every battery aims for the charge that it starts with."""
        charges = np.linspace(0, 1, len(density))
        low, high = charges[density > 1e-9 * density.max()][[0, -1]]
        if low == high:
            return cls.toward(low, density)
        targets, shares = np.linspace(low, high, count), np.zeros(count)
        for charge, mass in zip(charges, density, strict=True):
            deposit(shares, (charge - low) / (high - low), mass)
        start = np.zeros((count, len(density)))
        for row, target, share in zip(start, targets, shares, strict=True):
            deposit(row, target, share)
        return cls(targets, start)


@dataclass(frozen=True)
class OneDayFleet:
    """Like batteries that pay `end_cost`·(charge − target)² for each MWh of capacity."""

    battery: Battery
    count: float
    step_hours: float
    cohorts: Cohorts
    end_cost: float

    @property
    def capacity_mwh(self) -> float:
        return self.battery.capacity_kwh * self.count / 1000

    @property
    def power_mw(self) -> float:
        return self.battery.power_kw * self.count / 1000

    def slope_mw(self, price: Array) -> Array | None:
        physics = self.battery.physics(self.step_hours)
        return steepest_slope_mw(physics, self.capacity_mwh / self.step_hours, price)

    def respond(self, prices: Array) -> Response:
        physics = self.battery.physics(self.step_hours)
        cohorts, points = self.cohorts.start.shape
        draws, end_costs = np.empty((cohorts, len(prices))), np.empty(cohorts)

        def solve(first: int, stop: int) -> None:
            steps, density = np.empty((len(prices), points)), np.empty((2, points))
            for cohort in range(first, stop):
                self._plan(cohort, prices, steps)
                density[0] = self.cohorts.start[cohort]
                draws[cohort] = carry(physics, steps, density)
                end_costs[cohort] = density[len(prices) % 2] @ self._miss(cohort) ** 2

        in_parallel(solve, cohorts)
        demand_mw = draws.sum(0)[:, None] * self.capacity_mwh / self.step_hours
        return Response(prices, demand_mw, end_costs.sum() * self.end_cost * self.capacity_mwh)

    def policy(self, prices: Array) -> Array:
        """The best step, as [cohort, time, charge]."""
        cohorts, points = self.cohorts.start.shape
        policy = np.empty((cohorts, len(prices), points), np.float32)
        steps = np.empty(policy.shape[1:])
        for cohort in range(cohorts):
            policy[cohort] = self._plan(cohort, prices, steps)
        return policy

    def density(self, prices: Array) -> Array:
        """The whole fleet's density under that policy, as [time, charge], to the day's end."""
        physics = self.battery.physics(self.step_hours)
        total = np.zeros((len(prices) + 1, self.cohorts.start.shape[1]))
        density, steps = np.empty_like(total), np.empty_like(total[1:])
        for cohort, start in enumerate(self.cohorts.start):
            density[0] = start
            carry(physics, self._plan(cohort, prices, steps), density)
            total += density
        return total

    def _plan(self, cohort: int, prices: Array, steps: Array) -> Array:
        physics = self.battery.physics(self.step_hours)
        day, miss = np.ascontiguousarray(prices[:, 0]), self._miss(cohort)
        smooth = is_smooth(physics, day)
        carried = np.empty((2, len(miss)))
        carried[:] = -self.end_cost * (2 * miss if smooth else miss**2)
        sweep(physics, day, 1.0, smooth, is_convex(day), carried, steps)
        return steps

    def _miss(self, cohort: int) -> Array:
        points = self.cohorts.start.shape[1]
        miss: Array = np.arange(points) / (points - 1) - self.cohorts.targets[cohort]
        return miss
