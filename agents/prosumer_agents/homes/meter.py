"""Money: what a home's meter reads, and what that costs.

Bills, rewards, scores and planners all call `cost`, and `ledger.py` adds what depends on the month.
Prices are in $/MWh. Readings may be in any unit of energy, such as shares of a battery's capacity,
and a cost is then in price times that unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from prosumer_agents.calendar import ONE_DAY
from prosumer_agents.contracts import Array
from prosumer_agents.homes.monthly import Monthly, Terms
from prosumer_agents.kernels import formula

Amount = TypeVar("Amount", float, Array)

NO_FLOOR = -1e18
"""The lowest reading of a meter with no export limit. Kernels are compiled without infinities."""
NO_TOP = -NO_FLOOR
"""The highest reading of a meter with no import limit."""


def top_of(import_limit: float | None, unit: float = 1.0) -> float:
    """The highest reading to which a battery may charge: import_limit/unit, or `NO_TOP`."""
    return NO_TOP if import_limit is None else import_limit / unit


def floor_of(export_limit: float | None, unit: float = 1.0) -> float:
    """The lowest reading under an export limit: −export_limit/unit, or `NO_FLOOR` with none."""
    return NO_FLOOR if export_limit is None else -export_limit / unit


def above(limit_kw: float, read_kw: Array) -> Array:
    """Count the hourly readings that pass a limit by more than rounding, and the kWh beyond it."""
    over_kw = (read_kw - limit_kw)[read_kw > limit_kw + 1e-6 * (1 + limit_kw)]
    return np.array([over_kw.size, over_kw.sum()])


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
    """A price of `lmp`·LMP + `day_ahead`·published + `fixed`, an hourly cycle of whole days."""

    lmp: float = 0.0
    fixed: Array = field(default_factory=lambda: np.zeros(ONE_DAY.steps))
    day_ahead: float = 0.0
    expected: Array | None = None
    """What agents expect `fixed` to be in each hour, as seen in the day before that hour.

    It covers the run and one day more, and is None where one known day repeats.
    """

    def at(self, hours: int | Array, lmp: Array, published: Array | None = None) -> Array:
        """The price in $/MWh, shaped like `lmp`.

        `hours` counts from the start of the run. It is one hour, or one for each row of `lmp`.
        With no `published` prices the LMP stands for them, as it does under foresight.
        """
        fixed = self.fixed[hours % len(self.fixed)]
        price = (self.lmp * lmp.T + fixed).T
        if self.day_ahead:
            return price + self.day_ahead * (lmp if published is None else published)
        return price

    def equals(self, other: Self) -> bool:
        shares = (self.lmp, self.day_ahead) == (other.lmp, other.day_ahead)
        return shares and np.array_equal(self.fixed, other.fixed)

    def known_at(self, step: int) -> Self:
        """Give the coming 24 hours as agents expect them at `step`, as a day that repeats."""
        if self.expected is None:
            return self
        coming = np.roll(self.expected[step : step + ONE_DAY.steps], step)
        return replace(self, fixed=coming, expected=None)

    def from_hour(self, hour: int) -> Self:
        """Shift the price for a run that begins so many hours later."""
        expected = None if self.expected is None else self.expected[hour:]
        return replace(self, fixed=np.roll(self.fixed, -hour), expected=expected)

    def on_mean_day(self) -> Self:
        return replace(self, fixed=ONE_DAY.mean_day(self.fixed), expected=None)


@dataclass(frozen=True, eq=False)
class Tariff:
    """The prices at which a home imports and exports, its dollars a day, and its monthly parts."""

    buy: Rate
    sell: Rate
    daily_charge: float = 0.0
    monthly: Monthly | None = None

    def prices(
        self, hours: int | Array, lmp: Array, published: Array | None = None
    ) -> tuple[Array, Array]:
        """Find the buying and selling prices in $/MWh, as planners and observations take them.

        The selling price is capped at the buying price, which keeps the cost convex in the reading.
        """
        buy, sell = self.billed_prices(hours, lmp, published)
        return buy, sell if self.is_wholesale else np.minimum(sell, buy)

    def billed_prices(
        self, hours: int | Array, lmp: Array, published: Array | None = None
    ) -> tuple[Array, Array]:
        """Find the buying and selling prices that are billed, for the arguments of `Rate.at`."""
        if self.is_wholesale:
            return lmp, lmp
        return self.buy.at(hours, lmp, published), self.sell.at(hours, lmp, published)

    @cached_property
    def terms(self) -> Terms:
        """The monthly parts in the form that the ledger takes. The tariff must have some."""
        assert self.monthly is not None
        return self.monthly.terms(self.daily_charge)

    @cached_property
    def is_linear(self) -> bool:
        """Whether the tariff has one price both ways, and nothing else that a home can change."""
        return self.buy.equals(self.sell) and not self.feels_month

    @cached_property
    def feels_month(self) -> bool:
        """Whether what a reading costs depends on the month's other readings."""
        return self.monthly is not None and not self.monthly.is_fixed

    @cached_property
    def is_wholesale(self) -> bool:
        is_plain = self.buy.lmp == 1 and not (self.buy.day_ahead or self.buy.fixed.any())
        return self.is_linear and is_plain

    @property
    def pays_published(self) -> bool:
        return bool(self.buy.day_ahead or self.sell.day_ahead)

    def feels_own_load(self, *limits: float | None) -> bool:
        """Whether, under these limits on the meter, a home's net load matters to its battery."""
        return not self.is_linear or any(limit is not None for limit in limits)

    @property
    def exposure(self) -> float:
        """The most by which the tariff's prices move when the market's move by 1."""
        return max(abs(rate.lmp) + abs(rate.day_ahead) for rate in (self.buy, self.sell))

    def inexact_parts(self, buy: Array, sell: Array, in_hindsight: bool = False) -> list[str]:
        """Name the parts that planners take only approximately, at these billed prices.

        A plan `in_hindsight` is exact even where a selling price is above the buying price, unless
        the tariff has monthly parts.
        """
        reasons = self.monthly.inexact_parts() if self.monthly else []
        if (sell > buy + 1e-6).any() and (self.feels_month or not in_hindsight):
            reasons.append("a selling price above the buying price")
        return reasons

    def known_at(self, step: int) -> Self:
        """Give the tariff's coming 24 hours as agents expect them, as a day that repeats."""
        if self.buy.expected is None and self.sell.expected is None:
            return self
        return replace(self, buy=self.buy.known_at(step), sell=self.sell.known_at(step))

    def during(self, hours: slice) -> Self:
        """Cut the tariff down to a run of these hours alone."""
        buy, sell = (rate.from_hour(hours.start) for rate in (self.buy, self.sell))
        return replace(
            self, buy=buy, sell=sell, monthly=self.monthly and self.monthly.during(hours)
        )

    def apart(self, starts: Sequence[int]) -> Self:
        """Bill the hours from each of `starts` to the next alone, as part of one month."""
        return replace(self, monthly=self.monthly and self.monthly.apart(starts))

    def scaled(self, size: float) -> Self:
        """Scale the charges and the limits for a meter that stands for `size` homes."""
        monthly = self.monthly and self.monthly.scaled(size)
        return replace(self, daily_charge=size * self.daily_charge, monthly=monthly)

    def on_mean_day(self) -> Self:
        return replace(self, buy=self.buy.on_mean_day(), sell=self.sell.on_mean_day())


WHOLESALE = Tariff(Rate(1.0), Rate(1.0))
