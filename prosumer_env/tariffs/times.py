"""The months, weekdays and hours in which a price or a charge holds.

A *timetable* is an array of [month, weekday, hour]. A `Clock` lays one on the steps to be billed.
"""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field

from prosumer_agents.calendar import DAY_HOURS, WEEK_DAYS, Calendar
from prosumer_agents.contracts import Array
from prosumer_env.errors import warn
from prosumer_env.scenarios.fields import Section

TIMETABLE = 12, WEEK_DAYS, DAY_HOURS
DAY_MINUTES = 60 * DAY_HOURS
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_A_MONDAY = date(1970, 1, 5)


def _checked_weekdays(days: object) -> object:
    if days == [1, 2, 3, 4, 5]:
        warn(
            "weekdays count from Monday = 0, so [1, 2, 3, 4, 5] is Tuesday to Saturday. For the "
            'working week, write ["mon", "tue", "wed", "thu", "fri"].'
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


class When(Section):
    """A set of hours, by month, weekday and hour. A condition that is left out always holds."""

    months: list[Annotated[int, Field(ge=1, le=12)]] | None = Field(None, description="From 1")
    weekdays: Annotated[list[int | str], BeforeValidator(_checked_weekdays)] | None = Field(
        None, description='Names such as `"sat"`, or numbers from 0 for Monday'
    )
    hours: list[Annotated[int, Field(ge=0, lt=DAY_HOURS)]] | None = Field(
        None, description="Each hour by its start, from 0"
    )

    def timetable(self) -> Array:
        """Mark the hours that belong to the set, as [month, weekday, hour]."""
        months = self.months and [month - 1 for month in self.months]
        weekdays = self.weekdays and list(map(_weekday, self.weekdays))
        chosen = zip((months, weekdays, self.hours), TIMETABLE, strict=True)
        holds = np.zeros(TIMETABLE, bool)
        holds[np.ix_(*(range(size) if each is None else each for each, size in chosen))] = True
        return holds


class Times(When):
    """A set of hours that may join several `When`s, and so can be any timetable."""

    also: list[When] | None = Field(
        None, description="More `months`, `weekdays` and `hours` that belong to it"
    )

    def timetable(self) -> Array:
        return np.any([super().timetable(), *(each.timetable() for each in self.also or ())], 0)


def varies_by_day(timetable: Array) -> bool:
    return not np.array_equal(timetable, np.broadcast_to(timetable[0, 0], TIMETABLE), True)


def varies_by_hour(timetable: Array) -> bool:
    return not np.array_equal(timetable, np.broadcast_to(timetable[..., :1], TIMETABLE), True)


@dataclass(frozen=True, eq=False)
class Clock:
    """The times of the steps to be billed, on which timetables are laid."""

    billed: Array
    """The start of each step as `datetime64[m]`, on the clock that sets the billing month."""
    shown: Array
    """The start of each step as `datetime64[m]`, on the clock that the timetables follow."""
    step_minutes: int

    @classmethod
    def of_run(cls, calendar: Calendar, zone: str | None = None) -> Self:
        """Make the clock of an hourly run.

        Its billing months are those of the run's own days. With a zone, the hours that timetables
        are read at follow summer time.
        """
        first = calendar.start or _A_MONDAY
        billed = np.datetime64(first, "m") + 60 * np.arange(calendar.steps)
        if zone is None:
            return cls(billed, billed, 60)
        from prosumer_env.series.zones import standard_minutes

        utc = billed - standard_minutes(zone, first.year)
        return cls(billed, utc + offsets_in(zone, utc), 60)

    def lay(self, timetable: Array) -> Array:
        """Look up a timetable's entry for each step, as [step]."""
        return timetable[self._cells]

    @property
    def months(self) -> Array:
        """The billing month of each step, as `datetime64[M]`."""
        return self.billed.astype("datetime64[M]")

    @property
    def days(self) -> Array:
        """Each step's length in days. A day on which the clocks change is one day too."""
        _, day, steps = np.unique(self.billed.astype("datetime64[D]"), False, True, True)
        minutes = self.billed.astype(int) % DAY_MINUTES
        covered = np.full(len(steps), DAY_MINUTES)
        covered[0] -= minutes[0]
        covered[-1] -= DAY_MINUTES - minutes[-1] - self.step_minutes
        return np.asarray(covered / DAY_MINUTES / steps)[day]

    @cached_property
    def _cells(self) -> tuple[Array, Array, Array]:
        months, days, hours = (self.shown.astype(f"datetime64[{unit}]") for unit in "MDh")
        weekdays = (days - np.datetime64(_A_MONDAY)).astype(int) % WEEK_DAYS
        return months.astype(int) % 12, weekdays, hours.astype(int) % DAY_HOURS


def offsets_in(zone: str, utc: Array) -> Array:
    """Return how many minutes a zone's clocks are ahead of UTC at these instants."""
    from prosumer_env.series.zones import find_zone

    def offset(instant: datetime) -> int:
        wall = instant.replace(tzinfo=UTC).astimezone(find_zone(zone))
        return round((wall.replace(tzinfo=None) - instant).total_seconds() / 60)

    day = utc.astype("datetime64[D]")
    midnights = np.arange(day.min(), day.max() + 2).astype("datetime64[m]")
    daily, place = np.array(list(map(offset, midnights.tolist()))), (day - day.min()).astype(int)
    offsets, changing = daily[place], daily[place] != daily[place + 1]
    offsets[changing] = list(map(offset, utc[changing].tolist()))
    return offsets
