"""The battery's law: how far its charge can move in one time step, and at what loss.

The charge e lies in [0, 1], and a *step* a is its change. The *draw* y is the energy taken from the
grid. All three are shares of capacity. The equations write η for `efficiency`, α_c and α_d for the
two fades, p for a price, and ν for the *worth* of stored energy, both in $/MWh.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from prosumer_agents.contracts import Array
from prosumer_agents.errors import DeviceError
from prosumer_agents.kernels import formula, kernel, single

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


BATTERY = np.dtype([(name, np.float64) for name in ("capacity_kwh", "power_kw", *Physics._fields)])
"""The columns that a battery has in a table of homes: its size, and then its `Physics`."""


@formula
def physics_of(record: Array) -> Physics:
    """Read the `Physics` out of one record of `BATTERY`."""
    fades = record["charge_fade"], record["discharge_fade"]
    gains = record["charge_gain"], record["discharge_gain"]
    law = record["limit"], record["efficiency"], *fades, record["quadratic"] > 0
    return Physics(*(*law, record["wear"], *gains))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Battery:
    """A battery's size and losses. `draw` gives the equations of its two loss laws.

    Attributes
    ----------
    capacity_kwh, power_kw
        The energy that it holds, and the fastest that this energy can change.
    efficiency
        The one-way efficiency η at vanishing power.
    charge_fade, discharge_fade
        The efficiency lost at a step of the whole capacity in one hour.
    quadratic_loss
        If positive, it replaces the three fields above by a loss that is quadratic in power, and is
        this share of full power. It must be below a half. It is k in De Paola, Angeli and Strbac
        (2016), equation 3.
    wear_per_kwh
        The owner's cost for each kWh taken out of store, in dollars.

    Raises
    ------
    DeviceError
        If a fade is so large that the draw would stop rising with the step.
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
        """Restate the battery per unit of capacity, for time steps of Δt = `step_hours`.

            limit = min(Δt·power/capacity, 1)
            α = fade/Δt                               under fading efficiency
            α = quadratic_loss·capacity/(Δt·power)    under the quadratic law, with η = 1

        Δt is in hours, and the wear is converted to $/MWh.
        """
        limit = self.power_kw / self.capacity_kwh * step_hours
        quadratic, efficiency = self.quadratic_loss > 0, float(self.efficiency)
        fades = self.charge_fade / step_hours, self.discharge_fade / step_hours
        if quadratic:
            efficiency, fades = 1.0, (self.quadratic_loss / limit,) * 2
        gains = 1 / max(fades[0], 1e-9), 0.5 / max(fades[1], 1e-9)
        wear = 1000.0 * self.wear_per_kwh
        return Physics(min(limit, 1.0), efficiency, *fades, quadratic, wear, *gains)

    def record(self, step_hours: float = 1.0) -> Array:
        """Restate the battery as one record of `BATTERY`, for a table of homes."""
        return np.array((self.capacity_kwh, self.power_kw, *self.physics(step_hours)), BATTERY)


@kernel
def feasible(physics: Physics, charge: float, step: float) -> float:
    """Clip a step a, at charge e, to [max(−limit, −e), min(limit, 1 − e)]."""
    return min(max(step, -physics.limit, -charge), physics.limit, 1.0 - charge)


@kernel
def draw(physics: Physics, step: float) -> float:
    """The energy y that a step a takes from the grid. Both are negative when discharging.

        y = a/(η − α_c·a)   when charging
        y = a·(η + α_d·a)   when discharging, and both ways under the quadratic law

    Both are shares of capacity. Fading efficiency is from Feng and Liu (2024), slide "Prosumer's
    MDP (cont.)", except that here the step is clipped by `feasible` before its efficiency is found.
    The quadratic law is from De Paola, Angeli and Strbac (2016), equation 1.
    """
    if step < 0 or physics.quadratic:
        return step * (physics.efficiency + physics.discharge_fade * step)
    return step / (physics.efficiency - physics.charge_fade * step)


@kernel
def step_that_draws(physics: Physics, wanted: float) -> float:
    """The step a whose `draw` is y = `wanted`. Both are shares of capacity.

        a = η·y/(1 + α_c·y)              when charging
        a = 2y/(η + √(η² + 4·α_d·y))     when discharging, and under the quadratic law

    The step is not clipped, so a draw that is out of reach gives one beyond the limit.
    """
    efficiency = physics.efficiency
    if wanted < 0 or physics.quadratic:
        square = efficiency * efficiency + _TWO * _TWO * physics.discharge_fade * wanted
        return _TWO * wanted / (efficiency + np.sqrt(max(square, _ZERO)))
    return wanted * efficiency / (_ONE + physics.charge_fade * wanted)


@kernel
def marginal_draw(physics: Physics, step: float, charging: bool) -> float:
    """The derivative y′(a) of `draw`. It has a kink at a = 0, where `charging` picks the side.

        y′ = η/(η − α_c·a)²   when charging
        y′ = η + 2·α_d·a      when discharging, and under the quadratic law

    The step a is a share of capacity, and y′ has no unit.
    """
    if not charging or physics.quadratic:
        return physics.efficiency + _TWO * physics.discharge_fade * step
    faded = physics.efficiency - physics.charge_fade * step
    return physics.efficiency / (faded * faded)


@kernel
def marginal_cost(physics: Physics, price: float, step: float, charging: bool) -> float:
    """The cost in $/MWh of storing one more unit, at a step a and a price p in $/MWh.

    It is p·y′(a) when charging, and p·y′(a) − wear when discharging, since to discharge less also
    saves wear.
    """
    cost = price * marginal_draw(physics, step, charging)
    return cost if charging else cost - physics.wear


@kernel
def mixed_draw(physics: Physics) -> float:
    """The slope of the chord across `draw`: (y(limit) − y(−limit))/(2·limit).

    At a negative price, losses earn money. A fleet then does best if some of its batteries charge
    at full power while the rest discharge, and its mean draw follows this chord.
    """
    return (draw(physics, physics.limit) - draw(physics, -physics.limit)) / (_TWO * physics.limit)


@kernel
def best_step(physics: Physics, price: float, worth: float) -> float:
    """The step a that maximises ν·a − p·y(a) − wear·max(−a, 0), within the power limit.

    It is the step at which `marginal_cost` equals ν. Under the quadratic law, which ignores wear, a
    = (ν/p − 1)/(2·α_d), as in De Paola, Angeli and Strbac (2016), equation 11. For fading
    efficiency, see `step_from_margins`.

    Parameters
    ----------
    price
        p, in $/MWh. It must be positive.
    worth
        ν, in $/MWh: the value of one more unit in store at the end of the time step.
    """
    if physics.quadratic:
        step = (worth / price - physics.efficiency) * physics.discharge_gain
        return min(max(step, -physics.limit), physics.limit)
    sell, buy = margins(physics, worth)
    return step_from_margins(physics, np.sqrt(price), 1 / price, sell, buy)


@kernel
def margins(physics: Physics, worth: float) -> tuple[float, float]:
    """The two terms of `step_from_margins` that depend on ν: ν/(2·α_d), and √(η/ν)/α_c."""
    positive = max(worth, _TINY)
    return (
        worth * physics.discharge_gain,
        np.sqrt(physics.efficiency / positive) * physics.charge_gain,
    )


@kernel
def step_from_margins(
    physics: Physics, root_price: float, per_price: float, sell: float, buy: float
) -> float:
    """`best_step` under fading efficiency, arranged to need no branch, root or division.

        a = clip((η − √(p·η/ν))/α_c, 0, limit) + clip(((ν + wear)/p − η)/(2·α_d), −limit, 0)

    At most one term is not zero. This closed form is this project's.

    Parameters
    ----------
    root_price, per_price
        √p and 1/p, for a price p in $/MWh.
    sell, buy
        The two values that `margins` returns for the worth ν.
    """
    efficiency, limit, gain = physics.efficiency, physics.limit, physics.discharge_gain
    charging = efficiency * physics.charge_gain - root_price * buy
    discharging = per_price * (sell + physics.wear * gain) - efficiency * gain
    return min(max(charging, _ZERO), limit) + max(min(discharging, _ZERO), -limit)
