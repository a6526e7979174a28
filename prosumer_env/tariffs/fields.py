"""The fields of a tariff, and the prices that they give on a run's days."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from prosumer_agents.calendar import DAY_HOURS, ONE_DAY, Calendar
from prosumer_agents.contracts import Array
from prosumer_agents.meter import Rate, Tariff
from prosumer_env.errors import InputError
from prosumer_env.scenarios.fields import Number, Section, Size, blaming
from prosumer_env.scenarios.forecasts import PriceFile, expected_prices
from prosumer_env.scenarios.lineup import LineUp
from prosumer_env.scenarios.profiles import SeriesFile

WHOLESALE_NAME = "wholesale"
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def _checked_weekdays(days: object) -> object:
    if days == [1, 2, 3, 4, 5]:
        warnings.warn(
            "weekdays count from Monday = 0, so [1, 2, 3, 4, 5] is Tuesday to Saturday. For the "
            'working week, write ["mon", "tue", "wed", "thu", "fri"].',
            stacklevel=1,
        )
    for day in days if isinstance(days, list) else ():
        _weekday(day)
    return days


def _weekday(day: object) -> int:
    for number, name in enumerate(_WEEKDAYS):
        if day == number or (len(str(day)) > 1 and name.startswith(str(day).lower())):
            return number
    raise ValueError(
        f'{day!r} is no day of the week. Give a name such as "mon", or a number from 0 for Monday '
        "to 6 for Sunday."
    )


class Period(Section):
    """A price, and when it holds. A condition that is left out always holds."""

    price: Number = Field(description="$/MWh")
    months: list[Annotated[int, Field(ge=1, le=12)]] | None = Field(None, description="From 1")
    weekdays: Annotated[list[int | str], BeforeValidator(_checked_weekdays)] | None = Field(
        None, description='Names such as `"sat"`, or numbers from 0 for Monday'
    )
    hours: list[Annotated[int, Field(ge=0, lt=DAY_HOURS)]] | None = Field(
        None, description="Each hour by its start, from 0"
    )

    @property
    def needs_dates(self) -> bool:
        return self.months is not None or self.weekdays is not None

    def holds(self, calendar: Calendar) -> Array:
        """Whether the period applies, as [day, hour]."""
        holds = np.ones((calendar.days, DAY_HOURS), bool)
        if self.hours is not None:
            holds &= np.isin(np.arange(DAY_HOURS), self.hours)
        if self.months is not None:
            holds &= np.isin(calendar.months(), self.months)[:, None]
        if self.weekdays is not None:
            holds &= np.isin(calendar.weekdays(), list(map(_weekday, self.weekdays)))[:, None]
        return holds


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


class RateFields(Section):
    """`lmp`·LMP + `day_ahead`·published + `price`."""

    lmp: Size = Field(0.0, le=1000, description="The share of the LMP that is passed on")
    day_ahead: Size = Field(0.0, le=1000, description="The share of the published price")
    price: Price = Field(
        0.0,
        description="$/MWh: a number, one for each hour, a file, or a list of periods, of which "
        "the first that matches holds",
    )

    def rate(self, calendar: Calendar, lineup: LineUp) -> Rate:
        fixed, expected = _hourly(self.price, calendar, lineup)
        return Rate(self.lmp, fixed, self.day_ahead, expected)


def _hourly(price: Price, calendar: Calendar, lineup: LineUp) -> tuple[Array, Array | None]:
    """A rate's `fixed` and `expected`."""
    if isinstance(price, PriceFile):
        expecting = lineup.read_as(partial(expected_prices, price.published))
        return lineup.values(price), expecting.values(price)
    listed = price if isinstance(price, list) else []
    if not (periods := [item for item in listed if isinstance(item, Period)]):
        return np.zeros(DAY_HOURS) + np.array(price), None
    fixed = _by_period(periods, calendar)
    if not any(period.needs_dates for period in periods):
        return fixed, None
    longer = _holding(periods, replace(calendar, days=calendar.days + 1))
    return fixed, np.r_[fixed, np.where(np.isnan(longer[-1]), longer[-2], longer[-1])]


def _holding(periods: list[Period], days: Calendar) -> Array:
    """The price as [day, hour], with NaN where no period holds."""
    return np.select([p.holds(days) for p in periods], [p.price for p in periods], np.nan)


def _by_period(periods: list[Period], calendar: Calendar) -> Array:
    dated = any(period.needs_dates for period in periods)
    if dated and calendar.start is None:
        raise InputError(
            "months and weekdays need a dated run. Set start, as in start = 2023-01-01."
        )
    days = calendar if dated else ONE_DAY
    prices = _holding(periods, days)
    for day, hour in np.argwhere(np.isnan(prices)):
        when = f"{hour:02}:00" + (
            f" on {days.date_of(int(day) * DAY_HOURS):%A %d %B}" if dated else ""
        )
        raise InputError(
            f"no period covers {when}. End the list with one that always holds, as in "
            "{ price = 200 }."
        )
    return prices.ravel()


class TariffFields(Section):
    """What a home pays to import, and is paid to export."""

    buy: RateFields = Field(description="The price of imports")
    sell: Annotated[
        Annotated[Literal["buy"], Tag("<buy>")] | Annotated[RateFields, Tag("<rate>")],
        Discriminator(lambda value: "<buy>" if isinstance(value, str) else "<rate>"),
    ] = Field(
        default_factory=RateFields,
        description='The price of exports, capped at that of imports. `"buy"` is net metering',
    )
    daily_charge: Number = Field(0.0, description="$ for each home and day")

    def files(self, key: str) -> Iterator[tuple[str, SeriesFile]]:
        for side, rate in ("buy", self.buy), ("sell", self.sell):
            if isinstance(rate, RateFields) and isinstance(rate.price, SeriesFile):
                yield f"{key}.{side}.price", rate.price

    def tariff(self, key: str, calendar: Calendar, lineup: LineUp) -> Tariff:
        with blaming(f"{key}.buy.price"):
            buy = self.buy.rate(calendar, lineup)
        with blaming(f"{key}.sell.price"):
            sell = buy if self.sell == "buy" else self.sell.rate(calendar, lineup)
        return Tariff(buy, sell, self.daily_charge)
