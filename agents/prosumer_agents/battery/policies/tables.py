"""The agents that solve a Bellman equation and then read their steps from its tables.

Batteries in the same home at the same bus form a *group*, and share one table.
"""

import warnings
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from prosumer_agents.battery.behind_meter import Home, Outlook, caps_of, metered_step
from prosumer_agents.battery.fleets.cycle import CycleResponse
from prosumer_agents.battery.known import Known
from prosumer_agents.battery.physics import Physics, step_that_draws
from prosumer_agents.battery.planning.hindsight import best_path
from prosumer_agents.battery.planning.rules import MeterRules
from prosumer_agents.battery.planning.table import (
    Plan,
    if_any,
    is_convex,
    is_smooth,
    plan_periodic,
    plan_to_free_end,
    sweep,
)
from prosumer_agents.battery.policies.peaks import Ceilings, held_under
from prosumer_agents.battery.policies.rules import SelfConsumption
from prosumer_agents.battery.population import Policy
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array, State
from prosumer_agents.homes.meter import NO_TOP
from prosumer_agents.kernels import interpolate, kernel, map_in_parallel

REMEMBERED_DAYS = 14
_PRICE_DAYS = 7
_LEARNED_POINTS = 41


class Tabulated(Policy):
    """A policy that interpolates its steps in tables, which it rebuilds each midnight.

    The tables are [group, hour, price, charge], in shares of capacity. With one price they hold the
    steps themselves. Where a bill depends on the home's own net load they have three, the first
    three arguments of `metered_step`.
    """

    treats_alike = True
    daily = True
    """Whether a new day needs new tables."""
    ceilings: Ceilings | None = None
    """The ceilings that its plans stay under, if the tariff has a demand charge."""

    def __init__(self, groups: int, points: int, by_price: bool) -> None:
        self._tables = np.empty((groups, DAY_HOURS, 3 if by_price else 1, points))
        self.groups, self._by_price, self._day = groups, by_price, -1

    def begin_day(self, known: Known) -> None:
        """Work out what the groups' tables share."""

    @abstractmethod
    def table(self, known: Known, group: int) -> Array:
        """Tabulate one group's steps for today, as [hour, price, charge]."""

    def steps(self, known: Known) -> Array:
        if (day := known.day if self.daily else 0) != self._day:
            self.begin_day(known)
            self._tables[:] = map_in_parallel(partial(self.table, known), range(self.groups))
            self._day = day
        if not self._by_price:
            return _look_up(self._tables, known.hour, known.charge)
        meter = known.charge, known.net, known.floor
        return _look_up_by_price(known.physics, self._tables, known.hour, *meter)

    def _under_ceilings(self, known: Known, homes: Sequence[Home]) -> Sequence[Home]:
        return self.ceilings.of_homes(known, homes) if self.ceilings else homes

    def _repeating(
        self,
        known: Known,
        group: int,
        home: Home,
        lmp: Array,
        discount: float,
        tolerance: float = 1e-9,
    ) -> Array:
        """Plan a day at these LMPs, as [hour, bus], which repeats unless the run ends with it."""
        bus, physics = group * lmp.shape[1] // self.groups, known.physics
        published = known.published_if_paid
        outlook = replace(home, tariff=known.tariff).outlook(
            lmp[:, bus], 0, None if published is None else published[:, bus]
        )
        points, caps = self._tables.shape[3], home.caps(outlook)
        if caps.penalty:  # A reserve's worth then takes many days to settle in its last digits.
            tolerance = max(tolerance, 1e-3)
        if known.hours_left != DAY_HOURS:
            return self._steps_of(
                plan_periodic(physics, outlook, discount, points, tolerance, caps)
            )
        problem = physics, outlook, discount, is_smooth(physics, outlook, caps)
        carried, steps = np.zeros((DAY_HOURS + 1, points)), np.empty((*outlook.net.shape, points))
        sweep(*problem, is_convex(outlook.sell), carried, steps, if_any(caps))
        return self._steps_of(Plan(*problem, carried, steps, True))

    def _steps_of(self, plan: Plan) -> Array:
        if not plan.settled:
            warnings.warn(
                "Value iteration did not settle on a repeating day, so the agents' plan is not "
                "quite the best. Lower discount.",
                stacklevel=1,
            )
        return plan.steps_by_price() if self._by_price else plan.steps[:, :1]


class Following(Tabulated):
    """Follows each group's best policy at the equilibrium's prices.

    Its agents know the future if the equilibrium spans the whole run, or if its day is the mean of
    days that differ.
    """

    def __init__(
        self, plans: Sequence[CycleResponse | Plan], points: int, by_price: bool, days_differ: bool
    ) -> None:
        super().__init__(len(plans), points, by_price)
        self._plans = plans
        self.daily = len(plans[0].outlook.buy) > DAY_HOURS
        self.knows_future = self.daily or days_differ

    def steps(self, known: Known) -> Array:
        """Read the tables, and let neither their error nor noise breach a plan's ceiling."""
        steps, peak_kw = super().steps(known), known.peak_kw
        plans = [plan for plan in self._plans if isinstance(plan, CycleResponse)]
        if peak_kw is None or not (plans and known.demand_hours[known.hour].any()):
            return steps
        ceilings = np.array([plan.ceiling_at(known.step) for plan in plans])
        ceilings = ceilings.repeat(len(steps) // len(plans))
        return held_under(known, steps, np.maximum(ceilings, peak_kw / known.battery.capacity_kwh))

    def table(self, known: Known, group: int) -> Array:
        plan, midnight = self._plans[group], known.step - known.hour
        if isinstance(plan, Plan):
            return self._steps_of(plan)
        return plan.tables(midnight, DAY_HOURS, self._tables.shape[3], by_price=self._by_price)[0]


class Foreseeing(Tabulated):
    """Value iteration over each group's outlook, which starts at `first_step` and ends the run."""

    knows_future = True

    def __init__(
        self,
        outlooks: Sequence[Outlook],
        first_step: int,
        points: int,
        rules: MeterRules | None = None,
    ) -> None:
        super().__init__(len(outlooks), points, by_price=False)
        self._outlooks, self._first_step, self._rules = outlooks, first_step, rules
        self._paths: dict[int, Array] = {}

    def table(self, known: Known, group: int) -> Array:
        physics, rules, hour = known.physics, self._rules, known.step - self._first_step
        outlook, steps = self._outlooks[group], np.empty(self._tables.shape[1:])
        if rules and rules.terms:  # No table of charge holds a month's state, so it has one path.
            if group not in self._paths:
                first = known.charge.reshape(self.groups, -1)[group].mean()
                self._paths[group] = best_path(physics, outlook, rules, first).steps
            steps[:] = self._paths[group][hour:][:DAY_HOURS, None, None]
            return steps
        rest = outlook.during(slice(hour, None))
        plan_to_free_end(physics, rest, steps, caps_of(rest, rules.top if rules else NO_TOP))
        return steps


class Yesterday(Tabulated):
    """Solves the periodic Bellman equation as if yesterday's prices would repeat for ever.

    Where the home's net load matters, it plans for the usual day that `homes_on` gives each group.
    """

    def __init__(
        self, homes_on: Callable[[int], Sequence[Home]], discount: float, points: int
    ) -> None:
        self._homes_on, self._homes, self._discount = homes_on, homes_on(0), discount
        super().__init__(len(self._homes), points, by_price=self._homes[0].net is not None)

    def begin_day(self, known: Known) -> None:
        self._homes = self._under_ceilings(known, self._homes_on(known.day))

    def table(self, known: Known, group: int) -> Array:
        return self._repeating(known, group, self._homes[group], known.past_prices, self._discount)


class Learned(Tabulated):
    """Solves the periodic Bellman equation for the recent past, and knows nothing of the future.

        V_h(e) = mean over days d of  max_a [−c_h(a, x_{d,h}) + β·V_{h+1}(e + a)]

    The net loads x are those of the last 14 days, and the cost c is at each hour's mean LMP over
    the last 7. A group learns from its first agent's net load. On the first day, with no history,
    it acts as `SelfConsumption`. This agent is this project's.
    """

    learns = True

    def __init__(self, buses: int, groups: int, discount: float, feels_own_load: bool) -> None:
        super().__init__(groups, _LEARNED_POINTS, by_price=feels_own_load)
        self._discount = discount
        self._prices = np.zeros((_PRICE_DAYS, DAY_HOURS, buses))
        self._net = np.zeros((REMEMBERED_DAYS, DAY_HOURS, groups))

    def steps(self, known: Known) -> Array:
        return super().steps(known) if known.step >= DAY_HOURS else SelfConsumption().steps(known)

    def table(self, known: Known, group: int) -> Array:
        home = self._homes[group]
        return self._repeating(known, group, home, self._mean_prices, self._discount, 1e-3)

    def begin_day(self, known: Known) -> None:
        days, home = known.day, Home(floor=known.floor, top=known.top)
        self._mean_prices = self._prices[:days].mean(axis=0)
        homes = [replace(home, net=net if self._by_price else None) for net in self._net[:days].T]
        self._homes = self._under_ceilings(known, homes)

    def learn(self, known: Known, prices: Array) -> None:
        day, hour, net = known.day, known.hour, known.net if self._by_price else None
        self._prices[day % _PRICE_DAYS, hour] = prices
        if net is not None:
            self._net[day % REMEMBERED_DAYS, hour] = net[:: len(net) // len(self._tables)]

    def state(self) -> State:
        return {"prices": self._prices, "net": self._net}


@kernel
def _look_up(tables: Array, hour: int, charge: Array) -> Array:
    steps, size = np.empty(len(charge)), len(charge) // len(tables)
    for group in range(len(tables)):
        table = tables[group, hour, 0]
        for agent in range(group * size, (group + 1) * size):
            steps[agent] = interpolate(table, charge[agent])
    return steps


@kernel
def _look_up_by_price(
    physics: Physics, tables: Array, hour: int, charge: Array, net: Array, floor: float
) -> Array:
    steps, size = np.empty(len(charge)), len(charge) // len(tables)
    for group in range(len(tables)):
        at_buy = tables[group, hour, 0]
        at_sell = tables[group, hour, 1]
        at_zero = tables[group, hour, 2]
        for agent in range(group * size, (group + 1) * size):
            level, own = charge[agent], net[agent]
            steps[agent] = metered_step(
                interpolate(at_buy, level),
                interpolate(at_sell, level),
                interpolate(at_zero, level),
                step_that_draws(physics, -own),
                step_that_draws(physics, floor - own),
            )
    return steps
