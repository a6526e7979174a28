"""What an agent may see as it decides."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from prosumer_agents.battery.known import Known
from prosumer_agents.battery.physics import Battery
from prosumer_agents.calendar import ONE_DAY
from prosumer_agents.contracts import Array
from prosumer_agents.draws import Stream
from prosumer_agents.homes.ledger import IMPORTED, ends_month, peak_at, peaks_kw
from prosumer_agents.homes.meter import WHOLESALE, Tariff


@dataclass(frozen=True)
class View:
    """What a population's agent knows as it decides. It holds no price that is yet to clear.

    Examples
    --------
    >>> from prosumer_env import load_scenario, simulate
    >>> class Noting:
    ...     def act(self, view):
    ...         if view.step == 30:
    ...             print(view.date, view.hour, view.charge.shape, view.past_prices.shape)
    ...         return 0 * view.charge
    >>> result = simulate(load_scenario("ieee14-year", {"days": 2, "split": 0.001}), Noting)
    2020-01-02 6 (66,) (24, 11)
    """

    step: int
    """Hours since the run began."""
    battery: Battery
    charge: Array
    """Each battery's charge, from 0 to 1."""
    bus: Array
    """Each battery's column in `past_prices`."""
    past_prices: Array
    """The latest LMP for each hour of the day, as [hour, bus]."""
    _net_load_kw: Callable[[int], Array] = field(repr=False)
    _stream: Stream = field(repr=False)
    export_limit_kw: float | None = None
    """The most that a home may export."""
    _known: Known = field(
        default_factory=lambda: Known(WHOLESALE, ONE_DAY, np.zeros(1, int)), repr=False
    )
    import_limit_kw: float | None = None
    """No battery charges its meter above this. A step that would is cut short."""

    @property
    def hour(self) -> int:
        """The hour of the day that is about to clear."""
        return self.step % len(self.past_prices)

    @property
    def date(self) -> datetime.date | None:
        """Today's date, if the run is dated."""
        return self._known.calendar.date_of(self.step)

    @property
    def buy_prices(self) -> Array:
        """What imports will cost in the coming day if prices repeat, as `past_prices` lies."""
        return self._coming_prices[0]

    @property
    def sell_prices(self) -> Array:
        """What exports will earn, likewise."""
        return self._coming_prices[1]

    @property
    def net_load_kw(self) -> Array:
        """Each owner's load less its solar, in this hour."""
        return self._net_load_kw(self.step)

    @property
    def recent_buy_prices(self) -> Array:
        """What imports cost in the last 168 hours, in $/MWh, as [hour, bus] and oldest first.

        In a run's first week there are fewer rows.
        """
        return self._known.prices.before(self.step)[:, 0]

    @property
    def recent_sell_prices(self) -> Array:
        """What exports earned in the same hours."""
        return self._known.prices.before(self.step)[:, 1]

    @property
    def recent_net_load_kw(self) -> Array:
        """Each owner's load less its solar in the same hours, as [hour, battery]."""
        return self._known.net_load_kw.before(self.step)

    @property
    def peaks_kw(self) -> Array:
        """The month's peaks so far, or their floors, as [battery, demand charge of the tariff]."""
        ledger = self._known.ledger
        return (
            peaks_kw(ledger.terms, ledger.accounts) if ledger else np.zeros((len(self.charge), 0))
        )

    @property
    def peak_kw(self) -> Array | None:
        """The import up to which this hour adds no demand charge, for each battery. Else None.

        In an hour that no charge counts, it is the highest of `peaks_kw`.
        """
        ledger = self._known.ledger
        if not (ledger and len(ledger.terms.floor_kw)):
            return None
        return peak_at(ledger.terms, ledger.accounts, min(self.step, len(ledger.terms.month) - 1))

    @property
    def demand_prices(self) -> Array:
        """What each demand charge asks for its first kW, in $ a month."""
        monthly = self._known.monthly
        return monthly.demand.rise[:, 0].copy() if monthly else np.zeros(0)

    @property
    def demand_hours(self) -> Array:
        """Whether each of today's hours counts toward each peak, as [hour, demand charge]."""
        if (ledger := self._known.ledger) is None:
            return np.zeros((len(self.past_prices), 0), bool)
        hours, counts = len(self.past_prices), ledger.terms.counts
        return counts[min(self.step - self.hour, len(counts) - hours) :][:hours].copy()

    @property
    def month_import_kwh(self) -> Array | None:
        """Each home's imports so far this month, if its tariff has monthly parts. Else None."""
        if (ledger := self._known.ledger) is None:
            return None
        is_new = self.step == 0 or ends_month(ledger.terms, self.step - 1)
        return ledger.accounts[:, IMPORTED] * (not is_new)

    @property
    def day_ahead_prices(self) -> Array:
        """The prices that were published for today at midnight, in $/MWh, as [hour, bus]."""
        return self._known.published(self.step)

    @property
    def net_demand_forecast_mw(self) -> Array:
        """Today's forecast of the whole grid's load less its sun and wind, as [hour]."""
        return self._known.forecast(self.step).net_demand_mw.copy()

    @property
    def forecast_error_mw(self) -> float:
        """By how much the last hour's net demand exceeded that forecast."""
        return self._known.forecast_error_mw(self.step)

    @property
    def storage_share(self) -> float:
        """The power of all the market's batteries, as a share of today's forecast mean load."""
        return self._known.forecast(self.step).storage_share

    @property
    def hours_left(self) -> int | None:
        """Until what is in store is lost, as at the end of a benchmark's week. Else None."""
        return self._known.hours_left(self.step)

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers of this hour's own, which follow from the run's seed."""
        return self._stream.at(self.step)

    @cached_property
    def _tariff(self) -> Tariff:
        return self._known.tariff(self.step)

    @cached_property
    def _coming_prices(self) -> tuple[Array, Array]:
        hours, published = (
            np.arange(len(self.past_prices)),
            self._known.published_if_paid(self.step),
        )
        return self._tariff.prices(hours, self.past_prices, published)
