"""The running bills of the homes in a table, with their devices and without.

Every bill of a run or of an environment is added up here. A step is priced by `meter.cost`. Only
under a tariff with monthly parts does it also go through the books of `ledger.py`.
"""

from typing import NamedTuple, Self

import numpy as np

from prosumer_agents.contracts import Array, State, nest
from prosumer_agents.homes.ledger import (
    BEYOND_HOURLY,
    STATEMENT,
    book_columns,
    ends_month,
    post,
    statements,
)
from prosumer_agents.homes.meter import NO_TOP, above, cost, reading
from prosumer_agents.homes.monthly import Terms
from prosumer_agents.homes.table import HomeTable
from prosumer_agents.kernels import lean_kernel

WITHOUT, WITH = range(2)
"""The two sides of the books: a home without its device, and with it."""
_ALIKE = 1e-9


class Accounts:
    """What some meters paid in the latest step, and the state of their months.

    The meters come in *groups* of equal size. Those of a group belong to one row of the table, are
    at the same step, and meet the same prices.

    Attributes
    ----------
    rows
        Each group's row in the table. An environment changes it as a new episode begins.
    idle_bill
        What the latest step would have cost each meter with no device, in dollars.
    saved
        What its device took off that, in dollars.
    books
        The month so far, as [side, meter, column of `ledger.py`]. It has no columns unless some
        tariff has monthly parts.
    """

    def __init__(self, table: HomeTable, rows: Array, group_size: int = 1) -> None:
        self.table, self.rows, self.group_size = table, rows, group_size
        self.terms = {n: each.terms for n, each in enumerate(table.tariffs) if each.monthly}
        meters, columns = len(rows) * group_size, max([0, *map(book_columns, self.terms.values())])
        self.idle_bill, self.saved = np.zeros(meters), np.zeros(meters)
        self.books = np.zeros((2, meters, columns))

    def enter(
        self, steps: Array, buy: Array, sell: Array, net_kw: Array | None, draw_kw: Array
    ) -> None:
        """Bill one step for every meter.

        Parameters
        ----------
        steps, buy, sell
            Each group's step of the run, and its prices in $/MWh.
        net_kw
            Each home's load less its solar. It may be None under one price both ways with no limit
            and no monthly parts, since it then has no bearing on `saved`. `idle_bill` is left be.
        draw_kw
            What each home's device took from the grid.
        """
        homes, rows = self.table.rows, self.rows
        price_step(homes, rows, buy, sell, net_kw, draw_kw, self.idle_bill, self.saved)
        if self.terms:
            self._post(steps, buy, sell, net_kw, draw_kw)

    def _post(
        self, steps: Array, buy: Array, sell: Array, net_kw: Array | None, draw_kw: Array
    ) -> None:
        assert net_kw is not None
        for tariff, terms in self.terms.items():
            meters = self.table.rows, self.rows, steps, buy, sell, net_kw, draw_kw
            _post_step(terms, tariff, *meters, self.books, self.idle_bill, self.saved)


class Months(NamedTuple):
    """The monthly bills and peaks of a population's homes at each of its buses."""

    statements: Array
    """The mean statement of a bus's homes, as [month, bus, column of `STATEMENT`]."""
    together_kw: Array
    """The peak of those homes' mean import, as [month, bus]."""


class RunAccounts(Accounts):
    """The accounts of one population through a run, with their sums over the scored steps.

    The scored steps bear the cost of their own readings. Of all else that a month costs, they bear
    their share by days.

    Attributes
    ----------
    scored_idle_bill, earnings, wear
        Each meter's bill with no device, the fall in that bill, and the device's wear, in dollars.
    over_limit
        The hours, and the kWh, by which all the meters together were above their import limit.
    opening_books
        The books as the scored steps began.
    months
        A `Months` for each side of the books, or nothing if the tariff has no monthly parts.
    """

    def __init__(self, table: HomeTable, group_size: int, first_scored: int = 0) -> None:
        super().__init__(table, np.arange(len(table)), group_size)
        self.first_scored, self.month_terms = first_scored, self.terms.get(0)
        self.scored_idle_bill, self.earnings, self.wear = np.zeros((3, len(self.saved)))
        self.over_limit, self.opening_books = np.zeros(2), self.books.copy()
        self._floor_kw, self._top_kw = (float(table.rows[0][k]) for k in ("floor_kw", "top_kw"))
        self._buses, self.months = len(np.unique(table.rows["channel"])), list[Months]()
        if self.month_terms:
            shape = len(self.month_terms.minimum), self._buses
            self.months = [
                Months(np.zeros((*shape, len(STATEMENT))), np.zeros(shape)) for _ in (WITHOUT, WITH)
            ]

    def add(self, step: int, buy: Array, sell: Array, net_kw: Array | None, draw_kw: Array) -> None:
        """Bill the run's next step as `enter` does, with prices by bus, and add it to the sums.

        A step before the scored ones is skipped, unless a month's bill depends on it.
        """
        is_scored = step >= self.first_scored
        if not (is_scored or self.months):
            return
        if len(buy) < len(self.rows):
            buy, sell = (price.repeat(len(self.rows) // len(price)) for price in (buy, sell))
        homes, rows = self.table.rows, self.rows
        price_step(homes, rows, buy, sell, net_kw, draw_kw, self.idle_bill, self.saved)
        if is_scored:
            self.earnings += self.saved
        if is_scored and net_kw is not None:
            self.scored_idle_bill += self.idle_bill
            if self._top_kw < NO_TOP:
                self.over_limit += above(self._top_kw, reading(net_kw + draw_kw, self._floor_kw))
        if self.month_terms and net_kw is not None:
            self._post(np.full(len(rows), step), buy, sell, net_kw, draw_kw)
            self._add_to_months(self.month_terms, step, (net_kw, net_kw + draw_kw))

    @property
    def are_alike_in_rows(self) -> bool:
        """Whether the meters of each row have the same books, to within rounding."""
        by_row = self._books_by_row()
        return not self.months or np.allclose(by_row, by_row[:, :, :1], _ALIKE, _ALIKE)

    def one_for_each_row(self) -> Self:
        """Open accounts in which each row's first meter stands for all of that row's."""
        shared = type(self)(self.table.take(self.rows), 1, self.first_scored)
        shared.table.rows["weight"] *= self.group_size
        shared.books[:], shared.months = self.books[:, :: self.group_size], self.months
        return shared

    def take_over(self, shared: Self) -> None:
        """Give every meter what accounts from `one_for_each_row` have entered since they opened."""
        for name in "scored_idle_bill", "earnings", "wear":
            if (amounts := getattr(shared, name)).any():
                getattr(self, name).reshape(len(amounts), -1)[:] += amounts[:, None]
        self.over_limit += self.group_size * shared.over_limit
        self._books_by_row()[:] = shared.books[:, :, None]

    def state(self) -> State:
        """Give what a checkpoint needs. An hourly tariff's idle bill can be worked out again."""
        state = {"earnings": self.earnings}
        state |= {"over_limit": self.over_limit} if self._top_kw < NO_TOP else {}
        for side, (name, months) in enumerate(zip(("idle", "ledger"), self.months, strict=False)):
            books = {"accounts": self.books[side], "first_accounts": self.opening_books[side]}
            state |= nest(name, books | months._asdict())
        return state | ({"idle.scored": self.scored_idle_bill} if self.months else {})

    def _books_by_row(self) -> Array:
        return self.books.reshape(2, len(self.rows), self.group_size, self.books.shape[2])

    def _add_to_months(self, terms: Terms, step: int, nets_kw: tuple[Array, Array]) -> None:
        month = terms.month[step]
        for months, net_kw in zip(self.months, nets_kw, strict=True):
            mean_kw = reading(net_kw, self._floor_kw).reshape(self._buses, -1).mean(axis=1)
            np.maximum(months.together_kw[month], mean_kw, out=months.together_kw[month])
        if ends_month(terms, step):
            idle, own = (
                terms.scored_shares(self.first_scored)[month] * self.books[..., BEYOND_HOURLY]
            )
            self.scored_idle_bill += idle
            self.earnings += idle - own
            for months, books in zip(self.months, self.books[..., : len(STATEMENT)], strict=True):
                by_bus = books.reshape(self._buses, -1, len(STATEMENT))
                months.statements[month] = by_bus.mean(axis=1)


def scored_bills(terms: Terms, opening: Array, buy: Array, sell: Array, read_kw: Array) -> Array:
    """Bill a run's scored steps as `RunAccounts` would, for whole series of readings at once.

    `opening` holds the meters' books as those steps begin, and `read_kw` is [meter, scored step].
    """
    shares = terms.scored_shares(len(terms.month) - len(buy))
    monthly = statements(terms, buy, sell, read_kw, opening)[..., BEYOND_HOURLY] @ shares
    return np.asarray(cost(buy, sell, read_kw).sum(axis=1) * terms.step_hours / 1000 + monthly)


@lean_kernel
def price_step(
    homes: Array,
    rows: Array,
    buy: Array,
    sell: Array,
    net_kw: Array | None,
    draw_kw: Array,
    idle_bill: Array,
    saved: Array,
) -> None:
    """Write each meter's `idle_bill` and `saved` at the step's own prices."""
    size = len(draw_kw) // len(rows)
    for group, row in enumerate(rows):
        home, first = homes[row], group * size
        mwh, floor_kw, charge = home["step_hours"] / 1000, home["floor_kw"], home["step_charge"]
        prices = (mwh * buy[group], mwh * sell[group])
        drawn = draw_kw[first:]
        savings = saved[first:]
        if net_kw is None:
            for meter in range(size):
                savings[meter] = -cost(*prices, drawn[meter])
        else:
            nets, bills = net_kw[first:], idle_bill[first:]
            for meter in range(size):
                idle = cost(*prices, reading(nets[meter], floor_kw))
                own = cost(*prices, reading(nets[meter] + drawn[meter], floor_kw))
                # The two may be rounded differently, and an idle device must save exactly nothing.
                bills[meter], savings[meter] = idle + charge, (idle - own) * (drawn[meter] != 0)


@lean_kernel
def _post_step(
    terms: Terms,
    tariff: int,
    homes: Array,
    rows: Array,
    steps: Array,
    buy: Array,
    sell: Array,
    net_kw: Array,
    draw_kw: Array,
    books: Array,
    idle_bill: Array,
    saved: Array,
) -> None:
    """Enter the readings of the meters on one monthly tariff, and write their bills' rise."""
    size = len(draw_kw) // len(rows)
    for group, row in enumerate(rows):
        home, when = homes[row], (min(steps[group], len(terms.month) - 1), buy[group], sell[group])
        for meter in range(group * size, (group + 1) * size if home["tariff"] == tariff else 0):
            idle_kw = reading(net_kw[meter], home["floor_kw"])
            own_kw = reading(net_kw[meter] + draw_kw[meter], home["floor_kw"])
            idle_bill[meter] = post(terms, books[WITHOUT, meter], *when, idle_kw, idle_kw)
            saved[meter] = idle_bill[meter] - post(terms, books[WITH, meter], *when, own_kw, own_kw)
