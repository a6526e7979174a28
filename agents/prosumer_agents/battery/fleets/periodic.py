"""The mean field of a repeating day in which like batteries come to differ.

Noise in their homes' load spreads them out, and so can negative prices, at which they take turns.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from prosumer_agents.battery.behind_meter import Outlook
from prosumer_agents.battery.fleets.base import BatteryFleet, BatteryResponse
from prosumer_agents.battery.fleets.transport import carry_until_periodic
from prosumer_agents.battery.physics import Physics, draw
from prosumer_agents.battery.planning.table import Plan, plan_periodic
from prosumer_agents.contracts import Array
from prosumer_agents.homes.meter import reading
from prosumer_agents.kernels import kernel


@dataclass(frozen=True, kw_only=True)
class PeriodicResponse(BatteryResponse):
    """A response with the plan and the density, as [hour, charge], that lie behind it."""

    plan: Plan = field(repr=False)
    density: Array = field(repr=False)

    def interest(self, best: Self) -> float:
        return (1 - self.plan.discount) * float(np.vdot(self.density, best.plan.value))


@dataclass(frozen=True, kw_only=True)
class PeriodicFleet(BatteryFleet):
    """A fleet whose daily value and density are solved on `points` even points of charge."""

    points: int

    def respond(self, prices: Array) -> PeriodicResponse:
        outlook = self.home.outlook(prices[:, 0])
        plan = plan_periodic(
            self.physics, outlook, self.discount, self.points, caps=self.home.caps(outlook)
        )
        density = np.zeros((len(prices) + 1, self.points))
        density[0, 0] = 1.0
        settled = carry_until_periodic(plan.steps, density)
        imports, exports = np.zeros((2, len(plan.steps)))
        discharged = _mean_flows(self.physics, outlook, plan.steps, density, imports, exports)
        idle = reading(outlook.net, outlook.floor).mean(axis=1)
        return PeriodicResponse(
            prices=prices,
            demand_mw=self.capacity_mwh * (imports + exports - idle)[:, None],
            settled=plan.settled and settled,
            capacity_mwh=self.capacity_mwh,
            outlook=outlook,
            imports=imports,
            exports=exports,
            wear=self.physics.wear * discharged,
            plan=plan,
            density=density[:-1],
        )


@kernel
def _mean_flows(
    physics: Physics, outlook: Outlook, steps: Array, density: Array, imports: Array, exports: Array
) -> float:
    """Add up each hour's `imports` and `exports`, and return all that leaves store in the day."""
    hours, samples, points = steps.shape
    discharged = 0.0
    for time in range(hours):
        for point in range(points):
            mass = density[time, point] / samples
            for sample in range(samples if mass > 1e-200 else 0):
                step = steps[time, sample, point]
                read = reading(outlook.net[time, sample] + draw(physics, step), outlook.floor)
                imports[time] += mass * max(read, 0.0)
                exports[time] += mass * min(read, 0.0)
                discharged += mass * max(-step, 0.0)
    return discharged
