"""Tables of all that a price-taker meets and observes, for every hour of a run at once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.history import recent_throughout
from prosumer_agents.battery.observing.features import PEAK, DayAheadNews
from prosumer_agents.battery.observing.observation import OWN_FEATURES, FeatureInputs, assemble
from prosumer_agents.battery.price_takers import BUY, CAPPED_SELL, Tables
from prosumer_agents.calendar import DAY_HOURS, Calendar
from prosumer_agents.contracts import Array
from prosumer_agents.homes.households import Households, NoisyProfile
from prosumer_agents.homes.meter import floor_of, top_of
from prosumer_env.studies.network.shocks import ShockCalendar
from prosumer_env.studies.prosumers.model import Owners


def net_load_kw(homes: Households, shocks: ShockCalendar, hours: int) -> Array:
    """Each agent's load less its solar as it occurs, as [hour, agent]."""
    steps, factors = np.arange(hours), shocks.factors["load"][:hours]
    if homes.agents_per_bus * len(homes.channels) == 1:  # Its draws come in one call.
        load_kw, solar_kw = (_of_first_agent(part, steps) for part in (homes.load, homes.solar))
        return (load_kw * factors - solar_kw)[:, None] * homes.scale
    if homes.is_noisy:
        return np.array([homes.net_load_kw(step, factors[step]) for step in range(hours)])
    return homes.foreseen_kw(steps, factors).reshape(hours, -1).repeat(homes.per_home, axis=1)


def _of_first_agent(profile: NoisyProfile, steps: Array) -> Array:
    draws = profile.stream.first_draws(len(steps)) if profile.noise else 0.0
    return profile.at(steps)[:, 0] * (1 + profile.noise * draws)


class Quotes(NamedTuple):
    """All that one population is quoted through a run. Arrays end in [bus]."""

    rates: Array
    """The columns of `Tables.prices` but the worth, as [hour, bus, column]."""
    worth: Array
    """What shaping counts for stored energy, as each hour begins."""
    coming_buy: Array | None = None
    """The buying prices that are expected at each hour, as [hours ahead, hour, bus]."""
    day_ahead: DayAheadNews | None = None
    """From the first hour that is observed."""


def rates_of(homes: Households, hours: Array, lmp: Array, published: Array | None) -> Array:
    """`Quotes.rates`, from the market's prices as [hour, every bus]."""
    lmp = lmp[:, homes.channels]
    ahead = None if published is None else published[:, homes.channels]
    _, capped = homes.tariff.prices(hours, lmp, ahead)
    return np.stack([*homes.tariff.billed_prices(hours, lmp, ahead), capped, lmp], axis=-1)


@dataclass(frozen=True)
class Tabulator:
    """Tables have one hour more than the run, since the last observation is of the hour after."""

    features: tuple[str, ...]
    calendar: Calendar
    first: int = 0
    """The first hour that is observed."""

    def for_homes(
        self, owners: Sequence[Owners], quotes: Iterable[Quotes], net_kw: Sequence[Array]
    ) -> Tables:
        """Of loads that are the same in every episode. Buses often have the same homes."""
        loads, parts = list[int](), list[tuple[Array, Array]]()
        for each, by_home in zip(owners, net_kw, strict=True):
            kinds: dict[bytes, int] = {}
            own = [kinds.setdefault(home.tobytes(), len(kinds)) for home in by_home.T]
            loads += [len(parts) + kind for kind in own]
            parts += [
                self.loads(each, by_home[:, [i]]) for i in np.unique(own, return_index=True)[1]
            ]
        net, features = map(np.concatenate, zip(*parts, strict=True))
        return self._tables(owners, quotes, np.array(loads), net, features)

    def for_copies(self, owners: Sequence[Owners], quotes: Iterable[Quotes], copies: int) -> Tables:
        """With room for the load of each agent of each copy, which `loads` gives as it starts."""
        shape = copies * sum(each.count for each in owners), self.calendar.steps + 1
        features = np.zeros((*shape, len(self._names(own=True))), np.float32)
        return self._tables(owners, quotes, np.arange(shape[0]), np.zeros(shape), features)

    def loads(self, owners: Owners, net_kw: Array) -> tuple[Array, Array]:
        """The rows of `Tables.net` and `Tables.load_features`, for loads as [hour, agent]."""
        evidence = self._evidence(owners)._replace(
            net_load_kw=lambda: net_kw[self.first :],
            recent_net_load_kw=lambda: recent_throughout(
                net_kw[:-1].astype(np.float32), self.first
            ),
        )
        features = self._features(evidence, self._names(own=True), net_kw.shape[1])
        return net_kw.T / owners.battery.capacity_kwh, features

    def _names(self, *, own: bool) -> list[str]:
        """The peak is no load's and no fleet's. The fleet's table keeps a column free for it."""
        return [name for name in self.features[1:] if (name in OWN_FEATURES - {PEAK}) == own]

    def _tables(
        self,
        owners: Sequence[Owners],
        quotes: Iterable[Quotes],
        loads: Array,
        net: Array,
        load_features: Array,
    ) -> Tables:
        homes, prices, features = list[tuple[int, int]](), list[Array](), list[Array]()
        for law, (each, quoted) in enumerate(zip(owners, quotes, strict=True)):
            for bus in range(len(each.homes.channels)):
                homes += [(law, len(prices))] * each.homes.agents_per_bus
                rates = np.pad(quoted.rates[:, bus], ((0, 1), (0, 0)))
                prices.append(np.column_stack([rates, quoted.worth[:, bus]]))
                evidence = self._of_fleet(each, quoted, bus)
                features.append(self._features(evidence, self._names(own=False), 1)[0])
        rows = np.column_stack([np.tile(homes, (len(loads) // len(homes), 1)), loads])
        tables = rows, list(map(_terms, owners)), prices, net, load_features, features
        return Tables(*map(np.ascontiguousarray, tables))

    def _evidence(self, owners: Owners) -> FeatureInputs:
        steps = np.arange(self.first, self.calendar.steps + 1)[:, None]
        return FeatureInputs(
            owners.battery, steps, self.calendar.start, peak_kw=lambda: np.zeros(1)
        )

    def _of_fleet(self, owners: Owners, quotes: Quotes, bus: int) -> FeatureInputs:
        """One bus at a time, since a year of every bus's recent days would fill the memory."""
        paid, own = quotes.rates[:, bus, [BUY, CAPPED_SELL], None], np.s_[..., bus : bus + 1]
        evidence = self._evidence(owners)._replace(
            recent_prices=lambda: recent_throughout(paid, self.first)
        )
        if (coming := quotes.coming_buy) is not None:
            evidence = evidence._replace(coming_buy_prices=lambda: coming[own])
        if (ahead := quotes.day_ahead) is not None:
            evidence = evidence._replace(day_ahead=lambda: ahead._replace(prices=ahead.prices[own]))
        return evidence

    def _features(self, evidence: FeatureInputs, names: Sequence[str], count: int) -> Array:
        """As [agent or fleet, hour, feature]."""
        known = assemble(evidence, names)
        table = np.zeros((len(names), self.calendar.steps + 1, count), np.float32)
        for rows, name in zip(table, names, strict=True):
            rows[self.first :] = known[name]
        return table.T


def _terms(owners: Owners) -> list[float]:
    homes, battery = owners.homes, owners.battery
    return [
        floor_of(homes.export_limit_kw, battery.capacity_kwh),
        top_of(homes.import_limit_kw, battery.capacity_kwh),
        battery.capacity_kwh / 1000,
        battery.power_kw / battery.capacity_kwh,
        0.0 if homes.tariff.monthly else homes.tariff.daily_charge / DAY_HOURS,
    ]
