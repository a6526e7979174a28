"""Turn a tariff's fields into prices and charges for each step of a run or of a meter's file."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from prosumer_agents.calendar import DAY_HOURS, ONE_DAY, WEEK_DAYS, Calendar
from prosumer_agents.contracts import Array
from prosumer_agents.homes.meter import Rate, Tariff
from prosumer_agents.homes.monthly import Demand, Monthly, Tiers
from prosumer_env.errors import InputError, warn
from prosumer_env.scenarios.alignment import AlignedSeries
from prosumer_env.scenarios.fields import blaming
from prosumer_env.scenarios.files import PriceFile
from prosumer_env.scenarios.forecasts import expected_prices
from prosumer_env.tariffs.fields import DemandFields, TariffFields
from prosumer_env.tariffs.rates import RateFields, Schedule
from prosumer_env.tariffs.times import TIMETABLE, Clock, varies_by_day, varies_by_hour

_SET_START = "Set start, as in start = 2023-01-01."

PricesToRate = Callable[[Array | PriceFile], Rate]
"""A function that turns a timetable or a file of prices into a `Rate`, step by step."""


def for_run(
    fields: TariffFields, key: str, calendar: Calendar, aligned: AlignedSeries, timezone: str | None
) -> Tariff:
    """Build the `Tariff` that homes are billed by over a run. `key` names it in messages."""
    with blaming(f"{key}.urdb"):
        _ = fields.spelled_out
    if calendar.start is None and _has_monthly_parts(fields):
        raise InputError(f"{key} is billed by the month, which needs a dated run. {_SET_START}")
    zone = _zone(fields, key, calendar, timezone)

    def lay(prices: Array | PriceFile) -> Rate:
        if isinstance(prices, PriceFile):
            expecting = aligned.read_as(partial(expected_prices, prices.published))
            return Rate(fixed=aligned.values(prices), expected=expecting.values(prices))
        if not (varies_by_day(prices) or (zone and varies_by_hour(prices))):
            return Rate(fixed=covering(prices, Clock.of_run(ONE_DAY)))
        if calendar.start is None:
            raise InputError(f"months and weekdays need a dated run. {_SET_START}")
        fixed = covering(prices, Clock.of_run(calendar, zone))
        after = Clock.of_run(replace(calendar, days=calendar.days + 1), zone).lay(prices)
        after = after[-DAY_HOURS:]
        after = np.where(np.isnan(after), fixed[-DAY_HOURS:], after)
        return Rate(fixed=fixed, expected=np.r_[fixed, after])

    rates, own = rates_of(fields, f"{key}.", lay, calendar.steps), fields.spelled_out
    fields.warn_of_unpaid_exports(f"{key}.")
    if not _has_monthly_parts(fields):
        return Tariff(*rates, own.daily_charge)
    longer = Clock.of_run(replace(calendar, days=calendar.days + WEEK_DAYS), zone)
    monthly = monthly_of(fields, f"{key}.", longer).during(slice(0, calendar.steps))
    warn_of_two_years(monthly, f"{key}.")
    return Tariff(*rates, own.daily_charge, monthly)


def rates_of(fields: TariffFields, prefix: str, lay: PricesToRate, steps: int) -> tuple[Rate, Rate]:
    """Return the rates for buying and for selling. Messages put `prefix` before each key."""
    fields.warn_of_mistakes(prefix)
    buy, sell = (_rate(rate, prefix + side, lay, steps) for side, rate in fields.sides.items())
    return buy, sell


def covering(prices: Array, clock: Clock) -> Array:
    """Return a timetable's prices as [step], or raise `InputError` if a step has no price."""
    laid = clock.lay(prices)
    for start in clock.shown[np.isnan(laid)][:1].tolist():
        when = f"{start:%H}:00" + (f" on {start:%A %d %B}" if varies_by_day(prices) else "")
        raise InputError(
            f"no period covers {when}. End the list with one that always holds, as in "
            "{ price = 200 }."
        )
    return laid


def reads_hours(fields: TariffFields) -> bool:
    """Check whether any period or demand charge of the tariff depends on the hour of the day.

    If one does, summer time changes the bill.
    """
    tables = [schedule.index for side in _schedules(fields) for schedule in side]
    tables += [charge.timetable() for charge in fields.spelled_out.demand]
    return any(map(varies_by_hour, tables))


def _zone(fields: TariffFields, key: str, calendar: Calendar, timezone: str | None) -> str | None:
    """Return the zone whose summer time the tariff follows, or None for standard time."""
    if not fields.is_local:
        return None
    if timezone and calendar.start:
        return timezone
    remedy = 'Set timezone, as in timezone = "America/Denver".' if calendar.start else _SET_START
    if fields.clock == "local":
        raise InputError(f'{key}.clock = "local" needs a dated run with a timezone. {remedy}')
    if reads_hours(fields):
        warn(
            f"{key}: a URDB record's hours are on the local clock, which this run does not know, "
            f"so they are read with no summer time. {remedy} If that is meant, set clock = "
            '"standard".'
        )
    return None


def _rate(fields: RateFields, key: str, lay: PricesToRate, steps: int) -> Rate:
    parts = []
    for name, price in fields.terms.items():
        with blaming(f"{key}.{name}"):
            parts.append(lay(price if isinstance(price, PriceFile) else Schedule(price).prices))
    longer = {len(part.fixed) for part in parts} - {DAY_HOURS}
    cycle = steps if len(longer) > 1 else max(longer, default=DAY_HOURS)
    taxed, expected = 1 + fields.tax, None
    if any(part.expected is not None for part in parts):
        known = [part.fixed if part.expected is None else part.expected for part in parts]
        expected = taxed * _sum(known, steps + DAY_HOURS)
    fixed = taxed * _sum([part.fixed for part in parts], cycle)
    return Rate(taxed * fields.lmp, fixed, taxed * fields.day_ahead, expected)


def _sum(cycles: Sequence[Array], length: int) -> Array:
    return np.sum([np.resize(cycle, length) for cycle in cycles], axis=0)


def _schedules(fields: TariffFields) -> list[list[Schedule]]:
    return [list(map(Schedule, rate.terms.values())) for rate in fields.sides.values()]


def _has_monthly_parts(fields: TariffFields) -> bool:
    own = fields.spelled_out
    sums = own.monthly_charge, own.monthly_minimum, own.daily_minimum, own.yearly_minimum
    tiers = (p.tiers for side in _schedules(own) for schedule in side for p in schedule.periods)
    return bool(
        own.demand or own.netting == "month" or own.credit_lapses or any(sums) or any(tiers)
    )


def monthly_of(written: TariffFields, prefix: str, clock: Clock) -> Monthly:
    """Build the part of a tariff that is billed by the month, on the steps of `clock`.

    That part is the tiers, demand charges, netting, monthly charge and minimums. A *period* is all
    the hours in which each of the tariff's lists of prices is at the same entry.
    """
    fields = written.spelled_out
    _check_demand_minutes(fields, prefix, clock.step_minutes)
    schedules, taxed = _schedules(fields), [1 + rate.tax for rate in fields.sides.values()]
    entries = np.array([schedule.index.ravel() for side in schedules for schedule in side])
    _, cells, period = np.unique(entries, True, True, axis=1)
    tiers = [
        [row for schedule in side for row in schedule.rises(schedule.index.flat[cell])]
        for side in schedules
        for cell in cells
    ]
    rise, *limits = (column.reshape(2, len(cells), -1) for column in _padded(tiers, 3))
    netted = None
    if fields.netting == "month":
        _require_periods(fields, prefix)
        prices = [sum(schedule.prices.flat[cells] for schedule in side) for side in schedules]
        netted = np.nan_to_num(prices) * np.c_[taxed]
    elif fields.credit_lapses:
        raise InputError(f'{prefix}credit_lapses needs netting = "month". Add it, or remove this.')
    return Monthly(
        step_hours=clock.step_minutes / 60,
        months=clock.months,
        days=clock.days,
        period=clock.lay(period.reshape(TIMETABLE)),
        tiers=Tiers(rise * np.reshape(taxed, (2, 1, 1)), *limits),
        demand=_demand(fields.demand, clock),
        netted_prices=netted,
        charge=fields.monthly_charge,
        minimum=fields.monthly_minimum,
        daily_minimum=fields.daily_minimum,
        yearly_minimum=fields.yearly_minimum,
        credit_lapses=fields.credit_lapses,
    )


def warn_of_two_years(monthly: Monthly, prefix: str) -> None:
    """Warn if what is settled each December splits a span that the utility may take for a year."""
    first, last = monthly.months[[0, -1]].astype("datetime64[Y]")
    starts_late = monthly.months[0] != first.astype("datetime64[M]")
    if monthly.yearly_minimum and first != last and starts_late:
        warn(
            f"{prefix}yearly_minimum (a URDB record's annualmincharge) is met in each calendar "
            f"year, so the months of {first} and of {last} each bear their part of it. A utility "
            "that takes all twelve months together may charge less."
        )


def _demand(charges: Sequence[DemandFields], clock: Clock) -> Demand:
    holds = np.zeros((*TIMETABLE, len(charges)), bool)
    for index, charge in enumerate(charges):
        holds[..., index] = charge.timetable()
    rise, above_kw = _padded([list(charge.rises()) for charge in charges], 2)
    floor_kw = np.array([charge.floor_kw for charge in charges], float)
    in_season = holds.sum(axis=(1, 2)) > 0
    counts = clock.lay(holds) & in_season[clock.months.astype(int) % len(in_season)]
    return Demand(rise, above_kw, floor_kw, in_season, counts)


def _padded(lists: Sequence[Sequence[tuple[float, ...]]], columns: int) -> Iterator[Array]:
    """Yield each column of some lists of rows, as [list, row], with zeros after a short list."""
    table = np.zeros((columns, len(lists), max([1, *map(len, lists)])))
    for index, rows in enumerate(lists):
        table[:, index, : len(rows)] = np.reshape(rows, (-1, columns)).T
    return iter(table)


def _require_periods(fields: TariffFields, prefix: str) -> None:
    for side, rate in fields.sides.items():
        if rate.follows_market or rate.files:
            raise InputError(
                f'{prefix}netting = "month" nets each period at its own price, and {side} has no '
                'periods, since it follows a market or a file. Use "step", with sell = "buy" if '
                "exports earn the hour's price."
            )


def _check_demand_minutes(fields: TariffFields, prefix: str, step_minutes: int) -> None:
    minutes = fields.demand_minutes if fields.demand else None
    said = f"{prefix}demand_minutes (a URDB record's demandwindow) is {minutes or 0:g}"
    if minutes and minutes > step_minutes:
        raise InputError(
            f"{said}, and peaks are taken over single steps of {step_minutes} minutes. Average "
            "the readings over that time, or remove the key."
        )
    if minutes and minutes < step_minutes:
        warn(f"{said}, so steps of {step_minutes} minutes may understate the demand charges.")
