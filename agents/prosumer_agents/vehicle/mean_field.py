"""The linear-quadratic mean-field game of charging under noisy driving.

The value is η·x²/2 + χ·x, so the HJB equation is a Riccati equation for η and a linear one for χ.
The density stays Gaussian, so the transport equation is one for its mean and one for its variance.
Time is counted in slices.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import ndtr

from prosumer_agents.contracts import Array
from prosumer_agents.errors import DeviceError
from prosumer_agents.vehicle.physics import Charging, VehicleFleet

INSTANTS = np.linspace(0, 1, 101)
"""The times at which each slice's solution is sampled, as shares of the slice."""


class Feedback(NamedTuple):
    """The best policy, charging = `offset` − `gain`·charge, and the charge that it leads to.

    `gain`, `offset`, and the charge's `mean_kwh` and `sd_kwh` are [slice, instant].
    """

    gain: Array
    offset: Array
    mean_kwh: Array
    sd_kwh: Array
    cost: float
    """The mean path's cost besides its bill. Noise adds a cost that is the same at any prices."""
    charging_kwh: Array
    """One vehicle's mean charging in kWh, as [slice]."""


@dataclass(frozen=True)
class MeanFieldFleet(VehicleFleet):
    """Vehicles whose charge X follows dX = (u − driving)·dt + ε·dW, and who choose u to minimise

        E [∫ p·u + κ·u²/2 + q·(X − wish)²/2 dt + q̄·(X_T − start)²/2]

    Here κ is `effort`, q̄ is `end_weight`, ε is `noise_kwh`, and q is twice the vehicle's `weight`.
    Energy is in kWh, and neither u nor X is bounded. The model is that of Babonneau, Foguen, Haurie
    and Malhamé (working paper), equations 60 to 70.
    """

    effort: float
    end_weight: float
    noise_kwh: float
    start_sd_kwh: float

    def slope_mw(self, price: Array) -> Array:
        """Bound the slope of demand, in MW per unit of price, from the weight on `effort`."""
        return np.full_like(price, self.mw_per_kwh / 1000 / self.effort)

    def respond(self, prices: Array) -> Charging:
        path = self.feedback(prices)
        return self._response(prices, path.charging_kwh, path.mean_kwh[:, 0], path.cost)

    def feedback(self, prices: Array) -> Feedback:
        """Solve for the best policy, and for the mean m and variance s of the charge under it.

            u  = −(η·X + χ + p)/κ
            η′ = η²/κ − q                             η(T) = q̄
            χ′ = η·((χ + p)/κ + driving) + q·wish     χ(T) = −q̄·start
            m′ = −(η·m + χ + p)/κ − driving           m(0) = start
            s′ = ε² − 2·η·s/κ                         s(0) = start_sd_kwh²

        `prices` is [slice, 1], per MWh, and p is the same per kWh. It raises `DeviceError` if the
        equations cannot be integrated.
        """
        vehicle, effort, per_kwh = self.vehicle, self.effort, prices[:, 0] / 1000
        start = vehicle.start_kwh or 0.0
        value = np.array([self.end_weight, -self.end_weight * start])
        values: list[Callable[[float | Array], Array]] = []
        for index in reversed(range(len(prices))):
            values.insert(0, _integrate(self._value_rates(index, per_kwh[index]), value, (1, 0)))
            value = values[0](0)
        moments, paths = np.array([start, self.start_sd_kwh**2, 0.0]), []
        for index, value_at in enumerate(values):
            rates = self._moment_rates(index, per_kwh[index], value_at)
            moments_at = _integrate(rates, moments, (0, 1))
            moments = moments_at(1)
            paths.append([*value_at(INSTANTS), *moments_at(INSTANTS)[:2]])
        curvature, slope, mean, variance = np.swapaxes(paths, 0, 1)
        return Feedback(
            gain=curvature / effort,
            offset=-(slope + per_kwh[:, None]) / effort,
            mean_kwh=mean,
            sd_kwh=np.sqrt(np.maximum(variance, 0)),
            cost=float(moments[2] + self.end_weight * (moments[0] - start) ** 2 / 2),
            charging_kwh=mean[:, -1] - mean[:, 0] + vehicle.driving_kwh,
        )

    @cached_property
    def charging_sd_kwh(self) -> Array:
        """The standard deviation of a vehicle's charging in kWh, as [slice]. No price changes it.

        It is the root of the variance's mean over the slice.
        """
        path = self.feedback(np.zeros((len(self.vehicle.driving_kwh), 1)))
        return np.sqrt(over_slice((path.gain * path.sd_kwh) ** 2))

    def shares_out_of_bounds(self, path: Feedback) -> tuple[float, float]:
        """Return the day's mean probabilities that u < 0, and that X is outside [0, capacity]."""
        mean, sd = path.mean_kwh, np.maximum(path.sd_kwh, 1e-12)
        negative = ndtr((path.gain * mean - path.offset) / np.maximum(path.gain * sd, 1e-12))
        impossible = ndtr(-mean / sd) + ndtr((mean - self.vehicle.capacity_kwh) / sd)
        return float(over_slice(negative).mean()), float(over_slice(impossible).mean())

    def _value_rates(self, index: int, price: float) -> Callable[[float, Array], list[float]]:
        tracking, wish = 2 * self.vehicle.weight[index], self.vehicle.wish_kwh[index]
        driving = self.vehicle.driving_kwh[index]

        def rates(time: float, value: Array) -> list[float]:
            curvature, slope = value
            drift = (slope + price) / self.effort + driving
            return [curvature**2 / self.effort - tracking, curvature * drift + tracking * wish]

        return rates

    def _moment_rates(
        self, index: int, price: float, value_at: Callable[[float], Array]
    ) -> Callable[[float, Array], list[float]]:
        vehicle = self.vehicle

        def rates(time: float, moments: Array) -> list[float]:
            (curvature, slope), (mean, variance, _) = value_at(time), moments
            charging = -(curvature * mean + slope + price) / self.effort
            mean_rate = charging - vehicle.driving_kwh[index]
            variance_rate = self.noise_kwh**2 - 2 * curvature / self.effort * variance
            miss_cost = vehicle.weight[index] * (mean - vehicle.wish_kwh[index]) ** 2
            return [mean_rate, variance_rate, self.effort * charging**2 / 2 + miss_cost]

        return rates


def over_slice(samples: Array) -> Array:
    """Average over the `INSTANTS` of a slice, which are the last axis, by Simpson's rule."""
    weights = np.r_[1, np.resize([4, 2], len(INSTANTS) - 2), 1]
    return samples @ weights / weights.sum()


def _integrate(
    rates: Callable[[float, Array], list[float]], first: Array, span: tuple[int, int]
) -> Callable[[float | Array], Array]:
    solution = solve_ivp(rates, span, first, "LSODA", dense_output=True, rtol=1e-10, atol=1e-10)
    if not solution.success:
        raise DeviceError(
            "The Riccati equation could not be integrated. Raise effort, or lower end_weight."
        )
    return solution.sol
