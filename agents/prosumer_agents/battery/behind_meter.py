"""One hour of a battery behind a meter: what a step costs, and which step is best.

Energy is in shares of the battery's capacity, and prices are in $/MWh.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.physics import Physics, draw, step_that_draws
from prosumer_agents.contracts import Array
from prosumer_agents.homes.meter import NO_FLOOR, NO_TOP, WHOLESALE, Tariff, cost, reading
from prosumer_agents.homes.monthly import Terms
from prosumer_agents.kernels import kernel, single

_ZERO = single(0)
_FORBIDDING = 10.0


class Outlook(NamedTuple):
    """The hours that a battery plans for. `buy` and `sell` are prices in $/MWh, as [hour]."""

    buy: Array
    sell: Array
    net: Array
    """The home's load less its solar, as [hour, sample]. The samples are equally likely."""
    floor: float
    """The lowest that the meter can read."""

    def idle_bill(self) -> float:
        """Find the expected bill over all the hours with no battery, in $ per MWh of capacity."""
        hourly = cost(self.buy[:, None], self.sell[:, None], reading(self.net, self.floor))
        return float(hourly.mean(axis=1).sum())

    def during(self, hours: slice | Array) -> "Outlook":
        buy, sell, net = (np.ascontiguousarray(part[hours]) for part in self[:3])
        return Outlook(buy, sell, net, self.floor)


class ImportCaps(NamedTuple):
    """One more kink in each hour's cost: a reading above `ceiling` costs `penalty` more."""

    ceiling: Array
    """The reading at each kink, shaped as an outlook's `net`. It is empty with no penalty."""
    penalty: float
    """The price of a reading above the ceiling, beyond its buying price, in $/MWh."""

    def during(self, hours: slice | Array) -> "ImportCaps":
        return (
            ImportCaps(np.ascontiguousarray(self.ceiling[hours]), self.penalty)
            if self.penalty
            else self
        )


NO_CAPS = ImportCaps(np.zeros((0, 1)), 0.0)


def caps_of(
    outlook: Outlook, top: float, ceiling: Array | None = None, penalty: float = 0.0
) -> ImportCaps:
    """Make caps for an import limit `top`, and a `ceiling` by hour whose breach costs `penalty`.

    Load that is above the limit with no battery bears no penalty for that.
    """
    if top < NO_TOP:
        penalty += float(forbidding_penalty(outlook.buy, outlook.sell))
    if not penalty:
        return NO_CAPS
    highest = np.maximum(outlook.net, top)
    return ImportCaps(
        highest if ceiling is None else np.minimum(highest, ceiling[:, None]), float(penalty)
    )


def forbidding_penalty(buy: Array, sell: Array) -> Array:
    """Find a penalty that no gain from trade can outweigh. Hours lie along the last axis."""
    return _FORBIDDING * (np.abs(buy).max(axis=-1) + np.abs(sell).max(axis=-1) + 1)


@dataclass(frozen=True)
class Home:
    """All that a battery plans for apart from the LMP: a tariff, a net load and meter limits."""

    tariff: Tariff = WHOLESALE
    net: Array | None = None
    """The net load, as in `Outlook`. It may be left out where it cannot affect the battery."""
    floor: float = NO_FLOOR
    top: float = NO_TOP
    """The highest reading to which the battery may charge."""
    terms: Terms | None = None
    """The monthly parts of the planned hours, if the planner is to find their best ceilings."""
    ceiling: Array | None = None
    """A given reading to stay under in each hour, at a `penalty` for each unit above it."""
    penalty: float = 0.0

    def caps(self, outlook: Outlook) -> ImportCaps:
        return caps_of(outlook, self.top, self.ceiling, self.penalty)

    def outlook(
        self,
        lmp: Array,
        first_hour: int = 0,
        published: Array | None = None,
        *,
        billed: bool = False,
    ) -> Outlook:
        """Apply the tariff to prices in $/MWh, as [hour], from `first_hour` of the run."""
        hours = first_hour + np.arange(len(lmp))
        pricing = self.tariff.billed_prices if billed else self.tariff.prices
        buy, sell = pricing(hours, lmp.astype(float), published)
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
def steps_that_draw(physics: Physics, draws: Array) -> Array:
    """Apply `step_that_draws` to each of many draws."""
    steps = np.empty_like(draws)
    for agent, wanted in enumerate(draws):
        steps[agent] = step_that_draws(physics, wanted)
    return steps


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
