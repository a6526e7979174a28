"""A fleet of thermostats, and its best response to one day's prices.

A device's cost depends on how far its temperature has moved since the day began. Its starting
temperature never changes, so the fleet is a family of one-dimensional problems, one *cohort* for
each start. The fleet's two channels are its load and its demand for frequency response, which is
minus what it offers.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from prosumer_agents.calendar import DAY_SECONDS
from prosumer_agents.contracts import Array, Mixture, Response
from prosumer_agents.kernels import deposit, in_parallel
from prosumer_agents.thermostat.equations import Discomfort, Landings, landings_of, solve_cohorts
from prosumer_agents.thermostat.physics import Appliance


class Comfort(NamedTuple):
    """The weights of an owner's discomfort, in money per °C², and per hour for the first two.

    They are α, β and Λ in De Paola, Trovato, Angeli and Strbac (2019), equation 7.
    """

    target_weight: float
    swing_weight: float
    end_weight: float
    target_c: float
    swing_c: Array
    """The wished change from the starting temperature in °C, as [step]."""


class CohortDay(NamedTuple):
    """One cohort's best policy for a day, and what it gives for one device."""

    on: Array
    """The policy, which is True where the appliance runs, as [step, warmth]."""
    density: Array
    """The cohort's mass at each point of warmth as each step starts, as [step, warmth]."""
    use: Array
    """The expected share of its power that is drawn, and that is offered, as [step, 2]."""
    discomfort: float


@dataclass(frozen=True)
class ThermostatFleet:
    """`count` identical appliances, whose starting temperatures are spread evenly over their band.

    The band is resolved by a grid of `points`, and the starts by `cohorts` equal parts.
    """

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
        return DAY_SECONDS / len(self.comfort.swing_c)

    @cached_property
    def starts(self) -> Array:
        """Each cohort's starting warmth, the middle of its equal part of the band, as [cohort]."""
        return (np.arange(self.cohorts) + 0.5) / self.cohorts

    def slope_mw(self, price: Array) -> None:
        """Return None, since an appliance is either on or off, and so demand jumps with price."""

    def respond(self, prices: Array) -> Response:
        """Find the best response to `prices` of energy and of response, per MWh, as [step, 2].

        Its demand in MW is power_mw·(E[u], −E[u·(1 − w)]), for u = 1 when on and a warmth w.
        """
        use, discomfort = self.outcomes(prices)
        demand_mw = self.power_mw * use.mean(axis=0) * [1, -1]
        return Response(prices, demand_mw, self.count * float(discomfort.mean()))

    def outcomes(self, prices: Array) -> tuple[Array, Array]:
        """Solve every cohort's day, and return its use of power and one device's discomfort.

        The use is the shares of full power that are drawn and offered, as [cohort, step, 2]. The
        discomfort is in money, as [cohort].
        """
        use, discomfort = np.empty((self.cohorts, *prices.shape)), np.empty(self.cohorts)

        def solve(first: int, stop: int) -> None:
            nowhere = np.empty((0, self.points))
            use[first:stop], discomfort[first:stop], _ = self._solve(first, stop, prices, nowhere)

        in_parallel(solve, self.cohorts)
        return use, discomfort

    def solve(self, cohort: int, prices: Array, rows: int | None = None) -> CohortDay:
        """Solve one cohort's day. `rows` keeps only that many of the density's first rows."""
        density = np.zeros((rows or len(prices) + 1, self.points))
        use, discomfort, on = self._solve(cohort, cohort + 1, prices, density)
        return CohortDay(on, density, use[0], float(discomfort[0]))

    def density(self, mixture: Mixture) -> Array:
        """Compute the whole fleet's mass under a mixture as each step starts, as [step, warmth]."""
        total = np.zeros((len(self.comfort.swing_c), self.points))
        for share, response in mixture:
            self._solve(0, self.cohorts, response.prices, total, share / self.cohorts)
        return total

    def _solve(
        self, first: int, stop: int, prices: Array, density: Array, mass: float = 1.0
    ) -> tuple[Array, Array, Array]:
        step_mwh = self.appliance.power_w / 1e6 * self.step_s / 3600
        cohorts = self.starts[first:stop], mass * self._first_densities[first:stop]
        step_prices = np.ascontiguousarray(prices) * step_mwh
        on = np.empty((len(prices), self.points), bool)
        outputs = np.empty((stop - first, len(prices), 2)), np.empty(stop - first), on
        solve_cohorts(self._landings, self._discomfort, step_prices, *cohorts, density, outputs)
        return outputs

    @cached_property
    def _landings(self) -> Landings:
        return landings_of(self.appliance.cooling(self.step_s), self.points)

    @cached_property
    def _discomfort(self) -> Discomfort:
        appliance, comfort, hours = self.appliance, self.comfort, self.step_s / 3600
        weights = np.array(comfort[:3]) * [hours, hours, 1] * appliance.band_c**2
        of_target, of_swing, of_end = weights
        wishes = appliance.warmth(comfort.target_c), comfort.swing_c / appliance.band_c
        return Discomfort(of_target, of_swing, of_end, *wishes)

    @cached_property
    def _first_densities(self) -> Array:
        densities = np.zeros((self.cohorts, self.points))
        for density, start in zip(densities, self.starts, strict=True):
            for offset in np.linspace(-0.5, 0.5, 33)[1::2]:
                deposit(density, start + offset / self.cohorts, 1 / 16)
        return densities
