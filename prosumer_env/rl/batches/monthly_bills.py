"""The month's part of the bills of tabled batteries. Their kernel prices only the hour."""

from collections.abc import Iterator, Sequence

import numpy as np

from prosumer_agents.contracts import Array
from prosumer_agents.homes.ledger import open_accounts, peak_at, post_each
from prosumer_agents.homes.meter import Tariff, cost
from prosumer_agents.homes.monthly import Terms


class MonthlyBills:
    """Each row has two accounts: with its battery, and without.

    Arguments are by row. `laws` says which of the tariffs a row is on.
    """

    def __init__(self, tariffs: Sequence[Tariff], rows: int) -> None:
        self._terms = {law: each.terms for law, each in enumerate(tariffs) if each.monthly}
        self._accounts = {
            law: np.stack([open_accounts(terms, rows)] * 2) for law, terms in self._terms.items()
        }

    def restart(self, rows: Array) -> None:
        for accounts in self._accounts.values():
            accounts[:, rows] = 0.0

    def enter(self, laws: Array, hours: Array, buy: Array, sell: Array, kw: Array) -> Array:
        """The rise in both bills beyond the hour's own cost, for both readings in `kw`."""
        beyond = np.zeros_like(kw)
        for terms, accounts, rows, steps in self._by_tariff(laws, hours):
            prices, paid = (buy[rows], sell[rows]), np.empty(len(rows))
            for side, read_kw in enumerate(kw.take(rows, axis=1)):
                own = accounts[side, rows]
                post_each(terms, own, steps, *prices, read_kw, paid)
                accounts[side, rows], beyond[side, rows] = own, paid - cost(*prices, read_kw) / 1000
        return beyond

    def peak_kw(self, laws: Array, hours: Array) -> Array:
        """As `View.peak_kw`, and 0 under a tariff with no demand charge."""
        peaks = np.zeros(len(laws))
        for terms, accounts, rows, steps in self._by_tariff(laws, hours):
            if len(terms.floor_kw):
                peaks[rows] = peak_at(terms, accounts[0, rows], steps)
        return peaks

    def _by_tariff(self, laws: Array, hours: Array) -> Iterator[tuple[Terms, Array, Array, Array]]:
        for law, terms in self._terms.items():
            rows = np.flatnonzero(laws == law)
            yield terms, self._accounts[law], rows, np.minimum(hours[rows], len(terms.month) - 1)
