"""The one bill: a meter's readings become money, step by step, with the month's state.

A meter's *account* is one row of numbers. `post` enters a reading in it, and returns the rise in
the bill so far, so that a run's rewards add up to its bill. The rules are those by which NREL's
System Advisor Model bills the records of the Utility Rate Database.

Energy is in kWh, its prices in $/MWh, and money in dollars.
"""

from typing import NamedTuple

import numpy as np

from prosumer_agents.contracts import Array, State
from prosumer_agents.homes.meter import cost
from prosumer_agents.homes.monthly import BUYING, SELLING, Terms
from prosumer_agents.kernels import inner, lean_kernel

PARTS = ("energy", "demand", "fixed")
"""They add up to a bill. What tops it up to a minimum counts as fixed."""
STATEMENT = (*PARTS, "import_kwh", "export_kwh", "peak_kw")
"""An account's first columns. They are the month's so far, and final after its last step."""
ENERGY, DEMAND, FIXED, IMPORTED, EXPORTED, HIGHEST = range(len(STATEMENT))
BEYOND_HOURLY = len(STATEMENT)
"""What the month has cost beyond its steps' own `cost`."""
_EARNED, _CREDIT, _YEAR_SHORTFALL, PEAKS = range(BEYOND_HOURLY + 1, BEYOND_HOURLY + 5)
"""From `PEAKS` on stand each demand charge's peak so far, and then each period's net import."""
_KWH = 1e-3


def open_accounts(terms: Terms, meters: int) -> Array:
    """As [meter, column]. To begin a row afresh, at a month's first step, set it to zero."""
    return np.zeros((meters, PEAKS + len(terms.floor_kw) + terms.prices.shape[1]))


def peaks_kw(terms: Terms, accounts: Array) -> Array:
    """What each demand charge is so far levied on, as [meter, charge]: the peak, or its floor."""
    return np.maximum(accounts[:, PEAKS : PEAKS + len(terms.floor_kw)], terms.floor_kw)


def peak_at(terms: Terms, accounts: Array, steps: int | Array) -> Array:
    """The import up to which a step adds no demand charge, in kW, as [meter].

    In a step that no charge counts, it is the highest of the peaks.
    """
    peaks = peaks_kw(terms, accounts)
    return np.where(terms.counts[steps], peaks, peaks.max(axis=1, keepdims=True)).min(axis=1)


def statements(terms: Terms, buy: Array, sell: Array, read_kw: Array) -> Array:
    """Whole bills as [meter, month, column], for arguments that broadcast to [meter, step].

    The columns are `STATEMENT`, and then `BEYOND_HOURLY`.
    """
    buy, sell, read_kw = (
        np.array(a, float, order="C") for a in np.broadcast_arrays(buy, sell, read_kw)
    )
    found = np.empty((len(read_kw), len(terms.minimum), BEYOND_HOURLY + 1))
    _bill_all(terms, open_accounts(terms, len(read_kw)), 0, buy, sell, read_kw, found)
    return found


class Months(NamedTuple):
    """The months of some meters, equally many at each bus."""

    statements: Array
    """Their mean at each bus, as [month, bus, column of `STATEMENT`]."""
    together_kw: Array
    """The peak of their mean import, as [month, bus]."""


def months_of(terms: Terms, buy: Array, sell: Array, kw: Array) -> tuple[Months, Array]:
    """The months and each meter's whole bill, for prices by [step, bus] and `kw` by meter too."""
    buses = zip(buy.T, sell.T, kw.transpose(1, 2, 0), strict=True)
    found = np.array([statements(terms, *bus)[..., : len(STATEMENT)] for bus in buses])
    firsts = np.searchsorted(terms.month, range(len(terms.minimum)))
    together_kw = np.maximum.reduceat(kw.mean(axis=2), firsts).clip(0)
    totals = found[..., : len(PARTS)].sum(axis=(2, 3)).ravel()
    return Months(found.mean(axis=1).swapaxes(0, 1), together_kw), totals


class Ledger:
    """The accounts of meters that step together, equally many at each bus, and their sums.

    The scored steps bear their own hours' `cost`, and their share by days of a month's rest.
    """

    def __init__(self, terms: Terms, buses: int, meters: int, first_scored: int = 0) -> None:
        self.terms, self.first_scored, months = terms, first_scored, len(terms.minimum)
        self.accounts, self.first_accounts = (open_accounts(terms, meters) for _ in range(2))
        """`first_accounts` are as the scored steps began."""
        self.paid, self.scored = np.zeros((2, meters))
        """The rise in each bill in the latest step, and each bill for the scored steps."""
        self.months = Months(np.zeros((months, buses, len(STATEMENT))), np.zeros((months, buses)))
        self._shares = scored_shares(terms, first_scored)

    def enter(self, step: int, buy: Array, sell: Array, kw: Array) -> None:
        """`buy` and `sell` are by bus, and `kw` by meter."""
        month, buses = self.terms.month[step], len(buy)
        if step == self.first_scored:
            self.first_accounts[:] = self.accounts
        buy, sell = (np.repeat(price, len(kw) // buses) for price in (buy, sell))
        post_each(self.terms, self.accounts, np.full(len(kw), step), buy, sell, kw, self.paid)
        together_kw = self.months.together_kw[month]
        np.maximum(together_kw, kw.reshape(buses, -1).mean(axis=1), out=together_kw)
        if step >= self.first_scored:
            self.scored += _KWH * self.terms.step_hours * cost(buy, sell, kw)
        if ends_month(self.terms, step):
            self.scored += self._shares[month] * self.accounts[:, BEYOND_HOURLY]
            closed = self.accounts[:, : len(STATEMENT)]
            self.months.statements[month] = closed.reshape(buses, -1, len(STATEMENT)).mean(axis=1)

    def scored_under(self, agents: Array, buy: Array, sell: Array, kw: Array) -> float:
        """`scored` of these meters' mean account, had it met these series in the scored steps."""
        account = self.first_accounts[agents].mean(axis=0, keepdims=True)
        found = np.zeros((1, len(self._shares), BEYOND_HOURLY + 1))
        _bill_all(self.terms, account, self.first_scored, buy[None], sell[None], kw[None], found)
        hourly = _KWH * self.terms.step_hours * cost(buy, sell, kw).sum()
        return float(hourly + self._shares @ found[0, :, BEYOND_HOURLY])

    def state(self) -> State:
        names = "accounts", "first_accounts", "scored"
        return {name: getattr(self, name) for name in names} | self.months._asdict()


def scored_shares(terms: Terms, first_scored: int) -> Array:
    """The share of each month's steps that are scored."""
    steps = np.bincount(terms.month)
    return np.bincount(terms.month[first_scored:], minlength=len(steps)) / steps


@lean_kernel
def post_each(
    terms: Terms, accounts: Array, steps: Array, buy: Array, sell: Array, kw: Array, paid: Array
) -> None:
    """`post` for many meters, each at a step of its own. All but `terms` are by meter."""
    for meter, step in enumerate(steps):
        paid[meter] = post(terms, accounts[meter], step, buy[meter], sell[meter], kw[meter])


@inner
def post(terms: Terms, account: Array, step: int, buy: float, sell: float, kw: float) -> float:
    """Enter a step's mean import in kW, and return by how many dollars the bill rose.

    A rise in a peak is charged as it happens, and credit counts as it is earned. A top-up to a
    minimum comes with the month's last step.
    """
    month, kwh, floors = terms.month[step], kw * terms.step_hours, 0.0
    if step == 0 or terms.month[step - 1] != month:
        account[:_CREDIT] = 0.0
        for charge in range(len(terms.floor_kw)):
            floors += demand_cost(terms, month, charge, 0.0)
    hourly = _KWH * cost(buy, sell, kwh)
    if terms.nets:
        energy = _net(terms, account, month, terms.period[step], kwh)
    else:
        energy = hourly + _climb(terms, account, month, terms.period[step], kwh)
        account[ENERGY] += energy
    demand = floors + _raise_peaks(terms, account, step, kw)
    account[DEMAND] += demand
    account[FIXED] += terms.fixed[step]
    account[IMPORTED if kwh > 0 else EXPORTED] += abs(kwh)
    account[HIGHEST] = max(account[HIGHEST], kw)
    rise = energy + demand + terms.fixed[step]
    if ends_month(terms, step):
        rise += _close(terms, account, month)
    account[BEYOND_HOURLY] += rise - hourly
    return rise


@inner
def ends_month(terms: Terms, step: int) -> bool:
    return bool(step + 1 == len(terms.month) or terms.month[step + 1] != terms.month[step])


@inner
def demand_cost(terms: Terms, month: int, charge: int, peak_kw: float) -> float:
    total, levied_kw = 0.0, max(peak_kw, terms.floor_kw[charge])
    for tier in range(terms.above_kw.shape[1]):
        beyond_kw = max(levied_kw - terms.above_kw[charge, tier], 0.0)
        total += terms.demand_rise[month, charge, tier] * beyond_kw
    return total


@inner
def _raise_peaks(terms: Terms, account: Array, step: int, kw: float) -> float:
    rise, month = 0.0, terms.month[step]
    for charge in range(len(terms.floor_kw)):
        before = account[PEAKS + charge]
        if terms.counts[step, charge] and kw > before:
            rise += demand_cost(terms, month, charge, kw) - demand_cost(
                terms, month, charge, before
            )
            account[PEAKS + charge] = kw
    return rise


@inner
def _surcharge(terms: Terms, month: int, side: int, period: int, total_kwh: float) -> float:
    """What a period's tiers add to the price of a month's whole total."""
    added = 0.0
    for tier in range(terms.rise.shape[2]):
        beyond_kwh = max(total_kwh - terms.above_kwh[month, side, period, tier], 0.0)
        added += terms.rise[side, period, tier] * beyond_kwh
    return _KWH * added


@inner
def _climb(terms: Terms, account: Array, month: int, period: int, kwh: float) -> float:
    """Imports climb one running total through the tiers, and exports another."""
    side, before = (BUYING, account[IMPORTED]) if kwh > 0 else (SELLING, account[EXPORTED])
    added = _surcharge(terms, month, side, period, before + abs(kwh))
    added -= _surcharge(terms, month, side, period, before)
    return added if kwh > 0 else -added


@inner
def _net(terms: Terms, account: Array, month: int, period: int, kwh: float) -> float:
    nets, before = account[PEAKS + len(terms.floor_kw) :], account[ENERGY] - account[_EARNED]
    nets[period] += kwh
    account[ENERGY] = _netted(terms, nets, month, BUYING)
    account[_EARNED] = _netted(terms, nets, month, SELLING)
    return float(account[ENERGY] - account[_EARNED] - before)


@inner
def _netted(terms: Terms, nets: Array, month: int, side: int) -> float:
    """The periods on one side are summed and cut into tiers, which they share in proportion."""
    sign, total_kwh, money = 1.0 if side == BUYING else -1.0, 0.0, 0.0
    for net in nets:
        total_kwh += max(sign * net, 0.0)
    for period, net in enumerate(nets):
        if sign * net > 0:
            tiers = _surcharge(terms, month, side, period, total_kwh) / total_kwh
            money += sign * net * (_KWH * terms.prices[side, period] + tiers)
    return money


@inner
def _close(terms: Terms, account: Array, month: int) -> float:
    """Settle the credit, and return what tops the month up to its minimums."""
    used = min(account[_CREDIT], max(account[ENERGY], 0.0))
    account[ENERGY] -= used
    account[_CREDIT] += account[_EARNED] - used
    if terms.ends_year[month]:
        account[ENERGY] -= account[_CREDIT]
        account[_CREDIT] = 0.0
    bill = account[ENERGY] + account[DEMAND] + account[FIXED]
    top_up = max(terms.minimum[month] - max(bill, 0.0), 0.0)
    account[_YEAR_SHORTFALL] += terms.yearly_minimum[month] - max(bill + top_up, 0.0)
    if terms.ends_year[month]:
        top_up += max(account[_YEAR_SHORTFALL], 0.0)
        account[_YEAR_SHORTFALL] = 0.0
    account[FIXED] += top_up
    account[PEAKS:] = 0.0
    return float(top_up)


@lean_kernel
def _bill_all(
    terms: Terms, accounts: Array, first: int, buy: Array, sell: Array, kw: Array, found: Array
) -> None:
    for meter, account in enumerate(accounts):
        for place, step in enumerate(range(first, len(terms.month))):
            post(terms, account, step, buy[meter, place], sell[meter, place], kw[meter, place])
            for column in range(found.shape[2] if ends_month(terms, step) else 0):
                found[meter, terms.month[step], column] = account[column]
