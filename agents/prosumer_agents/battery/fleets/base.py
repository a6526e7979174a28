"""What the two mean fields of a home's battery share: `CycleFleet` and `PeriodicFleet`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from prosumer_agents.battery.behind_meter import Home, Outlook
from prosumer_agents.battery.physics import Battery, Physics
from prosumer_agents.contracts import Array, Response


@dataclass(frozen=True, kw_only=True)
class BatteryResponse(Response, ABC):
    """A response, with each hour's means over the fleet in shares of capacity."""

    capacity_mwh: float
    outlook: Outlook = field(repr=False)
    imports: Array = field(repr=False)
    exports: Array = field(repr=False)
    """The exports, which are negative as the meter reads them."""
    wear: float
    """The cost of wear over the cycle, for each MWh of capacity."""

    def bill(self, outlook: Outlook) -> float:
        """Find what the homes pay over the cycle for this plan, at any prices."""
        hourly = outlook.buy * self.imports + outlook.sell * self.exports
        return self.capacity_mwh * float(hourly.sum())

    @abstractmethod
    def interest(self, best: Self) -> float:
        """Find the interest on the energy held, which makes a cycle's cost the discounted one."""

    def cost_beside(self, best: Self) -> float:
        """Find what the plan costs beyond its demand at the LMP: the tariff's markup, and wear."""
        beyond = self.bill(best.outlook) - float(np.vdot(best.prices, self.demand_mw))
        return beyond + self.capacity_mwh * (self.wear + self.interest(best))


@dataclass(frozen=True)
class BatteryFleet(ABC):
    """Like batteries, in like homes, at one bus."""

    battery: Battery
    count: float
    discount: float
    home: Home = field(default_factory=Home)

    @cached_property
    def physics(self) -> Physics:
        return self.battery.physics()

    @property
    def capacity_mwh(self) -> float:
        return self.battery.capacity_kwh * self.count / 1000

    @property
    def power_mw(self) -> float:
        return self.capacity_mwh * self.physics.limit

    def slope_mw(self, price: Array) -> Array | None:
        slope_mw = steepest_slope_mw(self.physics, self.capacity_mwh, price)
        return slope_mw if self.home.tariff.exposure else np.zeros_like(price)

    @abstractmethod
    def respond(self, prices: Array) -> BatteryResponse: ...


def steepest_slope_mw(physics: Physics, unit_step_mw: float, price: Array) -> Array | None:
    """Bound how fast demand falls with price, if a step of 1 draws `unit_step_mw`."""
    if not physics.fades:
        return None
    return unit_step_mw / (2 * min(physics.charge_fade, physics.discharge_fade) * price)
