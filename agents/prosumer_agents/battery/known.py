"""What a population knows at a step. Built-in agents, `View` and the environments all ask here.

    From the midnight that begins a day   its forecasts and published prices
    A day ahead                           a tariff's own prices, unless they are published late
    From the start of an hour             the home's own net load
    From the end of an hour               the LMPs, the grid's load and weather, the bill so far

Before the first step, a population knows the `usual` day of the week before the run.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from prosumer_agents.battery.history import PastWeek
from prosumer_agents.calendar import DAY_HOURS, Calendar
from prosumer_agents.contracts import Array, State
from prosumer_agents.errors import DeviceError
from prosumer_agents.homes.ledger import Ledger
from prosumer_agents.homes.meter import Tariff
from prosumer_agents.homes.monthly import Monthly


class Forecast(NamedTuple):
    """The operator's forecast of one day, for the whole grid."""

    net_demand_mw: Array
    """Load less sun, wind and the plants of `grid.availability`, as [hour]."""
    storage_share: float
    """All batteries' power, as a share of the day's mean load."""
    storage_mw: float


class Operator(Protocol):
    """Those who run the day-ahead market. Days and steps count from the start of the run."""

    def published(self, day: int) -> Array:
        """The day's prices, as [hour, channel]."""

    def forecast(self, day: int) -> Forecast: ...

    def net_demand_mw(self, step: int) -> float:
        """As it occurred."""

    def state(self) -> State:
        """What it could not work out again from the run's record."""


@dataclass(eq=False)
class Known:
    """One population's knowledge. Each method takes the step that is about to clear."""

    _tariff: Tariff
    calendar: Calendar
    channels: Array
    ends: bool = False
    """Whether agents are told that the run ends, and that what they have left is then lost."""
    operator: Operator | None = None
    ledger: Ledger | None = None
    """Its homes' accounts, if the tariff has monthly parts."""

    def __post_init__(self) -> None:
        self._past: tuple[PastWeek, PastWeek] | None = None

    def look_back_on(self, lmp: Array, net_load_kw: Callable[[int], Array], count: int) -> None:
        """`lmp` is a run's own record, as [step, channel], which fills as the run goes on."""
        self._lmp, buses = lmp, len(self.channels)
        self._past = (
            PastWeek(self._paid, (2, buses), np.float64),
            PastWeek(net_load_kw, (count,), np.float32),
        )

    @property
    def prices(self) -> PastWeek:
        """What the tariff came to, as [buying or selling, bus]."""
        return self._trails[0]

    @property
    def net_load_kw(self) -> PastWeek:
        """By battery."""
        return self._trails[1]

    def tariff(self, step: int) -> Tariff:
        """The coming 24 hours of the tariff, as a day that repeats."""
        return self._tariff.known_at(step)

    def published(self, step: int) -> Array:
        """Today's published prices, as [hour, bus]."""
        return self._operator.published(step // DAY_HOURS)[:, self.channels]

    def published_if_paid(self, step: int) -> Array | None:
        """`published`, for a tariff that has a use for it."""
        return self.published(step) if self._tariff.pays_published else None

    def rates(self, step: int, lmp: Array) -> tuple[Array, Array]:
        """The buying and selling prices of a step that has cleared at `lmp`, as [bus]."""
        return self._tariff.prices(step, lmp, self._published_for(step))

    def billed_rates(self, step: int, lmp: Array) -> tuple[Array, Array]:
        """`rates`, with no cap on the selling price."""
        return self._tariff.billed_prices(step, lmp, self._published_for(step))

    @property
    def monthly(self) -> Monthly | None:
        """The tariff's monthly parts, which are fixed in advance."""
        return self._tariff.monthly

    def forecast(self, step: int) -> Forecast:
        return self._operator.forecast(step // DAY_HOURS)

    def forecast_error_mw(self, step: int) -> float:
        """By how much the last hour's net demand exceeded its forecast."""
        if not step:
            return 0.0
        forecast_mw = self.forecast(step - 1).net_demand_mw[(step - 1) % DAY_HOURS]
        return self._operator.net_demand_mw(step - 1) - float(forecast_mw)

    def hours_left(self, step: int) -> int | None:
        return self.calendar.steps - step if self.ends else None

    def _published_for(self, step: int) -> Array | None:
        today = self.published_if_paid(step)
        return None if today is None else today[step % DAY_HOURS]

    def _paid(self, step: int) -> Array:
        return np.array(self.rates(step, self._lmp[step, self.channels]))

    @property
    def _trails(self) -> tuple[PastWeek, PastWeek]:
        if self._past is None:
            raise DeviceError("This view has no history. Use one that a run gave to an agent.")
        return self._past

    @property
    def _operator(self) -> Operator:
        if self.operator is None:
            raise DeviceError("This view has no day-ahead market. Use one that a run gave you.")
        return self.operator
