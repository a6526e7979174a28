"""Batteries that take their prices as given, so that all but their charge is read from tables."""

from collections.abc import Sequence

import numpy as np

from prosumer_agents.battery.observing.features import PEAK, squashed
from prosumer_agents.battery.policies.rules import checked_actions
from prosumer_agents.battery.price_takers import (
    BUY,
    CAPACITY_MWH,
    CHARGE,
    EARNED,
    FIRST_CHARGE,
    FLEET,
    FULL_POWER,
    GAIN,
    HOME,
    HOUR,
    LAW,
    POTENTIAL,
    PROFIT,
    REWARD,
    SELL,
    START,
    Tables,
    observe_places,
    read_places,
    step_places,
)
from prosumer_agents.calendar import WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.rl.batches.base import MONEY_KEYS, Batch, Hour
from prosumer_env.rl.batches.monthly_bills import MonthlyBills
from prosumer_env.rl.spaces import Departures
from prosumer_env.studies.prosumers.model import Owners

_TABLED = np.empty((0, 0))


class PriceTakers(Batch):
    """A subclass sets the sizes and the spaces first, and says which home each row holds."""

    keys: tuple[str, ...] = ("lmp", *MONEY_KEYS)

    def __init__(self, owners: Sequence[Owners], tables: Tables, features: Sequence[str]) -> None:
        rows = self.size * self.learners
        self._laws, self._tables = tuple(each.battery.physics() for each in owners), tables
        self._places, self._state = np.zeros((rows, 4), np.int64), np.zeros((rows, 3))
        self._charges = np.zeros((WEEK_HOURS, rows), np.float32)
        self._departing = isinstance(self.action_space, Departures)
        self._shape = rows, *self.observation_space.shape
        tariffs = [each.homes.tariff for each in owners]
        self._bills = MonthlyBills(tariffs, rows) if any(each.monthly for each in tariffs) else None
        self._peak = features.index(PEAK) if PEAK in features else None

    def observe(self) -> Array:
        observations = np.empty(self._shape, np.float32)
        observe_places(self._tables, self._places, self._state, observations)
        return self._with_peaks(observations)

    def step(self, actions: Array) -> Hour:
        return self._step_at(actions, _TABLED)

    def _step_at(self, actions: Array, rates: Array) -> Hour:
        seen, paid = np.empty(self._shape, np.float32), np.empty((POTENTIAL + 1, len(actions)))
        beyond = self._beyond_the_hour(self._bills, actions, rates) if self._bills else None
        if not step_places(
            self._laws,
            self._tables,
            self._departing,
            self._places,
            self._state,
            self._charges,
            actions,
            rates,
            paid,
            seen,
        ):
            checked_actions(actions, actions.shape)
        if beyond is None:
            return seen, paid, {}
        own, idle = beyond
        paid[REWARD] -= own
        paid[[PROFIT, GAIN]] += idle - own
        self._state[:, EARNED] += idle - own
        return self._with_peaks(seen), paid, {}

    def _beyond_the_hour(self, bills: MonthlyBills, actions: Array, rates: Array) -> Array:
        laws, fleets, _ = self._tables.homes[self._places[:, HOME]].T
        hours, capacity_kwh = self._places[:, HOUR], 1000 * self._tables.terms[laws, CAPACITY_MWH]
        rates = rates if len(rates) else self._tables.prices[fleets, hours]
        read_kw = self._readings(checked_actions(actions, actions.shape)) * capacity_kwh
        return bills.enter(laws, hours, rates[:, BUY], rates[:, SELL], read_kw)

    def _with_peaks(self, observations: Array) -> Array:
        if self._bills and self._peak:
            laws = self._tables.homes[self._places[:, HOME], LAW]
            power_kw = 1000 * self._tables.terms[laws][:, [CAPACITY_MWH, FULL_POWER]].prod(axis=1)
            peak_kw = self._bills.peak_kw(laws, self._places[:, HOUR])
            observations[:, self._peak] = squashed(peak_kw / power_kw)
        return observations

    def _readings(self, actions: Array) -> Array:
        """As [with the battery or without, row], in shares of capacity."""
        readings, state = np.empty((2, len(actions))), (self._places, self._state)
        read_places(self._laws, self._tables, self._departing, *state, actions, readings)
        return readings

    def _begin(self, rows: Array, homes: Array, hours: Array | int, charges: Array | float) -> None:
        self._places[rows] = np.array(
            np.broadcast_arrays(homes, hours, hours, hours + self.hours)
        ).T
        self._state[rows] = 0.0
        if self._bills:
            self._bills.restart(rows)
        self._state[rows, CHARGE] = self._state[rows, FIRST_CHARGE] = charges

    def _lately(self, row: int, span: int) -> tuple[Array, Array]:
        """The buying price and the charge, after each hour of a row's latest day or week."""
        home, start, hour = self._places[row, [HOME, START, HOUR]]
        hours = np.arange(start + max(hour - start - 1, 0) // span * span, hour)
        prices = self._tables.prices[self._tables.homes[home, FLEET], hours, BUY]
        return prices, self._charges[hours % WEEK_HOURS, row]
