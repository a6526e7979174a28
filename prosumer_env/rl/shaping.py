"""Wrappers that shape the reward, so that the environments themselves can pay plain money.

The shaped reward is the rise in two running totals of `info`: `total_gain`, which is the money
earned less an amount that no action changes, and `potential`, the worth of the stored energy.
Totals stay right under a wrapper that repeats actions and passes on only its last `info`.

To *settle* is to take back the potential as an episode ends, since energy left in store earns no
money.
"""

from collections.abc import Mapping
from typing import SupportsFloat

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError
from prosumer_env.rl.batches.base import Columns, Info

_TOTALS = "total_gain", "potential"
_BY_STEP = "battery_profit", "stored_value"
_NO_KEYS = (
    "shape_reward finds no battery_profit and stored_value in `info`. Give it one of "
    "prosumer_env's environments, inside any wrapper that drops those keys."
)


class ShapingTotals:
    """Tracks the shaped reward paid so far in an episode, to work out each step's.

    Amounts and flags are plain numbers for one learner, and arrays for many. Multiplying by a flag
    serves both, and keeps NumPy's overhead out of a single environment's step.
    """

    def __init__(self, settle: bool) -> None:
        self._settle = settle
        self._gain: float | Array = 0.0
        self._potential: float | Array = 0.0

    def clear(self, learners: Array | bool = True) -> None:
        """Zero the totals of the learners that the mask `learners` picks, by default all."""
        self._gain, self._potential = self._gain * (1 - learners), self._potential * (1 - learners)

    def pay(
        self, info: Mapping[str, float | Array], ended: Array | bool, playing: Array | bool = True
    ) -> float | Array:
        """Return one step's shaped reward, and update the totals.

        What `info` holds for learners who are not `playing` is ignored.
        """
        keys = keys_of(info)
        kept = 1 - playing if keys is _TOTALS else 1
        gain = info[keys[0]] * playing + self._gain * kept
        potential = info[keys[1]] * playing + self._potential * kept
        if self._settle:  # What is left in store earns no money, so its credit is taken back.
            potential = potential * (1 - ended)
        due = (gain - self._gain) + (potential - self._potential)
        self._gain, self._potential = gain, potential
        self.clear(ended)
        return due

    def pay_each(self, infos: list[Info], ended: Array) -> Array:
        """Work out each learner's shaped reward, from a list with an `info` for each."""
        columns = {key: np.array([info[key] for info in infos]) for key in keys_of(infos[0])}
        return np.asarray(self.pay(columns, ended))


def keys_of(info: Mapping[str, object]) -> tuple[str, str]:
    """Return the keys in `info` of the running totals or, failing those, of one step's amounts."""
    for keys in _TOTALS, _BY_STEP:
        if keys[0] in info and keys[1] in info:
            return keys
    raise InputError(_NO_KEYS)


class ShapedReward(
    gymnasium.Wrapper[Array, Array, Array, Array], gymnasium.utils.RecordConstructorArgs
):
    """The wrapper that `shape_reward` gives a Gymnasium environment."""

    def __init__(
        self, env: gymnasium.Env[Array, Array], scale: float = 1.0, settle: bool = True
    ) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, scale=scale, settle=settle)
        gymnasium.Wrapper.__init__(self, env)
        self._scale, self._totals = scale, ShapingTotals(settle)
        self._may_repeat = _wrapper_that_may_repeat(env)

    def reset(
        self, *, seed: int | None = None, options: dict[str, object] | None = None
    ) -> tuple[Array, Info]:
        self._totals.clear()
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Array) -> tuple[Array, SupportsFloat, bool, bool, Info]:
        observation, _, terminated, truncated, info = self.env.step(action)
        if self._may_repeat and keys_of(info) is _BY_STEP:
            raise InputError(
                f"{self._may_repeat} may repeat actions, and this environment's `info` tells only "
                f"of the last. Call shape_reward first, and put {self._may_repeat} around that."
            )
        due = float(self._totals.pay(info, terminated or truncated))
        return observation, self._scale * due, terminated, truncated, info


class VectorShapedReward(VectorWrapper):
    """The wrapper that `shape_reward` gives a Gymnasium `VectorEnv`, in any mode of autoreset."""

    def __init__(
        self, env: VectorEnv[Array, Array, Array], scale: float | Array = 1.0, settle: bool = True
    ) -> None:
        super().__init__(env)
        self._scale, self._totals = scale, ShapingTotals(settle)
        self.autoreset_mode = env.metadata.get("autoreset_mode")  # TorchRL reads the attribute.

    def reset(
        self, *, seed: int | None = None, options: dict[str, object] | None = None
    ) -> tuple[Array, Columns]:
        self._totals.clear(np.asarray((options or {}).get("reset_mask", True)))
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, Columns]:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        if not isinstance(infos, Mapping):
            raise InputError(
                "shape_reward needs `info` as a dictionary of arrays. Call it before any wrapper "
                "that makes a list of it, or on the parallel_env itself."
            )
        ended, due = np.logical_or(terminated, truncated), np.zeros(self.num_envs)
        # A copy that starts anew in this step has no amounts, or has them under `final_info`.
        parts = [part for part in (infos, infos.get("final_info", {})) if _BY_STEP[0] in part]
        if not parts and np.any(rewards):
            raise InputError(_NO_KEYS)
        for part in parts:
            playing = part.get(f"_{_BY_STEP[0]}", True)
            due += self._totals.pay(part, ended & playing, playing)
        return observations, self._scale * due, terminated, truncated, infos


def _wrapper_that_may_repeat(env: gymnasium.Env[Array, Array]) -> str | None:
    """Name the first wrapper that is not known to take exactly one step for each of its own."""
    while isinstance(env, gymnasium.Wrapper):
        home = type(env).step.__module__
        known = home.startswith(("gymnasium.", "prosumer_env.", "stable_baselines3.common.monitor"))
        if not known or any(word in type(env).__name__ for word in ("Skip", "Repeat", "Atari")):
            return type(env).__name__
        env = env.env
    return None
