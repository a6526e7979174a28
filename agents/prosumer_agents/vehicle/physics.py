"""A vehicle's day, in equal slices: charge rises by charging, and falls by driving."""

from dataclasses import dataclass, field

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array, Response
from prosumer_agents.errors import DeviceError


@dataclass(frozen=True)
class Vehicle:
    """One vehicle's daily driving, its limits on charging, and the charge that its owner wishes.

    Every array is [slice]. In each slice, the owner bears a cost of `weight`·(charge − wish)².
    """

    driving_kwh: Array
    most_charging_kwh: Array
    """The most that it can charge in each slice: 0 while unplugged, and infinite with no limit."""
    wish_kwh: Array
    weight: Array
    capacity_kwh: float
    start_kwh: float | None
    """The charge at which its day starts and ends, or None if it may choose."""

    def __post_init__(self) -> None:
        needed, most = self.driving_kwh.sum(), self.most_charging_kwh.sum()
        if needed > most + 1e-9:
            raise DeviceError(
                f"driving takes {needed:g} kWh a day, but the hours plugged in give at most "
                f"{most:g} kWh. Plug in for longer, raise power_kw, or drive less."
            )
        if self.start_kwh is not None and self.start_kwh > self.capacity_kwh:
            raise DeviceError(
                f"start_kwh is above the capacity of {self.capacity_kwh:g} kWh. Lower it."
            )
        self._require_range()

    @property
    def slice_hours(self) -> float:
        """The length of a slice, in hours."""
        return DAY_HOURS / len(self.driving_kwh)

    def on_arrival(self) -> tuple[float, Array]:
        """Plan the baseline, in which a vehicle replaces what it has driven as soon as it can.

        It returns the first charge, and the charging as [slice], both in kWh.
        """
        full = self.wish_kwh.max() if self.start_kwh is None else self.start_kwh
        charging, shortfalls = np.zeros_like(self.driving_kwh), np.zeros(len(self.driving_kwh) + 1)
        for _ in range(2):  # The second day starts where the first ends, and so repeats.
            shortfalls[0] = shortfalls[-1]
            for index, driven in enumerate(self.driving_kwh):
                charging[index] = min(self.most_charging_kwh[index], shortfalls[index] + driven)
                shortfalls[index + 1] = shortfalls[index] + driven - charging[index]
        full = min(max(full, shortfalls.max()), self.capacity_kwh)
        return float(full - shortfalls[0]), charging

    def _require_range(self) -> None:
        """Raise `DeviceError` if even charging as much as possible cannot cover the driving."""
        free = self.start_kwh is None
        charge = self.capacity_kwh if self.start_kwh is None else self.start_kwh
        for index in list(range(len(self.driving_kwh))) * (2 if free else 1):
            unbounded = charge + self.most_charging_kwh[index] - self.driving_kwh[index]
            charge = min(unbounded, self.capacity_kwh)
            if charge < -1e-9:
                raise DeviceError(
                    f"driving empties the battery in slice {index}, {-charge:g} kWh short, "
                    "however it charges while plugged in. Plug in for longer, raise "
                    "capacity_kwh, or drive less."
                )
        if self.start_kwh is not None and charge < self.start_kwh - 1e-9:
            raise DeviceError(
                f"after driving, the hours plugged in bring it back only to {charge:g} kWh, and "
                f"not to start_kwh = {self.start_kwh:g}. Lower start_kwh, or plug in for longer."
            )


@dataclass(frozen=True, kw_only=True)
class Charging(Response):
    """A fleet's `Response`, with one vehicle's mean charging and mean charge.

    `charging_kwh` is what it takes in each slice, and `charge_kwh` is what it holds as each slice
    starts. Both are [slice].
    """

    charging_kwh: Array = field(repr=False)
    charge_kwh: Array = field(repr=False)


@dataclass(frozen=True)
class VehicleFleet:
    """`count` identical vehicles at one place: the base of the Wardrop and mean-field fleets."""

    vehicle: Vehicle
    count: float

    @property
    def mw_per_kwh(self) -> float:
        """The fleet's demand in MW if each vehicle charges 1 kWh in a slice."""
        return self.count / 1000 / self.vehicle.slice_hours

    @property
    def power_mw(self) -> float:
        """The demand in MW of charging a day's driving in one slice, up to the chargers' limit."""
        slice_kwh = min(self.vehicle.driving_kwh.sum(), self.vehicle.most_charging_kwh.max())
        return self.mw_per_kwh * max(slice_kwh, 1.0)

    def _response(
        self, prices: Array, charging_kwh: Array, charge_kwh: Array, cost: float
    ) -> Charging:
        demand_mw, own_cost = self.mw_per_kwh * charging_kwh[:, None], self.count * cost
        return Charging(
            prices, demand_mw, own_cost, charging_kwh=charging_kwh, charge_kwh=charge_kwh
        )
