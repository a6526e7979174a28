"""A `Practice` as Stable-Baselines3 takes it, with standard observations and a shaped reward."""

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from prosumer_agents.calendar import WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.rl.home_batch import action_box
from prosumer_env.rl.home_sb3 import ArraysVecEnv
from prosumer_env.rl.practice import ACTION, Practice
from prosumer_env.saved_policies.wrappers import Wrapping


class PracticeEnv(ArraysVecEnv):
    """A week's rewards add up to its profit, times `reward_scale`, and nothing follows its end."""

    def __init__(self, practice: Practice, seen: Wrapping, reward_scale: float, seed: int) -> None:
        self._practice, self._seen, self._reward_scale = practice, seen, reward_scale
        self._generator = np.random.default_rng(seed)
        space = Box(-np.inf, np.inf, seen.mean.shape, np.float32)
        super().__init__(practice.size, space, action_box(ACTION))

    def reset(self) -> Array:
        self._hours, self._wealth = 0, np.zeros(self.num_envs)
        return self._standard(self._practice.start(self._generator))

    def step_wait(self) -> VecEnvStepReturn:
        observations, profit, stored = self._practice.step(self._actions[:, 0])
        self._hours += 1
        ended = self._hours == WEEK_HOURS
        wealth = profit if ended else profit + stored
        rewards, self._wealth = self._reward_scale * (wealth - self._wealth), wealth
        observations = self.reset() if ended else self._standard(observations)
        infos: list[dict[str, object]] = [{}] * self.num_envs
        return observations, rewards.astype(np.float32), np.full(self.num_envs, ended), infos

    def _standard(self, observations: Array) -> Array:
        return (observations - self._seen.mean) / self._seen.scale
