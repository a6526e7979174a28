"""A market of one bus, in which each hour has a supply curve through a known price."""

import numpy as np

from prosumer_grids.arrays import Floats, no_floats, no_ints
from prosumer_grids.clearing import COST, GENERATION, LMP, Clearing, Clearings, Results
from prosumer_grids.elements import Generators, Lines
from prosumer_grids.grid import Grid
from prosumer_grids.nodal.numerics.compiling import inner, kernel
from prosumer_grids.revealed.fitting import SupplyCurve

_PRICE, _DEMAND, _CENTRE, _SCALE, _POINTS = range(5)
"""The columns of an hour's row. From `_POINTS` on stand its curve's demands, then its heights."""
_STEEPEST = 5.0
"""The argument of sinh beyond which its tangent takes over, unless the hour's own price lies there.

That is 74 times the prices' usual deviation. A large fleet would otherwise meet prices that grow
exponentially, far past any that a market allows.
"""


def one_bus(name: str) -> Grid:
    """Make the grid of such a market: bus 1, with no lines, plants or load."""
    ends = no_ints(), no_ints(), no_ints(), no_ints()
    lines = Lines((), *ends, no_floats(), no_floats(), no_floats(), no_ints())
    plants, bus = Generators(no_ints(), no_ints(), *np.zeros((5, 0))), np.ones(1, np.int64)
    zero = np.zeros(1)
    return Grid(name, bus, bus > 0, 0 * bus, zero, zero, zero, zero, lines, plants, True)


def hourly_curves(curve: SupplyCurve, demand_mw: Floats, price: Floats) -> Floats:
    """Make a row for each hour, in which the curve is shifted to pass through that hour's point."""
    shared = np.r_[curve.centre, curve.scale, curve.demand_mw, curve.height]
    return np.column_stack([price.ravel(), demand_mw.ravel(), np.tile(shared, (price.size, 1))])


class RevealedMarket:
    """Clears demand x at the price z⁻¹(z(p) + f(x) − f(n)), where the hour's row holds p and n.

    Its methods are those of `NodalMarket`, with rows from `hourly_curves` in place of the plants.
    An hour's cost is p·n plus the area under the curve from n, so only its changes mean anything.
    Nothing is shed or curtailed, since the curve goes on without end.
    """

    lost_load_price = curtailment_price = 0.0

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    def clear(self, demand_mw: Floats, _: Floats, *, curves: Floats) -> Clearing:
        return self._results(demand_mw[None], None, curves[None]).to_clearing()

    def clear_many(
        self, demand_mw: Floats, _: Floats, *, elastic: tuple[Floats, Floats] | None, curves: Floats
    ) -> Clearings:
        return self._results(demand_mw, elastic, curves).to_clearings()

    def reset(self) -> None:
        """Do nothing, since no hour depends on another."""

    def _results(
        self, demand_mw: Floats, elastic: tuple[Floats, Floats] | None, curves: Floats
    ) -> Results:
        results, bids = Results.blank(self.grid, len(demand_mw)), np.zeros((3, len(demand_mw)))
        bids[0] = demand_mw[:, 0]
        if elastic:
            bids[1], bids[2] = (part[:, 0] for part in elastic)
        _clear_hours(np.ascontiguousarray(curves), bids, results.by_bus, results.totals)
        return results


@kernel
def _clear_hours(curves: Floats, bids: Floats, by_bus: Floats, totals: Floats) -> None:
    """Solve x = demand − slope·(price(x) − reference) by Newton's method, within a bracket."""
    for hour in range(len(curves)):
        wanted_mw, slope_mw, reference = bids[0, hour], bids[1, hour], bids[2, hour]
        row, cleared_mw = curves[hour], wanted_mw
        price, rise, area = _along(row, cleared_mw)
        retreat_mw = slope_mw * (price - reference)
        low_mw, high_mw = wanted_mw - max(retreat_mw, 0.0), wanted_mw - min(retreat_mw, 0.0)
        for attempt in range(200):
            excess_mw = cleared_mw - wanted_mw + slope_mw * (price - reference)
            step_mw = excess_mw / (1 + slope_mw * rise)
            if abs(step_mw) <= 1e-13 * (1 + abs(cleared_mw)):
                break
            low_mw, high_mw = (low_mw, cleared_mw) if excess_mw > 0 else (cleared_mw, high_mw)
            cleared_mw -= step_mw
            if attempt % 8 == 7 or not low_mw <= cleared_mw <= high_mw:
                cleared_mw = (low_mw + high_mw) / 2
            price, rise, area = _along(row, cleared_mw)
        by_bus[LMP, hour, 0], by_bus[GENERATION, hour, 0] = price, cleared_mw
        totals[COST, hour] = row[_PRICE] * row[_DEMAND] + area


@inner
def _along(row: Floats, demand_mw: float) -> tuple[float, float, float]:
    """Follow an hour's curve from its known point. Return the price, its slope, and the area."""
    count, scale, start_mw = (len(row) - _POINTS) // 2, row[_SCALE], row[_DEMAND]
    first = np.arcsinh((row[_PRICE] - row[_CENTRE]) / scale)
    angle, beyond, area, slope, most = first, 0.0, 0.0, 0.0, max(abs(first), _STEEPEST)
    for turn in range(count - 1):
        piece = turn if demand_mw >= start_mw else count - 2 - turn
        left, height = _POINTS + piece, _POINTS + count + piece
        low_mw = row[left] if piece else min(start_mw, demand_mw, row[left])
        high_mw = row[left + 1] if piece < count - 2 else max(start_mw, demand_mw, row[left + 1])
        width_mw = min(max(demand_mw, low_mw), high_mw) - min(max(start_mw, low_mw), high_mw)
        own = (row[height + 1] - row[height]) / (row[left + 1] - row[left])
        slope = own if low_mw <= demand_mw <= high_mw else slope
        if width_mw:
            # The argument moves by 2·half along sinh, and then by `straight` along the tangent.
            end = angle + beyond + own * width_mw / scale
            bent = min(max(end, -most), most)
            half, straight = (bent - angle) / 2, end - bent - beyond
            mean = np.sinh(angle + half) * (np.sinh(half) / half if half else 1.0)
            if end != bent:
                on_tangent = np.sinh(bent) + np.cosh(bent) * (beyond + straight / 2)
                mean += (on_tangent - mean) * (straight / (2 * half + straight) if half else 1.0)
            area += width_mw * (row[_CENTRE] + scale * mean)
            angle, beyond = bent, end - bent
    price = row[_PRICE] + scale * (np.sinh(angle) - np.sinh(first) + np.cosh(angle) * beyond)
    return price, slope * np.cosh(angle), area
