"""Every prosumer as a sub-environment of one Stable-Baselines3 `VecEnv`."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from prosumer_agents.battery.policies.rules import checked_actions
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError
from prosumer_env.rl.envs import METADATA, checked_render_mode, picture
from prosumer_env.rl.episode import Episode
from prosumer_env.rl.seeding import OwnGenerator, warn_of_options
from prosumer_env.rl.shaping import Ledger
from prosumer_env.rl.spaces import action_box, observation_box


class ProsumersVecEnv(OwnGenerator, VecEnv):
    """The Stable-Baselines3 environment that `vec_env` returns.

    Its sub-environments share one market, so they start, end and are seeded together.

    Examples
    --------
    >>> import numpy as np
    >>> from prosumer_env import vec_env
    >>> env = vec_env(days=1, split=0.001)
    >>> idle = np.zeros((len(env.reset()), 1))
    >>> [hour for hour in range(24) if env.step(idle)[2].all()]
    [23]
    """

    def __init__(
        self,
        start: Callable[[int], Episode],
        seed: int | None = None,
        render_mode: str | None = None,
    ) -> None:
        OwnGenerator.__init__(self)
        self._own_attributes: dict[str, dict[int, Any]] = {}
        self._start, self.render_mode = start, checked_render_mode(render_mode)
        self._episode = start(seed or 0)
        self.hours_played = 0
        """The number of hours stepped, over all episodes."""
        VecEnv.__init__(self, self._episode.count, observation_box(), action_box())
        self.metadata, self._seeds[0] = dict(METADATA), seed

    def reset(self) -> Array:
        warn_of_options(next(filter(None, self._options), None))
        self._episode = self._start(self._episode_seed(self._seeds[0]))
        self._reset_seeds()
        self._reset_options()
        return self._episode.observations()

    def step_async(self, actions: Array) -> None:
        self._actions = checked_actions(actions, (self.num_envs, 1))[:, 0]

    def step_wait(self) -> VecEnvStepReturn:
        outcome, ended = self._episode.step(self._actions), self._episode.run.finished
        observations, infos = self._episode.observations(), outcome.infos()
        self.hours_played += 1
        for info in infos:
            info["TimeLimit.truncated"] = ended
        if ended:
            for info, observation in zip(infos, observations, strict=True):
                info["terminal_observation"] = observation
            self._episode = self._start(self._episode_seed(None))
            observations = self._episode.observations()
        return observations, outcome.reward.astype(np.float32), np.full(self.num_envs, ended), infos

    def render(self, mode: str | None = None) -> Any:
        if mode not in (None, self.render_mode):
            warnings.warn(
                f"This vec_env has render_mode={self.render_mode!r}, and cannot render as "
                f"{mode!r}. Make it with render_mode='rgb_array', and call render().",
                stacklevel=2,
            )
            return None
        return picture(self._episode.today, self._episode.run.time, self.render_mode)

    def get_images(self) -> Sequence[Array | None]:
        return [self.render()] * self.num_envs

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        own = self._own_attributes.get(attr_name, {})
        return [own[i] if i in own else getattr(self, attr_name) for i in self._chosen(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        chosen = self._chosen(indices)
        if attr_name == "render_mode":
            checked_render_mode(value)
        if len(set(chosen)) == self.num_envs:
            self._own_attributes.pop(attr_name, None)
            setattr(self, attr_name, value)
        elif attr_name in ("render_mode", "np_random", "observation_space", "action_space"):
            raise InputError(
                f"Prosumers share one market, and so one {attr_name}. Set it without indices."
            )
        else:
            self._own_attributes.setdefault(attr_name, {}).update(dict.fromkeys(chosen, value))

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name != "render":
            raise InputError(
                f"Prosumers share one market, so they have no {method_name}() of their own. "
                "Call it on the vector environment."
            )
        return [self.render(*args, **kwargs)] * len(self._chosen(indices))

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._chosen(indices)]

    def _chosen(self, indices: VecEnvIndices) -> list[int]:
        everyone = range(self.num_envs)
        return [everyone[index] for index in self._get_indices(indices)]


class VecShapedReward(VecEnvWrapper):
    """`shape_reward` for a `VecEnv`. `scale` is one number, or one for each prosumer.

    Unless it settles, it pays the prosumers of one market as price-takers. Each barely moves the
    bill for its own load, whose swings would drown what its battery earns.
    """

    def __init__(self, venv: VecEnv, scale: float | Array = 1.0, settle: bool = False) -> None:
        super().__init__(venv)
        self._scale, self._ledger = scale, Ledger(settle)
        inner = venv.unwrapped
        self._market = inner if isinstance(inner, ProsumersVecEnv) and not settle else None
        self._hours_before = 0

    def reset(self) -> Any:
        self._ledger.clear()
        return self.venv.reset()

    def step_async(self, actions: Array) -> None:
        if self._market is not None:
            self._hours_before = self._market.hours_played
        self.venv.step_async(actions)

    def step_wait(self) -> VecEnvStepReturn:
        observations, _, ended, infos = self.venv.step_wait()
        if self._market is None:
            due = self._ledger.pay_each(infos, np.asarray(ended, bool))
        elif self._market.hours_played == self._hours_before + 1:
            due = np.array([info["battery_profit"] + info["stored_value"] for info in infos])
        else:
            raise InputError(
                "A wrapper inside shape_reward repeats actions, so only its last step would be "
                "paid. Call shape_reward first and put that wrapper around it, or pass settle=True."
            )
        return observations, (due * self._scale).astype(np.float32), ended, infos
