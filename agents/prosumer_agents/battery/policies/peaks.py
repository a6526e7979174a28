"""How agents with no foresight meet a demand charge. These rules are this project's.

A peak that has been paid for is free for the rest of its month. So an agent keeps its meter under a
*ceiling*: the higher of the month's peak so far, and the best ceiling in hindsight of recent weeks.
It also holds back a *reserve* of charge, enough to have kept that ceiling on any of those days.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from prosumer_agents.battery.behind_meter import Home, Outlook, steps_that_draw
from prosumer_agents.battery.planning.cycle import problem_of
from prosumer_agents.battery.planning.month import MeterRules, search_for, solve
from prosumer_agents.battery.population import Batteries, Policy
from prosumer_agents.battery.view import View
from prosumer_agents.calendar import DAY_HOURS, WEEK_DAYS, WEEK_HOURS
from prosumer_agents.contracts import Array, State, nest
from prosumer_agents.homes.meter import NO_TOP, floor_of, top_of
from prosumer_agents.kernels import in_parallel

_REMEMBERED_HOURS = 4 * WEEK_HOURS
_PRECISION = 3e-3
_MARGIN = 0.1
"""The reserve is for days whose net load is larger than those remembered by this share."""
_FEAR = 0.3
"""The share of a month's charge at which planners count each hour's breach of a ceiling."""


class Ceilings:
    """Each group's ceilings, in shares of capacity. A group learns from its first agent's load.

    `week_before` is the net load of the days before the run, as [hour, group].
    """

    def __init__(self, week_before: Array, charges: int) -> None:
        self._net = np.zeros((_REMEMBERED_HOURS, week_before.shape[1]))
        self._net[-WEEK_HOURS:] = np.resize(week_before, (WEEK_HOURS, week_before.shape[1]))
        self._aims = np.zeros((week_before.shape[1], charges))
        self._aimed_on, self._day = np.array(-WEEK_DAYS), -1

    def of_homes(self, view: View, homes: Sequence[Home]) -> list[Home]:
        """As they are to be planned for, from midnight."""
        self._begin_day(view)
        penalty = _FEAR * 1000 * float(view.demand_prices @ view.demand_hours.any(axis=0))
        return [
            replace(home, ceiling=np.resize(ceiling, len(home.net)), penalty=penalty)
            for home, ceiling in zip(homes, self._today.T, strict=True)
            if home.net is not None
        ]

    def bounded(self, view: View, steps: Array) -> Array:
        """Some steps, raised to keep the reserve and then lowered to hold the ceiling."""
        self._begin_day(view)
        size = len(steps) // len(self._aims)
        reserve = self._reserve[view.hour].repeat(size)
        steps = np.where(reserve > 0, np.maximum(steps, reserve - view.charge), steps)
        levels = np.maximum(self._aims.repeat(size, axis=0), _paid_for(view))
        return held_under(view, steps, _lowest(levels, view.demand_hours[view.hour]))

    def remember(self, step: int, net: Array) -> None:
        self._net[step % _REMEMBERED_HOURS] = net[:: len(net) // len(self._aims)]

    def state(self) -> State:
        return {"net": self._net, "aims": self._aims, "aimed_on": self._aimed_on}

    def _begin_day(self, view: View) -> None:
        if (day := view.step // DAY_HOURS) == self._day:
            return
        midnight = DAY_HOURS * day
        past = np.arange(max(midnight - _REMEMBERED_HOURS, -WEEK_HOURS), midnight)
        net, counts = self._net[past % _REMEMBERED_HOURS], _counts_like(view, past)
        if day >= self._aimed_on + WEEK_DAYS or (view.date and view.date.day == 1):
            self._aim(view, net, counts)
            self._aimed_on[...] = day
        self._day, groups = day, len(self._aims)
        paid_for = _paid_for(view).reshape(groups, -1, self._aims.shape[1]).mean(axis=1)
        levels = np.maximum(self._aims, paid_for)
        self._today = _lowest(levels, view.demand_hours[:, None])
        self._reserve = _reserve(view, net, self._today)

    def _aim(self, view: View, net: Array, counts: Array) -> None:
        """Find the best ceilings for the hours remembered, were they one month."""
        physics, capacity_kwh = view.battery.physics(), view.battery.capacity_kwh
        terms = monthly.peaks_alone(counts) if (monthly := view._known.monthly) else None
        rules = MeterRules(terms, capacity_kwh, top_of(view.import_limit_kw, capacity_kwh))
        floor = floor_of(view.export_limit_kw, capacity_kwh)
        if view.step >= WEEK_HOURS:
            buy, sell = view.recent_buy_prices, view.recent_sell_prices
        else:  # Bidders aim before today's prices are published, so the LMPs stand in for them.
            buy, sell = view._tariff.prices(np.arange(DAY_HOURS), view.past_prices)
        hours = np.arange(-len(net), 0) % len(buy)

        def find(first: int, stop: int) -> None:
            for group in range(first, stop):
                bus = group * buy.shape[1] // len(self._aims)
                outlook = Outlook(buy[hours, bus], sell[hours, bus], net[:, [group]].copy(), floor)
                if search := search_for(rules, outlook):
                    solve(problem_of(physics, outlook, 1.0, fixed=False), search, _PRECISION)
                    self._aims[group] = search.ceilings[0]

        in_parallel(find, len(self._aims))


class Shaving(Policy):
    """Holds the steps of a planning policy to its `Ceilings`."""

    def __init__(self, policy: Policy, ceilings: Ceilings) -> None:
        self._policy, self._ceilings = policy, ceilings
        self.learns = True

    @property
    def acting(self) -> Policy:
        return self._policy

    def steps(self, view: View) -> Array:
        return self._ceilings.bounded(view, self._policy.steps(view))

    def learn(self, batteries: Batteries, step: int, prices: Array) -> None:
        self._policy.learn(batteries, step, prices)
        self._ceilings.remember(step, batteries.net(step))

    def state(self) -> State:
        return self._policy.state() | nest("ceilings", self._ceilings.state())


def held_under(view: View, steps: Array, ceiling: Array) -> Array:
    """Lower each step until its meter reads no more than `ceiling`, in shares of capacity."""
    room = ceiling - view.net_load_kw / view.battery.capacity_kwh
    return np.minimum(steps, steps_that_draw(view.battery.physics(), room))


def _paid_for(view: View) -> Array:
    return view.peaks_kw / view.battery.capacity_kwh


def _lowest(levels: Array, counts: Array) -> Array:
    """Of the charges that count, which lie along the last axis."""
    return np.where(counts, levels, NO_TOP).min(axis=-1)


def _reserve(view: View, net: Array, ceiling: Array) -> Array:
    """The charge to hold as each of today's hours ends, under a `ceiling` by [hour, group].

    It is the most that any remembered day, and the one after it, would have needed to hold that.
    """
    physics = view.battery.physics()
    days = net.reshape(-1, *ceiling.shape)
    room = np.tile(ceiling, (2, 1)) - np.concatenate([days[:-1], days[1:]], axis=1) * (1 + _MARGIN)
    most = steps_that_draw(physics, room.ravel()).reshape(room.shape)
    most, needed = most.clip(-physics.limit, physics.limit), np.zeros_like(most)
    for hour in range(min(view.hours_left or room.shape[1], room.shape[1]) - 1, 0, -1):
        needed[:, hour - 1] = (needed[:, hour] - most[:, hour]).clip(0, 1)
    return np.asarray(needed[:, :DAY_HOURS].max(axis=0))


def _counts_like(view: View, past: Array) -> Array:
    """Which charges some past hours would count toward in today's month, as [hour, charge]."""
    assert view._known.ledger
    terms = view._known.ledger.terms
    first = np.searchsorted(terms.month, terms.month[view.step])
    return terms.counts[np.minimum(first + (past - first) % WEEK_HOURS, len(terms.counts) - 1)]
