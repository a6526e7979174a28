"""Scores of a finished run, over its scored days."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.behind_meter import Home, Outlook, caps_of
from prosumer_agents.battery.planning.hindsight import best_earnings, best_path, wear_of
from prosumer_agents.battery.planning.month import MeterRules
from prosumer_agents.battery.population import Batteries
from prosumer_agents.calendar import DAY_HOURS, WEEK_DAYS
from prosumer_agents.contracts import Array
from prosumer_agents.homes.ledger import peaks_kw
from prosumer_agents.kernels import in_parallel

REACHED = 0.1
"""The price gap at or below which agents count as having reached the equilibrium."""
EARNING = 0.8
"""The profit share that they also need, since churning can leave the mean day's prices right."""
LEARNING_DAYS = 14
"""Agents that learn are taken to be still learning for so long."""

_MOST_SAMPLED = 256


class Profits(NamedTuple):
    """The scores `profit_share` and `exploitability`, each None where it is undefined."""

    share: float | None
    exploitability: float | None


class _Peers(NamedTuple):
    """Batteries that met the same hours, and so share one search."""

    batteries: Batteries
    agents: Array
    outlook: Outlook
    weight: float
    """How many batteries each stands for."""


def profits(populations: Sequence[Batteries], prices: Array) -> Profits:
    """Score the batteries' earnings against the best in hindsight, at the same prices.

        share = (earned + stored)/(best + stored)
        exploitability = (best − earned)/(batteries·days)

    Each term is a sum over batteries, in dollars. `earned` is the fall in the owners' bills, less
    wear. `best` is `best_earnings` between the same first and last charges. `stored` is the gain in
    stored energy, at the mean of the buying and selling prices. Batteries that regenerated are left
    out. Where bills depend on the home and more than 256 batteries differ, a fixed sample of 256
    stands for their population. These scores are this project's.

    Parameters
    ----------
    populations
        The batteries, at the end of a run.
    prices
        The LMPs of the scored hours, in $/MWh, as [hour, channel].
    """
    groups = [peers for batteries in populations for peers in _peers(batteries, prices)]
    totals = np.zeros((len(groups), 5))

    def total(first: int, stop: int) -> None:
        for index in range(first, stop):
            totals[index] = _totals(groups[index])

    in_parallel(total, len(groups))
    earned, best, stored, turnover, count = totals.sum(axis=0)
    if not count:
        return Profits(None, None)
    share = float((earned + stored) / (best + stored)) if best + stored > 1e-9 * turnover else None
    return Profits(share, float((best - earned) / count / (len(prices) / DAY_HOURS)))


def _totals(peers: _Peers) -> Array:
    batteries, agents, outlook, weight = peers
    first, last = batteries.first_charge[agents], batteries.charge[agents]
    earned = batteries.earnings[agents] - (batteries.wear[agents] if len(batteries.wear) else 0)
    worth = batteries.capacity_mwh * (outlook.buy + np.minimum(outlook.sell, outlook.buy)) / 2
    stored, turnover = (last - first).sum() * worth.mean(), len(first) * np.abs(worth).mean()
    return weight * np.array([earned.sum(), _most(peers), stored, turnover, len(first)])


def _most(peers: _Peers) -> float:
    """Under a month's terms, one plan from the peers' mean state stands for them all."""
    batteries, agents, outlook, _ = peers
    physics, ledger, idle = batteries.physics, batteries.ledger, batteries.idle_ledger
    first, last = batteries.first_charge[agents], batteries.charge[agents]
    if not (ledger and idle and batteries.tariff.feels_month):
        most = best_earnings(physics, outlook, first, last, caps_of(outlook, batteries.top))
        return float(most.sum() * batteries.capacity_mwh)
    terms = batteries.tariff.during(slice(ledger.first_scored, batteries.calendar.steps)).terms
    reached_kw = peaks_kw(terms, ledger.first_accounts[agents]).mean(axis=0)
    rules = MeterRules(terms, batteries.battery.capacity_kwh, batteries.top, reached_kw)
    path = best_path(physics, outlook, rules, first.mean(), last.mean())
    least = ledger.scored_under(agents, outlook.buy, outlook.sell, rules.capacity_kwh * path.read)
    least += batteries.capacity_mwh * wear_of(physics, path)
    return float(idle.scored[agents].sum() - len(agents) * least)


def _peers(batteries: Batteries, prices: Array) -> Iterator[_Peers]:
    stayed, first_hour = np.flatnonzero(~batteries.restarted), batteries.calendar.scored.start
    lmp, hours = prices[:, batteries.channels].round(8), range(first_hour, first_hour + len(prices))
    if not batteries.tariff.exposure:
        lmp = np.zeros_like(lmp)
    published = lmp
    if batteries.tariff.pays_published:
        published = np.vstack([batteries.known.published(step) for step in hours[::DAY_HOURS]])
    # Buses that no congestion separated have the same prices.
    _, zones = np.unique(np.r_[lmp, published.round(8)], axis=1, return_inverse=True)
    kinds, weight = zones.ravel()[batteries.bus], 1.0
    if batteries.feels_own_load and len(stayed):
        # Homes are told apart by a mix of all their hours, which no two share by chance.
        mix = sum(np.cos(step) * batteries.net(step) for step in hours)
        kinds = np.unique(np.c_[kinds, mix], axis=0, return_inverse=True)[1].ravel()
        if len(np.unique(kinds[stayed])) > _MOST_SAMPLED:
            sample = np.random.default_rng(0).choice(stayed, _MOST_SAMPLED, replace=False)
            stayed, weight = np.sort(sample), len(stayed) / _MOST_SAMPLED
    groups = [stayed[kinds[stayed] == kind] for kind in np.unique(kinds[stayed])]
    leaders, nets = [agents[0] for agents in groups], None
    if batteries.feels_own_load and leaders:
        nets = np.array([batteries.net(step)[leaders] for step in hours])
    for index, agents in enumerate(groups):
        home = Home(batteries.tariff, None if nets is None else nets[:, [index]], batteries.floor)
        bus = batteries.bus[agents[0]]
        outlook = home.outlook(lmp[:, bus], first_hour, published[:, bus], billed=True)
        yield _Peers(batteries, agents, outlook, weight)


def peak_rise_mw(demand_mw: Array, storage_mw: Array) -> float:
    """By how much the highest demand exceeds the highest without the batteries' draw."""
    return float(demand_mw.max() - (demand_mw - storage_mw).max())


def volatility(prices: Array) -> Array:
    """The mean of |p_{t+1} − p_t| at each bus, for `prices` in $/MWh as [hour, bus]."""
    return np.abs(np.diff(prices, axis=0)).mean(axis=0)


def first_day_reached(daily_gaps: Array) -> int | None:
    """The first day, from 1, whose price gap and whose week's median gap are within `REACHED`.

    `daily_gaps` is [day], with NaN for days that do not count. A day's week is that day and the
    next six that count. The result is None if there is no such day.
    """
    days = np.flatnonzero(np.isfinite(daily_gaps))
    for index, day in enumerate(days):
        if max(daily_gaps[day], np.median(daily_gaps[days[index : index + WEEK_DAYS]])) <= REACHED:
            return int(day) + 1
    return None
