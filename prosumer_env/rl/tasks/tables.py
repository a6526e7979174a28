"""Tables of all that a price-taker meets and observes, for every hour of a run at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from prosumer_agents.battery.history import Recent, recent_throughout
from prosumer_agents.battery.observing.observation import OWN_FEATURES, assemble
from prosumer_agents.battery.physics import Battery
from prosumer_agents.battery.price_takers import BUY, LMP, SELL, WORTH, Tables
from prosumer_agents.calendar import DAY_HOURS, Calendar
from prosumer_agents.contracts import Array
from prosumer_agents.households import Households, NoisyProfile
from prosumer_agents.meter import floor_of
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


@dataclass(frozen=True)
class Tabulator:
    """Tables have one hour more than the run, since the last observation is of the hour after."""

    features: tuple[str, ...]
    calendar: Calendar
    first: int = 0
    """The first hour that is observed."""

    def for_homes(self, owners: Sequence[Owners], lmp: Array, net_kw: Sequence[Array]) -> Tables:
        """Of loads that are the same in every episode. Buses often have the same homes."""
        loads, nets, features = list[int](), list[Array](), list[Array]()
        for each, by_home in zip(owners, net_kw, strict=True):
            kinds: dict[bytes, int] = {}
            own = [kinds.setdefault(home.tobytes(), len(kinds)) for home in by_home.T]
            loads += [len(nets) + kind for kind in own]
            for home in np.unique(own, return_index=True)[1]:
                net, seen = self.loads(each, by_home[:, [home]])
                nets.append(net[0])
                features.append(seen[0])
        return self._tables(owners, lmp, None, np.array(loads), np.array(nets), np.array(features))

    def for_copies(
        self, owners: Sequence[Owners], lmp: Array, day_before: Array, copies: int
    ) -> Tables:
        """With room for the load of each agent of each copy, which `loads` gives as it starts."""
        shape = copies * sum(each.count for each in owners), self.calendar.steps + 1
        features = np.zeros((*shape, len(self._names(own=True))), np.float32)
        return self._tables(owners, lmp, day_before, np.arange(shape[0]), np.zeros(shape), features)

    def loads(self, owners: Owners, net_kw: Array) -> tuple[Array, Array]:
        """The rows of `Tables.net` and `Tables.load_features`, for loads as [hour, agent]."""
        evidence = _Throughout(owners.battery, self._steps, self.calendar, self.first, net_kw)
        return net_kw.T / owners.battery.capacity_kwh, self._features(evidence, own=True)

    @property
    def _steps(self) -> Array:
        return np.arange(self.first, self.calendar.steps + 1)[:, None]

    def _names(self, *, own: bool) -> list[str]:
        return [name for name in self.features[1:] if (name in OWN_FEATURES) == own]

    def _tables(
        self,
        owners: Sequence[Owners],
        lmp: Array,
        day_before: Array | None,
        loads: Array,
        net: Array,
        load_features: Array,
    ) -> Tables:
        fleets = [(law, bus) for law, each in enumerate(owners) for bus in each.homes.channels]
        parts = (self._fleet(owners[law], lmp, day_before, bus) for law, bus in fleets)
        prices, features = map(np.array, zip(*parts, strict=True))
        homes = [
            (law, fleet)
            for fleet, (law, _) in enumerate(fleets)
            for _ in range(owners[law].homes.agents_per_bus)
        ]
        rows = np.column_stack([np.tile(homes, (len(loads) // len(homes), 1)), loads])
        tables = rows, list(map(_terms, owners)), prices, net, load_features, features
        return Tables(*map(np.ascontiguousarray, tables))

    def _fleet(
        self, owners: Owners, lmp: Array, day_before: Array | None, bus: int
    ) -> tuple[Array, Array]:
        """One bus's prices, and the features that its homes share."""
        tariff, hours = owners.homes.tariff, np.arange(self.calendar.steps)
        paid = np.column_stack(tariff.prices(hours, lmp[hours, bus]))
        if day_before is None:
            expected = np.r_[np.zeros((DAY_HOURS, 2)), paid]
        else:
            day_earlier = np.r_[day_before[:, bus], lmp[hours, bus]]
            expected = np.column_stack(tariff.prices(np.arange(len(day_earlier)), day_earlier))
        coming = sliding_window_view(expected, DAY_HOURS, axis=0)
        prices = np.zeros((len(hours) + 1, 4))
        prices[:-1, [BUY, SELL]], prices[:-1, LMP] = paid, lmp[hours, bus]
        prices[:, WORTH] = coming.mean(axis=(1, 2))
        evidence = _Throughout(
            owners.battery, self._steps, self.calendar, self.first, paid, coming[:, 0].T
        )
        return prices, self._features(evidence, own=False)[0]

    def _features(self, evidence: "_Throughout", *, own: bool) -> Array:
        """As [agent or fleet, hour, feature]."""
        names, count = self._names(own=own), evidence.series.shape[1] if own else 1
        known = assemble(evidence, names)
        table = np.zeros((len(names), self.calendar.steps + 1, count), np.float32)
        for rows, name in zip(table, names, strict=True):
            rows[self.first :] = known[name]
        return table.T


@dataclass
class _Throughout:
    """The `Evidence` of every hour from `first` on, for some homes or for one fleet."""

    battery: Battery
    step: int | Array
    calendar: Calendar
    first: int
    series: Array
    """The homes' net loads as [hour, agent], or the fleet's prices as [hour, buying or selling]."""
    coming: Array | None = None

    def net_load_kw(self) -> Array:
        return self.series[self.first :]

    def recent_net_load_kw(self) -> Recent:
        return recent_throughout(self.series[:-1].astype(np.float32), self.first)

    def recent_prices(self) -> Recent:
        return recent_throughout(self.series[..., None], self.first)

    def coming_buy_prices(self) -> Array:
        assert self.coming is not None
        return self.coming[:, self.first :, None]


def _terms(owners: Owners) -> list[float]:
    homes, battery = owners.homes, owners.battery
    return [
        floor_of(homes.export_limit_kw, battery.capacity_kwh),
        battery.capacity_kwh / 1000,
        battery.power_kw / battery.capacity_kwh,
        homes.tariff.daily_charge / DAY_HOURS,
    ]
