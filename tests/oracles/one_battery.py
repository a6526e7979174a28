"""One battery's best step, by plain bisection in double precision.

It shares the battery's law with the package, and none of its planners.
"""

import numba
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
    prices = np.maximum(np.column_stack([ahead.buy, ahead.sell, 0 * ahead.buy]), LOWEST_PRICE)
    terms = prices, np.array(ahead.net[:, 0], float), float(ahead.floor)
    low, high = feasible(physics, charge, -1.0), feasible(physics, charge, 1.0)
    while high - low > 1e-9:
        step = (low + high) / 2
        if _overflows(physics, *terms, charge, step, discount):
            high = step
        else:
            low = step
    return (low + high) / 2


@numba.njit
def _overflows(physics, prices, nets, floor, charge, step, discount):
    """`prices` holds each hour's for buying, for selling, and beyond the export limit."""
    read = nets[0] + draw(physics, step)
    price = prices[0, 0 if read > 0 else 1 if read > floor else 2]
    worth, level = marginal_cost(physics, price, step, step > 0), charge + step
    if worth <= 0 or (step < 0 and read < floor):  # Keeping energy beats dumping it.
        return False
    for ahead in range(1, 365 * 24):
        hour, worth = ahead if ahead < 24 else 24 + ahead % 24, worth / discount
        level += metered_step(
            best_step(physics, prices[hour, 0], worth),
            best_step(physics, prices[hour, 1], worth),
            best_step(physics, prices[hour, 2], worth),
            step_that_draws(physics, -nets[hour]),
            step_that_draws(physics, floor - nets[hour]),
        )
        if not 0 <= level <= 1:
            return level > 1
    return step > 0
