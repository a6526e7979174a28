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
    """Plans the cheapest charging that covers a band of one deviation about the mean.

    Costs are never negative, so the lower of the paper's two constraints is the one that binds.
    """

    marginal_cost: Floats
    deviation: Floats
    barred: Bools
    risk: float

    @property
    def margin(self) -> float:
        """How far the day's total may lie from the mean's, with a chance `risk` of a breach.

        The paper's protection term is a linear program in one scalar, whose optimum is at zero or
        at one of the deviations.
        """
        levels = np.r_[0.0, self.deviation]
        above = np.maximum(self.deviation - levels[:, None], 0).sum(axis=1)
        radius = np.sqrt(len(self.deviation) / 2 * np.log(1 / self.risk))
        protection = ((1 - _MEAN_FACTOR) * above + radius * levels).min()
        return max(float((1 - _MEAN_FACTOR) * self.deviation.sum() - protection), 0.0)

    def target(self, mean: Floats) -> Floats:
        """Fill slices in merit order, and those that tie in proportion to their room."""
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
    """Marginal cost, raised by `slope` of itself for each unit of charging above the target."""
    return marginal_cost * (1 + slope * (charging - target))
