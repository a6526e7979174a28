"""A market with one price, which rises with total demand."""

from dataclasses import dataclass

import numpy as np

from prosumer_grids.arrays import Floats
from prosumer_grids.errors import GridError


@dataclass(frozen=True, eq=False)
class PriceCurve:
    """A price Π(D) that is piecewise linear in total demand D, and never falls.

    It is Π in De Paola, Angeli and Strbac (2016), section II-A. `demand_mw` and `price`, per MWh,
    are its points. Beyond them, its first and last pieces continue.
    """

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
        """Return a copy whose first piece runs down to a price of 0, and is flat below that."""
        slope = (self.price[1] - self.price[0]) / (self.demand_mw[1] - self.demand_mw[0])
        if slope == 0:
            return self
        zero_mw = self.demand_mw[0] - self.price[0] / slope
        demand_mw = np.r_[zero_mw - abs(zero_mw) - 1, zero_mw, self.demand_mw[1:]]
        return PriceCurve(demand_mw, np.r_[0.0, 0.0, self.price[1:]])

    def clear(self, demand_mw: Floats, elastic: tuple[Floats, Floats] | None = None) -> Floats:
        """Return the price λ per MWh that solves λ = Π(D − ρ·(λ − p)), for each demand.

        Parameters
        ----------
        demand_mw
            D, of any shape. The result has the same.
        elastic
            ρ in MW per unit of price, and p, each shaped like D. Without it, λ = Π(D).
        """
        slope_mw, anchor = elastic or (np.zeros_like(demand_mw), np.zeros_like(demand_mw))
        # At each of the curve's points: what is bid, and how far that exceeds the supply.
        bid_mw = demand_mw[..., None] - slope_mw[..., None] * (self.price - anchor[..., None])
        excess_mw = bid_mw - self.demand_mw
        piece = (excess_mw[..., 1:-1] > 0).sum(axis=-1)
        low, high = (np.take_along_axis(excess_mw, (piece + end)[..., None], -1) for end in (0, 1))
        along = (low / (low - high))[..., 0]
        return self.price[piece] + along * np.diff(self.price)[piece]

    def cost(self, demand_mw: Floats) -> Floats:
        """Return the hourly cost of generation: ∫ Π from the first point to each demand."""
        areas = np.diff(self.demand_mw) * (self.price[1:] + self.price[:-1]) / 2
        piece = np.searchsorted(self.demand_mw[1:-1], demand_mw)
        mean_price = (self.price[piece] + self.clear(demand_mw)) / 2
        return np.r_[0, areas.cumsum()][piece] + (demand_mw - self.demand_mw[piece]) * mean_price
