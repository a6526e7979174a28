"""Place a run's days on a chart's axis: by date if it has dates, and otherwise by number."""

from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from prosumer_agents.calendar import DAY_HOURS, Calendar
from prosumer_agents.contracts import Array
from prosumer_env.report.charts import Settings, Trace, Week, axes, plain

if TYPE_CHECKING:
    import xarray as xr

WEEK_DAYS = 7
_MOST_PERIODS = 36
_FEWEST_DAYS_BY_MONTH = 90
_DAY_MS = timedelta(days=1) / timedelta(milliseconds=1)
_DATE_FORMAT = "%a %-d %b %Y"


@dataclass(frozen=True)
class DayRange:
    """Consecutive days of an hourly run. They count from 0, and are shown counting from 1."""

    calendar: Calendar
    days: range

    @classmethod
    def of(cls, data: "xr.Dataset") -> Self:
        """Return all the days of a result."""
        start = data["date"].values[0].astype("datetime64[D]").item() if "date" in data else None
        return cls(Calendar(data.sizes["day"], start=start), range(data.sizes["day"]))

    def last(self, days: int) -> Self:
        return type(self)(self.calendar, self.days[-days:])

    @property
    def steps(self) -> slice:
        """The slice of the run's hours that these days cover."""
        return slice(self.days.start * DAY_HOURS, self.days.stop * DAY_HOURS)

    @property
    def title(self) -> str:
        """The title of the time axis."""
        return "Date" if self.calendar.start else "Time (days)"

    def axis(self, *, hourly: bool) -> Settings:
        """Return the settings of the time axis, for values by the hour or by the day."""
        if not self.calendar.start:
            return {}
        return {"type": "date", "hoverformat": _DATE_FORMAT + (", %H:%M" if hourly else "")}

    def daily_axes(self, y: str, yaxis: Settings) -> Settings:
        """Build the layout of a chart of daily values, whose y axis has the title `y`."""
        return axes(self.title, y, xaxis=self.axis(hourly=False), yaxis=yaxis)

    def places(self, *, hourly: bool) -> Settings:
        """Return the start `x0` and the spacing `dx` of a trace's values on the time axis.

        In a run with no dates, a daily value lies at the end of its day.
        """
        day_width = _DAY_MS if self.calendar.start else 1
        first = self.days.start + (not hourly and not self.calendar.start)
        return {"x0": self._start_of(first), "dx": day_width / (DAY_HOURS if hourly else 1)}

    def line(self, name: str, y: ArrayLike, style: Settings, *, hourly: bool = True) -> Trace:
        """Build a line from `y`, which has a value for each hour if `hourly`, or for each day."""
        y = np.asarray(y, float)
        mode = "lines" if len(y) > 1 else "markers"
        trace = {"type": "scatter", "mode": mode, "name": plain(name), "y": y, "line": style}
        return trace | self.places(hourly=hourly)

    def day_label(self, day: int) -> str:
        if not self.calendar.start:
            return f"day {day + 1}"
        return f"{self._date(day).day} {self._date(day):%b %Y}"

    def span_label(self, days: range) -> str:
        if len(days) == 1:
            return self.day_label(days[0])
        if not self.calendar.start:
            return f"days {days[0] + 1} to {days[-1] + 1}"
        first, last = self.day_label(days[0]), self.day_label(days[-1])
        return f"{first.removesuffix(f' {self._date(days[-1]).year}')} to {last}"

    def weeks(self) -> dict[str, Week]:
        """Split these days into weeks, keyed by number from 0 for the run's first seven days.

        Each week's steps count from the first hour of these days, and not of the run.
        """
        return {
            str(days[0] // WEEK_DAYS): Week(
                self.span_label(days),
                (days.start - self.days.start) * DAY_HOURS,
                (days.stop - self.days.start) * DAY_HOURS,
                self._start_of(days.start),
            )
            for days in self._runs(np.array(self.days) // WEEK_DAYS)
        }

    def periods(self) -> tuple[str, dict[str, range]]:
        """Split these days into periods long enough that a bar chart has room for them all.

        It returns the kind of period, such as "day" or "month", and each one's days by its label.
        """
        days = np.array(self.days)
        if len(days) <= _MOST_PERIODS:
            return "day", {self.day_label(day): range(day, day + 1) for day in self.days}
        if self.calendar.start and len(days) >= _FEWEST_DAYS_BY_MONTH:
            months = self._runs(self.calendar.months()[days])
            if len(months) <= _MOST_PERIODS:
                return "month", {f"{self._date(each[0]):%b %Y}": each for each in months}
            years = self._runs(self.calendar.dates()[days].astype("datetime64[Y]"))
            return "year", {str(self._date(each[0]).year): each for each in years}
        weeks = -(-len(days) // (WEEK_DAYS * _MOST_PERIODS))
        spans = self._runs((days - days[0]) // (WEEK_DAYS * weeks))
        return "week" if weeks == 1 else "period", {self.span_label(each): each for each in spans}

    def _runs(self, keys: Array) -> list[range]:
        """Split these days wherever `keys`, which is [day], changes its value."""
        cuts = [0, *(np.flatnonzero(keys[1:] != keys[:-1]) + 1).tolist(), len(keys)]
        return [self.days[first:stop] for first, stop in pairwise(cuts)]

    def _date(self, day: int) -> date:
        found = self.calendar.date_of(day * DAY_HOURS)
        assert found
        return found

    def _start_of(self, day: int) -> str | float:
        return self._date(day).isoformat() if self.calendar.start else day
