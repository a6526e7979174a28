"""The thermostat's HJB and transport equations, on an even grid of warmth.

They are equations 9 and 11 of De Paola, Trovato, Angeli and Strbac (2019), for the cost in its
equation 7. The paper's second state, the change in temperature, is here w − w_0 for a warmth w and
a fixed start w_0, so each start is a problem in one dimension.
"""

from typing import NamedTuple

import numpy as np

from prosumer_agents.contracts import Array
from prosumer_agents.kernels import formula, kernel, lean_kernel, locate
from prosumer_agents.thermostat.physics import Cooling, after_step, response_share, within_band

_BARRED = 1e30
"""The cost of a choice that would leave the band."""
_FAINTEST = 1e-200
"""The least mass that is carried forward. Less would soon underflow, which is very slow."""


class Landings(NamedTuple):
    """Where each point of the grid of warmth lands after one time step, off and on."""

    warmths: Array
    """The warmth of each point of the grid, as [point]."""
    cells: Array
    """The index of the point just below each landing, as [off or on, point]."""
    parts: Array
    """How far each landing is toward the next point, from 0 to 1, as [off or on, point]."""
    stretches: Array
    """The runs of consecutive points that land in consecutive cells, as [stretch, 3].

    Each row holds 0 for off or 1 for on, the first point, and the number of points.
    """


class Discomfort(NamedTuple):
    """One device's cost of discomfort, with weights in money per squared warmth.

    `target_weight` and `swing_weight` apply to each step, and `end_weight` once, at the day's end.
    """

    target_weight: float
    swing_weight: float
    end_weight: float
    target: float
    swings: Array
    """The wished change in warmth since the start of the day, as [step]."""


def landings_of(cooling: Cooling, points: int) -> Landings:
    """Find where one step, off or on, takes each of `points` even points of warmth.

    A choice that would leave the band is in no stretch, so the sweep never takes it.
    """
    warmths = np.linspace(0, 1, points)
    cells, parts = np.empty((2, points), np.uint32), np.empty((2, points))
    stretches: list[list[int]] = []
    for on in (False, True):
        following = None
        for point, warmth in enumerate(warmths):
            cell, part = locate(after_step(cooling, warmth, on), points)
            cells[int(on), point], parts[int(on), point] = cell, part
            if within_band(cooling, warmth, on) != on:
                continue
            if (point, cell) != following:
                stretches.append([on, point, 0])
            stretches[-1][2] += 1
            following = point + 1, cell + 1
    return Landings(warmths, cells, parts, np.array(stretches, np.uint32))


@kernel
def solve_cohorts(
    landings: Landings,
    costs: Discomfort,
    prices: Array,
    starts: Array,
    first_densities: Array,
    density: Array,
    outputs: tuple[Array, Array, Array],
) -> None:
    """Solve each cohort's HJB equation backward, and carry its density forward.

    For a cohort that starts at w_0, with u = 1 for on and 0 for off, and f from `after_step`:

        V_T(w) = end_weight·(w − w_0)²
        V_t(w) = target_weight·(w − target)² + swing_weight·(w − w_0 − swing_t)²
                 + min over u of [u·(p_t − ρ_t·(1 − w)) + V_{t+1}(f(w, u))]

    The mass at w then moves to f(w, u), and is split between the two nearest points.

    Parameters
    ----------
    prices
        p and ρ: the money for one step at full power, of energy and of response, as [step, 2].
    starts
        w_0, as [cohort].
    first_densities
        The mass at each point as the day begins, as [cohort, point].
    density
        Each cohort's mass is added to this, as [step, point]. It may have fewer rows, or none.
    outputs
        Three arrays to fill. The first takes the shares of full power that are drawn and offered,
        as [cohort, step, 2]. The second takes the expected sum of the three squared terms, in
        money, as [cohort]. The third takes the last cohort's policy, as [step, point].
    """
    use, discomfort, on = outputs
    points = len(landings.warmths)
    work = np.empty((3, points))
    for cohort in range(len(starts)):
        start = starts[cohort]
        _sweep(landings, costs, start, prices, on, work)
        for point in range(points):
            work[0, point], work[1, point] = first_densities[cohort, point], 0.0
        discomfort[cohort] = _carry(landings, costs, start, on, work, use[cohort], density)


@lean_kernel
def _sweep(
    landings: Landings, costs: Discomfort, start: float, prices: Array, on: Array, work: Array
) -> None:
    """Solve the HJB equation backward from the day's end, and fill `on`, as [step, point].

    Each stretch reads its cells in order, which lets it run in SIMD lanes.
    """
    rest, run, value = work[0], work[1], work[2]
    for point in range(len(value)):
        rest[point], run[point] = _BARRED, _BARRED
        value[point] = _at_the_end(costs, start, landings.warmths[point])
    for time in range(len(prices) - 1, -1, -1):
        for stretch in range(len(landings.stretches)):
            choice, first, length = landings.stretches[stretch]
            cell = landings.cells[choice, first]
            parts, after = landings.parts[choice, first:], work[choice, first:]
            lower, upper = value[cell:], value[cell:][1:]
            for k in range(length):
                after[k] = lower[k] + parts[k] * (upper[k] - lower[k])
        energy, response, wished = prices[time, 0], prices[time, 1], start + costs.swings[time]
        # LLVM runs the next loop without SIMD if it can see that these rows step backward.
        chosen = on[time % len(on)]
        for point in range(len(value)):
            warmth, resting = landings.warmths[point], rest[point]
            running = run[point] + (energy - response * response_share(warmth))
            value[point] = min(running, resting) + _of_a_step(costs, wished, warmth)
            chosen[point] = running < resting


@lean_kernel
def _carry(
    landings: Landings,
    costs: Discomfort,
    start: float,
    on: Array,
    work: Array,
    use: Array,
    density: Array,
) -> float:
    """Solve the transport equation forward from the density `work[0]`, with `work[1]` at zero.

    It fills `use`, adds to the rows that `density` has, and returns the discomfort. A cohort stays
    bunched, so only the points from `low` to `high` are visited.
    """
    points, discomfort = on.shape[1], 0.0
    low, high = 0, points
    for time in range(len(on)):
        now, later, chosen = work[time % 2], work[1 - time % 2], on[time]
        wished, drawn, offered = start + costs.swings[time], 0.0, 0.0
        first, stop, low, high = np.uint64(low), np.uint64(high), points, 0
        if time < len(density):
            for point in range(first, stop):
                density[time, point] += now[point]
        for point in range(first, stop):
            mass, now[point] = now[point], 0.0
            if mass > _FAINTEST:
                choice, warmth = np.uint8(chosen[point]), landings.warmths[point]
                cell, part = landings.cells[choice, point], landings.parts[choice, point]
                later[cell] += mass * (1.0 - part)
                later[cell + 1] += mass * part
                low, high = min(low, cell), max(high, cell + 2)
                drawn += mass * choice
                offered += mass * choice * response_share(warmth)
                discomfort += mass * _of_a_step(costs, wished, warmth)
        use[time, 0], use[time, 1] = drawn, offered
    for point in range(points):
        mass = work[len(on) % 2, point]
        discomfort += mass * _at_the_end(costs, start, landings.warmths[point])
        if len(density) > len(on):
            density[len(on), point] += mass
    return discomfort


@formula
def _of_a_step(costs: Discomfort, wished: float, warmth: float) -> float:
    off_target, off_swing = warmth - costs.target, warmth - wished
    return costs.target_weight * off_target**2 + costs.swing_weight * off_swing**2


@formula
def _at_the_end(costs: Discomfort, start: float, warmth: float) -> float:
    return costs.end_weight * (warmth - start) ** 2
