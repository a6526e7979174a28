"""Individual appliances, as a sample that stands for a whole fleet."""

from abc import ABC, abstractmethod

import numpy as np

from prosumer_agents.contracts import Array, Mixture, State
from prosumer_agents.draws import Stream
from prosumer_agents.kernels import kernel
from prosumer_agents.thermostat import ordinary
from prosumer_agents.thermostat.mean_field import ThermostatFleet
from prosumer_agents.thermostat.physics import Cooling, after_step, response_share, within_band


class Thermostats(ABC):
    """The base of the populations of flexible and of ordinary appliances."""

    channels = np.arange(2)

    def __init__(self, fleet: ThermostatFleet, sample: int, stream: Stream) -> None:
        self.fleet = fleet
        self.warmth = stream.child("start").at().random(sample)
        self.extremes = np.array([self.warmth.min(), self.warmth.max()])
        """The lowest and the highest warmth that any device has had so far."""

    @abstractmethod
    def _advance(self, step: int) -> tuple[float, float]:
        """Move `warmth`, and return the mean shares of power that were drawn and offered."""

    def act(self, step: int) -> Array:
        """Move every device through one step, and return the fleet's load and response in MW.

        The response is negative, since it is offered and not demanded.
        """
        drawn, offered = self._advance(step)
        low, high = self.extremes
        self.extremes[:] = min(low, self.warmth.min()), max(high, self.warmth.max())
        return self.fleet.power_mw * np.array([drawn, -offered])

    def settle(self, step: int, prices: Array) -> None:  # noqa: B027
        """Ignore the prices, since the appliances' plans are made in advance."""

    def state(self) -> State:
        return {"warmth": self.warmth, "extremes": self.extremes}


class OrdinaryThermostats(Thermostats):
    """Appliances that switch at the edges of their band, and offer no frequency response.

    Their cycles are out of step with each other.
    """

    def __init__(self, fleet: ThermostatFleet, sample: int, stream: Stream) -> None:
        super().__init__(fleet, sample, stream)
        self._phase_s = stream.child("phase").at().random(sample) * fleet.appliance.period_s
        self.warmth[:] = ordinary.warmth_at(fleet.appliance, self._phase_s)

    def _advance(self, step: int) -> tuple[float, float]:
        appliance, step_s = self.fleet.appliance, self.fleet.step_s
        phase_s = self._phase_s + step * step_s
        self.warmth[:] = ordinary.warmth_at(appliance, phase_s + step_s)
        return float(ordinary.share_on(appliance, phase_s, step_s).mean()), 0.0


class FlexibleThermostats(Thermostats):
    """Appliances that follow the equilibrium.

    Each draws one plan from the equilibrium's mixture, and follows its own cohort's policy in it.
    """

    def __init__(
        self, fleet: ThermostatFleet, sample: int, stream: Stream, mixture: Mixture
    ) -> None:
        super().__init__(fleet, sample, stream)
        shares = np.array([share for share, _ in mixture])
        plans = stream.child("plan").at().choice(len(mixture), sample, p=shares / shares.sum())
        cohorts = (self.warmth * fleet.cohorts).astype(int)
        used, self._table = np.unique(plans * fleet.cohorts + cohorts, return_inverse=True)
        # One bit a decision, as [step, table, warmth], keeps hundreds of policies small.
        steps, row_bytes = len(fleet.comfort.swing_c), -(-fleet.points // 8)
        self._bits = np.empty((steps, len(used), row_bytes), np.uint8)
        for table, (plan, cohort) in enumerate(zip(*np.divmod(used, fleet.cohorts), strict=True)):
            on = fleet.solve(cohort, mixture[plan][1].prices, rows=2).on
            self._bits[:, table] = np.packbits(on, axis=1, bitorder="little")
        self._cooling = fleet.appliance.cooling(fleet.step_s)

    def _advance(self, step: int) -> tuple[float, float]:
        bits = self._bits[step % len(self._bits)]
        return _switch(self._cooling, bits, self.fleet.points, self._table, self.warmth)


@kernel
def _switch(
    cooling: Cooling, bits: Array, points: int, table: Array, warmth: Array
) -> tuple[float, float]:
    """Step each device by its policy, and return the mean shares of power drawn and offered."""
    drawn, offered = 0.0, 0.0
    for device, level in enumerate(warmth):
        point = int(level * (points - 1) + 0.5)
        wanted = (bits[table[device], point >> 3] >> (point & 7)) & 1 == 1
        on = within_band(cooling, level, wanted)
        warmth[device] = after_step(cooling, level, on)
        drawn += on
        offered += on * response_share(level)
    return drawn / len(warmth), offered / len(warmth)
