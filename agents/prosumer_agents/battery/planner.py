"""One battery's best step under its beliefs, written plainly.

A first step fixes the worth of a unit stored, and that worth fixes every later step. Followed
forward, a step that is too large overflows the battery before it empties it, and one that is too
small does the reverse. So the best step is a monotone root, with no cut on the look-ahead.

`lanes.py` finds the same root for many batteries at once, and is tested against this.
"""

from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.bellman import is_convex, sweep, sweep_until_periodic
from prosumer_agents.battery.hour import Outlook, metered_step, step_cost
from prosumer_agents.battery.physics import (
    LOWEST_PRICE,
    Physics,
    best_step,
    draw,
    feasible,
    marginal_cost,
    step_that_draws,
)
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.kernels import formula, interpolate, kernel
from prosumer_agents.meter import NO_FLOOR

LONGEST_LOOK_AHEAD = 365 * DAY_HOURS
"""Only a battery with nothing to gain stays clear of both bounds for so many hours."""


class Metering(NamedTuple):
    """What turns a population's beliefs about the LMP into what its meters will cost."""

    buy_lmp: float
    sell_lmp: float
    buy_fixed: Array
    sell_fixed: Array
    """The tariff's fixed parts, for each row of the beliefs."""
    hours: Array
    """The hour of the day that each row is about."""
    net: Array
    """Beliefs about net load, as [hour of the day, agent], in shares of capacity."""
    net_now: Array
    floor: float


@formula
def place_of(hour: int) -> int:
    """Where an hour ahead stands in two days, of which the second repeats for ever."""
    return hour if hour < DAY_HOURS else DAY_HOURS + hour % DAY_HOURS


@kernel
def believed_prices(metering: Metering, row: int, lmp: float) -> tuple[float, float]:
    """`Tariff.prices`, for one belief."""
    buy = metering.buy_lmp * lmp + metering.buy_fixed[row]
    return buy, min(metering.sell_lmp * lmp + metering.sell_fixed[row], buy)


def plan_exactly(physics: Physics, ahead: Outlook, charge: float, discount: float) -> float:
    """The best step, given the next day and then the day that repeats."""
    low, high = feasible(physics, charge, -1.0), feasible(physics, charge, 1.0)
    while high - low > 1e-9:
        step = (low + high) / 2
        if _overflows(physics, ahead, charge, step, discount):
            high = step
        else:
            low = step
    return (low + high) / 2


def _overflows(
    physics: Physics, ahead: Outlook, charge: float, step: float, discount: float
) -> bool:
    prices = np.maximum([ahead.buy, ahead.sell, 0 * ahead.buy], LOWEST_PRICE).T
    read = ahead.net[0, 0] + draw(physics, step)
    price = prices[0, 0 if read > 0 else 1 if read > ahead.floor else 2]
    worth, level = marginal_cost(physics, price, step, step > 0), charge + step
    if worth <= 0 or (step < 0 and read < ahead.floor):  # Keeping energy beats dumping it.
        return False
    for hour in map(place_of, range(1, LONGEST_LOOK_AHEAD)):
        worth, net = worth / discount, ahead.net[hour, 0]
        at_buy, at_sell, at_zero = (best_step(physics, price, worth) for price in prices[hour])
        kinks = step_that_draws(physics, -net), step_that_draws(physics, ahead.floor - net)
        level += metered_step(at_buy, at_sell, at_zero, *kinks)
        if not 0 <= level <= 1:
            return level > 1
    return step > 0


@kernel
def plan_by_table(
    physics: Physics, ahead: Outlook, charge: float, discount: float, points: int
) -> float:
    """The same by value iteration on a grid of charge, as in the paper. Any price will do."""
    value, steps = np.zeros((DAY_HOURS + 1, points)), np.empty((DAY_HOURS, 1, points))
    buy, sell, net, floor = ahead
    first = Outlook(buy[:DAY_HOURS], sell[:DAY_HOURS], net[:DAY_HOURS], floor)
    later = Outlook(buy[DAY_HOURS:], sell[DAY_HOURS:], net[DAY_HOURS:], floor)
    sweep_until_periodic(physics, later, discount, None, 1e-6, value, steps)
    differs = False
    for hour in range(DAY_HOURS):
        differs |= first.buy[hour] != later.buy[hour] or first.sell[hour] != later.sell[hour]
    if differs or net[0, 0] != later.net[0, 0]:
        sweep(physics, first, discount, None, is_convex(sell), value, steps)
    if is_convex(sell):
        return interpolate(steps[0, 0], charge)
    # The policy may jump, and a step between two good ones can be a bad one.
    return steps[0, 0, round(charge * (points - 1))]


@kernel
def plan_each_by_table(
    physics: Physics,
    beliefs: Array,
    metering: Metering | None,
    rows: Array,
    charge: Array,
    discount: float,
    points: int,
    agents: Array,
    steps: Array,
) -> None:
    """`plan_by_table` for some agents. `rows` picks each hour ahead from `beliefs`."""
    buy, sell, net = np.empty(len(rows)), np.empty(len(rows)), np.zeros((len(rows), 1))
    for agent in agents:
        for hour, row in enumerate(rows):
            terms = _terms(metering, row, beliefs[row, agent], agent, hour == 0)
            buy[hour], sell[hour], net[hour, 0], floor = terms
        ahead = Outlook(buy, sell, net, floor)
        steps[agent] = plan_by_table(physics, ahead, charge[agent], discount, points)


@kernel
def take_turns(
    physics: Physics,
    beliefs: Array,
    metering: Metering | None,
    rows: Array,
    charge: Array,
    later_steps: Array,
    steps: Array,
) -> None:
    """Turn the `steps` of a plan on the convex hull into those that one battery does best to take.

    The hull lets a battery waste energy while it stands still. A real one must charge in one hour
    and discharge in the other, so this picks the cheapest way to the plan's charge in two hours.
    """
    limit, now, later = physics.limit, rows[0], rows[1]
    for agent, level in enumerate(charge):
        first = _terms(metering, now, beliefs[now, agent], agent, True)
        second = _terms(metering, later, beliefs[later, agent], agent, False)
        if first[1] >= 0 or second[1] >= 0:
            continue
        planned = feasible(physics, level, steps[agent])
        total, least = planned + feasible(physics, level + planned, later_steps[agent]), 1e300
        for wanted in (planned, total - limit, total + limit):
            step = feasible(physics, level, wanted)
            paid = step_cost(physics, *first, step) + step_cost(physics, *second, total - step)
            if paid < least - 1e-9:
                steps[agent], least = step, paid


@kernel
def _terms(
    metering: Metering | None, row: int, lmp: float, agent: int, is_now: bool
) -> tuple[float, float, float, float]:
    """What `step_cost` needs of one believed hour."""
    if metering is None:
        return np.float64(lmp), np.float64(lmp), 0.0, NO_FLOOR
    buy, sell = believed_prices(metering, row, lmp)
    net = metering.net_now[agent] if is_now else metering.net[metering.hours[row], agent]
    return np.float64(buy), np.float64(sell), np.float64(net), np.float64(metering.floor)
