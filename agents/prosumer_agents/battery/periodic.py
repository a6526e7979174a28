"""The mean field of batteries that meet the same day of hourly prices for ever."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Self

import numpy as np

from prosumer_agents.battery.bellman import Plan, plan_periodic
from prosumer_agents.battery.physics import Battery, Physics
from prosumer_agents.battery.transport import carry_until_periodic
from prosumer_agents.contracts import Array, Response


@dataclass(frozen=True, kw_only=True)
class PeriodicResponse(Response):
    """A response with the plan and the density, as [hour, charge], that lie behind it."""

    plan: Plan = field(repr=False)
    density: Array = field(repr=False)
    interest_mwh: float

    def cost_beside(self, best: Self) -> float:
        """Interest on the energy held, which makes a day's cost that of the discounted problem."""
        return self.interest_mwh * float(np.vdot(self.density, best.plan.value))


@dataclass(frozen=True)
class PeriodicFleet:
    """Like batteries at one bus."""

    battery: Battery
    count: float
    discount: float
    points: int

    @property
    def capacity_mwh(self) -> float:
        return self.battery.capacity_kwh * self.count / 1000

    @property
    def power_mw(self) -> float:
        return self.capacity_mwh * self.battery.physics().limit

    def slope_mw(self, price: Array) -> Array | None:
        return steepest_slope_mw(self.battery.physics(), self.capacity_mwh, price)

    def respond(self, prices: Array) -> PeriodicResponse:
        # Buses that no congestion separates differ only by rounding, and share one solve.
        day = tuple(prices[:, 0].round(9).tolist())
        plan, density, draws, settled = _solve(
            self.battery.physics(), day, self.discount, self.points
        )
        return PeriodicResponse(
            prices=prices,
            demand_mw=self.capacity_mwh * draws[:, None],
            settled=settled,
            plan=plan,
            density=density,
            interest_mwh=(1 - self.discount) * self.capacity_mwh,
        )


def steepest_slope_mw(physics: Physics, unit_step_mw: float, price: Array) -> Array | None:
    """How fast demand falls with price, for a fleet that draws `unit_step_mw` at a step of 1."""
    if not physics.fades:
        return None
    return unit_step_mw / (2 * min(physics.charge_fade, physics.discharge_fade) * price)


@lru_cache(maxsize=16)
def _solve(
    physics: Physics, prices: tuple[float, ...], discount: float, points: int
) -> tuple[Plan, Array, Array, bool]:
    plan = plan_periodic(physics, np.array(prices), discount, points)
    density = np.zeros((len(prices) + 1, points))
    density[0, 0] = 1.0
    draws, settled = carry_until_periodic(physics, plan.steps, density)
    return plan, density[:-1], draws, plan.settled and settled
