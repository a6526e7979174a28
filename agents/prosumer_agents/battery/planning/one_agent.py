"""Plan for belief agents one at a time: by the paper's value iteration, and at negative prices.

`Metering` turns an agent's beliefs into the prices and the net load of each hour that it plans
for, both here and in `many_agents.py`.
"""

from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.behind_meter import Outlook, step_cost
from prosumer_agents.battery.physics import Physics, feasible
from prosumer_agents.battery.planning.table import is_convex, sweep, sweep_until_periodic
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.homes.meter import NO_FLOOR
from prosumer_agents.kernels import interpolate, kernel, single


class Metering(NamedTuple):
    """The tariff and net loads, which turn beliefs about the LMP into beliefs about a bill."""

    buy_lmp: float
    sell_lmp: float
    buy_fixed: Array
    sell_fixed: Array
    """The fixed parts of the buying and the selling price in $/MWh, as [row of the beliefs]."""
    hours: Array
    """The hour of the day that each row of the beliefs is about, as [row]."""
    net: Array
    """Beliefs about net load, as [hour of the day, agent], in shares of capacity."""
    net_now: Array
    """The present hour's known net load, as [agent], in shares of capacity."""
    floor: float
    caution: float
    """The share of their gap by which this hour's two prices move apart. See `Learning.caution`."""


@kernel
def believed_prices(metering: Metering, row: int, lmp: float, is_now: bool) -> tuple[float, float]:
    """Return the buying and selling prices at which an agent plans, in $/MWh, for a believed LMP.

    They are those of `Tariff.prices`, except that `caution` moves the present hour's prices apart.
    It never turns a price negative.
    """
    buy = metering.buy_lmp * lmp + metering.buy_fixed[row]
    sell = min(metering.sell_lmp * lmp + metering.sell_fixed[row], buy)
    margin = metering.caution * (buy - sell) if is_now else single(0)
    return buy + margin, max(sell - margin, min(sell, single(0)))


@kernel
def plan_by_table(
    physics: Physics, ahead: Outlook, charge: float, discount: float, points: int
) -> float:
    """Find the best first step by value iteration on `points` evenly spaced points of charge.

    This is step 2 of the algorithm in Feng and Liu (2024). It allows negative prices.

    Parameters
    ----------
    ahead
        48 hours with one net load each: the next day, and then a day that repeats for ever.
    charge
        The present charge, in [0, 1].
    discount
        β, for one hour.
    """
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
    """Write `plan_by_table`'s answer into `steps` for each agent whose index is in `agents`.

    `beliefs` is [row, agent], in $/MWh, and `rows` gives the row for each of the 48 hours ahead.
    `charge` and `steps` are [agent]. `metering` is None at wholesale prices.
    """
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
    """Correct `steps` for agents who expect negative prices in both this hour and the next.

    Their plans were made on the convex hull of the cost, which lets a fleet waste energy with no
    net step. One battery can do that only by charging in one hour and discharging in the other. So
    this keeps the two hours' total s = a_0 + a_1, and picks the a that minimises c_0(a) + c_1(s −
    a) among a_0, s − limit and s + limit, each clipped to be feasible.

    `steps` holds a_0 and `later_steps` holds a_1, as [agent], in shares of capacity.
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
    """Return the buying price, selling price, net load and floor of one believed hour."""
    if metering is None:
        return np.float64(lmp), np.float64(lmp), 0.0, NO_FLOOR
    buy, sell = believed_prices(metering, row, lmp, is_now)
    net = metering.net_now[agent] if is_now else metering.net[metering.hours[row], agent]
    return np.float64(buy), np.float64(sell), np.float64(net), np.float64(metering.floor)
