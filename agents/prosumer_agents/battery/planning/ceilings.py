"""The best ceilings on a meter under demand charges.

With a ceiling C on the meter, a charge of w for each unit of peak is one more kink in each hour's
cost. The bill is convex in the ceilings, and its slope is

    w − Σ_t μ_t

where μ_t is the kink's shadow price, which the plan's worth gives. The slope jumps where the
battery can hold no lower ceiling, and charges that share hours are coupled. So each month's
ceilings follow Shor's r-algorithm, which needs no smoothness: it steps against the slope, and
shrinks space along each change of slope. With one step for each plan, it follows a moving optimum.

This use of the method is this project's. Readings are shares of capacity, and prices are $/MWh.
"""

from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.behind_meter import ImportCaps
from prosumer_agents.battery.physics import marginal_draw, mixed_draw
from prosumer_agents.battery.planning.cycle import Path, Problem
from prosumer_agents.battery.planning.rules import MonthlyCosts
from prosumer_agents.contracts import Array
from prosumer_agents.homes.meter import NO_TOP
from prosumer_agents.kernels import inner, kernel

_SHRINKING, _STRETCHING = 3.0, 1.5
_SHORTEST_STEP = 3e-7
_NARROWEST = 1e-6
"""The square of the shortest step in any direction, as a share of that of the longest."""
_ON_THE_KINK = 1e-6
"""A reading this near its ceiling is on it. Where plans tie, rounding moves it nearly as far."""


class CeilingSearch(NamedTuple):
    """The state of the r-algorithm. Each array starts with [month, charge]."""

    level: Array
    """The ceiling that the search has come to, in shares of capacity."""
    lowest: Array
    """The ceiling below which a charge saves nothing more."""
    metric: Array
    """A matrix for each month, whose root is the length of a step in each direction."""
    slope: Array
    """The slope of the bill in each ceiling, where the present line of steps began."""
    step: Array
    taken: Array
    """How many steps each month has taken along that line."""
    stride: Array
    """The length of each month's longest recent step."""


def first_ceilings(costs: MonthlyCosts) -> CeilingSearch:
    """Begin the search at half of the peaks with no battery."""
    peaks, lowest = costs.idle_peaks, costs.lowest
    spread = (0.2 * peaks + 0.02 * costs.terms.step_hours)[..., None] * np.eye(peaks.shape[1])
    stride = np.full(len(peaks), float(costs.rises.any()))
    line = np.zeros_like(peaks), np.zeros_like(peaks), np.zeros(len(peaks), int)
    return CeilingSearch(np.maximum(peaks / 2, lowest), lowest, spread**2, *line, stride)


def improve(state: CeilingSearch, costs: MonthlyCosts, problem: Problem, path: Path) -> None:
    """Take one step of the search, given the plan for a problem that has its present ceilings."""
    charges = costs.terms.month, costs.terms.counts, costs.rises, costs.above
    _move_ceilings(state, _slopes(state, *charges, problem, path))


@kernel
def lowest_by_step(month: Array, counts: Array, ceilings: Array) -> Array:
    """Find the lowest of the ceilings, given as [month, charge], that count in each step."""
    lowest = np.full(len(month), NO_TOP)
    for step in range(len(month)):
        for charge in range(counts.shape[1]):
            if counts[step, charge]:
                lowest[step] = min(lowest[step], ceilings[month[step], charge])
    return lowest


@kernel
def _slopes(
    state: CeilingSearch,
    month: Array,
    counts: Array,
    rises: Array,
    above: Array,
    problem: Problem,
    path: Path,
) -> Array:
    """Find the bill's slope in each ceiling. An hour's shadow price goes to the one that binds."""
    slopes, ceilings = np.zeros_like(state.level), np.maximum(state.level, state.lowest)
    for step, own in enumerate(month):
        for charge in range(counts.shape[1]):
            if counts[step, charge] and ceilings[own, charge] == problem.caps.ceiling[step, 0]:
                slopes[own, charge] -= _shadow_price(problem, problem.caps, path, step)
                break
    for own, charge in np.ndindex(slopes.shape):
        steepest = 0.0
        for tier in range(above.shape[1]):
            steepest += rises[own, charge, tier]
            if ceilings[own, charge] >= above[charge, tier]:
                slopes[own, charge] += rises[own, charge, tier]
        if state.level[own, charge] < state.lowest[own, charge]:
            slopes[own, charge] = min(slopes[own, charge], 0.0) - steepest
    return slopes


@inner
def _shadow_price(problem: Problem, caps: ImportCaps, path: Path, time: int) -> float:
    """Find by how much the worth of the hour's last unit exceeds its price."""
    over, step = path.read[time] - caps.ceiling[time, 0], path.steps[time]
    if abs(over) > _ON_THE_KINK:
        return caps.penalty if over > 0 else 0.0
    worth = path.worth[time] - problem.flatness * step + (problem.physics.wear if step < 0 else 0.0)
    pull = problem.stiffness[time] * (path.read[time] - problem.centre[time])
    physics = problem.physics
    # Below a worth of zero the fleet wastes energy, and its draw follows the chord.
    price = worth / (mixed_draw(physics) if worth < 0 else marginal_draw(physics, step, step >= 0))
    return float(min(max(price - problem.outlook.buy[time] - pull, 0.0), caps.penalty))


@kernel
def _move_ceilings(state: CeilingSearch, slopes: Array) -> None:
    """Take one step of the r-algorithm: along the line while the bill falls, and else turning."""
    charges = slopes.shape[1]
    along = np.empty(charges)
    for month, slope in enumerate(slopes):
        metric, step, first = state.metric[month], state.step[month], state.slope[month]
        if _dot(slope, step) < 0:
            state.taken[month] += 1
            if state.taken[month] > 2:
                _scale(step, _STRETCHING)
                _scale(metric.reshape(-1), _STRETCHING**2)
        else:
            for charge in range(charges):
                first[charge] = slope[charge] - first[charge] if state.taken[month] else 0.0
            _unit(metric, first, along)
            for row in range(charges):
                for column in range(row + 1):
                    metric[row, column] -= (1 - _SHRINKING**-2) * along[row] * along[column]
                    # Any asymmetry from rounding would grow, until no direction seemed to descend.
                    metric[column, row] = metric[row, column]
                first[row] = slope[row]
            _keep_open(metric)
            _unit(metric, slope, step)
            _scale(step, -1.0)
            state.taken[month] = 1
        for charge in range(charges):
            state.level[month, charge] += step[charge]
        state.stride[month] = max(np.sqrt(_dot(step, step)), state.stride[month] / 3)


@inner
def _keep_open(metric: Array) -> None:
    """Keep a metric from shrinking to nothing, so that the search can follow a moving optimum.

    It is enlarged whole. To add the same in all directions would lose the valley that it has found,
    and the steps would then only zigzag across it.
    """
    trace = 1e-300
    for row in range(len(metric)):
        trace += metric[row, row]
    for row in range(len(metric)):
        metric[row, row] += _NARROWEST * trace
    _scale(metric.reshape(-1), max(_SHORTEST_STEP**2 / trace, 1.0))


@inner
def _unit(metric: Array, slope: Array, direction: Array) -> None:
    """Write H·g/√(g·H·g), or zero for no slope."""
    for row in range(len(slope)):
        direction[row] = _dot(metric[row], slope)
    size = _dot(direction, slope)
    _scale(direction, 1 / np.sqrt(size) if size > 0 else 0.0)


@inner
def _dot(one: Array, other: Array) -> float:
    total = 0.0
    for place in range(len(one)):
        total += one[place] * other[place]
    return total


@inner
def _scale(values: Array, factor: float) -> None:
    for place in range(len(values)):
        values[place] *= factor
