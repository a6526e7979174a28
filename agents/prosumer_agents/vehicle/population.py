"""Individual vehicles at one place, as a sample that stands for their fleet."""

from abc import ABC, abstractmethod

import numpy as np

from prosumer_agents.contracts import Array, State
from prosumer_agents.draws import Stream
from prosumer_agents.vehicle.mean_field import INSTANTS, Feedback, MeanFieldFleet, over_slice
from prosumer_agents.vehicle.physics import VehicleFleet

TALLIES = ("charging", "variance", "negative", "impossible")
"""The statistics that a population keeps of its latest slice.

They are the mean and the variance of charging, and the shares of the time in which charging was
negative and in which the charge was outside [0, capacity].
"""


class Vehicles(ABC):
    """The base class of `PlannedVehicles` and `FeedbackVehicles`."""

    def __init__(
        self, fleet: VehicleFleet, channel: int, charge_kwh: Array, stream: Stream
    ) -> None:
        self.fleet, self.channels, self.charge_kwh = fleet, np.array([channel]), charge_kwh
        self._driving = stream.child("driving")
        self.tallies = np.zeros(len(TALLIES))

    @abstractmethod
    def _advance(self, step: int, index: int) -> Array:
        """Move `charge_kwh` through the day's slice `index`, and return the tallies."""

    def act(self, step: int) -> Array:
        self.tallies = self._advance(step, step % len(self.fleet.vehicle.driving_kwh))
        return self.fleet.mw_per_kwh * self.tallies[:1]

    def settle(self, step: int, prices: Array) -> None:  # noqa: B027
        """Ignore the prices, since the vehicles' plans are made in advance."""

    def state(self) -> State:
        return {"charge_kwh": self.charge_kwh}

    def _tally(self, charging: Array) -> Array:
        charge, capacity = self.charge_kwh, self.fleet.vehicle.capacity_kwh
        impossible = (charge < -1e-6) | (charge > capacity + 1e-6)
        return np.array([charging.mean(), charging.var(), (charging < 0).mean(), impossible.mean()])


class PlannedVehicles(Vehicles):
    """Vehicles that follow a daily plan, and scale it to make up for their own noisy driving.

    `plan` holds the first charge, and the charging as [slice], both in kWh.
    """

    def __init__(
        self,
        fleet: VehicleFleet,
        channel: int,
        sample: int,
        stream: Stream,
        plan: tuple[float, Array],
        driving_noise: float,
    ) -> None:
        first_kwh, self._plan_kwh = plan
        super().__init__(fleet, channel, np.full(sample, first_kwh), stream)
        gains_kwh = np.cumsum(self._plan_kwh - fleet.vehicle.driving_kwh)
        self._planned_kwh = first_kwh + np.r_[0, gains_kwh]
        self._noise = driving_noise

    def _advance(self, step: int, index: int) -> Array:
        vehicle = self.fleet.vehicle
        behind = (self._planned_kwh[index] - self.charge_kwh) / max(self._plan_kwh.sum(), 1e-9)
        factor = 1 + self._noise * self._driving.triangular(step, len(behind))
        driven = vehicle.driving_kwh[index] * factor
        room = vehicle.capacity_kwh - self.charge_kwh + driven
        most = np.minimum(vehicle.most_charging_kwh[index], room)
        charging = np.maximum(np.minimum(self._plan_kwh[index] * (1 + behind), most), 0)
        self.charge_kwh += charging - driven
        return self._tally(charging)


class FeedbackVehicles(Vehicles):
    """Vehicles that follow the linear-quadratic feedback, each under Brownian noise of its own."""

    def __init__(
        self, fleet: MeanFieldFleet, channel: int, sample: int, stream: Stream, feedback: Feedback
    ) -> None:
        generator = stream.child("start").at()
        starts = generator.normal(feedback.mean_kwh[0, 0], fleet.start_sd_kwh, sample)
        super().__init__(fleet, channel, starts, stream)
        self._feedback, self._noise_kwh = feedback, fleet.noise_kwh

    def _advance(self, step: int, index: int) -> Array:
        """Integrate the charge through one slice by the trapezoid rule, and return the tallies.

        Near the day's end, the gain is too stiff for Euler's method.
        """
        gains, offsets = self._feedback.gain[index], self._feedback.offset[index]
        generator, charge, span = self._driving.at(step), self.charge_kwh, INSTANTS[1]
        charging = offsets[0] - gains[0] * charge
        tallies = [self._tally(charging)]
        for gain, offset in zip(gains[1:], offsets[1:], strict=True):
            charge += span * ((charging + offset) / 2 - self.fleet.vehicle.driving_kwh[index])
            charge += generator.normal(0, self._noise_kwh * np.sqrt(span), len(charge))
            charge /= 1 + span * gain / 2
            charging = offset - gain * charge
            tallies.append(self._tally(charging))
        return over_slice(np.transpose(tallies))
