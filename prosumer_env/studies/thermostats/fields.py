"""The fields of a thermostat scenario."""

from typing import Annotated

import numpy as np
from pydantic import Field

from prosumer_agents.calendar import DAY_SECONDS
from prosumer_agents.thermostat.mean_field import Comfort, ThermostatFleet
from prosumer_agents.thermostat.physics import Appliance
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

MOST_CELLS = 200_000_000
_FRIDGE_FREEZER = Appliance(180, -21, -14, 15_000, -151, 20)

Celsius = Annotated[float, Field(ge=-1e4, le=1e3)]


class TechnologyFields(Section):
    """A continuum of like plants."""

    name: Name = Field(description="What `--set` and the results call it")
    capacity_mw: Size = Field(description="Installed capacity")
    availability: Profile = Field([1.0], description="Share of it that can run; not rescaled")
    no_load: Size = Field(0.0, description="£ an hour for each MW online")
    linear: Size = Field(0.0, description="£/MWh")
    quadratic: Size = Field(0.0, description="£/MW²h")
    inertia_s: Size = Field(0.0, description="Inertia constant")
    headroom: Share = Field(0.0, description="Most response, as a share of what is online")
    response_slope: Share = Field(
        0.0, description="Most response, as a share of its spare capacity"
    )


class Frequency(Section):
    """The largest loss of generation, and the limits after it."""

    loss_mw: Size = Field(1800.0, description="The loss")
    loss_inertia_s: Size = Field(6.0, description="Inertia constant of the lost unit")
    nominal_hz: Positive = Field(50.0, description="f0")
    delivery_s: Positive = Field(10.0, description="Time in which response is delivered")
    reference_s: Positive = Field(0.5, description="Time over which the rate of change is judged")
    reference_hz: Positive = Field(0.25, description="Largest fall within that time")
    damping_per_hz: Share = Field(0.005, description="Share of load that drops for each Hz")
    steady_hz: Size = Field(0.5, description="Largest fall in the quasi-steady state")
    nadir: float = Field(9e6, ge=0, le=1e15, description="q̄: least inertia times response, MW²s/Hz")
    least_output: Size = Field(3.0, description="μ: least output for each MW of headroom")


class CommitmentFields(Section):
    """The market for energy and response."""

    demand: Profile = Field(description="Other demand in MW; a longer file gives its mean day")
    demand_scale: Size = Field(1.0, description="Factor on it, such as 1000 for a file in GW")
    frequency: Frequency = Field(default_factory=Frequency, description="The frequency limits")
    technology: list[TechnologyFields] = Field(
        min_length=1, max_length=100, description="The plants"
    )


class ApplianceFields(Section):
    """Like appliances."""

    name: Name = Field(description="What `--set` and the results call it")
    devices: int = Field(ge=1, le=10**10, description="How many there are")
    sample: int = Field(100_000, ge=1, description="The most to simulate; they stand for the rest")
    power_w: Positive = Field(description="Power when on")
    band_c: list[Celsius] = Field(
        min_length=2, max_length=2, description="Lowest and highest temperature"
    )
    time_constant_s: Positive = Field(description="Thermal time constant")
    cools_toward_c: Celsius = Field(description="Where it would settle if always on")
    ambient_c: Celsius = Field(20.0, description="Where it would settle if always off")
    target_weight: Size = Field(
        2e-5, description="α, £/(h·°C²) from mid-band, for a fridge-freezer"
    )
    swing_weight: Size = Field(2e-5, description="β, £/(h·°C²) from the wished swing, likewise")
    end_weight: Size = Field(
        0.002, description="Λ, £/°C² between the day's start and end, likewise"
    )

    def appliance(self) -> Appliance:
        low_c, high_c = self.band_c
        return Appliance(
            self.power_w, low_c, high_c, self.time_constant_s, self.cools_toward_c, self.ambient_c
        )

    def comfort(self, steps: int) -> Comfort:
        """Build the owner's comfort weights and wished swing, for a day of `steps` steps.

        The weights are given for a fridge-freezer. They are scaled to this appliance by its mean
        power divided by the square of its band's width.
        """
        own, model = (
            each.mean_power_w / each.band_c**2 for each in (self.appliance(), _FRIDGE_FREEZER)
        )
        alpha, beta, end = (
            w * own / model for w in (self.target_weight, self.swing_weight, self.end_weight)
        )
        swing_c = self.appliance().band_c / 7 * np.sin(2 * np.pi * np.arange(steps) / (steps / 4))
        return Comfort(alpha, beta, end, sum(self.band_c) / 2, swing_c)


class ThermostatSolver(Solver):
    """How finely the equilibrium is solved."""

    tolerance: float = Field(
        5e-3, ge=1e-12, le=0.1, description=Solver.model_fields["tolerance"].description
    )
    max_iterations: int = Field(300, ge=1, le=100_000, description="Rounds before it gives up")
    temperature_points: int = Field(141, ge=3, le=5001, description="Points across the band")
    cohorts: int = Field(10, ge=1, le=1000, description="Starting temperatures solved")


class ThermostatScenario(MeanDayScenario):
    """Cold appliances that buy energy and sell frequency response, over one day."""

    solver: ThermostatSolver = Field(
        default_factory=ThermostatSolver, description="Solver settings"
    )
    step_s: float = Field(60.0, ge=1, le=3600, description="The time step; it must divide a day")
    participation: Share = Field(1.0, description="Share of the devices that answer prices")
    market: CommitmentFields = Field(description="The market for energy and response")
    appliance: list[ApplianceFields] = Field(
        min_length=1, max_length=100, description="The devices"
    )

    @property
    def steps(self) -> int:
        return steps_in_day("step_s", self.step_s, DAY_SECONDS)

    def fleet(self, fields: ApplianceFields, share: float) -> ThermostatFleet:
        """Build the fleet that holds this `share` of an appliance's devices."""
        count, comfort = share * fields.devices, fields.comfort(self.steps)
        points, cohorts = self.solver.temperature_points, self.solver.cohorts
        return ThermostatFleet(fields.appliance(), count, comfort, points, cohorts)

    def check(self) -> None:
        require_unique_names("appliance", (each.name for each in self.appliance))
        require_unique_names("market.technology", (each.name for each in self.market.technology))
        simulated = sum(min(each.devices, each.sample) for each in self.appliance)
        recorded = self.days * self.steps * 20 * len(self.appliance)
        require_runnable("appliance", "devices", simulated, recorded)
        grid_cells = self.solver.temperature_points * self.solver.cohorts
        cells = len(self.appliance) * self.steps * grid_cells
        require_at_most(cells, MOST_CELLS, "cells of policy", "Coarsen the solver's grids.")
        with blaming("market.demand"):
            check_profile(self.market.demand)
        for technology in self.market.technology:
            with blaming(f"market.technology.{technology.name}.availability"):
                check_profile(technology.availability, generation=True)
                if mean_day(technology.availability, self.steps, self.timezone).max() > 1 + 1e-9:
                    raise InputError("it rises above 1. Give shares of the capacity.")
        self.check_clocks([self.market.demand, *(t.availability for t in self.market.technology)])
        for each in self.appliance:
            with blaming(f"appliance.{each.name}"):
                each.appliance().cooling(self.step_s)
