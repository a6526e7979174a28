"""One battery's best step, by plain bisection in double precision.

It shares the battery's law with the package, and none of its planners.
"""

from itertools import chain

import numpy as np

from prosumer_agents.battery.behind_meter import metered_step
from prosumer_agents.battery.physics import (
    LOWEST_PRICE,
    best_step,
    draw,
    feasible,
    marginal_cost,
    step_that_draws,
)


def plan_exactly(physics, ahead, charge, discount):
    """The root that `many_agents.py` defines, to 1e-9, if no price is negative.

    It takes the arguments of `plan_by_table`.
    """
    low, high = feasible(physics, charge, -1.0), feasible(physics, charge, 1.0)
    while high - low > 1e-9:
        step = (low + high) / 2
        if _overflows(physics, ahead, charge, step, discount):
            high = step
        else:
            low = step
    return (low + high) / 2


def _overflows(physics, ahead, charge, step, discount):
    prices = np.maximum([ahead.buy, ahead.sell, 0 * ahead.buy], LOWEST_PRICE).T
    read = ahead.net[0, 0] + draw(physics, step)
    price = prices[0, 0 if read > 0 else 1 if read > ahead.floor else 2]
    worth, level = marginal_cost(physics, price, step, step > 0), charge + step
    if worth <= 0 or (step < 0 and read < ahead.floor):  # Keeping energy beats dumping it.
        return False
    for hour in chain(range(1, 24), *[range(24, 48)] * 364):
        worth, net = worth / discount, ahead.net[hour, 0]
        at_buy, at_sell, at_zero = (best_step(physics, price, worth) for price in prices[hour])
        kinks = step_that_draws(physics, -net), step_that_draws(physics, ahead.floor - net)
        level += metered_step(at_buy, at_sell, at_zero, *kinks)
        if not 0 <= level <= 1:
            return level > 1
    return step > 0
