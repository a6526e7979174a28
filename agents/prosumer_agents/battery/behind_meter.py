"""One hour of a battery behind a meter: what a step costs, and which step is best.

Energy is in shares of the battery's capacity, and prices are in $/MWh.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.physics import Physics, draw, step_that_draws
from prosumer_agents.contracts import Array
from prosumer_agents.kernels import kernel, single
from prosumer_agents.meter import NO_FLOOR, WHOLESALE, Tariff, cost, reading

_ZERO = single(0)


class Outlook(NamedTuple):
    """The hours that a battery plans for. `buy` and `sell` are prices in $/MWh, as [hour]."""

    buy: Array
    sell: Array
    net: Array
    """The home's load less its solar, as [hour, sample]. The samples are equally likely."""
    floor: float
    """The lowest that the meter can read."""

    def idle_bill(self) -> float:
        """The expected bill over all the hours with no battery, in $ per MWh of capacity."""
        hourly = cost(self.buy[:, None], self.sell[:, None], reading(self.net, self.floor))
        return float(hourly.mean(axis=1).sum())

    def during(self, hours: slice | Array) -> "Outlook":
        buy, sell, net = (np.ascontiguousarray(part[hours]) for part in self[:3])
        return Outlook(buy, sell, net, self.floor)


@dataclass(frozen=True)
class Home:
    """A battery's surroundings apart from the LMP: the tariff, net load and export limit."""

    tariff: Tariff = WHOLESALE
    net: Array | None = None
    """As in `Outlook`. It may be left out where it cannot affect the battery."""
    floor: float = NO_FLOOR

    def outlook(self, lmp: Array, first_hour: int = 0, published: Array | None = None) -> Outlook:
        """Apply the tariff to prices in $/MWh, as [hour], from `first_hour` of the run."""
        hours = first_hour + np.arange(len(lmp))
        buy, sell = self.tariff.prices(hours, lmp.astype(float), published)
        net = np.zeros((len(lmp), 1)) if self.net is None else np.ascontiguousarray(self.net)
        return Outlook(buy, sell, net, self.floor)


@kernel
def step_cost(
    physics: Physics, buy: float, sell: float, net: float, floor: float, step: float
) -> float:
    """The cost of one hour under a step a, in $ per MWh of capacity.

        x = max(net + y(a), floor)
        c(a) = buy·max(x, 0) + sell·min(x, 0) + wear·max(−a, 0)

    Here y is the battery's `draw`. `buy` and `sell` are in $/MWh. `net`, `floor` and `step` are
    shares of capacity.
    """
    read = reading(net + draw(physics, step), floor)
    return cost(buy, sell, read) + physics.wear * max(-step, 0.0)


@kernel
def highest_step(physics: Physics, net: float, top: float) -> float:
    """The most that a battery may charge, if that must not take the meter above `top`."""
    return step_that_draws(physics, max(top - net, 0.0))


@kernel
def metered_step(
    at_buy: float, at_sell: float, at_zero: float, to_balance: float, to_floor: float
) -> float:
    """The best step behind a meter, from the best steps at three single prices.

        a = max(at_buy, min(to_balance, max(at_sell, min(to_floor, max(at_zero, 0)))))

    This holds while the hour's cost is convex, that is while 0 ≤ sell ≤ buy. The rule is this
    project's. Every argument is a step, as a share of capacity.

    Parameters
    ----------
    at_buy, at_sell
        The best steps if all energy were traded at the buying price, or at the selling price.
    at_zero
        The best step at a price of zero, which is what solar beyond the export limit earns.
    to_balance, to_floor
        The steps that bring the meter to zero and to its floor: the kinks of the cost.
    """
    spilling = min(to_floor, max(at_zero, _ZERO))  # A battery does not discharge into the limit.
    return max(at_buy, min(to_balance, max(at_sell, spilling)))
