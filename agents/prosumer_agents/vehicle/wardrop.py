"""Wardrop vehicles: identical, certain of their driving, and each too small to move the price."""

from dataclasses import dataclass
from functools import cached_property

import clarabel
import numpy as np
from scipy import sparse

from prosumer_agents.contracts import Array
from prosumer_agents.errors import DeviceError
from prosumer_agents.vehicle.physics import Charging, VehicleFleet


@dataclass(frozen=True)
class WardropFleet(VehicleFleet):
    """Vehicles whose best response is a quadratic program in x_t, the charge as a slice starts.

        minimise   Σ_t p_t·u_t + weight_t·(x_t − wish_t)²
        such that  x_{t+1} = x_t + u_t − driving_t,  x_T = x_0,
                   0 ≤ u_t ≤ most_charging_t,  0 ≤ x_t ≤ capacity

    Energy is in kWh, and x_0 is `start_kwh` if that is given. This is the problem whose optimality
    conditions are equations 29 to 36 of Babonneau, Foguen, Haurie and Malhamé (working paper). The
    upper bounds are this project's.
    """

    def slope_mw(self, price: Array) -> Array | None:
        """Bound the slope of demand from the least weight, or return None if that weight is 0."""
        least = self.vehicle.weight.min()
        return np.full_like(price, self.mw_per_kwh / 1000 * 2 / least) if least > 0 else None

    def respond(self, prices: Array) -> Charging:
        """Solve the program for `prices` per MWh, as [slice, 1], or raise `DeviceError`."""
        vehicle, rise = self.vehicle, self._rise
        linear = rise.T @ prices[:, 0] / 1000 - 2 * vehicle.weight * vehicle.wish_kwh
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-11, 1e-11
        curvature = sparse.csc_matrix(np.diag(2 * vehicle.weight))
        solution = clarabel.DefaultSolver(curvature, linear, *self._constraints, settings).solve()
        # Clarabel calls a miss of these fine tolerances "almost solved", even a wide one.
        gap = abs(solution.obj_val - solution.obj_val_dual) / max(abs(solution.obj_val), 1)
        miss = max(gap, solution.r_prim, solution.r_dual)
        if "Solved" not in str(solution.status) or miss > 1e-7:
            raise DeviceError(
                f"A vehicle's charging could not be planned ({solution.status}). "
                "Bring its weight and its sizes nearer to everyday values."
            )
        charge = np.maximum(solution.x, 0)
        charging = np.clip(rise @ charge + vehicle.driving_kwh, 0, vehicle.most_charging_kwh)
        cost = vehicle.weight @ (charge - vehicle.wish_kwh) ** 2
        return self._response(prices, charging, charge, cost)

    @cached_property
    def _rise(self) -> Array:
        """The matrix that takes charges to their rise over each slice of a cyclic day."""
        same = np.eye(len(self.vehicle.driving_kwh))
        return np.roll(same, 1, axis=1) - same

    @cached_property
    def _constraints(self) -> tuple[sparse.csc_matrix, Array, list[object]]:
        """The program's constraints in Clarabel's form: the matrix, the bounds and the cones."""
        vehicle, rise = self.vehicle, self._rise
        same, driving, most = np.eye(len(rise)), vehicle.driving_kwh, vehicle.most_charging_kwh
        fixed = [(rise[most == 0], -driving[most == 0])]
        if vehicle.start_kwh is not None:
            fixed.append((same[:1], np.array([vehicle.start_kwh])))
        limited = (most > 0) & np.isfinite(most)
        # No plan gains by holding more than this, and the bound keeps an indifferent one finite.
        plenty_kwh = 2 * driving.sum() + vehicle.wish_kwh.max() + (vehicle.start_kwh or 1)
        ceiling = min(vehicle.capacity_kwh, plenty_kwh)
        at_most = [
            (-rise[most > 0], driving[most > 0]),
            (rise[limited], (most - driving)[limited]),
            (-same, np.zeros(len(same))),
            (same, np.full(len(same), ceiling)),
        ]
        rows, bounds = (np.concatenate(parts) for parts in zip(*fixed, *at_most, strict=True))
        equalities = sum(len(values) for _, values in fixed)
        inequalities = len(bounds) - equalities
        cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(inequalities)]
        return sparse.csc_matrix(rows), bounds, cones
