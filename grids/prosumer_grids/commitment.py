"""Unit commitment with frequency limits, which prices both energy and frequency response.

Each technology is a continuum of small units, so an instant is a cone program. The equations are
those of De Paola, Trovato, Angeli and Strbac (2019), with the nadir limit solved exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from prosumer_grids.arrays import Floats
from prosumer_grids.errors import ClearingError, GridError

_GW = 1000.0  # The program is written in GW and thousands of money, which keeps it well scaled.
_LIMITS = {
    "rate": "the limit on the rate of change of frequency",
    "steady": "the quasi-steady-state frequency limit",
    "nadir": "the frequency nadir limit",
}


class Technology(NamedTuple):
    """Its hourly cost is no_load·online + linear·output + quadratic·output², in MW."""

    no_load: float
    linear: float
    quadratic: float
    inertia_s: float
    headroom: float
    response_slope: float


class FrequencyLimits(NamedTuple):
    """The largest loss of generation, and how far frequency may fall after it."""

    loss_mw: float
    loss_inertia_s: float
    nominal_hz: float
    delivery_s: float
    reference_s: float
    reference_hz: float
    damping_per_hz: float
    steady_hz: float
    nadir: float
    least_output: float


@dataclass(frozen=True, eq=False)
class Commitment:
    """One instant. Prices are those of energy and of response, and arrays are by technology."""

    prices: Floats
    cost: float
    online_mw: Floats
    output_mw: Floats
    response_mw: Floats


class CommitmentMarket:
    """Clears a bid of two parts: demand, and the demand for response, which is minus its supply."""

    def __init__(self, technologies: Sequence[Technology], limits: FrequencyLimits) -> None:
        self._costs = np.array([each[:3] for each in technologies]).T * [[1], [1], [_GW]]
        self._count = count = len(technologies)
        # The variables are what is online, output and response by technology, and then the bid.
        online, output, response, bid = np.split(np.eye(3 * count + 2), count * np.arange(1, 4))
        inertia_s, headroom, slope = np.array([each[3:] for each in technologies]).T
        self._bid, self._balance = bid, output.sum(axis=0) - bid[0]
        self._plant_rows = np.vstack(
            [
                online,
                -online,
                -output,
                -response,
                output - online,
                response - headroom[:, None] * online,
                response - slope[:, None] * (online - output),
                limits.least_output * headroom[:, None] * online - output,
            ]
        )
        inertia = inertia_s @ online / limits.nominal_hz
        self._frequency = _frequency_rows(limits, inertia, response.sum(axis=0) - bid[1], bid)
        self._solver: clarabel.DefaultSolver | None = None
        self._stiffness: tuple[float, ...] | None = None

    def clear(
        self, bid_mw: Floats, capacity_mw: Floats, elastic: tuple[Floats, Floats] | None = None
    ) -> Commitment:
        """An elastic bid gives way by a slope, which must be positive, above a price."""
        stiffness = tuple(_GW / elastic[0]) if elastic else ()
        linear = np.r_[self._costs[0], self._costs[1], np.zeros(self._count + 2)]
        if elastic:
            linear[-2:] = -elastic[1] - bid_mw / elastic[0]
        bounds = self._bounds(None if elastic else bid_mw, capacity_mw, list(_LIMITS))
        if self._solver is not None and stiffness == self._stiffness:
            self._solver.update(q=linear, b=bounds)
        else:
            self._solver = self._build(stiffness, linear, bounds, list(_LIMITS))
            self._stiffness = stiffness
        solution = self._solver.solve()
        if "Solved" not in str(solution.status):
            raise self._failure(str(solution.status), bid_mw, capacity_mw)
        found = np.array(solution.x)
        online, output, response = found[:-2].reshape(3, -1)
        if elastic:
            prices = elastic[1] + (bid_mw - _GW * found[-2:]) / elastic[0]
        else:
            prices = -np.array(solution.z[1:3])
        cost = _GW * float(np.vdot(self._costs, [online, output, output**2]))
        return Commitment(prices, cost, _GW * online, _GW * output, _GW * response)

    def reset(self) -> None:
        """Forget the solver, so that later answers do not depend on earlier ones."""
        self._stiffness = None

    def _bounds(self, bid_mw: Floats | None, capacity_mw: Floats, limits: list[str]) -> Floats:
        fixed = [] if bid_mw is None else [bid_mw / _GW]
        plants = [capacity_mw / _GW, np.zeros(7 * self._count)]
        return np.concatenate([[0.0], *fixed, *plants, *(self._frequency[k][1] for k in limits)])

    def _build(
        self, stiffness: tuple[float, ...], linear: Floats, bounds: Floats, limits: list[str]
    ) -> clarabel.DefaultSolver:
        equalities = np.vstack([self._balance, *([] if stiffness else self._bid)])
        rows = [equalities, self._plant_rows, *(self._frequency[name][0] for name in limits)]
        cones = [
            clarabel.ZeroConeT(len(equalities)),
            clarabel.NonnegativeConeT(len(self._plant_rows) + len({*limits} - {"nadir"})),
            *([clarabel.SecondOrderConeT(3)] if "nadir" in limits else []),
        ]
        flat = np.zeros(self._count)
        curvature = np.diag(np.r_[flat, 2 * self._costs[2], flat, stiffness or (0, 0)])
        settings = clarabel.DefaultSettings()
        settings.verbose = settings.presolve_enable = False
        settings.tol_gap_rel = 1e-9
        matrices = sparse.csc_matrix(curvature), sparse.csc_matrix(np.vstack(rows))
        return clarabel.DefaultSolver(matrices[0], linear, matrices[1], bounds, cones, settings)

    def _failure(self, status: str, bid_mw: Floats, capacity_mw: Floats) -> Exception:
        """Name the first constraint, or else the set of them, that no commitment can meet."""
        for limits in [[], *([name] for name in _LIMITS), list(_LIMITS)]:
            bounds = self._bounds(bid_mw, capacity_mw, limits)
            solver = self._build((), np.zeros(3 * self._count + 2), bounds, limits)
            if "Infeasible" in str(solver.solve().status):
                what = " together with ".join(_LIMITS[name] for name in limits)
                remedy = (
                    "Add inertia or response, or ease the limit." if limits else "Add capacity."
                )
                return GridError(
                    f"no commitment can meet {what or 'the balance of supply and demand'} at a "
                    f"demand of {bid_mw[0]:,.0f} MW. {remedy}"
                )
        return ClearingError(
            f"Unit commitment stopped with status {status}, short of its tolerance."
        )


def _frequency_rows(
    limits: FrequencyLimits, inertia: Floats, response: Floats, bid: Floats
) -> dict[str, tuple[Floats, Floats]]:
    """For each limit, rows and bounds such that bounds - rows·x lies in its cone."""
    loss = limits.loss_mw / _GW
    lost_inertia = limits.loss_inertia_s * loss / limits.nominal_hz
    time, weight = limits.reference_s, 4 * limits.reference_hz * limits.delivery_s
    rate_bound = -2 * loss * time * limits.delivery_s - weight * lost_inertia
    damping = limits.damping_per_hz * limits.steady_hz * bid.sum(axis=0)
    # Inertia times response must reach the nadir constant, which is a rotated cone.
    nadir_rows = np.array([-inertia - response, 0 * inertia, response - inertia])
    nadir_bounds = np.array([-lost_inertia, 2 * np.sqrt(limits.nadir) / _GW, -lost_inertia])
    return {
        "rate": (-(time**2 * response + weight * inertia)[None], np.array([rate_bound])),
        "steady": (-(damping + response)[None], np.array([-loss])),
        "nadir": (nadir_rows, nadir_bounds),
    }
