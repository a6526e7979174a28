"""A Gymnasium `EnvSpec` that can record a scenario among an environment's arguments."""

import json
import tomllib
from dataclasses import fields, replace
from enum import Enum
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec

from prosumer_agents.contracts import Array
from prosumer_env.rl.tasks.runs import DEFAULT_SCENARIO, changed_scenario
from prosumer_env.scenarios.overrides import as_toml_value

_NOT_THE_SCENARIOS = {
    "render_mode",
    "population",
    "bus",
    "weeks",
    "prices",
    "action",
    "terminate",
    "agents",
    "against",
    "autoreset_mode",
    "num_envs",
    "vectorization_mode",
    "max_episode_steps",
    "disable_env_checker",
}
"""The arguments that belong to the environment. Any other sets or changes its scenario."""


class ScenarioSpec(EnvSpec):
    """A spec whose arguments may hold a `Scenario`, which `to_json` writes as a table of fields."""

    def to_json(self) -> str:
        return EnvSpec.to_json(replace(self, kwargs=_portable(self.kwargs)))

    def make(self, **kwargs: Any) -> gymnasium.Env[Array, Array]:
        if kwargs.keys() - _NOT_THE_SCENARIOS:  # The old length would cut a longer episode short.
            return gymnasium.make(replace(self, max_episode_steps=None), **kwargs)
        return super().make(**kwargs)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, EnvSpec):
            return NotImplemented
        mine, theirs = (vars(spec) | {"kwargs": _portable(spec.kwargs)} for spec in (self, other))
        return mine == theirs


class DescribesItself:
    """A mixin that turns the spec which Gymnasium assigns into a `ScenarioSpec`.

    It also fills in `max_episode_steps`, since only the scenario knows an episode's length.
    """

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


def _portable(kwargs: dict[str, Any]) -> dict[str, object]:
    """Convert an environment's arguments into values that JSON can hold."""
    kwargs = {key: each.value if isinstance(each, Enum) else each for key, each in kwargs.items()}
    try:
        return json.loads(json.dumps(kwargs))
    except TypeError:
        own = {key: _plain(key, kwargs[key]) for key in kwargs if key in _NOT_THE_SCENARIOS}
        rest = {key: kwargs[key] for key in kwargs if key not in own}
        scenario = changed_scenario(rest.pop("scenario", DEFAULT_SCENARIO), rest)
        table = tomllib.loads(scenario.to_toml())
        return own | {"scenario": as_toml_value("scenario", table)}


def _plain(key: str, value: object) -> object:
    return None if value is None else as_toml_value(key, value)
