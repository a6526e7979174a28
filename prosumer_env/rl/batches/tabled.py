"""Episodes in which all but the batteries' charge, and perhaps the prices, is read from tables."""

from collections.abc import Sequence

import numpy as np

from prosumer_agents.battery import episodes
from prosumer_agents.battery.episodes import BUY, POTENTIAL, SLOT, Tables
from prosumer_agents.battery.observing.features import PEAK, squashed
from prosumer_agents.battery.policies.rules import checked_actions
from prosumer_agents.battery.step import BatteryBank
from prosumer_agents.calendar import WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.homes.accounts import WITH, Accounts
from prosumer_agents.homes.ledger import peak_at
from prosumer_env.rl.batches.base import MONEY_KEYS, Batch, Hour
from prosumer_env.rl.spaces import Departures


class TabledBatch(Batch):
    """A batch with a battery for each learner, which may be any home of a table.

    A subclass sets the sizes and the spaces first, and says in `start` which home each slot holds.
    """

    keys: tuple[str, ...] = ("lmp", *MONEY_KEYS)

    def __init__(self, tables: Tables, features: Sequence[str]) -> None:
        count = self.size * self.learners
        self._tables, self._slots = tables, np.zeros(count, SLOT)
        self._bank = BatteryBank(Accounts(tables.homes, np.zeros(count, np.int64)), np.zeros(count))
        self._steps, self._net_kw, self._buy, self._sell = (np.zeros(count) for _ in range(4))
        self._charges = np.zeros((WEEK_HOURS, count), np.float32)
        self._departing = isinstance(self.action_space, Departures)
        self._given = (
            tables.homes.rows,
            tables.homes.devices,
            *tables[2:],
            self._slots,
            self._departing,
        )
        self._shape = count, *self.observation_space.shape
        self._peak = features.index(PEAK) if PEAK in features else None

    @property
    def earned(self) -> Array:
        """Each battery's profit so far in its episode, in dollars."""
        return self._slots["earned"].copy()

    def observe(self) -> Array:
        tables, seen = self._tables, np.empty(self._shape, np.float32)
        episodes.observe_slots(tables.load_features, tables.fleet_features, self._slots, seen)
        if self._peak:
            power_kw = tables.homes.devices["power_kw"][self._slots["row"]]
            seen[:, self._peak] = squashed(self._peaks_kw() / power_kw)
        return seen

    def step(self, actions: Array) -> Hour:
        if self._bank.accounts.terms:
            self._move(actions)
            paid = self._pay()
            return self.observe(), paid, {}
        paid, seen = np.empty((POTENTIAL + 1, len(actions))), np.empty(self._shape, np.float32)
        if not episodes.play_hour(
            *self._given, actions, self._bank.charge, self._charges, paid, seen
        ):
            checked_actions(actions, actions.shape)
        return seen, paid, {}

    def _move(self, actions: Array) -> None:
        """Move every battery through its hour, and look that hour's prices up in the tables."""
        tables, steps, net_kw = self._tables, self._steps, self._net_kw
        given = tables.homes.devices, tables.prices, tables.net_kw, self._slots, self._departing
        if not episodes.open_hour(*given, actions, steps, net_kw, self._buy, self._sell):
            checked_actions(actions, actions.shape)
        self._bank.move(steps, net_kw)

    def _pay(self) -> Array:
        """Bill the hour at `_buy` and `_sell`, and return what it pays, as [number, slot]."""
        tables, bank, accounts = self._tables, self._bank, self._bank.accounts
        accounts.enter(self._slots["hour"], self._buy, self._sell, self._net_kw, bank.draw_kw)
        paid = np.empty((POTENTIAL + 1, len(bank.charge)))
        money = accounts.idle_bill, accounts.saved, bank.wear
        given = tables.homes.devices, tables.prices, self._slots, bank.charge
        episodes.close_hour(*given, *money, self._charges, paid)
        return paid

    def _peaks_kw(self) -> Array:
        """Find each slot's `View.peak_kw`, or 0 under a tariff with no demand charge."""
        accounts, peaks_kw = self._bank.accounts, np.zeros(self._shape[0])
        for tariff, terms in accounts.terms.items():
            if len(terms.floor_kw):
                own = accounts.table.rows["tariff"][accounts.rows] == tariff
                peaks_kw[own] = peak_at(terms, accounts.books[WITH, own], self._slots["hour"][own])
        return peaks_kw

    def _begin(self, slots: Array, rows: Array, hours: Array | int, charge: Array | float) -> None:
        """Start episodes in these slots: of the table's `rows`, from these hours and charges."""
        tables, accounts = self._tables, self._bank.accounts
        where = rows, tables.homes.rows["load"][rows], tables.fleets[rows]
        fields = *where, hours, hours, hours + self.hours, charge, charge, 0.0
        for name, values in zip(SLOT.names or (), fields, strict=True):
            self._slots[name][slots] = values
        accounts.rows[slots], accounts.books[:, slots], self._bank.charge[slots] = rows, 0.0, charge

    def _lately(self, slot: int, span: int) -> tuple[Array, Array]:
        """Give the buying price and the charge after each hour of a slot's latest day or week."""
        fleet, start, hour = self._slots[["fleet", "start", "hour"]][slot]
        hours = np.arange(start + max(hour - start - 1, 0) // span * span, hour)
        return self._tables.prices[fleet, hours, BUY], self._charges[hours % WEEK_HOURS, slot]
