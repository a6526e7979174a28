"""Fit a rising supply curve to a market's past prices and net demand. The method is this project's.

Prices are first compressed, so that a spike counts as a steep part of an ordinary curve:

    z(p) = s·asinh((p − m)/s)

Here m is their median, and s is 1.48 times their median absolute deviation. The fit is then

    z(p) ≈ f(net demand) + the day's own level

since fuel, outages and the neighbours move a whole day's prices together.
"""

from typing import NamedTuple, Self

import numpy as np

from prosumer_grids.arrays import Floats
from prosumer_grids.errors import GridError

_PIECES = 10
_ROUNDS = 8
_UNCOMPRESSED = 1e9
"""A scale at which z(p) is p to within rounding."""


class SupplyCurve(NamedTuple):
    """The function f, as points that lines join and extend, and the m and s of z."""

    demand_mw: Floats
    height: Floats
    centre: float = 0.0
    scale: float = _UNCOMPRESSED

    def compressed(self, price: Floats) -> Floats:
        """Return z(p)."""
        return np.asarray(self.scale * np.arcsinh((price - self.centre) / self.scale))

    def at(self, demand_mw: Floats) -> Floats:
        """Return f."""
        piece = np.searchsorted(self.demand_mw[1:-1], demand_mw)
        slope = np.diff(self.height) / np.diff(self.demand_mw)
        return np.asarray(self.height[piece] + slope[piece] * (demand_mw - self.demand_mw[piece]))

    def price(self, demand_mw: Floats, level: Floats | float) -> Floats:
        """Return the price at which z(p) = f(demand) + level."""
        return self.centre + self.scale * np.sinh((self.at(demand_mw) + level) / self.scale)

    def levels(self, demand_mw: Floats, price: Floats) -> Floats:
        """Return each day's own level as [day, 1], from arrays of [day, hour]."""
        return np.asarray((self.compressed(price) - self.at(demand_mw)).mean(axis=1, keepdims=True))

    def steeper(self, factor: float) -> Self:
        """Multiply all the slopes by a factor."""
        return self._replace(height=factor * self.height)


def fit_curve(demand_mw: Floats, price: Floats, *, compresses: bool = True) -> SupplyCurve:
    """Fit a curve of ten pieces, each over a tenth of the hours, to arrays of [day, hour].

    It minimises Huber's loss, by least squares that are weighted anew in each of a few rounds.
    Unless it `compresses`, z(p) is p.
    """
    from scipy.optimize import nnls

    if (span_mw := np.ptp(demand_mw)) <= 0:
        raise GridError("net demand never changes, so it reveals no curve. Check its columns.")
    shares = np.linspace(0, 1, _PIECES + 1)
    knots_mw = np.quantile(demand_mw, shares) + 1e-6 * span_mw * shares  # No two may be equal.
    centre = float(np.median(price))
    # Where most hours have one price, the deviation alone would make all the others spikes.
    scale = max(1.48 * np.median(np.abs(price - centre)), 0.25 * price.std(), 1e-6)
    curve = SupplyCurve(
        knots_mw, 0 * knots_mw, centre, float(scale) if compresses else _UNCOMPRESSED
    )
    passed = ((demand_mw[..., None] - knots_mw[:-1]) / np.diff(knots_mw)).clip(0, 1)
    table = np.dstack([passed, curve.compressed(price)])
    weight = np.ones((*price.shape, 1))
    for _ in range(_ROUNDS):
        within = table - (weight * table).sum(1, keepdims=True) / weight.sum(1, keepdims=True)
        rows = (np.sqrt(weight) * within).reshape(-1, _PIECES + 1)
        rises = nnls(rows[:, :-1], rows[:, -1])[0]
        miss = np.abs(within @ np.r_[rises, -1])[..., None]
        usual = 2 * np.median(miss) + 1e-9 * scale
        weight = usual / np.maximum(miss, usual)
    return curve._replace(height=np.r_[0, rises.cumsum()])
