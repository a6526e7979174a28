"""The agents that plan each midnight on a forecast: at the published prices, or by bidding.

Both plan for the day played twice, from their present charge to a free end, and keep the first day.
They are this project's.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from prosumer_agents.battery.behind_meter import Home
from prosumer_agents.battery.fleets.cycle import CycleFleet, CycleResponse
from prosumer_agents.battery.policies.tables import Tabulated
from prosumer_agents.battery.view import View
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array

PLANNED_HOURS = 2 * DAY_HOURS
_POINTS = 101


class _PlansAhead(Tabulated):
    """Acts on the value of stored energy in its group's plan, so it still answers its own load.

    `homes_on` gives each group's `Home` on a day of the run, with the net load that is forecast.
    """

    def __init__(self, homes_on: Callable[[int], Sequence[Home]], discount: float) -> None:
        homes = homes_on(0)
        super().__init__(len(homes), _POINTS, by_price=homes[0].net is not None)
        self._homes_on, self._discount = homes_on, discount
        self._plans: Sequence[CycleResponse] = []

    @abstractmethod
    def plans(self, view: View) -> Sequence[CycleResponse]:
        """Each group's, as a day begins."""

    def fleets(self, view: View, stands_for: float = 1.0) -> list[CycleFleet]:
        """Each group's problem as a day begins, from its mean charge."""
        homes, hours = self._homes_on(view.step // DAY_HOURS), planned_hours(view)
        charges = view.charge.reshape(len(homes), -1)
        count, tariff = stands_for * charges.shape[1], view._tariff
        nets = (None if home.net is None else home.net[hours] for home in homes)
        homes = [
            replace(home, tariff=tariff, net=net) for home, net in zip(homes, nets, strict=True)
        ]
        homes = self._under_ceilings(view, homes)
        return [
            CycleFleet(view.battery, count, self._discount, home, first_charge=float(charge))
            for home, charge in zip(homes, charges.mean(axis=1), strict=True)
        ]

    def begin_day(self, view: View) -> None:
        self._plans = self.plans(view)

    def table(self, view: View, group: int) -> Array:
        plan = self._plans[group]
        steps = plan.tables(0, DAY_HOURS, _POINTS, by_price=self._by_price)[0]
        if not self._by_price:  # A table is a little off between its points, and a bid is binding.
            points = np.linspace(0, 1, _POINTS)
            for row, charge, step in zip(steps[:, 0], *plan.path[:2], strict=False):
                row += step - np.interp(charge, points, row)
        return steps


class DayAhead(_PlansAhead):
    """Plans at the published prices, as if it moved none. Home energy managers do this."""

    def plans(self, view: View) -> Sequence[CycleResponse]:
        prices, fleets = view.day_ahead_prices[planned_hours(view)], self.fleets(view)
        buses = np.arange(len(fleets)) * prices.shape[1] // len(fleets)
        return [fleet.respond(prices[:, [bus]]) for fleet, bus in zip(fleets, buses, strict=True)]


class Bidding(_PlansAhead):
    """Follows its part in the equilibrium of all who bid. The market finds that from `fleets`."""

    awarded: Sequence[CycleResponse] = ()
    """The market leaves today's plans here as it publishes the prices."""

    def plans(self, view: View) -> Sequence[CycleResponse]:
        _ = view.day_ahead_prices
        return self.awarded


def planned_hours(view: View) -> Array:
    """The hour of the day that each hour of a plan repeats."""
    return np.arange(min(view.hours_left or PLANNED_HOURS, PLANNED_HOURS)) % DAY_HOURS
