"""`Home-v0` as one Stable-Baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.utils.seeding import np_random
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from prosumer_agents.battery.price_takers import REWARD
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError
from prosumer_env.rl.home_batch import INFO_KEYS, HomeBatch, action_box, observation_box


class ArraysVecEnv(VecEnv):
    """Sub-environments that are rows of arrays, and so have no attributes of their own."""

    render_mode = None

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError(
                f"The homes are stepped as one, so they share {attr_name}. Leave indices out."
            )
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        raise InputError(
            f"The homes are stepped as one, so they have no {method_name}() of their own. "
            "Call it on the vector environment."
        )

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class HomesVecEnv(ArraysVecEnv):
    """It plays the episodes that a `DummyVecEnv` of as many `Home-v0` would."""

    def __init__(self, batch: HomeBatch, action: str) -> None:
        self._batch = batch
        self._generators: Sequence[np.random.Generator] = []
        super().__init__(batch.size, observation_box(), action_box(action))

    def reset(self) -> Array:
        if not self._generators or self._seeds[0] is not None:
            self._generators = [np_random(seed)[0] for seed in self._seeds]
        draws = [generator.random() for generator in self._generators]
        episodes = self._batch.drawn(draws)
        for place, options in enumerate(self._options):
            if options:
                (home,), (week,) = self._batch.drawn([draws[place]], options)
                episodes.homes[place], episodes.weeks[place] = home, week
        self._batch.start(episodes)
        pairs = zip(episodes.homes.tolist(), episodes.weeks.tolist(), strict=True)
        self.reset_infos = [{"home": home, "week": week} for home, week in pairs]
        self._reset_seeds()
        self._reset_options()
        return self._batch.observations()

    def step_wait(self) -> VecEnvStepReturn:
        if not self._generators:
            raise InputError("The episodes have not begun. Call reset() before you step.")
        observations, paid, count = self._batch.step(self._actions, (self.num_envs, 1))
        ended = count > 0
        keys, rows = (*INFO_KEYS, "TimeLimit.truncated"), paid[1:].T.tolist()
        infos = [dict(zip(keys, (*row, ended), strict=True)) for row in rows]
        if ended:
            for info, observation in zip(infos, observations, strict=True):
                info["terminal_observation"] = observation
            pending = self._seeds, self._options  # These wait for the caller's own reset.
            self._reset_seeds()
            self._reset_options()
            observations = self.reset()
            self._seeds, self._options = pending
        return observations, paid[REWARD].astype(np.float32), np.full(self.num_envs, ended), infos
