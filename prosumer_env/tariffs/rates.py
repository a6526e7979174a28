"""The fields of a price for energy: its forms, its periods and their tiers."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.errors import warn
from prosumer_env.scenarios.fields import Number, Positive, Section, Size
from prosumer_env.scenarios.files import PriceFile
from prosumer_env.tariffs.times import TIMETABLE, Times

NO_PERIOD = -1
_LOOKS_PER_KWH = 1.0
_LOOKS_PER_KWH_ALONE = 5.0
"""The price below which one seems to be per kWh, if it is all that imports cost."""


class Tier(Section):
    """The price once the month's total passes a limit. Give one of the two limits."""

    price: Number = Field(description="$/MWh, in place of the period's")
    above_kwh: Positive | None = Field(None, description="The limit, for a month")
    above_kwh_daily: Positive | None = Field(None, description="The limit, for each of its days")

    @model_validator(mode="after")
    def _has_one_limit(self) -> Self:
        if (self.above_kwh is None) == (self.above_kwh_daily is None):
            raise ValueError("a tier needs either above_kwh or above_kwh_daily. Give one.")
        return self

    def limit_kwh(self, days: int) -> float:
        """Return the month's total at which the tier begins, in a month of `days` days."""
        return (self.above_kwh or 0.0) + days * (self.above_kwh_daily or 0.0)


def _in_order(tiers: list[Tier]) -> list[Tier]:
    if any(a.limit_kwh(n) >= b.limit_kwh(n) for a, b in pairwise(tiers) for n in (28, 31)):
        raise ValueError("each tier's limit must be above the one before. Limits are cumulative.")
    return tiers


class Period(Times):
    """A price, and when it holds. A condition that is left out always holds."""

    price: Number = Field(description="$/MWh")
    tiers: Annotated[list[Tier], AfterValidator(_in_order)] | None = Field(
        None, description="Other prices, as the month's total grows"
    )

    def rises(self) -> Iterator[tuple[float, float, float]]:
        """Yield each tier's increase in price and its two limits, as a row of `Tiers`."""
        before = self.price
        for tier in self.tiers or ():
            yield tier.price - before, tier.above_kwh or 0.0, tier.above_kwh_daily or 0.0
            before = tier.price


def _one_for_each_hour(prices: list[float]) -> list[float]:
    if len(prices) != DAY_HOURS:
        raise ValueError(
            f"there are {len(prices):,} prices, and a day has {DAY_HOURS} hours. Give one for each "
            "hour, a single number, a list of periods, or a file."
        )
    return prices


def _form(price: object) -> str:
    if isinstance(price, list):
        return "<periods>" if any(isinstance(item, dict | Period) for item in price) else "<list>"
    return "<one>" if isinstance(price, int | float | str) else "<file>"


Price = Annotated[
    Annotated[Number, Tag("<one>")]
    | Annotated[list[Number], AfterValidator(_one_for_each_hour), Tag("<list>")]
    | Annotated[list[Period], Tag("<periods>")]
    | Annotated[PriceFile, Tag("<file>")],
    Discriminator(_form),
]


class Schedule:
    """A price of any form, as a list of periods and a timetable of which one holds.

    A file counts as one period, whose price is left at 0.
    """

    def __init__(self, price: Price) -> None:
        listed = price if isinstance(price, list) else []
        self.periods = [item for item in listed if isinstance(item, Period)]
        self.index: Array
        """The first period that holds, or `NO_PERIOD`, as [month, weekday, hour]."""
        if self.periods:
            holds = np.array([period.timetable() for period in self.periods])
            self.index = np.where(holds.any(axis=0), holds.argmax(axis=0), NO_PERIOD)
        else:
            hourly = np.zeros(DAY_HOURS) + np.array(0.0 if isinstance(price, PriceFile) else price)
            prices, index = np.unique(hourly, return_inverse=True)
            self.periods = [Period(price=each) for each in prices.tolist()]
            self.index = np.broadcast_to(index, TIMETABLE)

    @property
    def prices(self) -> Array:
        """The timetable of prices before any tier, with NaN where no period holds."""
        return np.array([*(period.price for period in self.periods), np.nan])[self.index]

    @property
    def listed_prices(self) -> list[float]:
        """The prices of all the periods and of all their tiers."""
        return [each.price for period in self.periods for each in (period, *(period.tiers or ()))]

    def rises(self, index: int) -> list[tuple[float, float, float]]:
        """Return the tiers of the period at `index`, as `Period.rises` gives them."""
        return [] if index == NO_PERIOD else list(self.periods[index].rises())


class RateFields(Section):
    """A price for energy: (1 + `tax`) × (`lmp`·LMP + `day_ahead`·published + `price` + `fee`)."""

    lmp: Size = Field(0.0, le=1000, description="The share of the LMP that is passed on")
    day_ahead: Size = Field(0.0, le=1000, description="The share of the published price")
    price: Price = Field(
        0.0,
        description="$/MWh: a number, one for each hour, a file, or a list of periods, of which "
        "the first that matches holds",
    )
    fee: Price = Field(0.0, description="Added to `price`, in any of its forms")
    tax: Size = Field(0.0, description="A share of all the rest, such as 0.19")

    @property
    def terms(self) -> dict[str, Price]:
        return {"price": self.price, "fee": self.fee}

    @property
    def files(self) -> dict[str, PriceFile]:
        return {name: each for name, each in self.terms.items() if isinstance(each, PriceFile)}

    @property
    def follows_market(self) -> bool:
        return bool(self.lmp or self.day_ahead)

    def warn_of_mistakes(self, key: str, *, buying: bool) -> None:
        """Warn of periods that never hold, prices that look per kWh, and a tax in percent."""
        stands_alone = buying and not (self.follows_market or self.files or self.fee)
        for name, price in self.terms.items():
            schedule = Schedule(price)
            for index in np.setdiff1d(range(len(schedule.periods)), schedule.index):
                warn(
                    f"{key}.{name}.{index} can never hold, since it names no hour that the periods "
                    "before it leave. The first that matches holds, so put narrow periods first."
                )
            largest = max(schedule.listed_prices, key=abs)
            if 0 < abs(largest) < (_LOOKS_PER_KWH_ALONE if stands_alone else _LOOKS_PER_KWH):
                warn(
                    f"{key}.{name}: {largest:g} looks like a price per kWh, but prices are per "
                    f"MWh. If it is, write {1000 * largest:g}."
                )
        if self.tax >= 1:
            warn(f"{key}.tax is a share. For {self.tax:g}%, write {self.tax / 100:g}.")
