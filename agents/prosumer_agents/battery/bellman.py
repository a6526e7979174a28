"""The Hamilton-Jacobi-Bellman equation, solved backward on an even grid of charge.

There are two semi-Lagrangian steps. The *marginal* step carries the derivative of the value,
which interpolates far better, but needs a unique best step: fade both ways, and no negative
price. The *table* step carries the value itself and needs nothing.
"""

from dataclasses import dataclass

import numpy as np

from prosumer_agents.battery.physics import (
    LOWEST_PRICE,
    Physics,
    best_step,
    draw,
    marginal_draw,
)
from prosumer_agents.contracts import Array
from prosumer_agents.kernels import interpolate, kernel, lean_kernel

MOST_DAYS = 3000
"""How many days a periodic solve may run before it reports that the days do not repeat."""

_ROUNDING = 1e-7
_SURCHARGE = 1e-3 * LOWEST_PRICE
"""On each unit moved. It settles the table's ties in favour of doing less."""


@dataclass(frozen=True)
class Plan:
    """A solution, as [step, charge]. The value is per unit of capacity, and zero when empty."""

    value: Array
    steps: Array
    settled: bool


def is_smooth(physics: Physics, prices: Array) -> bool:
    """Whether the marginal step applies."""
    return physics.fades and is_convex(prices)


@kernel
def is_convex(prices: Array) -> bool:
    """Whether losses cost money at all times, so that the value is concave in charge."""
    return bool(prices.min() > -_ROUNDING)


def plan_periodic(physics: Physics, prices: Array, discount: float, points: int) -> Plan:
    """Solve for a day of prices that repeats for ever."""
    carried, steps = np.zeros((len(prices) + 1, points)), np.empty((len(prices), points))
    smooth = is_smooth(physics, prices)
    prices = np.ascontiguousarray(prices)
    settled = sweep_until_periodic(physics, prices, discount, smooth, 1e-9, carried, steps)
    value = carried[:-1]
    if smooth:
        value = (np.cumsum(value, axis=1) - (value + value[:, :1]) / 2) / (points - 1)
    return Plan(value - value[:, :1], steps, settled)


@kernel
def sweep_until_periodic(
    physics: Physics,
    prices: Array,
    discount: float,
    smooth: bool,
    tolerance: float,
    carried: Array,
    steps: Array,
) -> bool:
    """Value iteration: sweep the day backward until its first hour repeats."""
    scale = max(prices.max(), -prices.min(), LOWEST_PRICE)
    convex = is_convex(prices)
    for day in range(MOST_DAYS):
        sweep(physics, prices, discount, smooth, convex, carried, steps)
        level = 0.0 if smooth else carried[0, 0]
        # Halving the update breaks the cycles of several days that negative prices can cause.
        weight = 1.0 if convex or day < 5 else 0.5
        change = 0.0
        for point in range(carried.shape[1]):
            update = carried[0, point] - level - carried[-1, point]
            carried[-1, point] += weight * update
            change = max(change, abs(update))
        if change <= tolerance * scale:
            return True
    return False


@kernel
def sweep(
    physics: Physics,
    prices: Array,
    discount: float,
    smooth: bool,
    convex: bool,
    carried: Array,
    steps: Array,
) -> None:
    """Fill `carried` and `steps` backward from the last row of `carried`.

    `carried` has a row more than there are prices. If only its first row is wanted, it may be
    two copies of the last, and `steps` may have one row.
    """
    scratch = np.empty(2 * carried.shape[1] + 1)
    for time in range(len(prices) - 1, -1, -1):
        later, now = carried[(time + 1) % len(carried)], carried[time % len(carried)]
        chosen = steps[time % len(steps)]
        if smooth:
            price = max(prices[time], LOWEST_PRICE)
            _marginal_step(physics, price, discount, later, now, chosen, scratch)
        else:
            _table_step(physics, prices[time], discount, convex, later, now, chosen, scratch)


@kernel
def _marginal_step(
    physics: Physics,
    price: float,
    discount: float,
    later: Array,
    now: Array,
    steps: Array,
    origins: Array,
) -> None:
    """Find the charge from which each grid point is best reached, and interpolate back."""
    last = len(later) - 1
    spacing = 1.0 / last
    for point in range(last + 1):
        origins[point] = point * spacing - best_step(physics, price, discount * later[point])
    cell = 0
    for point in range(last + 1):
        charge = point * spacing
        if charge < origins[0]:
            steps[point] = -charge
            now[point] = price * marginal_draw(physics, -charge, False)
        elif charge > origins[last]:
            steps[point] = 1.0 - charge
            now[point] = price * marginal_draw(physics, 1.0 - charge, True)
        else:
            while origins[cell + 1] < charge:
                cell += 1
            weight = (charge - origins[cell]) / (origins[cell + 1] - origins[cell])
            steps[point] = (cell + weight) * spacing - charge
            now[point] = discount * (later[cell] + weight * (later[cell + 1] - later[cell]))


@kernel
def _table_step(
    physics: Physics,
    price: float,
    discount: float,
    convex: bool,
    later: Array,
    now: Array,
    steps: Array,
    costs: Array,
) -> None:
    """Take the best of the grid points in reach and of the two steps at full power."""
    last = len(later) - 1
    reach = int(physics.limit * last + 1e-9)
    for move in range(-reach, reach + 1):
        step = move / last
        costs[reach + move] = price * draw(physics, step) + _SURCHARGE * abs(step)
    if convex:
        _climb(later, discount, costs[: 2 * reach + 1], now, steps)
    else:
        _scan(later, discount, costs[: 2 * reach + 1], now, steps)
    for step in (-physics.limit, physics.limit):
        cost = price * draw(physics, step)
        for point in range(last + 1 if physics.limit * last > reach + 1e-9 else 0):
            if 0 <= point / last + step <= 1:
                value = discount * interpolate(later, point / last + step) - cost
                if value - _SURCHARGE * physics.limit > now[point]:
                    now[point], steps[point] = value, step


@lean_kernel
def _climb(later: Array, discount: float, costs: Array, now: Array, steps: Array) -> None:
    """In a convex problem, the best target has one peak, and never falls as charge rises."""
    last, reach, target = len(later) - 1, len(costs) // 2, 0
    for point in range(last + 1):
        target = max(target, point - reach)
        best = discount * later[target] - costs[reach + target - point]
        while target < min(point + reach, last):
            value = discount * later[target + 1] - costs[reach + target + 1 - point]
            if value <= best:
                break
            best, target = value, target + 1
        now[point], steps[point] = best, (target - point) / last


@lean_kernel
def _scan(later: Array, discount: float, costs: Array, now: Array, steps: Array) -> None:
    """Try every move, from all the points that can make it at once."""
    last, reach = len(later) - 1, len(costs) // 2
    now[:] = -1e300
    for move in range(-reach, reach + 1):
        first, cost, step = max(-move, 0), costs[reach + move], move / last
        targets, best, chosen = later[first + move :], now[first:], steps[first:]
        for point in range(last + 1 - abs(move)):
            value = discount * targets[point] - cost
            chosen[point] = step if value > best[point] else chosen[point]
            best[point] = max(value, best[point])
