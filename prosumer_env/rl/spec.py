"""The arguments that make an environment, and the spec that records them."""

import json
import tomllib
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, TypeAlias

import gymnasium
from gymnasium.envs.registration import EnvSpec

from prosumer_env.errors import InputError
from prosumer_env.jobs import load_scenario
from prosumer_env.scenarios.fields import Scenario
from prosumer_env.scenarios.loading import ScenarioLike
from prosumer_env.scenarios.overrides import as_toml_value

ScenarioOrTable: TypeAlias = ScenarioLike | Mapping[str, object]
Overrides: TypeAlias = Mapping[str, object] | None

DEFAULT_SCENARIO = "ieee14"
_NOT_THE_SCENARIOS = {
    "render_mode",
    "population",
    "bus",
    "weeks",
    "prices",
    "action",
    "autoreset_mode",
    "num_envs",
    "vectorization_mode",
    "max_episode_steps",
    "disable_env_checker",
}


def changed_scenario(
    scenario: ScenarioOrTable, overrides: Overrides, changes: Mapping[str, object]
) -> Scenario:
    """The scenario, with `overrides` by dotted key and then `changes` by keyword."""
    changes = {**(overrides or {}), **changes}
    if "seed" in changes:
        raise InputError("An environment is seeded when it is reset. Call reset(seed=…) instead.")
    if not isinstance(scenario, Mapping):
        return load_scenario(scenario, changes)
    try:  # A saved table states every field, and so leaves nothing of the default's.
        return load_scenario(DEFAULT_SCENARIO, {**scenario, **changes})
    except InputError as error:
        raise InputError(str(error).replace(DEFAULT_SCENARIO, "scenario", 1)) from None


class ScenarioSpec(EnvSpec):
    """A spec whose arguments may hold a `Scenario`, which JSON then holds as a table."""

    def to_json(self) -> str:
        return EnvSpec.to_json(replace(self, kwargs=_portable(self.kwargs)))

    def make(self, **kwargs: Any) -> gymnasium.Env[Any, Any]:
        if kwargs.keys() - _NOT_THE_SCENARIOS:  # The old length would cut a longer episode short.
            return gymnasium.make(replace(self, max_episode_steps=None), **kwargs)
        return super().make(**kwargs)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, EnvSpec):
            return NotImplemented
        mine, theirs = (vars(spec) | {"kwargs": _portable(spec.kwargs)} for spec in (self, other))
        return mine == theirs


class DescribesItself:
    """Completes the spec that Gymnasium assigns, since only the scenario knows its length."""

    _episode_steps: int
    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            given = {each.name: getattr(spec, each.name) for each in fields(spec) if each.init}
            given["max_episode_steps"] = self._episode_steps
            spec = ScenarioSpec(**given)
        self._spec = spec


def _portable(kwargs: dict[str, Any]) -> dict[str, Any]:
    try:
        return json.loads(json.dumps(kwargs))
    except TypeError:
        own = {key: as_toml_value(key, kwargs[key]) for key in kwargs if key in _NOT_THE_SCENARIOS}
        rest = {key: kwargs[key] for key in kwargs if key not in own}
        given = rest.pop("scenario", DEFAULT_SCENARIO), rest.pop("overrides", None)
        table = tomllib.loads(changed_scenario(*given, rest).to_toml())
        return own | {"scenario": as_toml_value("scenario", table)}
