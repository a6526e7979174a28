"""The most that price-taking batteries could have earned, had they known all that was to come."""

import warnings

import numpy as np

from prosumer_agents.battery.behind_meter import NO_CAPS, ImportCaps, Outlook, caps_of
from prosumer_agents.battery.physics import Physics, draw
from prosumer_agents.battery.planning.cycle import FREE, Path, Problem, problem_of
from prosumer_agents.battery.planning.month import search_for, solve
from prosumer_agents.battery.planning.rules import MeterRules, MonthlyCosts
from prosumer_agents.battery.planning.sessions import Stays
from prosumer_agents.battery.planning.table import has_convex_cost, if_any, plan_to_free_end, sweep
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array

_POINTS = 2001
_POINTS_IF_LONG = 501
_POINTS_IF_NOT_CONVEX = 201  # The search is then exhaustive, and costs the square of this.
_LONG = 31 * DAY_HOURS
_STRETCH = DAY_HOURS
_ENDS = 9
_POINTS_IF_FREE = 401


def best_to_free_end(
    physics: Physics, outlook: Outlook, caps: ImportCaps = NO_CAPS, first: float = 0.0
) -> float:
    """Find `best_earnings` from one `first` charge, if what is left at the end is worthless."""
    value = plan_to_free_end(physics, outlook, np.empty((1, 1, _POINTS_IF_FREE)), caps)
    return outlook.idle_bill() + float(np.interp(first, np.linspace(0, 1, len(value)), value))


def best_path(
    physics: Physics,
    outlook: Outlook,
    rules: MeterRules,
    first: float,
    last: float = FREE,
    stays: Stays | None = None,
) -> Path:
    """Find the plan with the least bill, between two charges or for a vehicle's `stays`."""
    problem = convex_problem(physics, outlook, rules, first, last)
    _, path, settled = solve(problem, search_for(rules, problem.outlook), stays=stays)
    if not settled:
        warnings.warn(
            "The search for a device's best plan under this tariff did not settle, so the most "
            "that it could have saved is understated.",
            stacklevel=1,
        )
    return path


def best_readings(
    physics: Physics, outlook: Outlook, rules: MeterRules, netted_with: Array | None
) -> Array:
    """Find the readings of `best_path` from empty, in a time that suits steps of any length.

    The work for each step of that search grows with the steps that it takes to fill the battery. So
    a linear program serves here, for which see `cheapest`.
    """
    from prosumer_agents.battery.planning.program import cheapest

    assert rules.terms
    problem = convex_problem(physics, outlook, rules, 0.0, FREE)
    costs = MonthlyCosts(rules.terms, rules, problem.outlook)
    best = cheapest(problem, costs, rules.top, netted_with)
    if best is None:
        return best_path(physics, outlook, rules, 0.0).read
    # Where waste costs nothing, the program's answer holds some, which no owner would choose.
    thrifty = outlook.net[:, 0] + [draw(physics, step) for step in best.steps]
    return np.where(problem.outlook.sell < 0, best.read, thrifty)


def convex_problem(
    physics: Physics, outlook: Outlook, rules: MeterRules, first: float, last: float
) -> Problem:
    """Pose a plan between two charges, with no discount.

    An hour whose selling price is above its buying price is not convex. It is planned at the price
    of the side that the meter would be on with no battery, which never understates its cost.
    """
    buy, sell, net, floor = outlook
    price = np.where(net[:, 0] > 0, buy, sell)
    buy, sell = np.where(sell > buy, price, [buy, sell])
    convex = Outlook(buy, sell, net, floor)
    return problem_of(physics, convex, 1.0, fixed=False)._replace(
        first_charge=float(first), last_charge=float(last), caps=caps_of(convex, rules.top)
    )


def wear_of(physics: Physics, path: Path) -> float:
    """Find the cost of wear along a path, in $ per MWh of capacity."""
    return physics.wear * float(np.maximum(-path.steps, 0).sum())


def best_earnings(
    physics: Physics, outlook: Outlook, first: Array, last: Array, caps: ImportCaps = NO_CAPS
) -> Array:
    """Find the most that each battery could have taken off its owner's bill, less wear.

        Σ_t c_t(0) − min over a of Σ_t c_t(a_t),   with e_0 = first and e_T = last

    Here c is `step_cost`, with no discount. The minimum comes from `table.sweep` on a grid of
    charge, with a steep penalty for missing the last charge, so it is exact only to that grid. One
    sweep serves every first charge. Last charges are interpolated between a few sweeps, spread over
    their range and their quantiles. This benchmark is this project's.

    Parameters
    ----------
    outlook
        The prices and the net load that occurred, with one sample for each hour.
    first, last
        The charges at the start and at the end, in [0, 1], as [battery].

    Returns
    -------
    Array
        Dollars per MWh of capacity, as [battery].
    """
    hours, convex = len(outlook.buy), has_convex_cost(outlook)
    points = _POINTS_IF_NOT_CONVEX if not convex else _POINTS_IF_LONG if hours > _LONG else _POINTS
    charges, shares = np.linspace(0, 1, points), np.linspace(0, 1, _ENDS)
    wanted = np.r_[np.quantile(last, shares), last.min() + np.ptp(last) * shares]
    positions = wanted * (points - 1)
    ends = charges[np.unique(np.r_[np.floor(positions), np.ceil(positions.max())]).astype(int)]
    dearest = max(np.abs(outlook.buy).max(), np.abs(outlook.sell).max()) + physics.wear + 1
    values = -100 * dearest * np.abs(charges - ends[:, None])
    steps, stop = np.empty((1, 1, points)), hours
    while stop:
        # Far enough back, the last charge only adds a constant, and one sweep does for all.
        merged = np.ptp(values - values[0], axis=1).max() <= 1e-9 * dearest
        start = 0 if merged else max(stop - _STRETCH, 0)
        stretch, before = outlook.during(slice(start, stop)), values[:, :1] - values[0, 0]
        limits = if_any(caps.during(slice(start, stop)))
        for value in values[: 1 if merged else None]:
            carried = np.tile(value, (2, 1))
            sweep(physics, stretch, 1.0, None, convex, carried, steps, limits)
            value[:] = carried[0]
        values, stop = values[0] + before if merged else values, start
    return outlook.idle_bill() + np.sum(
        [
            np.interp(last, ends, hat) * np.interp(first, charges, value)
            for hat, value in zip(np.eye(len(ends)), values, strict=True)
        ],
        axis=0,
    )
