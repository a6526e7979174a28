"""The Hamilton-Jacobi-Bellman equation, solved backward on an even grid of charge.

    V_t(e) = E max_a [ −c_t(a, x) + β·V_{t+1}(e + a) ]

where the expectation is over the hour's net load x, which the battery sees before it steps. The
grid serves where `cycle.py` cannot: when x is random, or when the cost c is not convex.

There are two semi-Lagrangian steps. The *marginal* step carries the derivative of the value,
which interpolates far better, but needs a unique best step: fade both ways, and no negative
price. The *table* step carries the value itself and needs nothing.

Here e is the charge, a the step, c is `step_cost`, and β the hourly discount. V and its derivative
are in $ per MWh of capacity. The equation is that of Feng and Liu (2024), slide "Prosumer's MDP
Population Profile and Reward". The two schemes are this project's.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from prosumer_agents.battery.behind_meter import (
    NO_CAPS,
    ImportCaps,
    Outlook,
    metered_step,
    step_cost,
)
from prosumer_agents.battery.physics import (
    LOWEST_PRICE,
    Physics,
    best_step,
    draw,
    marginal_cost,
    step_that_draws,
)
from prosumer_agents.contracts import Array
from prosumer_agents.homes.meter import NO_FLOOR, NO_TOP
from prosumer_agents.kernels import formula, inner, interpolate, kernel

MOST_DAYS = 3000
"""How many days a periodic solve may run before it reports that the days do not repeat."""

_ROUNDING = 1e-7
_SURCHARGE = 1e-3 * LOWEST_PRICE
"""A tiny cost on each unit moved, which settles the table's ties in favour of doing less."""

Smooth = Literal[True] | None
"""Whether to take the marginal step. With None for no, Numba compiles only one kind of step."""


@dataclass(frozen=True)
class Plan:
    """A periodic solution. Each array starts with the hour, and ends with the charge."""

    physics: Physics
    outlook: Outlook
    discount: float
    smooth: Smooth
    carried: Array
    """The value or, if `smooth`, its derivative. Its last row is the next day's first."""
    steps: Array
    """The best step for each sample of the net load, as [hour, sample, charge]."""
    settled: bool

    @property
    def value(self) -> Array:
        """V_t(e) − V_t(0), in $ per MWh of capacity, as [hour, charge]."""
        value = self.carried[:-1]
        return integral(value) if self.smooth else value - value[:, :1]

    def steps_by_price(self) -> Array:
        """Tabulate the first three arguments of `metered_step`, as [hour, 3, charge]."""
        return _steps_by_price(self.physics, self.outlook, self.discount, self.smooth, self.carried)


def integral(worth: Array) -> Array:
    """V(e) = ∫ ν from 0 to e, by the trapezoid rule over even points of [0, 1] on the last axis."""
    return (np.cumsum(worth, axis=-1) - (worth + worth[..., :1]) / 2) / (worth.shape[-1] - 1)


def is_smooth(physics: Physics, outlook: Outlook, caps: ImportCaps = NO_CAPS) -> Smooth:
    """Whether the marginal step applies."""
    return True if physics.fades and is_convex(outlook.sell) and not caps.penalty else None


def has_convex_cost(outlook: Outlook) -> bool:
    """Whether each hour's cost is convex: no price is negative, and none sells above buying."""
    return is_convex(outlook.sell) and is_convex(outlook.buy - outlook.sell)


@formula
def is_convex(prices: Array) -> bool:
    """Whether losses cost money at all times, so that the value is concave in charge."""
    return bool(prices.min() > -_ROUNDING)


def plan_periodic(
    physics: Physics,
    outlook: Outlook,
    discount: float,
    points: int,
    tolerance: float = 1e-9,
    caps: ImportCaps = NO_CAPS,
) -> Plan:
    """Solve the Bellman equation for a day that repeats for ever, so that V_24 = V_0.

    Parameters
    ----------
    outlook
        The day's prices in $/MWh, and its samples of net load in shares of capacity.
    discount
        β, for one hour.
    points
        The number of even points of charge from 0 to 1.
    tolerance
        The largest change from one day's sweep to the next, as a share of the largest price.

    Returns
    -------
    Plan
        Its `steps` are [hour, sample, charge]. Its `settled` is False if `MOST_DAYS` sweeps did not
        meet the tolerance.
    """

    def solved(smooth: Smooth) -> Plan:
        carried = np.zeros((len(outlook.buy) + 1, points))
        steps = np.empty((*outlook.net.shape, points))
        problem = physics, outlook, discount, smooth
        settled = sweep_until_periodic(*problem, tolerance, carried, steps, if_any(caps))
        return Plan(*problem, carried, steps, settled)

    plan = solved(is_smooth(physics, outlook, caps))
    # At a meter's kink the marginal step can flip between two worths for ever. The table cannot.
    has_kinks = outlook.floor > NO_FLOOR or (outlook.buy > outlook.sell).any()
    return solved(None) if plan.smooth and has_kinks and not plan.settled else plan


def if_any(caps: ImportCaps) -> ImportCaps | None:
    """Give the caps as the sweeps take them: None if there are none, so Numba drops that branch."""
    return caps if caps.penalty else None


@kernel
def sweep_until_periodic(
    physics: Physics,
    outlook: Outlook,
    discount: float,
    smooth: Smooth,
    tolerance: float,
    carried: Array,
    steps: Array,
    caps: ImportCaps | None = None,
) -> bool:
    """Repeat `sweep` until the day's first row equals its last, and return whether it did.

    This is relative value iteration: after each sweep V_24 ← V_0 − V_0(0), or ν_24 ← ν_0 for the
    derivative. Removing the level changes no policy, and avoids waiting for it to converge at a
    discount near 1. The arrays are those of `sweep`, and `tolerance` that of `plan_periodic`.
    """
    scale = max(outlook.buy.max(), -outlook.sell.min(), LOWEST_PRICE)
    convex = is_convex(outlook.sell)
    for day in range(MOST_DAYS):
        sweep(physics, outlook, discount, smooth, convex, carried, steps, caps)
        level = 0.0 if smooth is not None else carried[0, 0]
        # Halving the update breaks cycles of several days. Negative prices cause them often.
        weight = 0.5 if day >= 5 and (day % 4 == 0 or not convex) else 1.0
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
    outlook: Outlook,
    discount: float,
    smooth: Smooth,
    convex: bool,
    carried: Array,
    steps: Array,
    caps: ImportCaps | None = None,
) -> None:
    """Apply the Bellman equation to each hour, from the last to the first.

        table step:      V_t(e) = mean over x of  max_a [−c_t(a, x) + β·V_{t+1}(e + a)]
        marginal step:   ν_t(e) = mean over x of  β·ν_{t+1}(e + a),  at the best a

    Where the best step fills or empties the battery, ν_t is that step's marginal cost instead.

    Parameters
    ----------
    smooth
        True to carry the derivative ν by the marginal step, or None to carry V.
    convex
        Whether no price is negative, which lets the table step stop at the first peak.
    carried
        V or ν, as [hour + 1, charge], filled backward from its last row. If only the first row is
        wanted, pass two copies of the last.
    steps
        An output: the best steps in shares of capacity, as [hour, sample, charge]. If only the
        first hour is wanted, it may have one row.
    caps
        Only the table step takes them.
    """
    work, floor = np.empty((8, carried.shape[1])), outlook.floor
    costs = np.empty(2 * carried.shape[1] + 1)
    for time in range(len(outlook.buy) - 1, -1, -1):
        later, now = carried[(time + 1) % len(carried)], carried[time % len(carried)]
        buy, sell, nets = outlook.buy[time], outlook.sell[time], outlook.net[time]
        chosen = steps[time % len(steps)]
        if smooth is not None:
            _metered_marginal_step(
                physics, buy, sell, nets, floor, discount, later, now, chosen, work
            )
        else:
            best, share = work[0], 1.0 / len(nets)
            for sample, net in enumerate(nets):
                terms, cap = (buy, sell, net, floor), (NO_TOP, 0.0)
                if caps is not None:
                    cap = caps.ceiling[time, sample], caps.penalty
                _table_step(
                    physics, terms, cap, discount, convex, later, best, chosen[sample], costs
                )
                for point in range(len(now)):
                    now[point] = share * best[point] + (now[point] if sample else 0.0)


@kernel
def _steps_by_price(
    physics: Physics, outlook: Outlook, discount: float, smooth: Smooth, carried: Array
) -> Array:
    hours, points = len(outlook.buy), carried.shape[1]
    steps, now, work = np.empty((hours, 3, points)), np.empty(points), np.empty(2 * points + 1)
    convex = is_convex(outlook.sell)
    for time in range(hours):
        later = carried[time + 1]
        for which, price in enumerate((outlook.buy[time], outlook.sell[time], 0.0)):
            if smooth is not None:
                _marginal_step(physics, price, discount, later, now, steps[time, which], work)
            else:
                terms, cap = (price, price, 0.0, NO_FLOOR), (NO_TOP, 0.0)
                _table_step(
                    physics, terms, cap, discount, convex, later, now, steps[time, which], work
                )
    return steps


@inner
def _metered_marginal_step(
    physics: Physics,
    buy: float,
    sell: float,
    nets: Array,
    floor: float,
    discount: float,
    later: Array,
    now: Array,
    steps: Array,
    work: Array,
) -> None:
    """Take the marginal step at each single price, and let each sample choose among them."""
    limited = floor > NO_FLOOR
    if buy == sell and not limited:
        _marginal_step(physics, buy, discount, later, now, steps[0], work[0])
        for sample in range(1, len(nets)):
            for point in range(len(now)):
                steps[sample, point] = steps[0, point]
        return
    at_buy, at_sell, at_zero = work[1], work[2], work[3 if limited else 2]
    buying, selling, spilling = work[4], work[5], work[6 if limited else 5]
    _marginal_step(physics, buy, discount, later, buying, at_buy, work[0])
    _marginal_step(physics, sell, discount, later, selling, at_sell, work[0])
    if limited:
        _marginal_step(physics, 0.0, discount, later, spilling, at_zero, work[0])
    now[:] = 0.0
    spacing, share = 1.0 / (len(now) - 1), 1.0 / len(nets)
    for sample, net in enumerate(nets):
        to_balance, to_floor = step_that_draws(physics, -net), step_that_draws(physics, floor - net)
        for point in range(len(now)):
            step = metered_step(at_buy[point], at_sell[point], at_zero[point], to_balance, to_floor)
            if step == at_buy[point] and step > to_balance:
                worth = buying[point]
            elif step == at_zero[point] and step < to_floor:
                worth = spilling[point]
            elif step == at_sell[point]:
                worth = selling[point]
            else:  # On a kink, one more unit of charge is simply kept.
                worth = discount * interpolate(later, point * spacing + step)
            steps[sample, point] = step
            now[point] += share * worth


@inner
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
    last, price = len(later) - 1, max(price, LOWEST_PRICE)
    spacing = 1.0 / last
    for point in range(last + 1):
        origins[point] = point * spacing - best_step(physics, price, discount * later[point])
    cell = 0
    for point in range(last + 1):
        charge = point * spacing
        if charge < origins[0]:
            steps[point] = -charge
            now[point] = marginal_cost(physics, price, -charge, False)
        elif charge > origins[last]:
            steps[point] = 1.0 - charge
            now[point] = marginal_cost(physics, price, 1.0 - charge, True)
        else:
            while origins[cell + 1] < charge:
                cell += 1
            weight = (charge - origins[cell]) / (origins[cell + 1] - origins[cell])
            steps[point] = step = (cell + weight) * spacing - charge
            now[point] = discount * (later[cell] + weight * (later[cell + 1] - later[cell]))
            # A meter's kinks make the worth jump. Within such a cell, only a step between its
            # limits tells it. The two estimates blend, since a switch would never settle.
            jump = (origins[cell + 1] - origins[cell]) * last - 1
            inside = min(abs(step), physics.limit - abs(step)) * last
            trust = max(min(jump, inside, 1.0), 0.0)
            now[point] += trust * (marginal_cost(physics, price, step, step > 0) - now[point])


@inner
def _table_step(
    physics: Physics,
    terms: tuple[float, float, float, float],
    cap: tuple[float, float],
    discount: float,
    convex: bool,
    later: Array,
    now: Array,
    steps: Array,
    costs: Array,
) -> None:
    """Take the best of the grid points in reach, the steps at full power and the meter's kinks."""
    buy, sell, net, floor = terms
    last, limit = len(later) - 1, physics.limit
    reach = int(limit * last + 1e-9)
    for move in range(-reach, reach + 1):
        step = move / last
        costs[reach + move] = step_cost(physics, *terms, step) + _SURCHARGE * abs(step)
    for move in range(-reach, reach + 1 if cap[1] else -reach):
        costs[reach + move] += _breach(physics, cap, net, move / last)
    if convex:
        _climb(later, discount, costs[: 2 * reach + 1], now, steps)
    else:
        _scan(later, discount, costs[: 2 * reach + 1], now, steps)
    to_balance = step_that_draws(physics, -net) if buy != sell else 0.0
    to_ceiling = step_that_draws(physics, cap[0] - net) if cap[1] else 0.0
    for step in (-limit, limit, to_balance, step_that_draws(physics, floor - net), to_ceiling):
        if abs(step) > limit or abs(step * last - round(step * last)) <= 1e-9:
            continue
        cost = step_cost(physics, *terms, step) + _breach(physics, cap, net, step)
        # From every point, this step lands at the same place within a cell of the grid.
        move = int(np.floor(step * last))
        first, weight, surcharge = max(-move, 0), step * last - move, _SURCHARGE * abs(step)
        cells, best, chosen = later[first + move :], now[first:], steps[first:]
        for point in range(min(last - move, last + 1) - first):
            landed = cells[point] + weight * (cells[point + 1] - cells[point])
            value = discount * landed - cost
            is_better = value - surcharge > best[point]
            best[point] = value if is_better else best[point]
            chosen[point] = step if is_better else chosen[point]


@inner
def _breach(physics: Physics, cap: tuple[float, float], net: float, step: float) -> float:
    ceiling, penalty = cap
    return penalty * max(net + draw(physics, step) - ceiling, 0.0)


@inner
def _climb(later: Array, discount: float, costs: Array, now: Array, steps: Array) -> None:
    """Find each point's best move in a convex problem, where the target never falls with charge."""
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


@inner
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


def plan_to_free_end(
    physics: Physics, outlook: Outlook, steps: Array, caps: ImportCaps = NO_CAPS
) -> Array:
    """Find the first hour's value at each charge, if what is left after the last is worthless.

    `steps`, as [hour, sample, charge], is left with those of the first hours.
    """
    value = np.zeros((2, steps.shape[2]))
    sweep(physics, outlook, 1.0, None, has_convex_cost(outlook), value, steps, if_any(caps))
    return value[0]
