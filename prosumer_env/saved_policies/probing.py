"""Test a user's own wrapper, to see whether it changes anything but rewards."""

import copy
from collections import defaultdict

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Space
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from prosumer_agents.contracts import Array

Env = VecEnv | gymnasium.Env[Array, Array]
Wrapper = VecEnvWrapper | gymnasium.Wrapper[Array, Array, Array, Array]
_PROBES = 50


def interferes(wrapper: Wrapper) -> bool:
    """Return whether a wrapper changes observations or actions.

    A copy of it is put around a fake environment and stepped at random, so the real environment is
    not disturbed. A wrapper that cannot be tested in this way counts as interfering.
    """
    inner = wrapper.venv if isinstance(wrapper, VecEnvWrapper) else wrapper.env
    fake = _FakeEnv(inner)
    try:
        twin = copy.copy(wrapper)
        twin.__dict__ = copy.deepcopy(vars(wrapper), {id(inner): fake, id(wrapper): twin})
        seen = twin.reset() if isinstance(twin, VecEnvWrapper) else twin.reset()[0]
        for count in range(1, _PROBES):
            if not np.array_equal(np.asarray(seen), fake.seen):
                return True
            action = fake.drawn(wrapper.action_space)
            seen = twin.step(action.copy())[0]
            if len(fake.actions) != count or not np.array_equal(fake.actions[-1], action):
                return True
    except Exception:  # It is the user's code, and what cannot be shown harmless is refused.
        return True
    return bool(wrapper.action_space != inner.action_space)


class _FakeEnv:
    """A stand-in for a wrapped environment. It gives random observations and records actions."""

    def __init__(self, real: Env) -> None:
        self._real, self._generator = real, np.random.default_rng(0)
        self._rows = (real.num_envs,) if isinstance(real, VecEnv) else ()
        self.actions: list[Array] = []

    def __getattr__(self, name: str) -> object:
        return getattr(self._real, name)

    def drawn(self, space: Space[Array]) -> Array:
        if not isinstance(space, Box):
            raise TypeError(space)
        low, high = np.maximum(space.low, -10), np.minimum(space.high, 10)
        return self._generator.uniform(low, high, (*self._rows, *space.shape)).astype(space.dtype)

    def reset(self, **_: object) -> object:
        self.seen = self.drawn(self._real.observation_space)
        return self.seen.copy() if self._rows else (self.seen.copy(), {})

    def step_async(self, actions: Array) -> None:
        self.actions.append(np.array(actions))

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, object]]]:
        (size,) = self._rows or (1,)
        self.seen = self.drawn(self._real.observation_space)
        infos: list[dict[str, object]] = [defaultdict(np.float64) for _ in range(size)]
        return self.seen.copy(), np.zeros(size), np.zeros(size, bool), infos

    def step(self, action: Array) -> tuple[object, ...]:
        self.step_async(action)
        seen, rewards, ended, infos = self.step_wait()
        return (seen, rewards, ended, infos) if self._rows else (seen, 0.0, False, False, infos[0])
