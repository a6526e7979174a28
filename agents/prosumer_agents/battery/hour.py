"""One hour of a battery behind a meter: what a step costs, and which step is best.

Energy is in shares of the battery's capacity, and prices are in $/MWh.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.physics import Physics, draw
from prosumer_agents.contracts import Array
from prosumer_agents.kernels import kernel, single
from prosumer_agents.meter import NO_FLOOR, WHOLESALE, Tariff, cost, reading

_ZERO = single(0)


class Outlook(NamedTuple):
    """The hours that a battery plans for."""

    buy: Array
    sell: Array
    net: Array
    """The home's load less its solar, as [hour, sample]. The samples are equally likely."""
    floor: float
    """The lowest that the meter can read."""

    def idle_bill(self) -> float:
        """Over all its hours, with no battery."""
        hourly = cost(self.buy[:, None], self.sell[:, None], reading(self.net, self.floor))
        return float(hourly.mean(axis=1).sum())

    def during(self, hours: slice | Array) -> "Outlook":
        buy, sell, net = (np.ascontiguousarray(part[hours]) for part in self[:3])
        return Outlook(buy, sell, net, self.floor)


@dataclass(frozen=True)
class Home:
    """All that a battery meets but the LMP."""

    tariff: Tariff = WHOLESALE
    net: Array | None = None
    """As in `Outlook`. It may be left out where it cannot affect the battery."""
    floor: float = NO_FLOOR

    def outlook(self, lmp: Array, first_hour: int = 0) -> Outlook:
        buy, sell = self.tariff.prices(first_hour + np.arange(len(lmp)), lmp.astype(float))
        net = np.zeros((len(lmp), 1)) if self.net is None else np.ascontiguousarray(self.net)
        return Outlook(buy, sell, net, self.floor)


@kernel
def step_cost(
    physics: Physics, buy: float, sell: float, net: float, floor: float, step: float
) -> float:
    """The hour's bill under this step, and its wear."""
    read = reading(net + draw(physics, step), floor)
    return cost(buy, sell, read) + physics.wear * max(-step, 0.0)


@kernel
def metered_step(
    at_buy: float, at_sell: float, at_zero: float, to_balance: float, to_floor: float
) -> float:
    """The best step behind a meter, from the best steps at three single prices.

    Those are the buying price, the selling price, and zero, which is what solar beyond the export
    limit earns. The step that balances the meter, and the one that brings it to its floor, are
    the kinks between them. This holds while the hour's cost is convex: 0 ≤ sell ≤ buy.
    """
    spilling = min(to_floor, max(at_zero, _ZERO))  # A battery does not discharge into the limit.
    return max(at_buy, min(to_balance, max(at_sell, spilling)))
