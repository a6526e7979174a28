"""The fields of a prosumer scenario."""

from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PlainValidator, ValidationInfo

from prosumer_agents.battery.physics import Battery
from prosumer_agents.battery.trained import TrainedPolicy
from prosumer_env.errors import InputError, suggest
from prosumer_env.scenarios.fields import (
    MOST_AGENTS,
    MOST_DAYS,
    MOST_RECORDED,
    Number,
    Positive,
    Scenario,
    Section,
    Share,
    Size,
    Solver,
    beside_scenario,
    blaming,
    require_at_most,
    require_unique_names,
)
from prosumer_env.studies.network.fields import GridFields, Ordered, Residents, Shock
from prosumer_env.studies.prosumers.policy_file import load_policy

MAIN_KINDS = ("belief", "value-iteration", "self-consumption", "idle")
KINDS = (*MAIN_KINDS, "value-iteration-yesterday")
MOST_FLEET_POINTS = 10_000_000


def kind_or_path(agent: object) -> str | Path:
    """A built-in kind's name, or else the path of a policy. It is never code."""
    if agent in KINDS or isinstance(agent, Path):
        return agent if isinstance(agent, Path) else str(agent)
    name = str(agent)
    if Path(name).suffix and (":" not in Path(name).name or Path(name).is_file()):
        return Path(name)
    if ":" in name:
        raise InputError(
            f"'{name}' names code, which a scenario never runs. "
            f"Pass it as --agents {name}, or pass the class itself from Python."
        )
    raise InputError(f"no kind of agent is named '{name}'. {suggest(name, KINDS)}")


def _agent(value: object, info: ValidationInfo) -> str | Path:
    agent = kind_or_path(value)
    return beside_scenario(agent, info) if isinstance(agent, Path) else agent


class BatteryFields(Section):
    """Each agent's battery."""

    capacity_kwh: Positive = Field(description="Energy that it holds")
    power_kw: Positive = Field(description="Limit on the change in stored energy")
    efficiency: float = Field(1.0, ge=0.01, le=1, description="One way, at low power")
    charge_fade: Size = Field(0.0, description="Efficiency lost at a step of the whole capacity")
    discharge_fade: Size = Field(0.0, description="The same when discharging")

    def scaled(self, size: float = 1.0) -> Battery:
        """The battery of an agent that stands for `size` of these."""
        losses = self.efficiency, self.charge_fade, self.discharge_fade
        return Battery(self.capacity_kwh * size, self.power_kw * size, *losses)


class BeliefFields(Section):
    """How `belief` agents learn."""

    step: Share = Field(0.7, description="Share of the way to a price seen on the first day")
    initial: Annotated[list[Number], Ordered, Field(min_length=2, max_length=2)] | None = Field(
        None,
        description="Range of first beliefs; else within a quarter of the prices without storage",
    )
    regeneration: Share = Field(1e-4, description="Hourly chance that an agent starts afresh")
    notice: bool = Field(True, description="Whether shocks are announced an hour ahead")
    planner: Literal["exact", "value-iteration"] = Field(
        "exact", description="`value-iteration` is the paper's table of 100 points, and far slower"
    )


class Population(Residents):
    """Like agents at some buses."""

    battery: BatteryFields | None = Field(None, description="Each agent's battery")
    agent: Annotated[str | Path, PlainValidator(_agent)] = Field(
        "belief", description=f"{', '.join(f'`{kind}`' for kind in KINDS)}, or a policy's path"
    )
    belief: BeliefFields = Field(default_factory=BeliefFields, description="How beliefs form")

    @cached_property
    def own_agent(self) -> str | TrainedPolicy:
        return load_policy(self.agent) if isinstance(self.agent, Path) else self.agent

    def check(self, grid: GridFields) -> None:
        super().check(grid)
        if self.battery:
            with blaming(f"population.{self.name}.battery"):
                self.battery.scaled()
            with blaming(f"population.{self.name}.agent"):
                _ = self.own_agent


class ProsumerSolver(Solver):
    """How finely the equilibrium is solved."""

    charge_points: int = Field(401, ge=3, le=20_001, description="Points on the grid of charge")


class ProsumerScenario(Scenario):
    """Consumers and battery prosumers on a grid."""

    days: int = Field(100, ge=1, le=MOST_DAYS, description="Length of a simulation")
    solver: ProsumerSolver = Field(default_factory=ProsumerSolver, description="Solver settings")
    discount: float = Field(
        0.9999,
        ge=0.5,
        le=0.999999,
        description="Per hour; at 1, a roomy battery's level would be arbitrary",
    )
    split: Positive = Field(
        1.0, description="Replaces each agent by this many; each bus keeps its totals"
    )
    grid: GridFields = Field(description="The network, its plants and its market")
    population: list[Population] = Field([], description="Those who live on the grid")
    shock: list[Shock] = Field([], max_length=24, description="Rises in load or wind")

    def check(self) -> None:
        require_unique_names("population", (group.name for group in self.population))
        per_bus = [group.agents_per_bus(self.split) for group in self.population]
        too_many = "Lower population.agents, or set split below 1 to simulate fewer, larger agents."
        require_at_most(sum(per_bus), MOST_AGENTS, "agents at one bus", too_many)
        self.grid.check()
        for group in self.population:
            group.check(self.grid)
        buses = [len(self.grid.positions(group.buses)) for group in self.population]
        agents = sum(count * size for count, size in zip(buses, per_bus, strict=True))
        require_at_most(agents, MOST_AGENTS, "agents", too_many)
        fleets = sum(n for n, group in zip(buses, self.population, strict=True) if group.battery)
        require_at_most(
            fleets * self.solver.charge_points,
            MOST_FLEET_POINTS,
            "points of charge over all fleets",
            "Lower solver.charge_points.",
        )
        recorded = 24 * self.days * max(len(self.grid.network.buses), fleets)
        require_at_most(recorded, MOST_RECORDED, "hourly prices", "Lower days.")
        for hour in filter(lambda hour: hour >= 24 * self.days, self.grid.ac_check):
            raise InputError(
                f"grid.ac_check: hour {hour} is after the run's last, {24 * self.days - 1}. "
                "Choose an earlier one."
            )
