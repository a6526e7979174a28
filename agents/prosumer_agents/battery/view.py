"""What a user's agent may see as it decides. It is the public face of `Known`."""

import datetime
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from prosumer_agents.battery.known import Known
from prosumer_agents.battery.physics import Battery
from prosumer_agents.contracts import Array

_SHARED_FIELDS = ("step", "battery", "charge", "bus", "past_prices")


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
    """Each agent's battery. A vehicle's is a nominal one of 60 kWh, with its charger's power."""
    charge: Array
    """Each battery's charge, from 0 to 1."""
    bus: Array
    """Each battery's column in `past_prices`."""
    past_prices: Array
    """The latest LMP for each hour of the day, as [hour, bus]."""
    export_limit_kw: float | None
    """The most that a home may export."""
    import_limit_kw: float | None
    """No battery charges its meter above this. A step that would is cut short."""
    _given: Known = field(repr=False)

    @property
    def hour(self) -> int:
        """The hour of the day that is about to clear."""
        return self._known.hour

    @property
    def date(self) -> datetime.date | None:
        """Today's date, if the run is dated."""
        return self._known.date

    @property
    def buy_prices(self) -> Array:
        """What imports will cost in the coming day if the LMPs repeat, in $/MWh, as [hour, bus]."""
        return self._known.coming_prices[0]

    @property
    def sell_prices(self) -> Array:
        """What exports will earn in the coming day if the LMPs repeat, as [hour, bus]."""
        return self._known.coming_prices[1]

    @property
    def net_load_kw(self) -> Array:
        """Each owner's load less its solar, in this hour."""
        return self._known.net_load_kw.copy()

    @property
    def recent_buy_prices(self) -> Array:
        """What imports cost in the last 168 hours, in $/MWh, as [hour, bus] and oldest first.

        In a run's first week there are fewer rows.
        """
        return self._known.week_of_prices.before(self.step)[:, 0]

    @property
    def recent_sell_prices(self) -> Array:
        """What exports earned in the last 168 hours, in $/MWh, as [hour, bus] and oldest first."""
        return self._known.week_of_prices.before(self.step)[:, 1]

    @property
    def recent_net_load_kw(self) -> Array:
        """Each owner's load less its solar in the last 168 hours, as [hour, battery]."""
        return self._known.week_of_net_load_kw.before(self.step)

    @property
    def peaks_kw(self) -> Array:
        """The month's peaks so far, or their floors, as [battery, demand charge of the tariff]."""
        return self._known.peaks_kw

    @property
    def peak_kw(self) -> Array | None:
        """The import up to which this hour adds no demand charge, for each battery.

        It is None under a tariff with no demand charge. In an hour that no charge counts, it is the
        highest of `peaks_kw`.
        """
        return self._known.peak_kw

    @property
    def demand_prices(self) -> Array:
        """What each demand charge asks for its first kW, in $ a month."""
        return self._known.demand_prices.copy()

    @property
    def demand_hours(self) -> Array:
        """Whether each of today's hours counts toward each peak, as [hour, demand charge]."""
        return self._known.demand_hours.copy()

    @property
    def month_import_kwh(self) -> Array | None:
        """Each home's imports so far this month, or None if its tariff has no monthly parts."""
        return self._known.month_import_kwh

    @property
    def day_ahead_prices(self) -> Array:
        """The prices that were published for today at midnight, in $/MWh, as [hour, bus]."""
        return self._known.published

    @property
    def net_demand_forecast_mw(self) -> Array:
        """Today's forecast of the whole grid's load less its sun and wind, as [hour]."""
        return self._known.forecast.net_demand_mw.copy()

    @property
    def forecast_error_mw(self) -> float:
        """By how much the last hour's net demand exceeded that forecast."""
        return self._known.forecast_error_mw

    @property
    def storage_share(self) -> float:
        """The power of all the market's batteries, as a share of today's forecast mean load."""
        return self._known.forecast.storage_share

    @property
    def hours_left(self) -> int | None:
        """The hours until what is in store is lost, as at a benchmark week's end, or else None."""
        return self._known.hours_left

    @property
    def session_hours_left(self) -> Array | None:
        """The hours from this one's start until each vehicle leaves, or None for batteries.

        It is 0 for a vehicle that is unplugged. Where two sessions overlap, it is the later one's.
        """
        return None if (own := self._known.chargers) is None else own.hours_left.max(axis=1)

    @property
    def session_kwh_left(self) -> Array | None:
        """The energy that each vehicle must still take before it leaves, or None for batteries."""
        own, nominal_kwh = self._known.chargers, self.battery.capacity_kwh
        return None if own is None else nominal_kwh * own.missing.sum(axis=1)

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers of this hour's own, which follow from the run's seed."""
        return self._known.generator()

    @cached_property
    def _known(self) -> Known:
        return known_in(self)


def view_of(known: Known) -> View:
    """Show a user's agent what its population knows."""
    seen = known.step, known.battery, known.charge, known.bus, known.past_prices
    return View(*seen, *known.limits_kw, known)


def known_in(view: View) -> Known:
    """Find what a view shows, with any fields that a user changed by `dataclasses.replace`."""
    given = view._given
    changed = {n: own for n in _SHARED_FIELDS if (own := getattr(view, n)) is not getattr(given, n)}
    return replace(given, **changed) if changed else given
