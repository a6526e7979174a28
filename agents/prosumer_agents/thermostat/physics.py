"""How a cabinet warms and cools.

Temperature is held as *warmth*: 0 at the bottom of the band, and 1 at its top.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from prosumer_agents.errors import DeviceError
from prosumer_agents.kernels import kernel


class Cooling(NamedTuple):
    """An appliance's thermal model for one time step, in the form that kernels take.

    `ambient` and `coldest` are its asymptotes: the warmths that it tends to when off and when on.
    """

    retained: float
    """The share of the distance from its asymptote that is left after a step."""
    ambient: float
    coldest: float


@dataclass(frozen=True)
class Appliance:
    """A cold appliance that must stay between `low_c` and `high_c`.

        dT/dt = (T_∞ − T)/τ

    T_∞ is `ambient_c` when it is off and `cools_toward_c` when it is on, and τ is
    `time_constant_s`. This is De Paola, Trovato, Angeli and Strbac (2019), equation 4a.
    """

    power_w: float
    low_c: float
    high_c: float
    time_constant_s: float
    cools_toward_c: float
    ambient_c: float

    def __post_init__(self) -> None:
        band = f"cannot hold its band of {self.low_c:g} to {self.high_c:g} °C from 00:00 on"
        if self.low_c >= self.high_c:
            raise DeviceError(f"the appliance {band}, which is empty. Give the lower bound first.")
        if self.cools_toward_c >= self.low_c:
            raise DeviceError(
                f"the appliance {band}: it cools only toward {self.cools_toward_c:g} °C. "
                f"Set cools_toward_c below {self.low_c:g}."
            )
        if self.ambient_c <= self.high_c:
            raise DeviceError(
                f"the appliance {band}: when off, it warms only toward {self.ambient_c:g} °C. "
                f"Set ambient_c above {self.high_c:g}."
            )

    @property
    def band_c(self) -> float:
        """The width of the band of temperature, in °C."""
        return self.high_c - self.low_c

    @property
    def on_s(self) -> float:
        """The time in seconds to cool across the band: τ·ln((high − T_∞)/(low − T_∞))."""
        ratio = (self.high_c - self.cools_toward_c) / (self.low_c - self.cools_toward_c)
        return self.time_constant_s * math.log(ratio)

    @property
    def off_s(self) -> float:
        """The time in seconds to warm across the band: τ·ln((ambient − low)/(ambient − high))."""
        ratio = (self.ambient_c - self.low_c) / (self.ambient_c - self.high_c)
        return self.time_constant_s * math.log(ratio)

    @property
    def period_s(self) -> float:
        return self.on_s + self.off_s

    @property
    def mean_power_w(self) -> float:
        """The mean power under an ordinary thermostat: power·on_s/(on_s + off_s)."""
        return self.power_w * self.on_s / self.period_s

    def warmth(self, temperature_c: float) -> float:
        """Convert a temperature to warmth: 0 at the bottom of the band and 1 at its top."""
        return (temperature_c - self.low_c) / self.band_c

    def cooling(self, step_s: float) -> Cooling:
        """Restate the appliance in warmth, for time steps of `step_s` seconds.

        It raises `DeviceError` if a step is so long that both on and off could leave the band.
        """
        retained = math.exp(-step_s / self.time_constant_s)
        swing_c = (1 - retained) * (self.ambient_c - self.cools_toward_c)
        if swing_c > self.band_c:
            raise DeviceError(
                f"the appliance cannot hold its band of {self.low_c:g} to {self.high_c:g} °C over "
                f"a time step of {step_s:g} s: on and off end {swing_c:.3g} °C apart. "
                "Shorten step_s, or widen the band."
            )
        return Cooling(retained, self.warmth(self.ambient_c), self.warmth(self.cools_toward_c))


@kernel
def after_step(cooling: Cooling, warmth: float, on: bool) -> float:
    """Return the exact warmth w after one time step: w_∞ + exp(−Δt/τ)·(w − w_∞)."""
    asymptote = cooling.coldest if on else cooling.ambient
    return asymptote + cooling.retained * (warmth - asymptote)


@kernel
def within_band(cooling: Cooling, warmth: float, on: bool) -> bool:
    """Return whether the appliance runs: `on`, unless that choice would take it out of the band."""
    if on:
        return after_step(cooling, warmth, True) >= 0.0
    return after_step(cooling, warmth, False) > 1.0


@kernel
def response_share(warmth: float) -> float:
    """Return the share of its power that a running appliance offers as response: 1 − warmth.

    This is λ in De Paola, Trovato, Angeli and Strbac (2019), equation 6.
    """
    return 1.0 - warmth
