"""An operator who plans charging by time slice, and prices departures from that plan.

This follows Babonneau, Foguen, Haurie and Malhamé. Charging is the mean for one vehicle.
"""

from dataclasses import dataclass

import numpy as np

from prosumer_grids.arrays import Bools, Floats
from prosumer_grids.errors import GridError

_MEAN_FACTOR = 0.5


@dataclass(frozen=True, eq=False)
class RobustDispatch:
    """The operator's cheapest plan for charging whose amount is uncertain.

        minimise   Σ_t marginal_cost_t·D_t
        such that  max(mean_t − σ_t, 0) ≤ D_t ≤ max(mean_t + σ_t, 0),  Σ_t D_t ≥ Σ_t mean_t − margin

    This follows equations 55 to 58 of the paper, with μ = ½. The paper also bounds the total from
    above, but costs are never negative, so only the lower bound can bind.

    Attributes
    ----------
    marginal_cost
        The cost of energy, as [slice]. Only its order matters.
    deviation
        σ, the standard deviation of one vehicle's charging in kWh, as [slice].
    barred
        The slices in which D must be 0.
    risk
        ε, the accepted probability that the constraint on the total is broken.
    """

    marginal_cost: Floats
    deviation: Floats
    barred: Bools
    risk: float

    @property
    def margin(self) -> float:
        """How far the planned total may fall short of the mean's, in kWh. With T slices:

            (1 − μ)·Σσ_t − min over z ≥ 0 of [(1 − μ)·Σ max(σ_t − z, 0) + z·√(T/2·ln(1/ε))]

        The bracket is piecewise linear in z, so its minimum is at zero or at one of the σ_t.
        """
        levels = np.r_[0.0, self.deviation]
        above = np.maximum(self.deviation - levels[:, None], 0).sum(axis=1)
        radius = np.sqrt(len(self.deviation) / 2 * np.log(1 / self.risk))
        protection = ((1 - _MEAN_FACTOR) * above + radius * levels).min()
        return max(float((1 - _MEAN_FACTOR) * self.deviation.sum() - protection), 0.0)

    def target(self, mean: Floats) -> Floats:
        """Return the plan D for a `mean` charging, both in kWh, as [slice].

        Slices fill from the cheapest, and those that tie fill in proportion to their room. It
        raises `GridError` if the slices that are not barred cannot hold the total.
        """
        low = np.where(self.barred, 0, np.maximum(mean - self.deviation, 0))
        room = np.where(self.barred, 0, np.maximum(mean + self.deviation, 0)) - low
        least = mean.sum() - self.margin
        if low.sum() + room.sum() < least - 1e-9:
            raise GridError(
                f"Robust dispatch must plan {least:.4g} of charging, but the slices that are not "
                f"barred hold only {low.sum() + room.sum():.4g}. Bar fewer slices."
            )
        target = low.copy()
        for cost in np.unique(self.marginal_cost):
            tied = room * (self.marginal_cost == cost)
            if tied.any():
                target += tied * np.clip((least - target.sum()) / tied.sum(), 0, 1)
        return target


def rule_price(marginal_cost: Floats, slope: float, charging: Floats, target: Floats) -> Floats:
    """Return the price p = ϖ·(1 + c_1·(Δ − D)) of the paper's equation 10, in the unit of ϖ.

    ϖ is `marginal_cost`, and c_1 is `slope`, per kWh. `charging` Δ and `target` D are in kWh for
    one vehicle. The arrays are [slice].
    """
    return marginal_cost * (1 + slope * (charging - target))
