"""Every prosumer as a sub-environment of one Stable-Baselines3 `VecEnv`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from prosumer_agents.battery.observation import BOUNDS
from prosumer_agents.battery.policies import checked_actions
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError
from prosumer_env.rl import envs
from prosumer_env.rl.episode import Episode
from prosumer_env.rl.shaping import shaped


class ProsumersVecEnv(VecEnv):
    """The sub-environments share one market, so they start, end and are seeded together."""

    def __init__(
        self,
        start: Callable[[int], Episode],
        seed: int,
        render_mode: str | None = None,
    ) -> None:
        self._start, self._episode_seeds = start, envs.Seeds(seed)
        self._episode, self.render_mode = start(seed), envs.checked_render_mode(render_mode)
        observations = envs.box(list(BOUNDS.values()))
        super().__init__(self._episode.count, observations, envs.action_box())

    def reset(self) -> Array:
        self._episode = self._start(self._episode_seeds.take(self._seeds[0]))
        self._reset_seeds()
        self._reset_options()
        return self._episode.observations()

    def step_async(self, actions: Array) -> None:
        self._actions = checked_actions(actions, (self.num_envs, 1))[:, 0]

    def step_wait(self) -> VecEnvStepReturn:
        outcome, ended = self._episode.step(self._actions), self._episode.run.finished
        observations = self._episode.observations()
        infos = [
            {
                "lmp": outcome.lmp,
                "battery_profit": p,
                "stored_value": s,
                "TimeLimit.truncated": ended,
            }
            for p, s in zip(*(money.tolist() for money in outcome[2:]), strict=True)
        ]
        if ended:
            for info, observation in zip(infos, observations, strict=True):
                info["terminal_observation"] = observation
            self._episode = self._start(self._episode_seeds.take(None))
            observations = self._episode.observations()
        return observations, outcome.reward.astype(np.float32), np.full(self.num_envs, ended), infos

    def render(self, mode: str | None = None) -> Any:
        return envs.picture(self._episode, mode or self.render_mode)

    def get_images(self) -> Sequence[Array | None]:
        return [self.render()] * self.num_envs

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name != "render":
            raise InputError(
                f"Prosumers share one market, so they have no {method_name}() of their own. "
                "Call it on the vector environment."
            )
        return [self.render(*args, **kwargs)] * len(list(self._get_indices(indices)))

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class VecShapedReward(VecEnvWrapper):
    """`ShapedReward` for `vec_env`. `scale` is one number, or one for each prosumer."""

    def __init__(self, venv: VecEnv, scale: float | Array = 1.0) -> None:
        super().__init__(venv)
        self._scale = scale

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, _, ended, infos = self.venv.step_wait()
        rewards = np.array([shaped(info) for info in infos]) * self._scale
        return observations, rewards.astype(np.float32), ended, infos
