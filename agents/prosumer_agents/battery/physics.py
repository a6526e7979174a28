"""What a battery can do in one step, and what that takes from the grid.

Charge lies in [0, 1], and a *step* is its change. Both are shares of capacity, as is the *draw*.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from prosumer_agents.errors import DeviceError
from prosumer_agents.kernels import kernel, single

LOWEST_PRICE = 1e-6
"""Free energy counts as this dear, which picks the gentlest of the plans that tie at zero."""

# These keep single-precision arguments single, so that the same law serves SIMD lanes.
_ZERO, _TINY, _ONE, _TWO = map(single, (0, 1e-20, 1, 2))


class Physics(NamedTuple):
    """A battery per unit of capacity and per time step, in the form that kernels take."""

    limit: float
    efficiency: float
    charge_fade: float
    discharge_fade: float
    quadratic: bool
    wear: float
    """The cost, in $/MWh, of taking energy out of store."""
    charge_gain: float
    discharge_gain: float
    """The gains turn a margin into a step: 1/`charge_fade`, and 1/(2·`discharge_fade`)."""

    @property
    def fades(self) -> bool:
        """Whether losses grow with power both ways, which makes the best step unique."""
        return min(self.charge_fade, self.discharge_fade) > 0

    def in_single_precision(self) -> Self:
        numbers = {k: single(v) for k, v in self._asdict().items() if k != "quadratic"}
        return self._replace(**numbers)  # type: ignore[arg-type]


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
    wear_per_kwh: float = 0.0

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
        quadratic, efficiency = self.quadratic_loss > 0, float(self.efficiency)
        fades = self.charge_fade / step_hours, self.discharge_fade / step_hours
        if quadratic:
            efficiency, fades = 1.0, (self.quadratic_loss / limit,) * 2
        gains = 1 / max(fades[0], 1e-9), 0.5 / max(fades[1], 1e-9)
        wear = 1000.0 * self.wear_per_kwh
        return Physics(min(limit, 1.0), efficiency, *fades, quadratic, wear, *gains)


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
def step_that_draws(physics: Physics, wanted: float) -> float:
    """The inverse of `draw`. A draw that is out of reach gives a step beyond the limit."""
    efficiency = physics.efficiency
    if wanted < 0 or physics.quadratic:
        square = efficiency * efficiency + _TWO * _TWO * physics.discharge_fade * wanted
        return _TWO * wanted / (efficiency + np.sqrt(max(square, _ZERO)))
    return wanted * efficiency / (_ONE + physics.charge_fade * wanted)


@kernel
def marginal_draw(physics: Physics, step: float, charging: bool) -> float:
    """The derivative of `draw`. It has a kink at zero, where `charging` picks the side."""
    if not charging or physics.quadratic:
        return physics.efficiency + _TWO * physics.discharge_fade * step
    faded = physics.efficiency - physics.charge_fade * step
    return physics.efficiency / (faded * faded)


@kernel
def marginal_cost(physics: Physics, price: float, step: float, charging: bool) -> float:
    """What one more unit stored costs, at this step. Discharging less also saves wear."""
    cost = price * marginal_draw(physics, step, charging)
    return cost if charging else cost - physics.wear


@kernel
def mixed_draw(physics: Physics) -> float:
    """The marginal draw of a fleet that mixes full charging with full discharging.

    At a negative price losses pay, and that mixture is the convex hull of the hour's cost.
    """
    return (draw(physics, physics.limit) - draw(physics, -physics.limit)) / (_TWO * physics.limit)


@kernel
def best_step(physics: Physics, price: float, worth: float) -> float:
    """The step whose `marginal_cost`, at a positive price, is `worth`."""
    if physics.quadratic:
        step = (worth / price - physics.efficiency) * physics.discharge_gain
        return min(max(step, -physics.limit), physics.limit)
    sell, buy = margins(physics, worth)
    return step_from_margins(physics, np.sqrt(price), 1 / price, sell, buy)


@kernel
def margins(physics: Physics, worth: float) -> tuple[float, float]:
    """What `best_step` needs of a worth. The first grows with it, the second falls as its root."""
    positive = max(worth, _TINY)
    return (
        worth * physics.discharge_gain,
        np.sqrt(physics.efficiency / positive) * physics.charge_gain,
    )


@kernel
def step_from_margins(
    physics: Physics, root_price: float, per_price: float, sell: float, buy: float
) -> float:
    """`best_step` under fading efficiency, with no branch, root or division left in it.

    With worth ν and price p, it charges (η − √(pη/ν))/α_c and discharges (η − (ν + wear)/p)/2α_d,
    whichever is positive.
    """
    efficiency, limit, gain = physics.efficiency, physics.limit, physics.discharge_gain
    charging = efficiency * physics.charge_gain - root_price * buy
    discharging = per_price * (sell + physics.wear * gain) - efficiency * gain
    return min(max(charging, _ZERO), limit) + max(min(discharging, _ZERO), -limit)
