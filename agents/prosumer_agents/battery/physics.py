"""What a battery can do in one step, and what that takes from the grid.

Charge lies in [0, 1], and a *step* is its change. Both are shares of capacity, as is the *draw*.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from prosumer_agents.errors import DeviceError
from prosumer_agents.kernels import kernel

LOWEST_PRICE = 1e-6
"""Free energy counts as this dear, which picks the gentlest of the plans that tie at zero."""


class Physics(NamedTuple):
    """A battery per unit of capacity and per time step, in the form that kernels take."""

    limit: float
    efficiency: float
    charge_fade: float
    discharge_fade: float
    quadratic: bool

    @property
    def fades(self) -> bool:
        """Whether losses grow with power both ways, which makes the best step unique."""
        return min(self.charge_fade, self.discharge_fade) > 0


@dataclass(frozen=True)
class Battery:
    """A battery under one of two loss laws.

    Feng and Liu's efficiency falls from `efficiency` by a fade for each unit of hourly step.
    De Paola's loss is quadratic in power, and is the share `quadratic_loss` at full power,
    which must be below a half.
    """

    capacity_kwh: float
    power_kw: float
    efficiency: float = 1.0
    charge_fade: float = 0.0
    discharge_fade: float = 0.0
    quadratic_loss: float = 0.0

    def __post_init__(self) -> None:
        step = min(self.power_kw / self.capacity_kwh, 1.0)
        ceilings = {
            "charge_fade": self.efficiency / step,
            "discharge_fade": self.efficiency / (2 * step),
        }
        for name, ceiling in ceilings.items():
            if getattr(self, name) >= ceiling:
                raise DeviceError(
                    f"{name} = {getattr(self, name):g} is impossible for this battery: near full "
                    f"power, its draw would stop rising with its step. Keep {name} below "
                    f"{ceiling:.4g}."
                )

    def physics(self, step_hours: float = 1.0) -> Physics:
        """The same battery, over steps of this length."""
        limit = self.power_kw / self.capacity_kwh * step_hours
        if self.quadratic_loss:
            fade = self.quadratic_loss / limit
            return Physics(min(limit, 1.0), 1.0, fade, fade, True)
        fades = self.charge_fade / step_hours, self.discharge_fade / step_hours
        return Physics(min(limit, 1.0), float(self.efficiency), *fades, False)


@kernel
def feasible(physics: Physics, charge: float, step: float) -> float:
    """A step, clipped to the power limit and to the room in the battery."""
    return min(max(step, -physics.limit, -charge), physics.limit, 1.0 - charge)


@kernel
def draw(physics: Physics, step: float) -> float:
    """The energy that a step takes from the grid. It is negative when discharging."""
    if step < 0 or physics.quadratic:
        return step * (physics.efficiency + physics.discharge_fade * step)
    return step / (physics.efficiency - physics.charge_fade * step)


@kernel
def marginal_draw(physics: Physics, step: float, charging: bool) -> float:
    """The derivative of `draw`. It has a kink at zero, where `charging` picks the side."""
    if not charging or physics.quadratic:
        return physics.efficiency + 2 * physics.discharge_fade * step
    return physics.efficiency / (physics.efficiency - physics.charge_fade * step) ** 2


@kernel
def best_step(physics: Physics, price: float, worth: float) -> float:
    """The step whose marginal cost, at a positive price, is `worth` for a unit stored."""
    ratio = worth / price
    if physics.quadratic or ratio < physics.efficiency:
        gain, fade = (ratio - physics.efficiency) / 2, physics.discharge_fade
    elif ratio * physics.efficiency > 1:
        gain = physics.efficiency - math.sqrt(physics.efficiency / ratio)
        fade = physics.charge_fade
    else:
        return 0.0
    if abs(gain) >= physics.limit * fade:
        return math.copysign(physics.limit, gain)
    return gain / fade
