"""The fields of a prosumer scenario."""

import math
import warnings
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from prosumer_agents.battery.physics import Battery
from prosumer_agents.battery.policies.trained import TrainedPolicy
from prosumer_agents.battery.sessions import Parking
from prosumer_agents.calendar import DAY_HOURS, Calendar
from prosumer_agents.homes.meter import WHOLESALE, Tariff
from prosumer_agents.homes.monthly import Monthly
from prosumer_env.errors import InputError, suggest
from prosumer_env.saved_policies.file import load_policy
from prosumer_env.scenarios.alignment import AlignedSeries
from prosumer_env.scenarios.fields import (
    MOST_AGENTS,
    MOST_DAYS,
    MOST_RECORDED,
    Day,
    Name,
    Number,
    Positive,
    Scenario,
    Section,
    Share,
    Size,
    Solver,
    Zone,
    beside_scenario,
    blaming,
    require_at_most,
    require_unique_names,
)
from prosumer_env.scenarios.files import DataFile, SeriesFile, deferring_gaps
from prosumer_env.scenarios.forecasts import forecast_of
from prosumer_env.studies.history.fields import HistoryFields
from prosumer_env.studies.history.supply import Supply
from prosumer_env.studies.network.fields import GridFields, Ordered, Residents, Shock, Sources
from prosumer_env.studies.prosumers.homes import MeasuredHomes
from prosumer_env.studies.prosumers.vehicles import VehicleFields
from prosumer_env.tariffs.fields import WHOLESALE_NAME, TariffFields
from prosumer_env.tariffs.pricing import for_run
from prosumer_env.tariffs.resolution import warn_of_hidden_peaks

if TYPE_CHECKING:
    from prosumer_env.series import Series

MAIN_KINDS = ("belief", "value-iteration", "self-consumption", "idle")
LEARNED = "value-iteration-learned"
FORECASTING_KINDS = ("day-ahead", "bidding")
KINDS = (*MAIN_KINDS, LEARNED, "value-iteration-yesterday", *FORECASTING_KINDS, "timer")
CHARGE_POINTS = 401
MOST_FLEET_POINTS = 10_000_000
MOST_FLEET_HOURS = 20_000_000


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
    wear_per_kwh: Size = Field(0.0, description="$ that the owner counts for a kWh out of store")
    cost_per_kwh: Size | None = Field(None, description="What it cost, for its payback")

    def scaled(self, size: float = 1.0) -> Battery:
        """The battery of an agent that stands for `size` of these."""
        losses = self.efficiency, self.charge_fade, self.discharge_fade
        return Battery(
            self.capacity_kwh * size, self.power_kw * size, *losses, wear_per_kwh=self.wear_per_kwh
        )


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


class PopulationFields(Residents):
    """Like agents at some buses."""

    homes: MeasuredHomes | None = Field(
        None, description="Measured homes, in place of `load` and `solar`"
    )
    tariff: str = Field(
        WHOLESALE_NAME, description="A name under `tariffs`; `wholesale` is the LMP both ways"
    )
    export_limit_kw: Size | None = Field(
        None, description="The most that a home may export. Solar beyond it is lost"
    )
    import_limit_kw: Size | None = Field(
        None, description="The battery never charges the meter above it. Load is served anyway"
    )
    battery: BatteryFields | None = Field(None, description="Each agent's battery")
    vehicle: VehicleFields | None = Field(None, description="A vehicle, in place of a battery")
    agent: Annotated[str | Path, PlainValidator(_agent)] = Field(
        "belief", description=f"{', '.join(f'`{kind}`' for kind in KINDS)}, or a policy's path"
    )
    smoothing: Size = Field(
        0.0, description="$/MWh that `day-ahead` and `bidding` add at full power, to hold back"
    )
    belief: BeliefFields = Field(default_factory=BeliefFields, description="How beliefs form")

    @cached_property
    def own_agent(self) -> str | TrainedPolicy:
        return load_policy(self.agent) if isinstance(self.agent, Path) else self.agent

    @property
    def device(self) -> BatteryFields | VehicleFields | None:
        return self.battery or self.vehicle

    @property
    def limits_kw(self) -> tuple[float | None, float | None]:
        """On exports, and on imports."""
        return self.export_limit_kw, self.import_limit_kw

    @property
    def home_count(self) -> int:
        """How many different homes a bus has. With vehicles, each is a pair of a load and one."""
        vehicles = self.vehicle.sessions.vehicles if self.vehicle else 1
        return math.lcm(len(self.homes.names) if self.homes else 1, vehicles)

    def agents_per_bus(self, split: float) -> int:
        """Each home has as many as every other, and at least one."""
        return self.home_count * super().agents_per_bus(split / self.home_count)

    def sources(self) -> Sources:
        yield from super().sources()
        if self.homes:
            yield f"population.{self.name}.homes.load", self.homes.load
        if self.homes and self.homes.solar:
            yield f"population.{self.name}.homes.solar", self.homes.solar

    def load_series(self) -> list["Series"]:
        """As its files hold them."""
        if self.homes:
            return list(self.homes.load.read(self.homes.names).values())
        profile = self.load and self.load.profile
        return [profile.series] if isinstance(profile, SeriesFile) else []

    def check(self, grid: GridFields) -> None:
        super().check(grid)
        if self.homes and (self.load or self.solar):
            raise InputError(
                f"population.{self.name} has measured homes, and a load or solar of its own too. "
                "Keep one, or make two populations."
            )
        if self.battery and self.vehicle:
            raise InputError(
                f"population.{self.name} has a battery and a vehicle. Make two populations."
            )
        if self.device:
            with blaming(f"population.{self.name}.battery"):
                self.device.scaled()
            with blaming(f"population.{self.name}.agent"):
                _ = self.own_agent


class ProsumerSolver(Solver):
    """How finely the equilibrium is solved."""

    charge_points: int = Field(
        CHARGE_POINTS, ge=3, le=20_001, description="Points on the grid of charge"
    )
    horizon: Literal["day", "run"] = Field(
        "day", description="The equilibrium's cycle: the mean day, or the whole run"
    )


class DayAheadFields(Section):
    """How the operator clears the coming day."""

    expects_days: int = Field(
        0,
        ge=0,
        le=MOST_DAYS,
        description="It expects batteries that do not bid to draw their mean of so many past days. "
        "At 0 it ignores them",
    )


class ProsumerScenario(Scenario):
    """Consumers and battery prosumers, on a grid or in a market that its history describes."""

    days: int = Field(100, ge=1, le=MOST_DAYS, description="Length of a simulation")
    start: Day | None = Field(
        None, description="The run's first day; else the first that all dated files share"
    )
    timezone: Zone | None = Field(
        None, description="The zone whose standard time the run keeps; else each file's own clock"
    )
    scored_days: int = Field(10, ge=1, description="How many of the last days are scored")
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
    currency: Name = Field("$", max_length=8, description="The sign that results show for money")
    grid: GridFields | None = Field(None, description="The network, its plants and its market")
    history: HistoryFields | None = Field(
        None, description="A real market's prices, load, sun and wind, in place of `grid`"
    )
    population: list[PopulationFields] = Field([], description="Those who live on the grid")
    shock: list[Shock] = Field([], max_length=DAY_HOURS, description="Rises in load or wind")
    tariffs: dict[Name, TariffFields] = Field({}, description="Tariffs, by name")
    day_ahead: DayAheadFields | None = Field(None, description="The day-ahead market")

    @model_validator(mode="before")
    @classmethod
    def _has_one_market(cls, table: object) -> object:
        if isinstance(table, dict) and (grid := table.get("grid")) and table.get("history"):
            keys = ", ".join(f"grid.{key}" for key in grid) if isinstance(grid, dict) else "grid"
            raise ValueError(f"history takes the place of a grid, so {keys} cannot be set.")
        return table

    @property
    def network(self) -> GridFields:
        """The grid, or the one bus of a history."""
        if not (found := self.history.grid if self.history else self.grid):
            raise InputError("grid is required, unless history takes its place. Add one of them.")
        return found

    @cached_property
    def supply(self) -> Supply | None:
        """A history's supply curves through the run."""
        return Supply(self.history, self.aligned, self.days) if self.history else None

    @property
    def residents(self) -> list[PopulationFields]:
        """The populations that have any agents. The others take no part in a run."""
        return [group for group in self.population if group.agents]

    @property
    def has_forecasts(self) -> bool:
        files = (file for _, file in self.network.sources() if isinstance(file, DataFile))
        return bool(self.history) or any(map(forecast_of, files))

    @cached_property
    def aligned(self) -> AlignedSeries:
        """The scenario's profiles and files, placed on the run's days."""
        sources = dict(self.network.sources())
        for group in self.population:
            sources |= group.sources()
        prices: dict[str, SeriesFile] = {
            key: file
            for name, tariff in self._tariffs_in_use().items()
            for key, file in tariff.files(f"tariffs.{name}")
        }
        for key, file in prices.items():
            with blaming(key):
                file.require_unit("price")
        prices |= dict(self.history.sources() if self.history else ())
        lined_up = partial(AlignedSeries, days=self.days, timezone=self.timezone)
        if prices and not self.start:
            # A profile may start again at its end, but prices or a history would pass for real.
            with warnings.catch_warnings(action="ignore"):
                lined_up(prices, start=lined_up(sources | prices).start)
        return lined_up(sources | prices, start=self.start, window=self.solver.horizon == "run")

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.days, start=self.aligned.start, scored_days=self.scored_days)

    @cached_property
    def parkings(self) -> dict[str, Parking]:
        """The sessions of each population that has vehicles, with one vehicle for each home."""
        found = {}
        for group in self.residents:
            with blaming(f"population.{group.name}.vehicle.sessions"):
                if group.vehicle and not self.calendar.start:
                    raise InputError(
                        "sessions need a dated run. Set start, as in start = 2023-01-01."
                    )
                if group.vehicle:
                    own = group.vehicle.parking(self.calendar, self.timezone, group.import_limit_kw)
                    found[group.name] = own.take(np.arange(group.home_count) % own.vehicles)
        return found

    @cached_property
    def priced_tariffs(self) -> dict[str, Tariff]:
        """The tariffs that the populations use, by name, with their prices for the run.

        Where any population's months or peaks matter, a run keeps those of all, for comparison.
        """
        tariffs = {WHOLESALE_NAME: WHOLESALE} | {
            name: for_run(fields, f"tariffs.{name}", self.calendar, self.aligned, self.timezone)
            for name, fields in self._tariffs_in_use().items()
        }
        limited = self.calendar.start and any(
            g.import_limit_kw is not None for g in self.population
        )
        if not (limited or any(each.monthly for each in tariffs.values())):
            return tariffs
        plain = Monthly.plain(self.calendar)
        return {
            name: replace(each, monthly=each.monthly or plain) for name, each in tariffs.items()
        }

    def _tariffs_in_use(self) -> dict[str, TariffFields]:
        if WHOLESALE_NAME in self.tariffs:
            raise InputError(f"tariffs.{WHOLESALE_NAME} is built in. Give yours another name.")
        known = [WHOLESALE_NAME, *self.tariffs]
        for group in self.population:
            if group.tariff not in known:
                raise InputError(
                    f"population.{group.name}.tariff: none is named '{group.tariff}'. "
                    f"{suggest(group.tariff, known)} To add one, write [tariffs.NAME]."
                )
        used = {group.tariff for group in self.population}
        return {name: tariff for name, tariff in self.tariffs.items() if name in used}

    @deferring_gaps()
    def check(self) -> None:
        require_unique_names("population", (group.name for group in self.population))
        for group in self.population:
            if group.homes:
                group.homes.check(f"population.{group.name}.homes")
            with blaming(f"population.{group.name}.vehicle.sessions"):
                _ = group.vehicle and group.vehicle.sessions.read(self.timezone)
        per_bus = [group.agents_per_bus(self.split) for group in self.population]
        too_many = "Lower population.agents, or set split below 1 to simulate fewer, larger agents."
        require_at_most(sum(per_bus), MOST_AGENTS, "agents at one bus", too_many)
        (self.history or self.network).check()
        for group in self.population:
            group.check(self.network)
        buses = [len(self.network.positions(group.buses)) for group in self.population]
        agents = sum(count * size for count, size in zip(buses, per_bus, strict=True))
        require_at_most(agents, MOST_AGENTS, "agents", too_many)
        self._check_size(buses)
        _ = self.parkings
        for group in self.population:
            if (monthly := self.priced_tariffs[group.tariff].monthly) and monthly.has_peaks:
                warn_of_hidden_peaks(f"population.{group.name}", group.load_series())
        if self.supply:
            if any(shock.target == "wind" for shock in self.shock):
                raise InputError('shock: a history has no wind farms of its own. Use "load".')
            self.supply.warn_of_doubts()
        for hour in filter(lambda hour: hour >= self.calendar.steps, self.network.ac_check):
            raise InputError(
                f"grid.ac_check: hour {hour} is after the run's last, {self.calendar.steps - 1}. "
                "Choose an earlier one."
            )

    def _check_size(self, buses: list[int]) -> None:
        owners = [
            (n, group) for n, group in zip(buses, self.population, strict=True) if group.device
        ]
        fleets, hours = sum(count for count, _ in owners), DAY_HOURS * self.days
        recorded = hours * max(len(self.network.network.buses), fleets)
        require_at_most(recorded, MOST_RECORDED, "hourly prices", "Lower days.")
        tariffs = self.priced_tariffs
        # Homes plan apart wherever their own load matters.
        plans = sum(
            count
            * (g.home_count if g.vehicle or tariffs[g.tariff].feels_own_load(*g.limits_kw) else 1)
            for count, g in owners
        )
        points, fewer = plans * self.solver.charge_points, "Lower solver.charge_points."
        require_at_most(points, MOST_FLEET_POINTS, "points of charge over all fleets", fewer)
        if self.solver.horizon == "run":
            fewer = "Lower days, or use fewer buses or homes."
            require_at_most(plans * hours, MOST_FLEET_HOURS, "hours over all fleets", fewer)
