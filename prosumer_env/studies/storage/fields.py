"""The fields of a micro-storage scenario."""

from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from prosumer_agents.battery.physics import Battery
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError
from prosumer_env.scenarios.clocks import MeanDayScenario
from prosumer_env.scenarios.fields import (
    Name,
    Positive,
    Section,
    Share,
    Size,
    Solver,
    blaming,
    require_at_most,
    require_runnable,
    require_unique_names,
    steps_in_day,
)
from prosumer_env.scenarios.profiles import Profile, check_profile, mean_day
from prosumer_grids.curve import PriceCurve

MOST_CELLS = 50_000_000


class CurveMarket(Section):
    """The national market."""

    demand: Profile = Field(description="Inflexible demand in MW; a longer file gives its mean day")
    demand_scale: Size = Field(1.0, description="Factor on it, such as 1000 for a file in GW")
    price_curve: list[Annotated[list[Size], Field(min_length=2, max_length=2)]] = Field(
        min_length=2,
        max_length=1000,
        description="Points [MW, £/MWh], joined and extended by lines, never below zero",
    )

    @cached_property
    def curve(self) -> PriceCurve:
        """The price in £/MWh as a function of demand in MW, which is never below zero."""
        return PriceCurve(*np.array(self.price_curve).T).floored_at_zero()

    def demand_mw(self, steps: int, timezone: str | None) -> Array:
        """Return the mean day's inflexible demand in MW, as [step] for `steps` equal steps."""
        return mean_day(self.demand, steps, timezone) * self.demand_scale


class StorageFleet(Section):
    """Like storage devices."""

    name: Name = Field(description="What `--set` and the results call it")
    devices: int = Field(ge=1, le=10**10, description="How many there are")
    sample: int = Field(
        1_000_000, ge=1, description="The most to simulate; they stand for the rest"
    )
    capacity_kwh: Positive = Field(description="Energy that one holds")
    power_kw: Positive = Field(description="Limit on the change in stored energy")
    loss: float = Field(
        0.25, ge=1e-3, lt=0.5, description="k: the share lost at full power, quadratically"
    )
    start_mean: Share = Field(0.5, description="Centre of the Gaussian of starting charge")
    start_sd: Positive = Field(1.2, description="Its deviation, before it is cut to [0, 1]")
    cyclic: bool = Field(False, description="Whether each aims to end at its own starting charge")
    end_charge: Share = Field(0.5, description="Otherwise, the charge that all aim to end at")
    end_cost: Size = Field(1000.0, description="£ for each MWh of capacity, times the miss squared")

    def battery(self) -> Battery:
        return Battery(self.capacity_kwh, self.power_kw, quadratic_loss=self.loss)


class Receding(Section):
    """Replanning at every step, on a forecast whose error is a Wiener process."""

    error_mw: list[Size] = Field(
        [0.0],
        min_length=1,
        description="Deviations of the error an hour ahead; `simulate` takes the last",
    )
    fixed_end: bool = Field(False, description="Plan to midnight, and not 24 hours ahead")


class StorageSolver(Solver):
    """How finely the equilibrium is solved."""

    charge_points: int = Field(
        501, ge=3, le=20_001, description="Points on the grids of charge and worth"
    )


class StorageScenario(MeanDayScenario):
    """Storage devices that trade on a price curve over one day."""

    solver: StorageSolver = Field(default_factory=StorageSolver, description="Solver settings")
    step_hours: float = Field(
        0.02, ge=1e-3, le=12, description="The time step; it must divide a day"
    )
    market: CurveMarket = Field(description="The national market")
    fleet: list[StorageFleet] = Field(min_length=1, max_length=100, description="The devices")
    receding: Receding | None = Field(None, description="Makes the agents replan at every step")

    @property
    def steps(self) -> int:
        return steps_in_day("step_hours", self.step_hours, DAY_HOURS)

    def check(self) -> None:
        require_unique_names("fleet", (fleet.name for fleet in self.fleet))
        simulated = sum(min(fleet.devices, fleet.sample) for fleet in self.fleet)
        recorded = self.days * self.steps * (1 + len(self.fleet))
        require_runnable("fleet", "devices", simulated, recorded)
        cells = len(self.fleet) * self.steps * self.solver.charge_points
        require_at_most(cells, MOST_CELLS, "cells of policy", "Coarsen the solver's grids.")
        with blaming("market.demand"):
            check_profile(self.market.demand)
        self.check_clocks([self.market.demand])
        with blaming("market.price_curve"):
            _ = self.market.curve
        for fleet in self.fleet:
            with blaming(f"fleet.{fleet.name}"):
                if fleet.cyclic and self.receding:
                    raise InputError("a receding horizon has no day to cycle over. Unset cyclic.")
