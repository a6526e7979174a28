"""How agents with no foresight meet a demand charge. These rules are this project's.

A peak that has been paid for is free for the rest of its month. So an agent keeps its meter under a
*ceiling*: the higher of the month's peak so far, and the best ceiling in hindsight of recent weeks.
It also holds back a *reserve* of charge, enough to have kept that ceiling on any of those days.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from prosumer_agents.battery.behind_meter import Home, Outlook, steps_that_draw
from prosumer_agents.battery.known import Known
from prosumer_agents.battery.planning.cycle import problem_of
from prosumer_agents.battery.planning.month import search_for, solve
from prosumer_agents.battery.planning.rules import MeterRules
from prosumer_agents.battery.population import Newcomers, Policy
from prosumer_agents.calendar import DAY_HOURS, WEEK_DAYS, WEEK_HOURS
from prosumer_agents.contracts import Array, State, nest
from prosumer_agents.homes.meter import NO_TOP
from prosumer_agents.kernels import map_in_parallel

_REMEMBERED_HOURS = 4 * WEEK_HOURS
_PRECISION = 3e-3
_MARGIN = 0.1
"""The reserve is for days whose net load is larger than those remembered by this share."""
_BREACH_SHARE = 0.3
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

    def of_homes(self, known: Known, homes: Sequence[Home]) -> list[Home]:
        """Give each group's home today's ceilings, and the penalty for passing them."""
        self._begin_day(known)
        penalty = breach_penalty(known)
        return [
            replace(home, ceiling=np.resize(ceiling, len(home.net)), penalty=penalty)
            for home, ceiling in zip(homes, self._today.T, strict=True)
            if home.net is not None
        ]

    def bounded(self, known: Known, steps: Array) -> Array:
        """Raise some steps to keep the reserve, and then lower them to hold the ceiling."""
        self._begin_day(known)
        size = len(steps) // len(self._aims)
        reserve = self._reserve[known.hour].repeat(size)
        steps = np.where(reserve > 0, np.maximum(steps, reserve - known.charge), steps)
        levels = np.maximum(self._aims.repeat(size, axis=0), _paid_for(known))
        return held_under(known, steps, _lowest(levels, known.demand_hours[known.hour]))

    def remember(self, step: int, net: Array) -> None:
        self._net[step % _REMEMBERED_HOURS] = net[:: len(net) // len(self._aims)]

    def state(self) -> State:
        return {"net": self._net, "aims": self._aims, "aimed_on": self._aimed_on}

    def _begin_day(self, known: Known) -> None:
        if (day := known.day) == self._day:
            return
        midnight = DAY_HOURS * day
        past = np.arange(max(midnight - _REMEMBERED_HOURS, -WEEK_HOURS), midnight)
        net = self._net[past % _REMEMBERED_HOURS]
        if day >= self._aimed_on + WEEK_DAYS or (known.date and known.date.day == 1):
            self._aim(known, net, past)
            self._aimed_on[...] = day
        self._day, groups = day, len(self._aims)
        paid_for = _paid_for(known).reshape(groups, -1, self._aims.shape[1]).mean(axis=1)
        levels = np.maximum(self._aims, paid_for)
        self._today = _lowest(levels, known.demand_hours[:, None])
        self._reserve = _reserve(known, net, self._today)

    def _aim(self, known: Known, net: Array, past: Array) -> None:
        """Find the best ceilings for the `past` hours and their net load, were they this month."""
        physics, floor, monthly = known.physics, known.floor, known.tariff.monthly
        assert monthly is not None
        terms = monthly.peaks_alone(monthly.counts_in_month_of(known.step, past))
        rules = MeterRules(terms, known.battery.capacity_kwh, known.top)
        if known.step >= WEEK_HOURS:
            buy, sell = known.week_of_prices.before(known.step).swapaxes(0, 1)
        else:  # Bidders aim before today's prices are published, so the LMPs stand in for them.
            buy, sell = known.tariff.prices(np.arange(DAY_HOURS), known.past_prices)
        hours = np.arange(-len(net), 0) % len(buy)

        def aim(group: int) -> None:
            bus = group * buy.shape[1] // len(self._aims)
            outlook = Outlook(buy[hours, bus], sell[hours, bus], net[:, [group]].copy(), floor)
            if search := search_for(rules, outlook):
                solve(problem_of(physics, outlook, 1.0, fixed=False), search, _PRECISION)
                self._aims[group] = search.ceilings[0]

        map_in_parallel(aim, range(len(self._aims)))


class Shaving(Policy):
    """Holds the steps of a planning policy to its `Ceilings`."""

    def __init__(self, policy: Policy, ceilings: Ceilings) -> None:
        self._policy, self._ceilings = policy, ceilings
        self.learns, self.treats_alike = True, policy.treats_alike

    @property
    def acting(self) -> Policy:
        return self._policy

    def steps(self, known: Known) -> Array:
        return self._ceilings.bounded(known, self._policy.steps(known))

    def learn(self, known: Known, prices: Array) -> Newcomers | None:
        self._ceilings.remember(known.step, known.net)
        return self._policy.learn(known, prices)

    def state(self) -> State:
        return self._policy.state() | nest("ceilings", self._ceilings.state())


def held_under(known: Known, steps: Array, ceiling: Array) -> Array:
    """Lower each step until its meter reads no more than `ceiling`, in shares of capacity."""
    return np.minimum(steps, steps_that_draw(known.physics, ceiling - known.net))


def breach_penalty(known: Known) -> float:
    """Give the price in $/MWh at which planners count a reading above today's ceilings."""
    return _BREACH_SHARE * 1000 * float(known.demand_prices @ known.demand_hours.any(axis=0))


def _paid_for(known: Known) -> Array:
    return known.peaks_kw / known.battery.capacity_kwh


def _lowest(levels: Array, counts: Array) -> Array:
    """Find the lowest level among the demand charges that count, which lie along the last axis."""
    return np.where(counts, levels, NO_TOP).min(axis=-1)


def _reserve(known: Known, net: Array, ceiling: Array) -> Array:
    """Find the charge to hold as each of today's hours ends, under a `ceiling` by [hour, group].

    It is the most that any remembered day, and the one after it, would have needed to hold that.
    """
    physics = known.physics
    days = net.reshape(-1, *ceiling.shape)
    room = np.tile(ceiling, (2, 1)) - np.concatenate([days[:-1], days[1:]], axis=1) * (1 + _MARGIN)
    most = steps_that_draw(physics, room.ravel()).reshape(room.shape)
    most, needed = most.clip(-physics.limit, physics.limit), np.zeros_like(most)
    for hour in range(min(known.hours_left or room.shape[1], room.shape[1]) - 1, 0, -1):
        needed[:, hour - 1] = (needed[:, hour] - most[:, hour]).clip(0, 1)
    return np.asarray(needed[:, :DAY_HOURS].max(axis=0))
