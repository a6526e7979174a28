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
from prosumer_grids.cones import FEASIBILITY, GAP, ConePrograms
from prosumer_grids.errors import ClearingError, GridError

_GW = 1000.0  # The program is written in GW and thousands of money, which keeps it well scaled.
_MOST_WARM_TECHNOLOGIES = 20  # Beyond this, Clarabel's sparse algebra makes up for its cold start.
_LIMITS = {
    "rate": "the limit on the rate of change of frequency",
    "steady": "the quasi-steady-state frequency limit",
    "nadir": "the frequency nadir limit",
}


class Technology(NamedTuple):
    """One kind of plant, with N MW online, an output of G MW, and R MW of response.

    It costs no_load·N + linear·G + quadratic·G² an hour. In the equations of `CommitmentMarket`,
    `inertia_s` is h, `headroom` is r, and `response_slope` is s.
    """

    no_load: float
    linear: float
    quadratic: float
    inertia_s: float
    headroom: float
    response_slope: float


class FrequencyLimits(NamedTuple):
    """The largest loss of generation, and how far frequency may fall after it.

    `CommitmentMarket` gives the equations in which these fields stand.
    """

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
    """The commitment and prices of one instant.

    `prices` holds the price of energy and then that of response, and `cost` is for an hour. The
    arrays in MW are [technology].
    """

    prices: Floats
    cost: float
    online_mw: Floats
    output_mw: Floats
    response_mw: Floats


class Commitments(NamedTuple):
    """The fields of `Commitment`, with a row for each instant."""

    prices: Floats
    cost: Floats
    online_mw: Floats
    output_mw: Floats
    response_mw: Floats


class CommitmentMarket:
    """The least-cost commitment of one instant, and its prices of energy and of response.

    For a demand D, of which appliances offer Q as response, and for each technology's N, G and R:

        minimise   Σ no_load·N + linear·G + quadratic·G²
        such that  ΣG = D,  μ·r·N ≤ G ≤ N ≤ capacity,  0 ≤ R ≤ min(r·N, s·(N − G))
                   2·L·t_ref·t_d ≤ t_ref²·R̂ + 4·Δf_ref·t_d·Ĥ      rate of change of frequency
                   Ĥ·R̂ ≥ q̄                                       nadir
                   L ≤ damping·Δf_steady·(D − Q) + R̂             quasi-steady state
        where      R̂ = ΣR + Q,  Ĥ = (Σ h·N − h_L·L)/f_0

    L, h_L, f_0, t_d, t_ref, Δf_ref, damping, Δf_steady, q̄ and μ are the fields of
    `FrequencyLimits`, in order. The prices are the cost's derivatives in D and in −Q.

    These are equations 1 to 3 of De Paola, Trovato, Angeli and Strbac (2019), with three changes: G
    ≤ N is added, the lost unit's inertia is subtracted only once, and the price of response has the
    opposite sign.
    """

    def __init__(self, technologies: Sequence[Technology], limits: FrequencyLimits) -> None:
        self._costs = np.array([each[:3] for each in technologies]).T * [[1], [1], [_GW]]
        self._count = count = len(technologies)
        # The variables are what is online, output and response by technology, and then the bid.
        online, output, response, bid = np.split(np.eye(3 * count + 2), count * np.arange(1, 4))
        inertia_s, headroom, slope = np.array([each[3:] for each in technologies]).T
        # Spare capacity of these costs nothing and gives nothing, so none is called online.
        self._indifferent = (self._costs[0] == 0) & (inertia_s == 0) & (headroom == 0)
        self._linear = np.r_[self._costs[0], self._costs[1], np.zeros(count + 2)]
        self._curvature = np.r_[np.zeros(count), 2 * self._costs[2], np.zeros(count + 2)]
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
        self._elastic = ConePrograms(self._rows(list(_LIMITS), fixed_bid=False), equalities=1)
        self._fixed = ConePrograms(self._rows(list(_LIMITS), fixed_bid=True), equalities=3)
        self._starts: tuple[Floats, Floats] | None = None
        self._solver: clarabel.DefaultSolver | None = None
        self._stiffness: tuple[float, ...] | None = None

    def clear(
        self, bid_mw: Floats, capacity_mw: Floats, elastic: tuple[Floats, Floats] | None = None
    ) -> Commitment:
        """Clear one instant.

        Parameters
        ----------
        bid_mw
            (D, −Q).
        capacity_mw
            The available capacity, as [technology].
        elastic
            Positive slopes ρ, in MW per unit of price, and prices p, each of shape (2,). At the
            prices λ, the bid is then bid_mw − ρ·(λ − p).

        Raises
        ------
        GridError
            If no commitment is feasible. The message names the limit that cannot be met.
        ClearingError
            If the solver stops short of its tolerance.
        """
        stiffness = tuple(_GW / elastic[0]) if elastic else ()
        linear = self._linear.copy()
        if elastic:
            linear[-2:] = -elastic[1] - bid_mw / elastic[0]
        bounds = self._bounds(None if elastic else bid_mw, capacity_mw, list(_LIMITS))
        if self._solver is not None and stiffness == self._stiffness:
            self._solver.update(q=linear, b=bounds)
        else:
            self._solver = self._build(stiffness, linear, bounds, list(_LIMITS))
            self._stiffness = stiffness
        solution = self._solver.solve()
        status, found, duals = str(solution.status), np.array(solution.x), np.array(solution.z)
        mended = status == "AlmostSolved" and self._polish(stiffness, linear, bounds, found, duals)
        if not (status == "Solved" or mended):
            raise self._failure(status, bid_mw, capacity_mw)
        prices, cost, *plants = self._read(found, duals, bid_mw, elastic)
        return Commitment(prices, float(cost), *plants)

    def clear_many(
        self, bids_mw: Floats, capacity_mw: Floats, elastic: tuple[Floats, Floats] | None = None
    ) -> Commitments:
        """Clear many instants, far faster than `clear` does. Each array has a row for each.

        An elastic bid starts from its row's answer in the last call, and a fixed one from the row
        before. A row is NaN if its answer could not be shown to be optimal: ask `clear` for it.
        """
        instants, programs = len(bids_mw), self._elastic if elastic else self._fixed
        count, size = programs.rows.shape
        found, duals = np.full((instants, size), np.nan), np.zeros((instants, count))
        if elastic and self._starts and len(self._starts[0]) == instants:
            found, duals = self._starts
        curvature = np.tile(self._curvature, (instants, 1))
        linear = np.tile(self._linear, (instants, 1))
        bounds = self._bounds(None if elastic else bids_mw, capacity_mw, list(_LIMITS))
        if elastic:
            curvature[:, -2:], linear[:, -2:] = _GW / elastic[0], -elastic[1] - bids_mw / elastic[0]
            self._starts = found, duals
        if self._count <= _MOST_WARM_TECHNOLOGIES:
            programs.improve(curvature, linear, bounds, found, duals)
        doubtful = ~programs.is_optimal(curvature, linear, bounds, found, duals)
        found[doubtful], duals[doubtful] = np.nan, np.nan
        return self._read(found, duals, bids_mw, elastic)

    def reset(self) -> None:
        """Forget the solver, so that later answers of `clear` do not depend on earlier ones."""
        self._stiffness = None

    def _read(
        self, found: Floats, duals: Floats, bid_mw: Floats, elastic: tuple[Floats, Floats] | None
    ) -> Commitments:
        """Turn the program's variables into prices, costs and MW, for one instant or many."""
        online, output, response = np.split(found[..., :-2], 3, axis=-1)
        if elastic:
            prices = elastic[1] + (bid_mw - _GW * found[..., -2:]) / elastic[0]
        else:
            prices = -duals[..., 1:3]
        online = np.where(self._indifferent, output, online)
        no_load, linear, quadratic = self._costs
        cost = online @ no_load + output @ linear + output**2 @ quadratic
        return Commitments(prices, _GW * cost, _GW * online, _GW * output, _GW * response)

    def _polish(self, stiffness: tuple[float, ...], *vectors: Floats) -> bool:
        """Refine in place an answer that met only Clarabel's looser tolerances.

        Return whether the refined answer is optimal.
        """
        programs = self._elastic if stiffness else self._fixed
        as_rows = [each[None] for each in (self._curved(stiffness), *vectors)]
        programs.improve(*as_rows)
        return bool(programs.is_optimal(*as_rows)[0])

    def _curved(self, stiffness: tuple[float, ...]) -> Floats:
        return np.r_[self._curvature[:-2], stiffness or (0, 0)]

    def _rows(self, limits: list[str], *, fixed_bid: bool) -> Floats:
        equalities = [self._balance, *(self._bid if fixed_bid else [])]
        return np.vstack([*equalities, self._plant_rows, *(self._frequency[k][0] for k in limits)])

    def _bounds(self, bid_mw: Floats | None, capacity_mw: Floats, limits: list[str]) -> Floats:
        """Return the constraints' right-hand sides, for one instant or many."""
        first = 1 if bid_mw is None else 3
        zeros = np.zeros(first + len(self._plant_rows))
        common = np.concatenate([zeros, *(self._frequency[k][1] for k in limits)])
        bounds = np.tile(common, (*capacity_mw.shape[:-1], 1))
        bounds[..., first : first + self._count] = capacity_mw / _GW
        if bid_mw is not None:
            bounds[..., 1:3] = bid_mw / _GW
        return bounds

    def _build(
        self, stiffness: tuple[float, ...], linear: Floats, bounds: Floats, limits: list[str]
    ) -> clarabel.DefaultSolver:
        cones = [
            clarabel.ZeroConeT(1 if stiffness else 3),
            clarabel.NonnegativeConeT(len(self._plant_rows) + len({*limits} - {"nadir"})),
            *([clarabel.SecondOrderConeT(3)] if "nadir" in limits else []),
        ]
        curvature = np.diag(self._curved(stiffness))
        rows = self._rows(limits, fixed_bid=not stiffness)
        settings = clarabel.DefaultSettings()
        settings.verbose = settings.presolve_enable = False
        settings.tol_feas, settings.tol_gap_rel = FEASIBILITY, GAP
        matrices = sparse.csc_matrix(curvature), sparse.csc_matrix(rows)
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
    """Return each frequency limit's rows and bounds, such that bounds − rows·x is in its cone."""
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
