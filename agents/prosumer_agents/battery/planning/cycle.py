"""The Bellman and transport equations of a cycle of any length, with no grid of charge.

With nothing random and a convex cost, the value is concave, and its derivative ν, the *worth* of
stored energy, can be inverted. So the unknown is the charge e_t(ν) at which ν is the right worth:

    e_t(ν) = clip(e_{t+1}(ν/β) − a_t(ν), 0, 1)

where a_t is the hour's curve from `step_curves.py`. Both are polylines, so this is exact, and its
work is linear in the hours. Going forward, ν changes only where e_t was clipped. All batteries come
to follow that one path, so the density is a point mass on it.

The method is this project's. β is the hourly discount, and worths are in $/MWh.
"""

from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.behind_meter import NO_CAPS, ImportCaps, Outlook
from prosumer_agents.battery.physics import LOWEST_PRICE, Physics, feasible
from prosumer_agents.battery.planning.step_curves import (
    MOST_KNOTS,
    STEP,
    WORTH,
    Hour,
    between,
    metered,
    step_at,
    trace_curve,
)
from prosumer_agents.contracts import Array
from prosumer_agents.homes.meter import NO_FLOOR, NO_TOP
from prosumer_agents.kernels import inner, kernel, whole

REPEATS = -1.0
"""The `first_charge` of a problem that is a cycle."""
FREE = -1.0
"""The `last_charge` of a problem that may end at any charge."""
FLATNESS = 1e-6
"""The usual `flatness` of a problem, as a share of its typical price."""

_CHARGE = 2  # The third column of a polyline of worths.
_ROUNDING = 1e-10
_UNBOUNDED = 1e200
_RECUTS, _HALVINGS = 3, 40


class Problem(NamedTuple):
    """A battery's problem over one cycle of T hours.

        minimise   Σ_t β^t·[c_t(a_t) + k_t·(x_t − centre_t)²/2 + flatness·a_t²/2]
        such that  e_{t+1} = e_t + a_t,  0 ≤ e_t ≤ 1,  |a_t| ≤ limit

    Here c_t is `step_cost` with any `caps`, x_t the meter's reading and k_t the `stiffness`.
    `stiffness` and `centre` are [hour]. The cycle repeats for ever, and the solution is the path on
    which the battery settles, so that e_T = e_0. With a `first_charge` it is no cycle: e_0 is that
    charge, and e_T is `last_charge`, or else free and worth nothing.
    """

    physics: Physics
    outlook: Outlook
    stiffness: Array
    centre: Array
    discount: float
    flatness: float
    first_charge: float = REPEATS
    last_charge: float = FREE
    caps: ImportCaps = NO_CAPS
    reach: Array = np.zeros((0, 2))
    """The lowest and the highest step as [hour, 2], if they vary. Otherwise it has no rows."""


def problem_of(physics: Physics, outlook: Outlook, discount: float, *, fixed: bool) -> Problem:
    """Pose a cycle with no stiffness. `fixed` says that its prices ignore the market."""
    # Such prices tie exactly unless the battery fades, and the choice must outweigh the discount.
    flatness = (1e-3 if fixed and not physics.fades else FLATNESS) * typical_price(outlook.buy)
    stiffness, centre = np.zeros((2, len(outlook.buy)))
    return Problem(physics, outlook, stiffness, centre, discount, float(flatness))


def typical_price(buy: Array) -> Array:
    """Find a price of the right order, which a few spikes do not move, along the last axis."""
    mean_root = np.sqrt(np.abs(buy)).sum(axis=-1) / buy.shape[-1]
    return np.maximum(mean_root * mean_root, 1e3 * LOWEST_PRICE)


class Path(NamedTuple):
    """The solution of a `Problem`. Each array is by hour."""

    charge: Array
    """The charge as the hour starts."""
    steps: Array
    worth: Array
    """The value of one more unit in store, in $/MWh."""
    read: Array
    """What the meter reads, in shares of capacity."""


@kernel
def refine_path(problem: Problem, path: Path) -> float:
    """Solve a `Problem`: find the path on which both the charge and the worth repeat.

    The cycle is cut at one hour, and the charge there is fixed. A backward sweep gives the range of
    worths [low_t, high_t] within which the battery meets no bound, and a forward pass gives

        ν_t = clip(ν_{t−1}/β, low_t, high_t),   e_{t+1} = e_t + a_t(ν_t)

    The fixed charge is right if ν returns to its first value. The first cuts are tried where the
    battery seems to be full or empty. If they fail, the charge is found by bisection.

    Parameters
    ----------
    path
        An earlier solution, or zeros, which the new one overwrites. It suggests the first cut, and
        each hour's curve is made exact at its step, so that repeated calls refine the answer.

    Returns
    -------
    float
        The largest change in a step.
    """
    physics, hours, before = problem.physics, len(path.steps), path.steps.copy()
    curves, starts = _trace_all(problem, path.steps, whole(0))
    lines, bounds = np.empty((2, len(curves) + 3, 3)), np.empty((hours, 2))
    cut, pinned = _firmest_contact(path, problem.discount, whole(-1))
    low, high, is_open = 0.0, 1.0, problem.first_charge != REPEATS
    if is_open:
        cut, pinned = 0, problem.first_charge
    for attempt in range(_RECUTS + _HALVINGS):
        end = lines[hours % 2, : _end(problem, pinned, lines[hours % 2])]
        a, b = _sweep_back(curves, starts, problem.discount, cut, end, lines, bounds)
        misfit = _close(bounds, problem.discount, cut, pinned, lines[0, a:b], path.worth)
        charge = pinned
        for offset in range(hours):
            time = cut + offset - (hours if cut + offset >= hours else 0)
            wanted = step_at(curves[starts[time] : starts[time + 1]], path.worth[time])
            path.charge[time], path.steps[time] = charge, feasible(physics, charge, wanted)
            charge += path.steps[time]
        closes = abs(misfit) <= 1e-4 * problem.flatness or pinned == (0.0 if misfit > 0 else 1.0)
        if is_open or closes:
            break
        if attempt < _RECUTS - 1:
            cut, pinned = _firmest_contact(path, problem.discount, cut)
        else:
            low, high = (low, pinned) if misfit > 0 else (pinned, high)
            pinned = (low + high) / 2
    change = 0.0
    for time in range(hours):
        path.read[time] = metered(physics, _hour(problem, time), path.steps[time])
        change = max(change, abs(path.steps[time] - before[time]))
    return change


@kernel
def tabulate(problem: Problem, path: Path, even_knots: int, steps: Array, worth: Array) -> None:
    """Tabulate the best step and the worth at even points of charge, for the first hours.

    It inverts e_t(ν) of the module's recursion, starting from the charge at which `path` ends.

    Parameters
    ----------
    even_knots
        Extra knots for each hour's curve, since most charges lie off the path.
    steps
        An output, as [hour, price, charge], in shares of capacity. With one price, it holds the
        best steps. With three, it holds the first three arguments of `metered_step`.
    worth
        An output, as [hour, charge], in $/MWh.
    """
    curves, starts = _trace_all(problem, path.steps, even_knots)
    knots = np.empty(MOST_KNOTS + even_knots)
    other, unused = np.empty((2 * len(knots), 2)), np.empty(steps.shape[2])
    lines = np.empty((2, len(curves) + len(other) + 3, 3))
    room = lines[len(path.steps) % 2]
    later = room[: _end(problem, path.charge[-1] + path.steps[-1], room)]
    for time in range(len(path.steps) - 1, -1, -1):
        hour, room = _hour(problem, time), lines[time % 2]
        for which in range(3 if time < len(steps) and steps.shape[1] == 3 else 0):
            price = (hour.buy, hour.sell, 0.0)[which]
            stiffness = hour.stiffness if which < 2 else 0.0
            pull, reach = (stiffness, hour.centre), (hour.low, hour.high)
            single = Hour(*(price, price, hour.net, NO_FLOOR, *pull, NO_TOP, 0.0, *reach))
            size = trace_curve(
                problem.physics,
                single,
                path.steps[time],
                even_knots,
                problem.flatness,
                knots,
                other,
            )
            now = room[: _step_back(later, other[:size], problem.discount, room)]
            _on_grid(now, steps[time, which], unused)
        curve = curves[starts[time] : starts[time + 1]]
        now = room[: _step_back(later, curve, problem.discount, room)]
        if time < len(steps):
            _on_grid(now, steps[time, 0] if steps.shape[1] == 1 else unused, worth[time])
        a, b = _clip(now)
        later = now[a:b]


@inner
def _hour(problem: Problem, time: int) -> Hour:
    outlook, penalty = problem.outlook, problem.caps.penalty
    buy, sell, net = outlook.buy[time], outlook.sell[time], outlook.net[time, 0]
    stiffness, centre = problem.stiffness[time], problem.centre[time]
    ceiling = problem.caps.ceiling[time, 0] if penalty else NO_TOP
    low, high = -problem.physics.limit, problem.physics.limit
    if len(problem.reach):
        low, high = problem.reach[time, 0], problem.reach[time, 1]
    return Hour(buy, sell, net, outlook.floor, stiffness, centre, ceiling, penalty, low, high)


@inner
def _end(problem: Problem, pinned: float, room: Array) -> int:
    """Write e_T(ν), and count its points. A cycle's is `pinned`. A free one falls at ν = 0."""
    is_open = problem.first_charge != REPEATS
    last = problem.last_charge if is_open else pinned
    is_free = is_open and last == FREE
    room[0, WORTH], room[0, _CHARGE] = 0.0, 1.0 if is_free else last
    room[1, WORTH], room[1, _CHARGE] = 0.0, 0.0
    return 2 if is_free else 1


@kernel
def _trace_all(problem: Problem, last_steps: Array, even_knots: int) -> tuple[Array, Array]:
    """Trace every hour's curve, end to end in one array, and note where each starts."""
    knots, hours = np.empty(MOST_KNOTS + even_knots), len(last_steps)
    curves, starts = np.empty((2 * len(knots) * hours, 2)), np.zeros(hours + 1, np.int64)
    for time in range(hours):
        hour, room = _hour(problem, time), curves[starts[time] :]
        starts[time + 1] = starts[time] + trace_curve(
            problem.physics, hour, last_steps[time], even_knots, problem.flatness, knots, room
        )
    return curves[: starts[hours]], starts


@inner
def _sweep_back(
    curves: Array,
    starts: Array,
    discount: float,
    cut: int,
    line: Array,
    lines: Array,
    bounds: Array,
) -> tuple[int, int]:
    """Write the worths between which each hour's charge is unclipped, back from the last `line`.

    Return where the first hour's e(ν) lies in `lines[0]`.
    """
    hours, a, b = len(bounds), 0, 1
    for offset in range(hours - 1, -1, -1):
        time = cut + offset - (hours if cut + offset >= hours else 0)
        curve, room = curves[starts[time] : starts[time + 1]], lines[offset % 2]
        now = room[: _step_back(line, curve, discount, room)]
        fills, empties = now[0, _CHARGE] > 1 + _ROUNDING, now[-1, _CHARGE] < -_ROUNDING
        a, b = _clip(now)
        line = now[a:b]
        bounds[time, 0] = line[0, WORTH] if fills else -_UNBOUNDED
        bounds[time, 1] = line[-1, WORTH] if empties else _UNBOUNDED
    return a, b


@inner
def _step_back(later: Array, curve: Array, discount: float, now: Array) -> int:
    """Write e_{t+1}(ν/β) − a_t(ν), with a_t beside it, at the corners of both. Count them."""
    ahead, own = 0, 0
    while ahead < len(later) or own < len(curve):
        point = ahead + own
        worth = discount * later[ahead, WORTH] if ahead < len(later) else _UNBOUNDED
        if own == len(curve) or worth <= curve[own, WORTH]:
            charge = later[ahead, _CHARGE]
            inside = 0 < own < len(curve)
            step = (
                between(curve, own, WORTH, worth, STEP) if inside else curve[max(own - 1, 0), STEP]
            )
            ahead += 1
        else:
            step, charge = curve[own, STEP], later[max(ahead - 1, 0), _CHARGE]
            if 0 < ahead < len(later):
                before = discount * later[ahead - 1, WORTH]
                share = (curve[own, WORTH] - before) / (worth - before)
                charge += share * (later[ahead, _CHARGE] - charge)
            worth = curve[own, WORTH]
            own += 1
        now[point, WORTH], now[point, STEP], now[point, _CHARGE] = worth, step, charge - step
    return ahead + own


@inner
def _clip(line: Array) -> tuple[int, int]:
    """Cut a line at charges of 1 and 0, and return its new ends. It may run level along either."""
    first, last = 0, len(line) - 1
    while first < last and line[first, _CHARGE] > 1 + _ROUNDING:
        first += 1
    if first:
        first -= 1
        full = max(1.0, line[first + 1, _CHARGE])
        line[first, WORTH] = between(line, first + 1, _CHARGE, full, WORTH)
        line[first, _CHARGE] = full
    while last > first and line[last, _CHARGE] < -_ROUNDING:
        last -= 1
    if last < len(line) - 1:
        last += 1
        empty = min(0.0, line[last - 1, _CHARGE])
        line[last, WORTH] = between(line, last, _CHARGE, empty, WORTH)
        line[last, _CHARGE] = empty
    return first, last + 1


@inner
def _close(
    bounds: Array, discount: float, cut: int, pinned: float, first: Array, worth: Array
) -> float:
    """Carry the worth round the cycle, and return by how much it comes back too high.

    A range of worths may fit the pinned charge. The one that comes nearest to closing is taken.
    """
    least = _worth_of(first, pinned + _ROUNDING)
    most = start = _worth_of(first, pinned - _ROUNDING)
    hours, carried = len(bounds), start
    for _ in range(2):
        carried = start = min(max(carried, least), most)
        for offset in range(hours):
            time = cut + offset - (hours if cut + offset >= hours else 0)
            worth[time] = min(max(carried, bounds[time, 0]), bounds[time, 1])
            carried = worth[time] / discount
    return carried - start


@inner
def _worth_of(line: Array, charge: float) -> float:
    if line[0, _CHARGE] <= charge:
        return line[0, WORTH]
    for point in range(1, len(line)):
        if line[point, _CHARGE] <= charge:
            return between(line, point, _CHARGE, charge, WORTH)
    return line[-1, WORTH]


@inner
def _on_grid(line: Array, steps: Array, worth: Array) -> None:
    """Write the step and the worth at even points of charge."""
    point, spacing = len(line) - 1, 1.0 / (len(steps) - 1)
    for place in range(len(steps)):
        # Just inside the bounds, where the worth is that of the first or last unit stored.
        charge = min(max(place * spacing, 10 * _ROUNDING), 1 - 10 * _ROUNDING)
        while point > 0 and line[point - 1, _CHARGE] < charge:
            point -= 1
        if point == 0 or line[point, _CHARGE] >= charge:
            steps[place], worth[place] = line[point, STEP], line[point, WORTH]
        else:
            steps[place] = between(line, point, _CHARGE, charge, STEP)
            worth[place] = between(line, point, _CHARGE, charge, WORTH)


@inner
def _firmest_contact(path: Path, discount: float, barred: int) -> tuple[int, float]:
    """Find the hour at whose start the worth jumps most, and the bound that makes it jump."""
    cut, bound, largest = 0, 0.0, -1.0
    for time in range(len(path.worth)):
        jump = path.worth[time] - path.worth[time - 1] / discount
        if abs(jump) > largest and time != barred:
            cut, bound, largest = time, 1.0 if jump > 0 else 0.0, abs(jump)
    return cut, bound
