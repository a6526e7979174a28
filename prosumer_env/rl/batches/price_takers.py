"""Batteries whose actions move no price, so that all but their charge is read from tables."""

from collections.abc import Sequence

import numpy as np

from prosumer_agents.battery.policies.rules import checked_actions
from prosumer_agents.battery.price_takers import (
    BUY,
    CHARGE,
    FIRST_CHARGE,
    FLEET,
    HOME,
    HOUR,
    POTENTIAL,
    START,
    Tables,
    observe_places,
    read_places,
    step_places,
)
from prosumer_agents.calendar import WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.rl.batches.base import MONEY_KEYS, Batch, Hour
from prosumer_env.rl.spaces import Departures
from prosumer_env.studies.prosumers.model import Owners

_TABLED = np.empty((0, 0))


class PriceTakers(Batch):
    """A subclass sets the sizes and the spaces first, and says which home each row holds."""

    keys: tuple[str, ...] = ("lmp", *MONEY_KEYS)

    def __init__(self, owners: Sequence[Owners], tables: Tables) -> None:
        rows = self.size * self.learners
        self._laws, self._tables = tuple(each.battery.physics() for each in owners), tables
        self._places, self._state = np.zeros((rows, 4), np.int64), np.zeros((rows, 3))
        self._charges = np.zeros((WEEK_HOURS, rows))
        self._departing = isinstance(self.action_space, Departures)
        self._shape = rows, *self.observation_space.shape

    def observe(self) -> Array:
        observations = np.empty(self._shape, np.float32)
        observe_places(self._tables, self._places, self._state, observations)
        return observations

    def step(self, actions: Array) -> Hour:
        return *self._step_at(actions, _TABLED), {}

    def _step_at(self, actions: Array, rates: Array) -> tuple[Array, Array]:
        seen, paid = np.empty(self._shape, np.float32), np.empty((POTENTIAL + 1, len(actions)))
        state = self._places, self._state, self._charges, actions, rates
        if not step_places(self._laws, self._tables, self._departing, *state, paid, seen):
            checked_actions(actions, actions.shape)
        return seen, paid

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
        self._state[rows, CHARGE] = self._state[rows, FIRST_CHARGE] = charges

    def _lately(self, row: int, span: int) -> tuple[Array, Array]:
        """The buying price and the charge, after each hour of a row's latest day or week."""
        home, start, hour = self._places[row, [HOME, START, HOUR]]
        hours = np.arange(start + max(hour - start - 1, 0) // span * span, hour)
        prices = self._tables.prices[self._tables.homes[home, FLEET], hours, BUY]
        return prices, self._charges[hours % WEEK_HOURS, row]
