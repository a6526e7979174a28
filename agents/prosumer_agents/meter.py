"""Money: what a home's meter reads, and what that costs.

Bills, rewards, scores and planners all call `cost`. Prices are in $/MWh. Readings may be in any
unit of energy, such as shares of a battery's capacity, and a cost is then in price times that unit.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from prosumer_agents.calendar import ONE_DAY
from prosumer_agents.contracts import Array
from prosumer_agents.kernels import formula

Amount = TypeVar("Amount", float, Array)

NO_FLOOR = -1e18
"""The lowest reading of a meter with no export limit. Kernels are compiled without infinities."""


def floor_of(export_limit: float | None, unit: float = 1.0) -> float:
    """The lowest reading under an export limit: −export_limit/unit, or `NO_FLOOR` with none."""
    return NO_FLOOR if export_limit is None else -export_limit / unit


@formula
def reading(net: Amount, floor: float) -> Amount:
    """The meter's reading, x = max(net, floor). Imports are positive.

    Parameters
    ----------
    net
        Load, less solar, plus the battery's draw, in any unit of energy and of any shape.
    floor
        Minus the export limit, in the same unit. Solar beyond that limit is lost.
    """
    return np.maximum(net, floor)


@formula
def cost(buy: Amount, sell: Amount, read: Amount) -> Amount:
    """The bill for a meter reading x: buy·max(x, 0) + sell·min(x, 0).

    With buy = sell = LMP, this is minus the one-stage reward of Feng and Liu (2024). Separate
    prices for imports and exports are this project's extension.

    Parameters
    ----------
    buy, sell
        The prices of imports and of exports, in $/MWh.
    read
        The reading x. In MWh, it gives a bill in dollars. All three arguments broadcast.
    """
    return buy * np.maximum(read, 0.0) + sell * np.minimum(read, 0.0)


@dataclass(frozen=True, eq=False)
class Rate:
    """A price of `lmp`·LMP + `fixed`, where `fixed` is an hourly cycle of whole days."""

    lmp: float = 0.0
    fixed: Array = field(default_factory=lambda: np.zeros(ONE_DAY.steps))

    def at(self, hours: int | Array, lmp: Array) -> Array:
        """The price in $/MWh, shaped like `lmp`.

        `hours` counts from the start of the run. It is one hour, or one for each row of `lmp`.
        """
        fixed = self.fixed[hours % len(self.fixed)]
        return self.lmp * lmp + np.reshape(fixed, np.shape(fixed) + (1,) * (lmp.ndim - 1))

    def equals(self, other: Self) -> bool:
        return self.lmp == other.lmp and np.array_equal(self.fixed, other.fixed)


@dataclass(frozen=True, eq=False)
class Tariff:
    """The prices at which a home imports and exports, and its fixed charge in dollars a day."""

    buy: Rate
    sell: Rate
    daily_charge: float = 0.0

    def prices(self, hours: int | Array, lmp: Array) -> tuple[Array, Array]:
        """The buying price and the selling price in $/MWh, for the arguments of `Rate.at`.

        The selling price is capped at the buying price, which keeps the bill convex in the reading.
        """
        if self.is_wholesale:
            return lmp, lmp
        buy = self.buy.at(hours, lmp)
        return buy, np.minimum(self.sell.at(hours, lmp), buy)

    @cached_property
    def is_linear(self) -> bool:
        """Whether it has one price both ways."""
        return self.buy.equals(self.sell)

    @cached_property
    def is_wholesale(self) -> bool:
        return self.is_linear and self.buy.lmp == 1 and not self.buy.fixed.any()

    def feels_own_load(self, export_limit: float | None) -> bool:
        """Whether, under this limit, a home's bill is anything but linear in its net load."""
        return not self.is_linear or export_limit is not None

    @property
    def exposure(self) -> float:
        """By how much, at most, its prices move with the LMP."""
        return max(abs(self.buy.lmp), abs(self.sell.lmp))

    def on_mean_day(self) -> Self:
        buy, sell = (Rate(r.lmp, ONE_DAY.mean_day(r.fixed)) for r in (self.buy, self.sell))
        return replace(self, buy=buy, sell=sell)


WHOLESALE = Tariff(Rate(1.0), Rate(1.0))
