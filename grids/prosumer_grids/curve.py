"""A market with one price, which rises with total demand."""

from dataclasses import dataclass

import numpy as np

from prosumer_grids.arrays import Floats
from prosumer_grids.errors import GridError


@dataclass(frozen=True, eq=False)
class PriceCurve:
    """Linear between its points, and along its first and last pieces beyond them."""

    demand_mw: Floats
    price: Floats

    def __post_init__(self) -> None:
        for point in np.flatnonzero(np.diff(self.demand_mw) <= 0):
            raise GridError(
                f"demand goes from {self.demand_mw[point]:g} to {self.demand_mw[point + 1]:g} MW "
                "along the price curve. List its points in order of rising demand."
            )
        for point in np.flatnonzero(np.diff(self.price) < 0):
            raise GridError(
                f"the price curve falls with demand, from {self.price[point]:g} to "
                f"{self.price[point + 1]:g} after {self.demand_mw[point]:g} MW, so the equilibrium "
                "need not be unique. Give prices that never fall."
            )

    def floored_at_zero(self) -> "PriceCurve":
        """The same curve, flat from where its first piece reaches a price of zero."""
        slope = (self.price[1] - self.price[0]) / (self.demand_mw[1] - self.demand_mw[0])
        if slope == 0:
            return self
        zero_mw = self.demand_mw[0] - self.price[0] / slope
        demand_mw = np.r_[zero_mw - abs(zero_mw) - 1, zero_mw, self.demand_mw[1:]]
        return PriceCurve(demand_mw, np.r_[0.0, 0.0, self.price[1:]])

    def clear(self, demand_mw: Floats, elastic: tuple[Floats, Floats] | None = None) -> Floats:
        """The price at each demand. An elastic one gives way by a slope above a price."""
        slope_mw, anchor = elastic or (np.zeros_like(demand_mw), np.zeros_like(demand_mw))
        # How much is bid, beyond what the curve supplies, at each of the curve's points.
        excess_mw = (
            demand_mw[..., None]
            - slope_mw[..., None] * (self.price - anchor[..., None])
            - self.demand_mw
        )
        piece = (excess_mw[..., 1:-1] > 0).sum(axis=-1)
        low, high = (np.take_along_axis(excess_mw, (piece + end)[..., None], -1) for end in (0, 1))
        along = (low / (low - high))[..., 0]
        return self.price[piece] + along * np.diff(self.price)[piece]

    def cost(self, demand_mw: Floats) -> Floats:
        """The area under the curve from its first point, per hour."""
        areas = np.diff(self.demand_mw) * (self.price[1:] + self.price[:-1]) / 2
        piece = np.searchsorted(self.demand_mw[1:-1], demand_mw)
        mean_price = (self.price[piece] + self.clear(demand_mw)) / 2
        cost: Floats = (
            np.r_[0, areas.cumsum()][piece] + (demand_mw - self.demand_mw[piece]) * mean_price
        )
        return cost
