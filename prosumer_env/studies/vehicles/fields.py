"""The fields of a vehicle scenario."""

from itertools import chain
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.vehicle.physics import Vehicle
from prosumer_env.errors import InputError
from prosumer_env.scenarios.clocks import MeanDayScenario
from prosumer_env.scenarios.fields import (
    Name,
    OneOrMany,
    Positive,
    Section,
    Share,
    Size,
    blaming,
    require_runnable,
    require_unique_names,
)
from prosumer_env.studies.network.fields import Buses, GridFields, Residents, distinct

Slices = Annotated[list[Annotated[int, Field(ge=0)]], AfterValidator(distinct)]


class Dispatch(Section):
    """An operator who plans charging on one bus, and prices departures from the plan."""

    marginal_cost: list[Size] = Field(
        min_length=2, max_length=288, description="$/MWh in each equal slice of the day"
    )
    price_slope: Size = Field(
        0.1, description="c1: share by which price rises for each kWh above target"
    )
    robust: bool = Field(False, description="Plan over the band of charging, and not at its mean")
    risk: float = Field(0.05, gt=0, lt=1, description="ε: the accepted chance of a breach")
    barred: Slices = Field([], description="Slices, from 0, in which robust dispatch plans nothing")
    target_kwh: list[Size] | None = Field(
        None, description="Fix the target for one vehicle, so that dispatch never replans"
    )


class VehicleFleetFields(Section):
    """Like vehicles."""

    name: Name = Field(description="What `--set` and the results call it")
    model: Literal["wardrop", "mean-field"] = Field("wardrop", description="How they decide")
    vehicles: int = Field(ge=1, le=10**10, description="How many there are, at each bus")
    buses: Buses = Field("all", description="On a grid, the buses at which they charge")
    sample: int = Field(100_000, ge=1, description="The most to simulate at a bus")
    driving_kwh: list[Size] = Field(description="Energy used in each slice; on a grid, each hour")
    plugged_in: Slices | None = Field(
        None, description="Wardrop: slices, from 0, of charging; else all"
    )
    power_kw: Positive | None = Field(None, description="Wardrop: the charger's limit")
    capacity_kwh: Positive | None = Field(None, description="A mean field only counts its breaches")
    start_kwh: Size | None = Field(
        None, description="First and last charge; else Wardrop's is free"
    )
    wish_kwh: OneOrMany = Field(description="The wished charge: one value, or one for each slice")
    wish_at: Slices | None = Field(None, description="Slices at whose start it counts; else all")
    weight: float = Field(
        0.1, ge=0, le=1e3, description="$ for each kWh² of distance from the wish"
    )
    driving_noise: Share = Field(
        0.0, description="Wardrop: half-width of a factor on simulated driving"
    )
    effort: float = Field(
        0.5, ge=1e-3, le=1e6, description="Mean field: κ, the weight on charging²/2"
    )
    end_weight: float = Field(10.0, ge=0, le=1e6, description="Mean field: q̄, on the last miss²/2")
    noise_kwh: Size = Field(0.0, description="Mean field: ε, driving's deviation over one slice")
    start_sd_kwh: Size = Field(0.0, description="Mean field: deviation of the first charge")

    def vehicle(self, slices: int) -> Vehicle:
        """Build one vehicle's parameters for a day of `slices` equal slices."""
        if self.model == "mean-field" and (
            self.start_kwh is None or self.plugged_in is not None or self.power_kw
        ):
            raise InputError(
                "the mean-field model needs start_kwh, and cannot limit charging. Give start_kwh, "
                'and drop plugged_in and power_kw, or use model = "wardrop".'
            )
        most_kwh = (self.power_kw or np.inf) * DAY_HOURS / slices
        return Vehicle(
            by_slice("driving_kwh", self.driving_kwh, slices),
            np.where(chosen("plugged_in", self.plugged_in, slices), most_kwh, 0.0),
            by_slice("wish_kwh", self.wish_kwh, slices),
            self.weight * chosen("wish_at", self.wish_at, slices),
            self.capacity_kwh or np.inf,
            self.start_kwh,
        )


def by_slice(key: str, values: float | list[float], slices: int) -> Array:
    """Expand one value, or check a list of them, into an array as [slice]. Errors name `key`."""
    if isinstance(values, list) and len(values) != slices:
        raise InputError(f"{key} has {len(values)} values for {slices} slices. Give one for each.")
    return np.zeros(slices) + values


def chosen(key: str, listed: list[int] | None, slices: int) -> Array:
    """Turn a list of slices into a mask, as [slice]. None chooses all. Errors name `key`."""
    if listed and max(listed) >= slices:
        raise InputError(f"{key} names slice {max(listed)}. Give slices from 0 to {slices - 1}.")
    return np.ones(slices, bool) if listed is None else np.isin(np.arange(slices), listed)


class VehicleScenario(MeanDayScenario):
    """Vehicles that charge under an operator's dispatch, or on a grid."""

    dispatch: Dispatch | None = Field(None, description="The paper's market; give this or `grid`")
    grid: GridFields | None = Field(None, description="A nodal market at mean load and wind")
    population: list[Residents] = Field([], description="Those who live on the grid")
    fleet: list[VehicleFleetFields] = Field(
        min_length=1, max_length=100, description="The vehicles"
    )

    @property
    def slices(self) -> int:
        """The number of equal time steps in a day. On a grid they are hours."""
        return len(self.dispatch.marginal_cost) if self.dispatch else DAY_HOURS

    def channels(self, fleet: VehicleFleetFields) -> list[int]:
        """Return the indices of a fleet's buses in the market's prices, or [0] with no grid."""
        return self.grid.positions(fleet.buses).tolist() if self.grid else [0]

    def check(self) -> None:
        require_unique_names("fleet", (fleet.name for fleet in self.fleet))
        if (self.dispatch is None) == (self.grid is None):
            raise InputError(
                "a vehicle scenario needs one market. Give either [dispatch] or [grid]."
            )
        if self.dispatch:
            self._check_dispatch(self.dispatch)
        if self.grid:
            self._check_grid(self.grid)
        simulated = 0
        for fleet in self.fleet:
            with blaming(f"fleet.{fleet.name}"):
                simulated += len(self.channels(fleet)) * min(fleet.vehicles, fleet.sample)
                fleet.vehicle(self.slices)
        width = 5 * sum(len(self.channels(fleet)) for fleet in self.fleet)
        width += len(self.grid.network.buses) if self.grid else 1
        recorded = self.days * self.slices * width
        require_runnable("fleet", "vehicles", simulated, recorded)

    def _check_dispatch(self, dispatch: Dispatch) -> None:
        if self.population or any(fleet.buses != "all" for fleet in self.fleet):
            raise InputError("populations and buses need a grid. Remove them, or use [grid].")
        if dispatch.barred and not dispatch.robust:
            raise InputError("dispatch.barred needs robust dispatch. Set dispatch.robust = true.")
        chosen("dispatch.barred", dispatch.barred, self.slices)
        by_slice("dispatch.target_kwh", dispatch.target_kwh or 0.0, self.slices)

    def _check_grid(self, grid: GridFields) -> None:
        if grid.ac_check:
            raise InputError("grid.ac_check is for prosumer scenarios. Remove it.")
        grid.check()
        for residents in self.population:
            residents.check(grid)
        sources = chain(grid.sources(), *(residents.sources() for residents in self.population))
        self.check_clocks(profile for _, profile in sources)
