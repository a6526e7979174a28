"""The mean field of vehicles that all have the same sessions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from prosumer_agents.battery.fleets.cycle import CycleFleet
from prosumer_agents.battery.planning.cycle import Path
from prosumer_agents.battery.planning.sessions import Stays
from prosumer_agents.contracts import Array

_HOURS_OF_POWER = 3.0
_ABSENT = 1e-4
"""The share of its slope that a bid keeps while unplugged, since the solver divides by slopes."""


@dataclass(frozen=True, kw_only=True)
class SessionFleet(CycleFleet):
    """Like vehicles at one bus, whose `sessions` lie within so many `hours`.

    Their `battery` is the nominal one. With `smoothing`, full power is that of the plugged share.
    """

    sessions: Array
    hours: int

    @property
    def flatness(self) -> float:
        return 0.0

    @cached_property
    def power_mw(self) -> float:
        """The power of those that are plugged in, in a mean hour."""
        return float(self._plugged_mw.mean())

    def stays(self) -> Stays:
        return Stays.of(self.sessions, self.smoothing)

    def suggested_slope_mw(self, typical_price: float) -> Array:
        """Suggest a slope for each hour, in proportion to the power that is plugged in."""
        return _HOURS_OF_POWER * self._plugged_mw / typical_price * bool(self.home.tariff.exposure)

    @cached_property
    def _plugged_mw(self) -> Array:
        _, hours, plugged = self._slots
        full_mw = self.capacity_mwh * self.physics.limit
        return full_mw * (np.bincount(hours, plugged, self.hours) + _ABSENT)

    @cached_property
    def _slots(self) -> tuple[Array, Array, Array]:
        return self.stays().by_slot()

    def _smoothing_cost(self, path: Path, stays: Stays | None) -> float:
        if not (self.smoothing and stays):
            return 0.0
        owner, _, plugged = self._slots
        draws, most = stays.draws(self.physics.efficiency), self.sessions["power"][owner] * plugged
        return self.smoothing * float((draws**2 / most).sum()) / 2
