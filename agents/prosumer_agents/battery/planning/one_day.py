"""The HJB equation of one day with a quadratic end cost, solved along its characteristics.

Between bounds, the worth of a unit stored is constant along an optimal path. So the unknown here
is the charge at which a given worth is the right one. A step backward shifts that charge by the
step taken, and clips it to [0, 1]. Nothing is interpolated from step to step, which matters
when there are a thousand of them: a fixed grid of charge would smear the policy.

Shifts and clips compose into one shift and one clip, whatever charge the day should end at. So
one table serves every target, and with it the whole family of cyclic problems.

The problem is that of De Paola, Angeli and Strbac (2016), equation 7, and equations 27 and 30 for
the cyclic case. This way of solving it is this project's.
"""

import numpy as np

from prosumer_agents.battery.physics import (
    LOWEST_PRICE,
    Physics,
    best_step,
    feasible,
    marginal_draw,
)
from prosumer_agents.contracts import Array
from prosumer_agents.kernels import kernel

_SHIFT, _LOW, _HIGH, _STEP = range(4)


@kernel
def plan_day(physics: Physics, prices: Array, end_cost: float, points: int) -> Array:
    """Tabulate e_t(ν), the charge at which ν is the worth, for every target at once.

    With the end cost c·(e_T − target)², and the step a_t(ν) from `best_step`:

        e_T(ν) = target − ν/(2c)
        e_t(ν) = clip(e_{t+1}(ν), 0, 1) − a_t(ν) = clip(target − shift_t(ν), low_t(ν), high_t(ν))

    Parameters
    ----------
    prices
        Money per MWh, as [time]. Any below `LOWEST_PRICE` are raised to it.
    end_cost
        c, in money per MWh of capacity.
    points
        The number of worths. They are spaced geometrically, over the range outside which every step
        is at full power.

    Returns
    -------
    Array
        The shift, low, high and step, in shares of capacity, as [time, worth, 4].
    """
    prices = np.maximum(prices, LOWEST_PRICE)
    least = prices.min() * marginal_draw(physics, -physics.limit, False)
    most = prices.max() * marginal_draw(physics, physics.limit, True)
    worths = least * (most / least) ** np.linspace(0.0, 1.0, points)
    shift = np.minimum(worths / max(2 * end_cost, 1e-300), 2.0)
    low, high = np.zeros(points), np.ones(points)
    table = np.empty((len(prices), points, 4))
    for time in range(len(prices) - 1, -1, -1):
        for point in range(points):
            step = best_step(physics, prices[time], worths[point])
            shift[point] += step
            table[time, point, _SHIFT], table[time, point, _STEP] = shift[point], step
            table[time, point, _LOW] = low[point] - step
            table[time, point, _HIGH] = high[point] - step
            low[point] = min(max(low[point] - step, 0.0), 1.0)
            high[point] = min(max(high[point] - step, 0.0), 1.0)
    return table


@kernel
def _origin(row: Array, point: int, target: float) -> float:
    """Return the charge from which this worth's step is best. It falls as the worth rises."""
    return min(max(target - row[point, _SHIFT], row[point, _LOW]), row[point, _HIGH])


@kernel
def best_steps(
    physics: Physics, row: Array, targets: Array, charge: Array, cells: Array, steps: Array
) -> None:
    """Write each battery's best step: a_t(ν) at the ν for which e_t(ν) is its charge.

    Parameters
    ----------
    row
        One time's part of `plan_day`'s table, as [worth, 4].
    targets, charge
        Each battery's target for the day's end, and its present charge, in [0, 1].
    cells
        For each battery, the index of the worth at which to start searching. It is updated.
    steps
        The output, in shares of capacity, as [battery].
    """
    last = len(row) - 2
    for battery in range(len(charge)):
        target, level, cell = targets[battery], charge[battery], cells[battery]
        above, below = _origin(row, cell, target), _origin(row, cell + 1, target)
        while below > level and cell < last:
            cell += 1
            above, below = below, _origin(row, cell + 1, target)
        while above < level and cell > 0:
            cell -= 1
            above, below = _origin(row, cell, target), above
        weight = min(max((above - level) / max(above - below, 1e-300), 0.0), 1.0)
        step = row[cell, _STEP] + weight * (row[cell + 1, _STEP] - row[cell, _STEP])
        cells[battery], steps[battery] = cell, feasible(physics, level, step)
