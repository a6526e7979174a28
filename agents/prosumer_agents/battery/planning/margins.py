"""The marginal price of energy in each month, under tiers or netting.

Each hour is planned at the month's marginal price. It rises while the month's total is beyond a
limit and falls while it is short, which is a primal-dual iteration. That finds the optimum if tiers
rise alike in all periods. A falling tier counts if the home reaches it with no battery.

This use of the method is this project's. Readings are shares of capacity, and prices are $/MWh.
"""

import numpy as np

from prosumer_agents.battery.behind_meter import Outlook
from prosumer_agents.battery.planning.rules import MonthlyCosts
from prosumer_agents.contracts import Array

_SHRINKING, _HASTENING = 3.0, 1.2


class _Share:
    """Numbers from 0 to 1, each of which rises while its excess is positive."""

    def __init__(self, excess: Array) -> None:
        self.value, self._excess, self._haste = 1.0 * (excess > 0), excess, np.ones_like(excess)

    def follow(self, excess: Array, gain: Array) -> float:
        """Move each number with its excess, and return the largest move.

        A battery shifts a month's total only a little, so moves that keep their direction grow.
        """
        is_steady = (excess * self._excess > 0) & (self.value != (excess > 0))
        self._haste = (self._haste * np.where(is_steady, _HASTENING, 1 / _SHRINKING)).clip(1, 1e4)
        before, foreseen = self.value, 2 * excess - self._excess
        self.value, self._excess = (before + self._haste * gain * foreseen / 2).clip(0, 1), excess
        return float(np.abs(self.value - before).max())


class Margins:
    """The marginal prices of one home's months, which improve with each plan.

    Attributes
    ----------
    beyond
        How far the marginal price has passed into each tier, as [month, side, period, tier].
    importing
        Under netting, where each period lies from its selling to its buying price.
    moved
        The largest change in those at the last step.
    """

    def __init__(self, costs: MonthlyCosts) -> None:
        self._costs, self._steps = costs, np.maximum(costs.sums(np.ones(len(costs.idle))), 1)
        self.importing, self.beyond = map(_Share, costs.totals(costs.idle))
        self.moved = 1.0

    def priced(self, outlook: Outlook) -> Outlook:
        """Give each hour of an outlook the marginal prices of its month and its period."""
        costs = self._costs
        weight = costs.weight[costs.terms.month]
        if costs.terms.nets:
            buy, sell = self.netted_prices()
            netted = weight * (sell + self.importing.value * (buy - sell)).ravel()[costs.cell]
            buy, sell = (netted + (1 - weight) * price for price in outlook[:2])
        else:
            added = weight * self._added().swapaxes(0, 1).reshape(2, -1)[:, costs.cell]
            buy, sell = outlook[:2] + added
        return outlook._replace(buy=buy, sell=np.minimum(sell, buy))

    def learn(self, read: Array, stiffness: float) -> None:
        """Move the marginal prices toward those that the totals of these readings call for.

        The gains are those at which the iteration is sure to settle, at this `stiffness`.
        """
        (nets, excess), rise = self._costs.totals(read), self._costs.terms.rise
        steps = self._steps.sum(axis=1).reshape(-1, 1, 1, 1)
        gain = stiffness / steps / np.where(rise > 0, rise, np.inf)
        self.moved = self.beyond.follow(excess, gain)
        if self._costs.terms.nets:
            buy, sell = self.netted_prices()
            gain = stiffness / self._steps / (buy - sell + 1e-9)
            self.moved = max(self.moved, self.importing.follow(nets, gain))

    def netted_prices(self) -> tuple[Array, Array]:
        """Find the marginal prices of a net import and of a surplus, each as [month, period]."""
        buy, sell = (self._costs.prices + self._added()).swapaxes(0, 1)
        return buy, np.minimum(sell, buy)

    def _added(self) -> Array:
        """Find what the tiers add to each price, in $/MWh, as [month, side, period]."""
        return np.asarray((self.beyond.value * self._costs.terms.rise).sum(axis=3))
