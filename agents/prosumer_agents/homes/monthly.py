"""The parts of a tariff that depend on a whole month: peaks, tiers, netting and minimums.

They are laid on the steps of a run or of a meter's file. `ledger.py` turns them into money.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from prosumer_agents.calendar import WEEK_HOURS, Calendar
from prosumer_agents.contracts import Array

BUYING, SELLING = range(2)
"""The two directions in which energy can pass a meter."""
_DECEMBER = 11
_YEAR_MONTHS = 12


class Tiers(NamedTuple):
    """Where the price of energy changes as a month's total grows. Each is [side, period, tier]."""

    rise: Array
    """The change in price at each tier, in $/MWh. It is 0 where a period has fewer tiers."""
    above_kwh: Array
    above_kwh_daily: Array
    """A tier begins at `above_kwh`, plus this for each of the month's days."""


_NO_TIERS = Tiers(*np.zeros((3, 2, 1, 1)))


class Demand(NamedTuple):
    """Charges on a month's peaks. Each costs Σ rise·max(max(peak, floor) − above, 0) a month."""

    rise: Array
    """The change in price at each tier in $/kW, as [charge, tier]. The first tier begins at 0."""
    above_kw: Array
    floor_kw: Array
    """The least peak on which each charge is levied."""
    in_season: Array
    """Whether a charge applies in each month of the year, as [month, charge]."""
    counts: Array
    """Whether a step's import counts toward a charge's peak, as [step, charge].

    For a run, it goes on for a week after the last step, since agents know their tariff's hours.
    """


class Terms(NamedTuple):
    """A `Monthly` in the form that kernels take.

    A month that is covered in part has that part of each sum of money and of each tier's limit.
    """

    step_hours: float
    nets: bool
    """Whether imports and exports are netted over the month."""
    lapses: bool
    """Whether the credit that is left at a year's end is lost. Otherwise it is paid out."""
    month: Array
    """Each step's month, counted from 0."""
    period: Array
    counts: Array
    fixed: Array
    """The dollars that each step bears."""
    prices: Array
    """The prices before any tier, in $/MWh, as [side, period]. Only netting reads them."""
    rise: Array
    above_kwh: Array
    """The total at which each tier of energy begins, as [month, side, period, tier]."""
    demand_rise: Array
    """The change in price at each tier of demand, in $/kW, as [month, charge, tier]."""
    above_kw: Array
    floor_kw: Array
    minimum: Array
    """The least that each month costs, in dollars."""
    yearly_minimum: Array
    """Each month's part of the least that a year costs, in dollars."""
    ends_year: Array
    """Whether each month ends a year, so that credit is settled and the yearly minimum met."""

    def scored_shares(self, first_scored: int) -> Array:
        """Find the share of each month's steps that lie at `first_scored` or later."""
        steps = np.bincount(self.month)
        return np.bincount(self.month[first_scored:], minlength=len(steps)) / steps


@dataclass(frozen=True, eq=False)
class Monthly:
    """What a tariff asks beyond its hourly prices. Sums of money are in dollars.

    Attributes
    ----------
    months
        Each step's month, as `datetime64[M]`.
    days
        Each step's length in days, so that those of a whole day add up to 1.
    period
        Each step's period, for tiers and for netting.
    netted_prices
        If each period is netted over the month, its prices in $/MWh as [side, period].
    starts
        If given, the steps that begin separate bills of one month each, whatever their dates.
    """

    step_hours: float
    months: Array
    days: Array
    period: Array
    tiers: Tiers
    demand: Demand
    netted_prices: Array | None = None
    charge: float = 0.0
    minimum: float = 0.0
    daily_minimum: float = 0.0
    yearly_minimum: float = 0.0
    starts: Sequence[int] | None = None
    credit_lapses: bool = False

    @classmethod
    def plain(cls, calendar: Calendar) -> Self:
        """Lay out the months of a dated run, with nothing to pay for them."""
        months = calendar.dates().astype("datetime64[M]").repeat(calendar.steps_per_day)
        days, period = np.full(len(months), 1 / calendar.steps_per_day), np.zeros(len(months), int)
        hours = np.zeros((_YEAR_MONTHS, 0), bool), np.zeros((len(months), 0), bool)
        demand = Demand(np.zeros((0, 1)), np.zeros((0, 1)), np.zeros(0), *hours)
        return cls(calendar.step_hours, months, days, period, _NO_TIERS, demand)

    def inexact_parts(self) -> list[str]:
        """Name the parts that are billed exactly, but that planners take only approximately."""
        parts = {
            "tiers of energy": self.tiers.rise.any(),
            "netting by the month": self.netted_prices is not None,
            "falling tiers of demand": (self.demand.rise < 0).any(),
            "a minimum": self.has_minimum,
        }
        return [name for name, applies in parts.items() if applies]

    @property
    def has_peaks(self) -> bool:
        return bool(len(self.demand.floor_kw))

    @property
    def has_totals(self) -> bool:
        """Whether the price of energy depends on the month's totals."""
        return self.netted_prices is not None or bool(self.tiers.rise.any())

    @property
    def has_minimum(self) -> bool:
        return bool(self.minimum or self.daily_minimum or self.yearly_minimum)

    @property
    def is_fixed(self) -> bool:
        """Whether nothing that a home does can change these parts."""
        return not (self.has_peaks or self.has_totals or self.has_minimum)

    @cached_property
    def firsts(self) -> Array:
        """The first step of each month that is billed."""
        if self.starts is not None:
            return np.union1d([0], self.starts).astype(int)
        return np.r_[0, np.flatnonzero(np.diff(self.months)) + 1]

    def terms(self, daily_charge: float = 0.0) -> Terms:
        """Restate these parts for the ledger, with the tariff's `daily_charge` in dollars."""
        month_days = (self.months + 1).astype("datetime64[D]") - self.months.astype("datetime64[D]")
        part, of_year = self.days / month_days.astype(int), self.months.astype(int) % _YEAR_MONTHS
        share, days = (np.add.reduceat(each, self.firsts) for each in (part, self.days))
        in_season = np.add.reduceat(part[:, None] * self.demand.in_season[of_year], self.firsts)
        ends_year = (of_year[self.firsts] == _DECEMBER) | (self.starts is not None)
        ends_year[-1] = True
        rise, above_kwh, above_kwh_daily = self.tiers
        return Terms(
            step_hours=float(self.step_hours),
            nets=self.netted_prices is not None,
            lapses=self.credit_lapses,
            month=np.searchsorted(self.firsts, np.arange(len(part)), "right") - 1,
            period=self.period,
            counts=self.demand.counts[: len(part)],
            fixed=self.charge * part + daily_charge * self.days,
            prices=np.zeros((2, 0)) if self.netted_prices is None else self.netted_prices,
            rise=rise,
            above_kwh=np.multiply.outer(share, above_kwh)
            + np.multiply.outer(days, above_kwh_daily),
            demand_rise=in_season[..., None] * self.demand.rise,
            above_kw=self.demand.above_kw,
            floor_kw=self.demand.floor_kw,
            minimum=self.minimum * share + self.daily_minimum * days,
            yearly_minimum=self.yearly_minimum * share / _YEAR_MONTHS,
            ends_year=ends_year,
        )

    def during(self, steps: slice) -> Self:
        """Cut these parts down to a bill of these steps alone."""
        demand = self.demand._replace(counts=self.demand.counts[steps.start :])
        own = self.months[steps], self.days[steps], self.period[steps]
        first, stop, _ = steps.indices(len(self.days))
        starts = self.starts and [each - first for each in self.starts if first <= each < stop]
        return replace(
            self, months=own[0], days=own[1], period=own[2], demand=demand, starts=starts
        )

    def counts_in_month_of(self, step: int, hours: Array) -> Array:
        """Find which charges some hours of a run would count toward in the month of `step`.

        Each hour is taken for the one of the same weekday in that month's first week within the
        run. The result is [hour, charge].
        """
        first = self.firsts[np.searchsorted(self.firsts, step, "right") - 1]
        return np.asarray(self.demand.counts[first + (hours - first) % WEEK_HOURS])

    def peaks_alone(self, counts: Array) -> Terms:
        """Make terms of the demand charges alone, for one whole month with these `counts`."""
        steps = len(counts)
        month = np.full(steps, np.datetime64("2001-04"))
        demand = self.demand._replace(counts=counts, in_season=np.ones_like(self.demand.in_season))
        laid = month, np.full(steps, 30 / steps), np.zeros(steps, int)
        return Monthly(self.step_hours, *laid, _NO_TIERS, demand).terms()

    def apart(self, starts: Sequence[int]) -> Self:
        """Bill the steps from each of `starts` to the next alone, as part of one month."""
        return replace(self, starts=[start for start in starts if start < len(self.days)])

    def scaled(self, size: float) -> Self:
        """Scale the limits and the sums of money for a meter that stands for `size` homes."""
        tiers, demand = self.tiers, self.demand
        return replace(
            self,
            tiers=Tiers(tiers.rise, size * tiers.above_kwh, size * tiers.above_kwh_daily),
            demand=demand._replace(
                above_kw=size * demand.above_kw, floor_kw=size * demand.floor_kw
            ),
            charge=size * self.charge,
            minimum=size * self.minimum,
            daily_minimum=size * self.daily_minimum,
            yearly_minimum=size * self.yearly_minimum,
        )
