"""The thermostat's HJB and transport equations, over one day.

The cost depends on the change since the start. The start never changes, so the fleet is a family
of one-dimensional problems, one *cohort* for each start. The fleet's two channels are its load
and its demand for frequency response, which is minus what it offers.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from prosumer_agents.contracts import Array, Response
from prosumer_agents.kernels import deposit, in_parallel, kernel, locate
from prosumer_agents.thermostat.physics import (
    Appliance,
    Cooling,
    after_step,
    response_share,
    within_band,
)


class Comfort(NamedTuple):
    """What an owner pays for temperature, in money per °C², and per hour for the first two."""

    target_weight: float
    swing_weight: float
    end_weight: float
    target_c: float
    swing_c: Array
    """The wished change from the starting temperature, at each step."""


class CohortDay(NamedTuple):
    """One cohort's solution, for one device."""

    on: Array
    """As [step, warmth]."""
    density: Array
    use: Array
    """The expected share of its power that is drawn, and that is offered, as [step, 2]."""
    discomfort: float


@dataclass(frozen=True)
class ThermostatFleet:
    """Like appliances that start evenly spread over their band."""

    appliance: Appliance
    count: float
    comfort: Comfort
    points: int
    cohorts: int

    @property
    def power_mw(self) -> float:
        return self.count * self.appliance.power_w / 1e6

    @property
    def step_s(self) -> float:
        return 86_400 / len(self.comfort.swing_c)

    @cached_property
    def starts(self) -> Array:
        """The middle of each cohort's equal part of the band."""
        return (np.arange(self.cohorts) + 0.5) / self.cohorts

    def slope_mw(self, price: Array) -> None:
        """On or off is a jump."""

    def respond(self, prices: Array) -> Response:
        use, discomfort = self.outcomes(prices)
        demand_mw = self.power_mw * use.mean(axis=0) * [1, -1]
        return Response(prices, demand_mw, self.count * float(discomfort.mean()))

    def outcomes(self, prices: Array) -> tuple[Array, Array]:
        """Each cohort's `use` and discomfort."""
        use, discomfort = np.empty((self.cohorts, *prices.shape)), np.empty(self.cohorts)

        def solve(first: int, stop: int) -> None:
            for cohort in range(first, stop):
                _, _, use[cohort], discomfort[cohort] = self.solve(cohort, prices, rows=2)

        in_parallel(solve, self.cohorts)
        return use, discomfort

    def solve(self, cohort: int, prices: Array, rows: int | None = None) -> CohortDay:
        """With `rows=2`, the density is not kept."""
        appliance, start = self.appliance, self.starts[cohort]
        cooling, hours = appliance.cooling(self.step_s), self.step_s / 3600
        weights = np.array(self.comfort[:3]) * [hours, hours, 1] * appliance.band_c**2
        wishes = (
            appliance.warmth(self.comfort.target_c),
            start + self.comfort.swing_c / appliance.band_c,
        )
        on = np.empty((len(prices), self.points), bool)
        step_prices = np.ascontiguousarray(prices) * (appliance.power_w / 1e6 * hours)
        _sweep(cooling, step_prices, weights, *wishes, start, on)
        density = np.zeros((rows or len(prices) + 1, self.points))
        for offset in np.linspace(-0.5, 0.5, 33)[1::2]:
            deposit(density[0], start + offset / self.cohorts, 1 / 16)
        use, discomfort = _carry(cooling, on, weights, *wishes, start, density)
        return CohortDay(on, density, use, discomfort)


@kernel
def _landings(cooling: Cooling, points: int) -> tuple[Array, Array]:
    """The cell and the weight at which each point lands, as [off or on, point]."""
    cells, weights = np.empty((2, points), np.uint32), np.empty((2, points))
    for point in range(points):
        for on in range(2):
            landing = after_step(cooling, point / (points - 1), on == 1)
            cells[on, point], weights[on, point] = locate(landing, points)
    return cells, weights


@kernel
def _discomfort(weights: Array, target: float, wish: float, warmth: float) -> float:
    return weights[0] * (warmth - target) ** 2 + weights[1] * (warmth - wish) ** 2


@kernel
def _sweep(
    cooling: Cooling,
    prices: Array,
    weights: Array,
    target: float,
    wishes: Array,
    start: float,
    on: Array,
) -> None:
    """The HJB equation, backward from the cost of ending away from the start."""
    warmths = np.linspace(0.0, 1.0, on.shape[1])
    cells, parts = _landings(cooling, len(warmths))
    # A choice that would leave the band is priced out.
    barred = np.zeros((2, len(warmths)))
    for point, warmth in enumerate(warmths):
        barred[0, point] = 1e30 * within_band(cooling, warmth, False)
        barred[1, point] = 1e30 * (not within_band(cooling, warmth, True))
    later, now = weights[2] * (warmths - start) ** 2, np.empty_like(warmths)
    for time in range(len(prices) - 1, -1, -1):
        energy, response, wish = prices[time, 0], prices[time, 1], wishes[time]
        for point, warmth in enumerate(warmths):
            up, down = cells[0, point], cells[1, point]
            rest = later[up] + parts[0, point] * (later[up + 1] - later[up]) + barred[0, point]
            run = later[down] + parts[1, point] * (later[down + 1] - later[down]) + barred[1, point]
            run += energy - response * response_share(warmth)
            on[time, point] = run < rest
            now[point] = min(run, rest) + _discomfort(weights, target, wish, warmth)
        later, now = now, later


@kernel
def _carry(
    cooling: Cooling,
    on: Array,
    weights: Array,
    target: float,
    wishes: Array,
    start: float,
    density: Array,
) -> tuple[Array, float]:
    """The transport equation, forward from the first row of `density`."""
    warmths = np.linspace(0.0, 1.0, on.shape[1])
    cells, parts = _landings(cooling, len(warmths))
    use, discomfort = np.zeros((len(on), 2)), 0.0
    for time in range(len(on)):
        now, later = density[time % len(density)], density[(time + 1) % len(density)]
        later[:] = 0.0
        for point, mass in enumerate(now):
            if mass > 1e-200:  # Fainter mass would underflow, which is very slow.
                choice, warmth = int(on[time, point]), warmths[point]
                later[cells[choice, point]] += mass * (1.0 - parts[choice, point])
                later[cells[choice, point] + 1] += mass * parts[choice, point]
                use[time, 0] += mass * choice
                use[time, 1] += mass * choice * response_share(warmth)
                discomfort += mass * _discomfort(weights, target, wishes[time], warmth)
    last = density[len(on) % len(density)]
    return use, discomfort + weights[2] * (last * (warmths - start) ** 2).sum()
