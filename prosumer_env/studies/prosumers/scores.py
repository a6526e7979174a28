"""Scores of a finished run. Each is taken over its last ten days."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.hindsight import best_earnings
from prosumer_agents.battery.population import Batteries
from prosumer_agents.contracts import Array
from prosumer_env.simulation import Simulation
from prosumer_env.studies.prosumers.model import Model

REACHED = 0.1
"""The price gap at or below which agents count as having reached the equilibrium."""


class Profits(NamedTuple):
    """What batteries earned against the most that they could have, at the same prices."""

    share: float | None
    exploitability: float | None


def profits(populations: Sequence[Batteries], prices: Array) -> Profits:
    """`prices` is [hour, channel], over the hours in which the batteries' earnings counted."""
    earned, best, stored, count, turnover = 0.0, 0.0, 0.0, 0, 0.0
    for batteries in populations:
        # Buses that no congestion separated have the same prices, and share one search.
        days, zones = np.unique(prices[:, batteries.channels].round(8), axis=1, return_inverse=True)
        for zone, at_bus in enumerate(days.T):
            stayed = (zones.ravel()[batteries.bus] == zone) & ~batteries.restarted
            first, last = batteries.first_charge[stayed], batteries.charge[stayed]
            if not stayed.any():
                continue
            earnings = batteries.earnings[stayed]
            most = best_earnings(batteries.physics, at_bus, first, last) * batteries.capacity_mwh
            # The table's rounding may put its best just below what a battery really earned.
            earned, best = earned + earnings.sum(), best + np.maximum(most, earnings).sum()
            stored += (last - first).sum() * batteries.capacity_mwh * at_bus.mean()
            turnover += len(first) * batteries.capacity_mwh * np.abs(at_bus).mean()
            count += len(first)
    if not count:
        return Profits(None, None)
    share = float((earned + stored) / (best + stored)) if best + stored > 1e-9 * turnover else None
    return Profits(share, float((best - earned) / count / (len(prices) / 24)))


def volatility(prices: Array) -> Array:
    """The mean absolute change from one hour to the next, by bus."""
    return np.abs(np.diff(prices, axis=0)).mean(axis=0)


def daily_bills(model: Model, run: Simulation[Batteries]) -> list[float]:
    """What one agent of each population paid for a day's load, solar and battery."""
    scored, bills = model.scored, []
    pairs = zip(model.owners, run.demand_mw, strict=True)
    batteries_mw = {id(owners.homes): demand_mw[scored.start :] for owners, demand_mw in pairs}
    for homes in model.households:
        net_mw = np.array([homes.net_load_mw(t, model.shocks.factor("load", t)) for t in scored])
        bids_mw = net_mw + batteries_mw.get(id(homes), 0.0)
        paid = np.vdot(run.prices[scored.start :, homes.channels], bids_mw)
        bills.append(float(paid / len(homes.channels) / homes.agents_per_bus / (len(scored) / 24)))
    return bills


def first_day_reached(daily_gaps: Array) -> int | None:
    """The first day, from 1, that starts a week in which the median gap is within `REACHED`."""
    days = np.flatnonzero(np.isfinite(daily_gaps))
    for index, day in enumerate(days):
        if max(daily_gaps[day], np.median(daily_gaps[days[index : index + 7]])) <= REACHED:
            return int(day) + 1
    return None
