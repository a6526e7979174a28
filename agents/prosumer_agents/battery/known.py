"""What a population knows at a step. Built-in agents, `View` and the environments all ask here.

    From the midnight that begins a day   its forecasts and published prices
    A day ahead                           a tariff's own prices, unless they are published late
    From the start of an hour             the home's own net load
    From the end of an hour               the LMPs, the grid's load and weather, the bill so far

Before the first step, a population knows the `usual` day of the week before the run.
"""

import datetime
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from prosumer_agents.battery.history import PastWeek
from prosumer_agents.battery.physics import Battery, Physics
from prosumer_agents.battery.sessions import Chargers
from prosumer_agents.calendar import DAY_HOURS, Calendar
from prosumer_agents.contracts import Array, State
from prosumer_agents.draws import Stream
from prosumer_agents.errors import DeviceError
from prosumer_agents.homes.accounts import WITH, RunAccounts
from prosumer_agents.homes.households import Households
from prosumer_agents.homes.ledger import IMPORTED, ends_month, peak_at, peaks_kw
from prosumer_agents.homes.meter import Tariff, floor_of, top_of

CROWD_BINS = 10


class Forecast(NamedTuple):
    """The operator's forecast of one day, for the whole grid."""

    net_demand_mw: Array
    """Load less sun, wind and the plants of `grid.availability`, as [hour]."""
    storage_share: float
    """All batteries' power, as a share of the day's mean load."""
    storage_mw: float

    def scaled(self, size: float) -> "Forecast":
        """Give the forecast for a fleet that is `size` times as large."""
        return Forecast(self.net_demand_mw, size * self.storage_share, size * self.storage_mw)


class Operator(Protocol):
    """The market's operator, as agents hear from it. Days and steps count from the run's start."""

    crowd: Array
    """The share of all devices in each of `CROWD_BINS` bins of charge, as the last hour ended."""

    def published(self, day: int) -> Array:
        """Give the prices that were published for a day, as [hour, channel]."""

    def forecast(self, day: int) -> Forecast:
        """Give the forecast on which those prices were cleared."""

    def lmp(self, step: int) -> Array:
        """Give the prices at which an earlier step cleared, by channel."""

    def net_demand_mw(self, step: int) -> float:
        """Give the net demand that occurred in an earlier step."""

    def state(self) -> State:
        """Give the arrays that the operator could not work out again from the run's record."""


class Sources:
    """The sources of one population's knowledge, which hold the whole run.

    Agents never see them. `Known` passes on only as much as may be known at a step.
    """

    def __init__(self, homes: Households, operator: Operator | None, stream: Stream) -> None:
        self.homes, self._operator, self.stream = homes, operator, stream
        self.past_prices = PastWeek(self._paid, (2, len(homes.channels)), np.float64)
        self.past_net_load_kw = PastWeek(homes.net_load_kw, (homes.count,), np.float32)
        self._latest = -1, np.zeros(0)

    def net_load_kw(self, step: int) -> Array:
        """Find each owner's net load. The last is kept, since agents and bills both ask for it."""
        if self._latest[0] != step:
            self._latest = step, self.homes.net_load_kw(step)
        return self._latest[1]

    @property
    def operator(self) -> Operator:
        if self._operator is None:
            raise DeviceError("This view has no market. Use one that a run gave to an agent.")
        return self._operator

    def published(self, step: int) -> Array:
        """Give the prices published for the day of a step, as [hour, bus]."""
        return self.operator.published(step // DAY_HOURS)[:, self.homes.channels]

    def billed_prices(self, step: int, lmp: Array) -> tuple[Array, Array]:
        """Find the buying and selling prices of a step that has cleared at `lmp`, by bus."""
        tariff = self.homes.tariff
        published = self.published(step)[step % DAY_HOURS] if tariff.pays_published else None
        return tariff.billed_prices(step, lmp, published)

    def _paid(self, step: int) -> Array:
        buy, sell = self.billed_prices(step, self.operator.lmp(step)[self.homes.channels])
        return np.array([buy, np.minimum(sell, buy)])


@dataclass(frozen=True, eq=False)
class Known:
    """All that one population knows just before a step clears.

    Attributes
    ----------
    step
        The step that is about to clear, counted from the start of the run.
    charge, bus
        Each battery's charge from 0 to 1, and its column in the arrays of prices.
    past_prices
        The latest LMP for each step of the day, as [step, bus].
    hours_left
        The hours until what is in store is lost, if agents are told of such an end.
    """

    step: int
    calendar: Calendar
    battery: Battery
    charge: Array
    bus: Array
    past_prices: Array
    hours_left: int | None
    _accounts: RunAccounts
    _sources: Sources
    chargers: Chargers | None = None
    """The sessions that are plugged in, if the devices are vehicles."""

    @property
    def hour(self) -> int:
        """The step of the day that is about to clear."""
        return self.step % len(self.past_prices)

    @property
    def day(self) -> int:
        return self.step // len(self.past_prices)

    @property
    def date(self) -> datetime.date | None:
        return self.calendar.date_of(self.step)

    @cached_property
    def physics(self) -> Physics:
        return self.battery.physics()

    @property
    def limits_kw(self) -> tuple[float | None, float | None]:
        """The meter's limit on exports, and its limit on imports."""
        return self._sources.homes.export_limit_kw, self._sources.homes.import_limit_kw

    @property
    def floor(self) -> float:
        """The lowest that the meter can read, in shares of the battery's capacity."""
        return floor_of(self.limits_kw[0], self.battery.capacity_kwh)

    @property
    def top(self) -> float:
        """The highest reading to which a battery may charge, in shares of its capacity."""
        return top_of(self.limits_kw[1], self.battery.capacity_kwh)

    @property
    def net_load_kw(self) -> Array:
        """Each owner's load less its solar, in this step."""
        return self._sources.net_load_kw(self.step)

    @cached_property
    def net(self) -> Array:
        """`net_load_kw`, in shares of the battery's capacity."""
        return self.net_load_kw / self.battery.capacity_kwh

    @property
    def week_of_prices(self) -> PastWeek:
        """What the tariff came to in past hours. Each row is [buying or selling, bus]."""
        return self._sources.past_prices

    @property
    def week_of_net_load_kw(self) -> PastWeek:
        """Each owner's load less its solar in past hours."""
        return self._sources.past_net_load_kw

    @cached_property
    def tariff(self) -> Tariff:
        """The coming 24 hours of the tariff, as a day that repeats."""
        return self._sources.homes.tariff.known_at(self.step)

    @cached_property
    def coming_prices(self) -> tuple[Array, Array]:
        """The coming day's buying and selling prices if the LMPs repeat, as [hour, bus]."""
        hours = np.arange(len(self.past_prices))
        return self.tariff.prices(hours, self.past_prices, self.published_if_paid)

    @property
    def published(self) -> Array:
        """Today's published prices, as [hour, bus]."""
        return self._sources.published(self.step)

    @cached_property
    def published_if_paid(self) -> Array | None:
        """`published` if the tariff passes those prices on, and otherwise None."""
        return self.published if self.tariff.pays_published else None

    @property
    def forecast(self) -> Forecast:
        """The operator's forecast of today."""
        return self._sources.operator.forecast(self.day)

    @property
    def crowd(self) -> Array:
        """The `Operator.crowd`."""
        return self._sources.operator.crowd

    @property
    def forecast_error_mw(self) -> float:
        """By how much the last hour's net demand exceeded its forecast."""
        if not self.step:
            return 0.0
        operator, (day, hour) = self._sources.operator, divmod(self.step - 1, DAY_HOURS)
        forecast_mw = float(operator.forecast(day).net_demand_mw[hour])
        return operator.net_demand_mw(self.step - 1) - forecast_mw

    @property
    def peaks_kw(self) -> Array:
        """The month's peaks so far, or their floors, as [battery, demand charge]."""
        terms, books = self._accounts.month_terms, self._accounts.books[WITH]
        return peaks_kw(terms, books) if terms else np.zeros_like(books)

    @property
    def peak_kw(self) -> Array | None:
        """The import up to which this hour adds no demand charge, or None with no such charge."""
        terms, books = self._accounts.month_terms, self._accounts.books[WITH]
        return peak_at(terms, books, self.step) if terms and len(terms.floor_kw) else None

    @property
    def demand_prices(self) -> Array:
        """What each demand charge asks for its first kW, in $ a month."""
        return self.tariff.monthly.demand.rise[:, 0] if self.tariff.monthly else np.zeros(0)

    @property
    def demand_hours(self) -> Array:
        """Whether each of today's hours counts toward each peak, as [hour, demand charge]."""
        hours, terms = len(self.past_prices), self._accounts.month_terms
        counts = terms.counts if terms else np.zeros((hours, 0), bool)
        return counts[min(self.step - self.hour, len(counts) - hours) :][:hours]

    @property
    def month_import_kwh(self) -> Array | None:
        """Each home's imports so far this month, or None if the tariff has no monthly parts."""
        if (terms := self._accounts.month_terms) is None:
            return None
        is_new = self.step == 0 or ends_month(terms, self.step - 1)
        return self._accounts.books[WITH, :, IMPORTED] * (not is_new)

    def generator(self) -> np.random.Generator:
        """Make a generator of this step's own, which follows from the run's seed."""
        return self._sources.stream.at(self.step)
