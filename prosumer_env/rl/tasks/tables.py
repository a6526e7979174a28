"""Tables of all that a price-taker meets and observes, for every hour of a run at once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.episodes import BUY, CAPPED_SELL, Tables
from prosumer_agents.battery.history import recent_throughout
from prosumer_agents.battery.observing.features import PEAK, DayAheadNews
from prosumer_agents.battery.observing.observation import OWN_FEATURES, FeatureInputs, assemble
from prosumer_agents.calendar import Calendar
from prosumer_agents.contracts import Array
from prosumer_agents.homes.households import Households
from prosumer_agents.homes.table import HomeTable
from prosumer_env.studies.prosumers.model import Owners


class Quotes(NamedTuple):
    """The prices that one population meets and expects through a run, for each of its buses."""

    rates: Array
    """The columns of `Tables.prices` but the worth, as [hour, bus, column]."""
    worth: Array
    """What reward shaping counts for stored energy as each hour begins, as [hour, bus]."""
    coming_buy: Array | None = None
    """The buying prices that are expected at each hour, as [hours ahead, hour, bus]."""
    day_ahead: DayAheadNews | None = None
    """The day-ahead market's news in each hour, from the first that is observed."""


def rates_of(homes: Households, hours: Array, lmp: Array, published: Array | None) -> Array:
    """Find a population's `Quotes.rates`, from the market's prices as [hour, every bus]."""
    lmp = lmp[:, homes.channels]
    ahead = None if published is None else published[:, homes.channels]
    _, capped = homes.tariff.prices(hours, lmp, ahead)
    return np.stack([*homes.tariff.billed_prices(hours, lmp, ahead), capped, lmp], axis=-1)


@dataclass(frozen=True)
class Tabulator:
    """Lays out the `Tables` of some features.

    The tables have one hour more than the run, since the last observation is of the hour after it.
    """

    features: tuple[str, ...]
    calendar: Calendar
    first: int = 0
    """The first hour that is observed."""

    def for_homes(self, owners: Sequence[Owners], quotes: Iterable[Quotes]) -> Tables:
        """Tabulate homes with one agent each, whose loads are the same in every episode."""
        parts = []
        for each in owners:  # Buses often have the same homes.
            _, distinct = np.unique(each.homes.load_numbers(), return_index=True)
            net_kw = each.homes.net_loads_kw(np.arange(self.calendar.steps + 1), distinct)
            parts += [self.loads(each, column[:, None]) for column in net_kw.T]
        net_kw, features = map(np.concatenate, zip(*parts, strict=True))
        homes = HomeTable.joined([each.table for each in owners])
        return self._tables(owners, quotes, homes, net_kw, features)

    def for_copies(self, owners: Sequence[Owners], quotes: Iterable[Quotes], copies: int) -> Tables:
        """Give each agent of each copy a row, and room for the load that it draws as it starts."""
        agents = [o.table.take(np.arange(o.count) // o.homes.per_home) for o in owners]
        homes = HomeTable.joined(agents)
        homes = homes.take(np.tile(np.arange(len(homes)), copies))
        homes.rows["load"], shape = np.arange(len(homes)), (len(homes), self.calendar.steps + 1)
        features = np.zeros((*shape, len(self._names(own=True))), np.float32)
        return self._tables(owners, quotes, homes, np.zeros(shape), features)

    def loads(self, owners: Owners, net_kw: Array) -> tuple[Array, Array]:
        """Make rows of `Tables.net_kw` and `Tables.load_features`, for loads as [hour, agent]."""
        inputs = self._inputs(owners)._replace(
            net_load_kw=lambda: net_kw[self.first :],
            recent_net_load_kw=lambda: recent_throughout(
                net_kw[:-1].astype(np.float32), self.first
            ),
        )
        features = self._features(inputs, self._names(own=True), net_kw.shape[1])
        return net_kw.T, features

    def _names(self, *, own: bool) -> list[str]:
        """Name the features of a load, or those of a fleet. The peak counts as a fleet's."""
        return [name for name in self.features[1:] if (name in OWN_FEATURES - {PEAK}) == own]

    def _tables(
        self,
        owners: Sequence[Owners],
        quotes: Iterable[Quotes],
        homes: HomeTable,
        net_kw: Array,
        load_features: Array,
    ) -> Tables:
        fleets, prices, features = list[int](), list[Array](), list[Array]()
        for each, quoted in zip(owners, quotes, strict=True):
            for bus in range(len(each.homes.channels)):
                fleets += [len(prices)] * each.homes.agents_per_bus
                rates = np.pad(quoted.rates[:, bus], ((0, 1), (0, 0)))
                prices.append(np.column_stack([rates, quoted.worth[:, bus]]))
                inputs = self._of_fleet(each, quoted, bus)
                features.append(self._features(inputs, self._names(own=False), 1)[0])
        arrays = np.resize(fleets, len(homes)), prices, net_kw, load_features, features
        return Tables(homes, *map(np.ascontiguousarray, arrays))

    def _inputs(self, owners: Owners) -> FeatureInputs:
        steps = np.arange(self.first, self.calendar.steps + 1)[:, None]
        return FeatureInputs(
            owners.battery, steps, self.calendar.start, peak_kw=lambda: np.zeros(1)
        )

    def _of_fleet(self, owners: Owners, quotes: Quotes, bus: int) -> FeatureInputs:
        """Gather one bus's inputs. A year of every bus's recent days would fill the memory."""
        paid, own = quotes.rates[:, bus, [BUY, CAPPED_SELL], None], np.s_[..., bus : bus + 1]
        inputs = self._inputs(owners)._replace(
            recent_prices=lambda: recent_throughout(paid, self.first)
        )
        if (coming := quotes.coming_buy) is not None:
            inputs = inputs._replace(coming_buy_prices=lambda: coming[own])
        if (ahead := quotes.day_ahead) is not None:
            inputs = inputs._replace(day_ahead=lambda: ahead._replace(prices=ahead.prices[own]))
        return inputs

    def _features(self, inputs: FeatureInputs, names: Sequence[str], count: int) -> Array:
        """Tabulate the named features, as [agent or fleet, hour, feature]."""
        known = assemble(inputs, names)
        table = np.zeros((len(names), self.calendar.steps + 1, count), np.float32)
        for rows, name in zip(table, names, strict=True):
            rows[self.first :] = known[name]
        return table.T
