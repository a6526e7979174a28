"""A scenario with batteries on a grid, and the fleets that learners take over."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError, suggest
from prosumer_env.jobs import load_scenario
from prosumer_env.scenarios.loading import ScenarioLike
from prosumer_env.studies.prosumers.fields import ProsumerScenario
from prosumer_env.studies.prosumers.model import Model, Owners
from prosumer_env.studies.prosumers.study import ProsumerStudy

ScenarioOrTable: TypeAlias = ScenarioLike | Mapping[str, object]
DEFAULT_SCENARIO = "ieee14"


def changed_scenario(scenario: ScenarioOrTable, keywords: Mapping[str, object]) -> ProsumerScenario:
    """Load a scenario, changed by the dotted keys of `overrides` and then by the other keywords."""
    changes = dict(keywords)
    if not isinstance(overrides := changes.pop("overrides", None) or {}, Mapping):
        raise InputError(f"overrides is {overrides!r}. Give a dictionary, such as {{'days': 5}}.")
    changes = {**overrides, **changes}
    if "seed" in changes:
        raise InputError("An environment is seeded when it is reset. Call reset(seed=…) instead.")
    if not isinstance(scenario, Mapping):
        return with_devices(load_scenario(scenario, changes))
    changes = {"grid": None, **changes} if "history" in scenario else changes
    try:  # A saved table states every field, and so leaves nothing of the default's.
        return with_devices(load_scenario(DEFAULT_SCENARIO, {**scenario, **changes}))
    except InputError as error:
        raise InputError(str(error).replace(f"{DEFAULT_SCENARIO}:", "scenario:", 1)) from None


def with_devices(scenario: ScenarioLike) -> ProsumerScenario:
    """Load a scenario, and refuse it unless it has prosumers with batteries or vehicles."""
    loaded = load_scenario(scenario)
    if not isinstance(loaded, ProsumerScenario) or not any(g.device for g in loaded.residents):
        raise InputError(
            "Environments, evaluate and train need prosumers with batteries on a grid or in a "
            "history. Choose a scenario such as ieee14-homes or ieee14."
        )
    return loaded


def with_batteries(scenario: ScenarioLike) -> ProsumerScenario:
    """Load a scenario, and refuse it unless it has batteries and no vehicles."""
    for name in (loaded := with_devices(scenario)).parkings:
        raise InputError(
            f"population.{name} has vehicles, and this environment plays only batteries. Set its "
            "agents to 0, or use MeanField-v0."
        )
    return loaded


class RunTask:
    """The data of the environments whose episode is a scenario's whole run."""

    def __init__(self, scenario: ScenarioLike) -> None:
        self.scenario = with_batteries(scenario)
        self.study = ProsumerStudy(self.scenario)
        self._whole = self.study

    def stretch(self, first_day: int, changes: Mapping[str, object]) -> "RunTask":
        """Make the task of a run that begins on a later day, at this scenario's equilibrium."""
        start = self.scenario.calendar.date_of(DAY_HOURS * first_day)
        changes = {"start": start, **changes} if start else changes
        with warnings.catch_warnings(action="ignore"):  # The whole run has given its own.
            part = RunTask(load_scenario(self.scenario, changes))
        part._whole = self._whole
        return part

    def first_owner(self, population: str | None, bus: int | None) -> Owners:
        """Take the first prosumer of a fleet as a population of its own."""
        owners, place = find_fleet(self.study.model, population, bus)
        one = _sample(owners, slice(place, place + 1), 1)
        return replace(one, homes=one.homes.first_agent())

    def equilibrium_prices(self) -> tuple[Array, Array]:
        """Give the equilibrium's prices, and those taken for the day before, as [hour, bus]."""
        prices, model = self._whole.converged_equilibrium().prices, self.study.model
        return prices, prices if model.cycle_steps is None else model.first_prices


def published_without_storage(model: Model) -> Array:
    """Clear the whole run's published prices, as [hour, bus]."""
    days = range(model.calendar.days)
    return np.concatenate([model.forecasts.market(day).base_prices for day in days])


def names_of(model: Model, owners: Sequence[Owners]) -> list[str]:
    """Name each agent by its population, its bus and its index there."""
    return [
        f"{each.fields.name}_bus{bus}_{index}"
        for each in owners
        for bus in model.grid.buses[each.homes.channels]
        for index in range(each.homes.agents_per_bus)
    ]


def spread_over_fleets(model: Model, count: int) -> list[Owners]:
    """Take about `count` prosumers, equally many in each home of each fleet."""
    homes = sum(len(each.homes.channels) * each.homes.homes for each in model.owners)
    return [_sample(each, slice(None), max(1, round(count / homes))) for each in model.owners]


def find_fleet(model: Model, population: str | None, bus: int | None) -> tuple[Owners, int]:
    """Find the first fleet that fits, as its population and its place among that one's buses."""
    names = [owners.fields.name for owners in model.owners]
    if population is not None and population not in names:
        hint = suggest(population, names)
        raise InputError(f"No population with batteries is named '{population}'. {hint}")
    fleets = [
        (owners, place, number)
        for owners in model.owners
        if population in (None, owners.fields.name)
        for place, number in enumerate(model.grid.buses[owners.homes.channels].tolist())
    ]
    for owners, place, number in fleets:
        if bus in (None, number):
            return owners, place
    numbers = ", ".join(dict.fromkeys(str(number) for _, _, number in fleets))
    raise InputError(f"Bus {bus} has no such batteries. Choose from: {numbers}.")


def _sample(owners: Owners, buses: slice, per_bus: int) -> Owners:
    homes = owners.homes
    fewer = replace(
        homes,
        channels=homes.channels[buses],
        scale=homes.scale[buses],
        agents_per_bus=per_bus * homes.homes,
    )
    return replace(owners, homes=fewer)
