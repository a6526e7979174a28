"""The scenario's fields that describe a grid, its plants, its households and its shocks."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Discriminator, Field, PlainValidator, Tag, ValidationInfo

from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError, suggest, warn
from prosumer_env.scenarios.fields import (
    Name,
    Number,
    OneOrMany,
    Positive,
    Section,
    Share,
    Size,
    beside_scenario,
    blaming,
    refuse_placeholder,
    require_unique_names,
)
from prosumer_env.scenarios.forecasts import ForecastColumns
from prosumer_env.scenarios.profiles import (
    GridProfile,
    Profile,
    TableFile,
    check_generation,
    check_profile,
)
from prosumer_grids import Grid, load_grid
from prosumer_grids.readers.source import GridSource, snapshot

Sources = Iterator[tuple[str, Profile | TableFile]]
"""A section's profiles and files, each with its dotted key."""
Bus = Annotated[int, Field(ge=-(2**62), le=2**62)]


def distinct(values: list[int]) -> list[int]:
    """Validate that a list holds no value twice."""
    if len(set(values)) < len(values):
        twice = next(value for value in values if values.count(value) > 1)
        raise ValueError(f"{twice} is listed twice. List each once.")
    return values


Buses = Annotated[
    Annotated[Literal["all"], Tag("<all>")]
    | Annotated[list[Bus], Field(min_length=1), AfterValidator(distinct), Tag("<list>")],
    Discriminator(lambda value: "<all>" if isinstance(value, str) else "<list>"),
]


def _case(source: GridSource | Grid, info: ValidationInfo) -> str | Path | Grid:
    if isinstance(source, str | Path):
        refuse_placeholder(str(source))
        is_name = isinstance(source, str) and source.isidentifier()
        return source if is_name else beside_scenario(source, info)
    return source if isinstance(source, Grid) else load_grid(source)


class CaseLoad(Section):
    """The case's own loads."""

    scale: Size = Field(1.0, description="Factor on every load")
    profile: GridProfile = Field([1.0], description="Their shape in time")
    areas: ForecastColumns | None = Field(
        None, description="MW for each area's number, which its buses share as they do the case's"
    )
    buses: ForecastColumns | None = Field(
        None, description="MW for each bus's number. Other buses keep `scale` and `profile`"
    )


class Generator(Section):
    """A plant whose hourly cost is quadratic·g² + linear·g."""

    name: Name | None = Field(None, description="What results, `--set` and `availability` call it")
    bus: Bus = Field(description="The bus's own number")
    capacity_mw: Size = Field(description="Largest output")
    min_mw: Size = Field(0.0, description="Least output")
    linear: Number = Field(0.0, description="$/MWh")
    quadratic: Size = Field(0.0, description="$/MW²h")
    co2_t_per_mwh: Size | None = Field(
        None, description="Its emissions. Beside plants that have a rate, none counts as 0"
    )


class Farm(Section):
    """A wind or solar farm, which is free and can be curtailed."""

    bus: Bus = Field(description="The bus's own number")
    profile: GridProfile = Field([1.0], description="Its shape in time")
    peak_mw: Size = Field(description="Output at the profile's peak")
    noise: Share = Field(0.0, description="Half-width of each hour's triangular factor")


class GridFields(Section):
    """The network, its plants and its market."""

    case: Annotated[str | Path | Grid, PlainValidator(_case)] = Field(
        description="A name in `pandapower.networks`, a MATPOWER `.m` or `.mat`, or a "
        "pandapower `.json` file"
    )
    load: CaseLoad = Field(default_factory=CaseLoad, description="The case's own loads")
    line_limit_mw: Positive | None = Field(None, description="One limit for every branch")
    generators: list[Generator] | None = Field(None, description="Plants to replace the case's")
    wind: list[Farm] = Field([], description="Wind farms")
    solar: list[Farm] = Field([], description="Solar farms")
    availability: list[ForecastColumns] = Field(
        [], description="MW for each generator's name: its maximum in that hour, with no minimum"
    )
    minimum_output: bool = Field(True, description="`false` lowers each positive minimum to 0")
    engine: Literal["fast", "pandapower"] = Field(
        "fast", description="`pandapower` clears each simulated hour with `rundcopp`"
    )
    lost_load_price: float = Field(
        10_000.0, gt=0, le=1e7, description="$/MWh at which load is shed"
    )
    curtailment_price: Number = Field(
        0.0, description="$/MWh below which wind and solar are curtailed; negative if subsidised"
    )
    ac_check: list[Annotated[int, Field(ge=0)]] = Field(
        [], description="Hours of the run, from 0, to check with an AC power flow"
    )

    @cached_property
    def source(self) -> GridSource | Grid:
        """A snapshot of the case as it was loaded, so that a sweep's worker needs no file."""
        with blaming("grid.case"):
            return self.case if isinstance(self.case, Grid) else snapshot(self.case)

    @cached_property
    def network(self) -> Grid:
        """The case as a `Grid`, with this section's line limits, plants and availability."""
        source = self.source
        with blaming("grid.case"):
            grid = source if isinstance(source, Grid) else load_grid(source)
        if self.line_limit_mw is not None:
            grid = grid.with_line_limit(self.line_limit_mw)
        if self.generators is not None:
            keys = "bus", "capacity_mw", "linear", "quadratic", "min_mw"
            columns = ([getattr(plant, key) for plant in self.generators] for key in keys)
            names = [plant.name or "" for plant in self.generators]
            require_unique_names("grid.generators", filter(None, names))
            with blaming("grid.generators"):
                grid = grid.with_generators(*columns, names=names)  # type: ignore[misc]
        if not self.minimum_output:
            grid = grid.without_minimum_output()
        for index, file in enumerate(self.availability):
            with blaming(f"grid.availability.{index}"):
                grid = grid.with_availability(file.names)
        return grid

    @property
    def co2_t_per_mwh(self) -> Array | None:
        """Each plant's rate of emissions, or None if no plant has one."""
        rates = [plant.co2_t_per_mwh for plant in self.generators or ()]
        return np.nan_to_num(np.array(rates, float)) if set(rates) - {None} else None

    def sources(self) -> Sources:
        """Yield each profile and file of this section, with its dotted key."""
        yield "grid.load.profile", self.load.profile
        for key, farm in self._farms():
            yield f"{key}.profile", farm.profile
        yield from self._tables()

    def load_shares(self) -> list[tuple[TableFile, Array]]:
        """Pair each file of loads with each bus's share of each column, as [column, bus].

        A bus that has a column of its own takes no share of its area's load.
        """
        grid, named = self.network, np.zeros(len(self.network.buses), bool)
        shares: list[tuple[TableFile, Array]] = []
        if buses := self.load.buses:
            with blaming("grid.load.buses"):
                places = self.positions(_numbers(buses, "bus", grid.buses))
            shares.append((buses, np.eye(len(named))[places]))
            named[places] = True
        if areas := self.load.areas:
            with blaming("grid.load.areas"):
                numbers = _numbers(areas, "area", grid.area)
                own_mw = np.equal.outer(numbers, grid.area) * grid.load_mw * grid.in_service
                for row in np.flatnonzero(own_mw.sum(axis=1) <= 0):
                    raise InputError(
                        f"area {numbers[row]} has no load in the case, so its buses have no "
                        "shares. Give its load by bus, in grid.load.buses."
                    )
            shares.append((areas, own_mw / own_mw.sum(axis=1, keepdims=True) * ~named))
        return shares

    def positions(self, buses: Literal["all"] | list[int]) -> Array:
        """Convert bus numbers to indices in the case's order. "all" is every bus in service."""
        grid = self.network
        if buses == "all":
            return np.flatnonzero(grid.in_service)
        positions = np.array([grid.position(bus) for bus in buses], int)
        for bus in grid.buses[positions[~grid.in_service[positions]]]:
            raise InputError(f"bus {bus} is out of service. Choose another.")
        return positions

    def check(self) -> None:
        """Load the grid and its files, and raise `InputError` if any field does not fit them."""
        self.positions("all")
        if abs(self.curtailment_price) >= self.lost_load_price:
            raise InputError(
                f"grid.curtailment_price is {self.curtailment_price:g}. Give one between minus and "
                f"plus grid.lost_load_price, which is {self.lost_load_price:g}."
            )
        if self.ac_check and isinstance(self.case, Grid):
            raise InputError("grid.ac_check needs the grid's file or name. Give one as grid.case.")
        with blaming("grid.load.profile"):
            check_profile(self.load.profile)
        for key, farm in self._farms():
            with blaming(key):
                self.positions([farm.bus])
                check_profile(farm.profile, generation=True)
        self.load_shares()
        for key, file in self._tables():
            with blaming(key):
                file.require_unit(None)
                columns = file.read()
                if key.startswith("grid.availability"):
                    check_generation(file, columns)

    def _farms(self) -> Iterator[tuple[str, Farm]]:
        for kind, farms in ("wind", self.wind), ("solar", self.solar):
            yield from ((f"grid.{kind}.{index}", farm) for index, farm in enumerate(farms))

    def _tables(self) -> Iterator[tuple[str, TableFile]]:
        for name, file in ("areas", self.load.areas), ("buses", self.load.buses):
            if file:
                yield f"grid.load.{name}", file
        yield from ((f"grid.availability.{i}", file) for i, file in enumerate(self.availability))


def _numbers(file: TableFile, what: str, known: Array) -> list[int]:
    """Read the number of the bus or area that heads each column, bare or as in "Bus 3"."""
    numbers, choices = [], [str(number) for number in np.unique(known)]
    for name in file.names:
        number = name.lower().removeprefix(what).strip(" _#").removesuffix(".0")
        if number not in choices:
            raise InputError(
                f"{file.file}: column '{name}' is not the number of any {what} of this grid. "
                f"Remove it, or head it with one. {suggest('', choices)}"
            )
        if int(number) in numbers:
            raise InputError(f"{file.file}: two columns are for {what} {number}. Keep one.")
        numbers.append(int(number))
    return numbers


class Power(Section):
    """One agent's load or solar."""

    profile: Profile = Field([1.0], description="Its shape in time")
    peak_kw: Size = Field(description="Power at the profile's peak")
    noise: Share = Field(0.0, description="Half-width of each agent's hourly triangular factor")


class Residents(Section):
    """Like agents at some buses."""

    name: Name = Field(description="What `--set` and the results call it")
    buses: Buses = Field("all", description='A list of bus numbers, or `"all"`')
    agents: int = Field(ge=0, le=10**18, description="Agents at each bus. It may be 0")
    scale: OneOrMany = Field(
        1.0, description="Factor on load and solar: one in all, or one for each bus"
    )
    load: Power | None = Field(None, description="Each agent's load")
    solar: Power | None = Field(None, description="Each agent's solar")

    def sources(self) -> Sources:
        for name, power in ("load", self.load), ("solar", self.solar):
            if power:
                yield f"population.{self.name}.{name}.profile", power.profile

    def agents_per_bus(self, split: float) -> int:
        """Return the number of agents at each bus after the scenario's `split`, at least 1."""
        return max(1, round(self.agents * split))

    def check(self, grid: GridFields) -> None:
        key = f"population.{self.name}"
        with blaming(f"{key}.buses"):
            buses = len(grid.positions(self.buses))
        if isinstance(self.scale, list) and len(self.scale) != buses:
            raise InputError(
                f"{key}.scale has {len(self.scale)} factors for {buses} buses. "
                "Give one for each bus, or a single number."
            )
        for name, power in ("load", self.load), ("solar", self.solar):
            with blaming(f"{key}.{name}.profile"):
                if power:
                    check_profile(power.profile, generation=name == "solar")


def _ordered(size: list[float]) -> list[float]:
    if size != sorted(size):
        raise ValueError(f"{size} is out of order. Give it from low to high.")
    return size


Ordered = AfterValidator(_ordered)


def _warn_if_wrapped(hours: list[int]) -> list[int]:
    last = DAY_HOURS - 1
    if 0 in hours and last in hours[: hours.index(0)]:
        cut = hours.index(0)
        onward = hours[:cut] + [hour + DAY_HOURS for hour in hours[cut:]]
        warn(
            f"A shock with hours = {hours} strikes both ends of one day. To cross midnight, "
            f"write hours = {onward}."
        )
    return hours


class Shock(Section):
    """A rise that strikes on random days."""

    target: Literal["load", "wind"] = Field(description="What rises")
    hours: Annotated[
        list[Annotated[int, Field(ge=0, lt=2 * DAY_HOURS)]],
        AfterValidator(distinct),
        AfterValidator(_warn_if_wrapped),
    ] = Field(
        min_length=1, description="Every hour that it covers. Past 23 they count into the next day"
    )
    size: Annotated[list[Annotated[float, Field(ge=-1, le=10)]], Ordered] = Field(
        min_length=3, max_length=3, description="Low, mode and high of the rise: 0.3 is 30%"
    )
    per_day: Share = Field(description="Its chance on each day")
