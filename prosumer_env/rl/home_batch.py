"""Homes that are stepped together. Every form of `Home-v0` wraps one of these."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from prosumer_agents.battery.departure import ACTIONS
from prosumer_agents.battery.observing.features import HOME_BOUNDS
from prosumer_agents.battery.policies.rules import checked_actions
from prosumer_agents.battery.price_takers import END, HOUR, observe_places, step_places
from prosumer_agents.calendar import WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError, suggest
from prosumer_env.jobs import load_scenario
from prosumer_env.rl.benchmark.task import PRICES, Episodes, HomeTask, with_batteries
from prosumer_env.rl.benchmark.weeks import weeks_of
from prosumer_env.scenarios.loading import ScenarioLike

INFO_KEYS = ("lmp", "battery_profit", "stored_value", "total_gain", "potential")
"""The rows of what a step pays, after the reward."""
_OPTIONS = ("home", "week")
_latest: dict[tuple[str, str], HomeTask] = {}
"""The last task opened, so that many environments of one scenario share its tables."""


class Departures(Box):
    """The space of departures. A model keeps it when saved, and so tells what its actions mean."""

    action = "departure"


def open_task(scenario: ScenarioLike, prices: str = PRICES[0]) -> HomeTask:
    loaded = with_batteries(load_scenario(scenario))
    key = loaded.fingerprint(), str(prices)
    task = _latest.get(key) or HomeTask(loaded, prices)
    _latest.clear()
    _latest[key] = task
    return task


def refuse_rendering(render_mode: str | None) -> None:
    if render_mode is not None:
        raise InputError("Home-v0 draws no pictures. Leave render_mode out.")


def observation_box() -> Box:
    low, high = np.array(list(HOME_BOUNDS.values()), np.float32).T
    return Box(low, high, dtype=np.float32)


def action_box(action: str) -> Box:
    return (Departures if action == Departures.action else Box)(-1.0, 1.0, (1,), np.float32)


class HomeBatch:
    """Each *place* in it holds one home in one week."""

    def __init__(self, task: HomeTask, weeks: str, size: int, action: str) -> None:
        if action not in ACTIONS:
            raise InputError(f"No action is named '{action}'. {suggest(str(action), ACTIONS)}")
        if not isinstance(size, int | np.integer) or size < 1:
            raise InputError(f"num_envs is {size!r}. Give a whole number, 1 or more.")
        self.split, self.weeks = weeks, np.array(weeks_of(weeks, task.scenario.days))
        self.homes, self.size, self.hours = task.count, int(size), WEEK_HOURS
        self._laws, self._tables, self._departing = task.laws, task.tables, action == "departure"
        self._places, self._state = np.zeros((size, 3), np.int64), np.zeros((size, 2))

    @property
    def ended(self) -> Array:
        return self._places[:, HOUR] == self._places[:, END]

    def drawn(
        self, draws: Sequence[float] | Array, options: Mapping[str, Any] | None = None
    ) -> Episodes:
        """An episode for each uniform draw, but for the homes or weeks that `options` fix."""
        picks = (np.asarray(draws) * (self.homes * len(self.weeks))).astype(np.int64)
        chosen = {"home": picks % self.homes, "week": self.weeks[picks // self.homes]}
        for key, value in (options or {}).items():
            chosen[key] = self._checked(key, value, len(picks))
        return Episodes(*chosen.values())

    def start(self, episodes: Episodes, which: Array | slice = slice(None)) -> None:
        first = episodes.weeks * WEEK_HOURS
        self._places[which] = np.array([episodes.homes, first, first + self.hours]).T
        self._state[which] = 0.0

    def observations(self) -> Array:
        observations = np.empty((self.size, len(HOME_BOUNDS)), np.float32)
        observe_places(self._tables, self._places, self._state, observations)
        return observations

    def step(self, actions: object, shape: tuple[int, ...]) -> tuple[Array, Array, int]:
        """The observations, what each place was paid, and how many places have just ended."""
        if not (
            type(actions) is np.ndarray and actions.shape == shape and actions.dtype.kind == "f"
        ):
            actions = checked_actions(actions, shape)
        paid = np.empty((1 + len(INFO_KEYS), self.size))
        observations = np.empty((self.size, len(HOME_BOUNDS)), np.float32)
        state = self._places, self._state, actions.astype(float).ravel()
        ended = step_places(self._laws, self._tables, self._departing, *state, paid, observations)
        if ended < 0:
            checked_actions(actions, shape)
        return observations, paid, ended

    def _checked(self, key: str, value: object, count: int) -> Array:
        if key not in _OPTIONS:
            raise InputError(f"reset has no option '{key}'. {suggest(str(key), _OPTIONS)}")
        numbers = np.asarray(value)
        if numbers.dtype.kind not in "iu" or numbers.shape not in ((), (count,)):
            each = f", or {count} of them" if count > 1 else ""
            raise InputError(f"The option '{key}' is {value!r}. Give a whole number{each}.")
        allowed = np.arange(self.homes) if key == "home" else self.weeks
        for wrong in np.setdiff1d(numbers, allowed):
            if key == "home":
                raise InputError(f"There is no home {wrong}. Choose from 0 to {self.homes - 1}.")
            raise InputError(
                f"Week {wrong} is not among the weeks of '{self.split}'. Choose from "
                f"{', '.join(map(str, self.weeks))}, or make the environment with other weeks."
            )
        return np.broadcast_to(numbers, count).astype(np.int64)
