"""The agents that plan each midnight on a forecast: at the published prices, or by bidding.

Both plan for the day played twice, from their present charge to a free end, and keep the first day.
They are this project's.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from prosumer_agents.battery.behind_meter import Home
from prosumer_agents.battery.fleets.cycle import CycleFleet, CycleResponse
from prosumer_agents.battery.known import Known
from prosumer_agents.battery.policies.tables import Tabulated
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.kernels import interpolate, kernel

PLANNED_HOURS = 2 * DAY_HOURS
_POINTS = 101


class _PlansAhead(Tabulated):
    """Acts on the value of stored energy in its group's plan, so it still answers its own load.

    `homes_on` gives each group's `Home` on a day of the run, with the net load that is forecast.
    For `smoothing`, see `CycleFleet`.
    """

    def __init__(
        self, homes_on: Callable[[int], Sequence[Home]], discount: float, smoothing: float = 0.0
    ) -> None:
        homes = homes_on(0)
        super().__init__(len(homes), _POINTS, by_price=homes[0].net is not None)
        self._homes_on, self._discount, self._smoothing = homes_on, discount, smoothing
        self._plans: Sequence[CycleResponse] = []

    @abstractmethod
    def plans(self, known: Known) -> Sequence[CycleResponse]:
        """Find each group's plan, as a day begins."""

    def fleets(self, known: Known, weight: float = 1.0) -> list[CycleFleet]:
        """Pose each group's problem as a day begins, from its mean charge."""
        homes, hours = self._homes_on(known.day), planned_hours(known)
        charges = known.charge.reshape(len(homes), -1)
        count, tariff = weight * charges.shape[1], known.tariff
        nets = (None if home.net is None else home.net[hours] for home in homes)
        homes = [
            replace(home, tariff=tariff, net=net) for home, net in zip(homes, nets, strict=True)
        ]
        homes = self._under_ceilings(known, homes)
        return [
            CycleFleet(known.battery, count, self._discount, home, float(charge), self._smoothing)
            for home, charge in zip(homes, charges.mean(axis=1), strict=True)
        ]

    def begin_day(self, known: Known) -> None:
        self._plans = self.plans(known)

    def table(self, known: Known, group: int) -> Array:
        plan = self._plans[group]
        if len(known.charge) == self.groups and not self._by_price:  # It never leaves its path.
            return plan.path.steps[:DAY_HOURS, None, None]
        steps = plan.tables(0, DAY_HOURS, _POINTS, by_price=self._by_price)[0]
        if not self._by_price:  # A table is a little off between its points, and a bid is binding.
            _through_path(steps, plan.path.charge, plan.path.steps)
        return steps


class DayAhead(_PlansAhead):
    """Plans at the published prices, as if it moved none. Home energy managers do this."""

    def plans(self, known: Known) -> Sequence[CycleResponse]:
        prices, fleets = known.published[planned_hours(known)], self.fleets(known)
        buses = np.arange(len(fleets)) * prices.shape[1] // len(fleets)
        return [fleet.respond(prices[:, [bus]]) for fleet, bus in zip(fleets, buses, strict=True)]


class Bidder(ABC):
    """A policy that bids. As each day opens, the market takes its `fleets`, and sets `awarded`."""

    groups: int
    awarded: Sequence[CycleResponse] = ()
    """Each group's plan for today, as the market cleared it."""

    @abstractmethod
    def fleets(self, known: Known, weight: float = 1.0) -> Sequence[CycleFleet]:
        """Pose each group's problem as a day begins."""


class Bidding(_PlansAhead, Bidder):
    """Follows its part in the equilibrium of all who bid."""

    def plans(self, known: Known) -> Sequence[CycleResponse]:
        return self.awarded


def planned_hours(known: Known) -> Array:
    """List the hour of the day that each hour of a plan repeats."""
    return np.arange(min(known.hours_left or PLANNED_HOURS, PLANNED_HOURS)) % DAY_HOURS


@kernel
def _through_path(tables: Array, charges: Array, steps: Array) -> None:
    """Shift each hour's table of steps so that it gives the planned step at the planned charge."""
    for hour in range(len(tables)):
        row = tables[hour, 0]
        shift = steps[hour] - interpolate(row, charges[hour])
        for point in range(len(row)):
            row[point] += shift
