"""The adapter from a `Batch` to a Stable-Baselines3 `VecEnv`."""

import warnings
from collections.abc import Sequence

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
    tile_images,
)

from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError
from prosumer_env.rl.batches.base import (
    METADATA,
    NOT_BEGUN,
    Batch,
    Columns,
    checked_render_mode,
    flat_actions,
    infos_of,
)
from prosumer_env.rl.batches.seeds import BatchSeeds, OwnGenerator
from prosumer_env.rl.shaping import ShapingTotals

_SHARED = "render_mode", "np_random", "observation_space", "action_space"


class BatchVecEnv(OwnGenerator, VecEnv):
    """A Stable-Baselines3 `VecEnv` with a sub-environment for each learner of a batch.

    All its episodes start and end together. Episode i takes the i-th seed.

    Examples
    --------
    >>> import numpy as np
    >>> from prosumer_env import vec_env
    >>> env = vec_env(days=1, split=0.001)
    >>> idle = np.zeros((len(env.reset()), 1))
    >>> [hour for hour in range(24) if env.step(idle)[2].all()]
    [23]
    """

    def __init__(self, batch: Batch, render_mode: str | None = None) -> None:
        self.batch, self.render_mode = batch, checked_render_mode(render_mode)
        self.has_true_end, self._sources = batch.has_true_end, BatchSeeds(batch.size)
        self._own_attributes: dict[str, dict[int, object]] = {}
        self._hours_left = self.hours_played = 0
        """The number of hours stepped, over all episodes."""
        super().__init__(batch.size * batch.learners, batch.observation_space, batch.action_space)
        self.metadata.update(METADATA)

    def reset(self) -> Array:
        batch, options = self.batch, {}
        for row, given in enumerate(self._options):
            if given and row // batch.learners not in options:
                options[row // batch.learners] = batch.checked_options(given)
        observations = self._start(self._seeds[: batch.size], options)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = flat_actions(actions, (self.num_envs, 1))

    def step_wait(self) -> VecEnvStepReturn:
        if not self._hours_left:
            raise InputError(NOT_BEGUN)
        observations, paid, arrays = self.batch.step(self._actions)
        self._hours_left, self.hours_played = self._hours_left - 1, self.hours_played + 1
        infos, ended = infos_of(self.batch, paid, arrays), not self._hours_left
        is_truncated = ended and not self.batch.terminates
        for info, episode in zip(infos, self.reset_infos, strict=True):
            info |= episode
            info["TimeLimit.truncated"] = is_truncated
        if ended:
            for info, observation in zip(infos, observations, strict=True):
                info["terminal_observation"] = observation
            observations = self._start([None] * self.batch.size, {})
        return observations, paid[0].astype(np.float32), np.full(self.num_envs, ended), infos

    def render(self, mode: str | None = None) -> Array | None:
        if mode not in (None, self.render_mode):
            warnings.warn(
                f"This environment has render_mode={self.render_mode!r}, and cannot render as "
                f"{mode!r}. Make it with render_mode='rgb_array', and call render().",
                stacklevel=2,
            )
            return None
        pictures = [each for each in self.get_images()[:: self.batch.learners] if each is not None]
        return tile_images(pictures) if pictures else None

    def get_images(self) -> Sequence[Array | None]:
        batch, has_pictures = self.batch, self.render_mode and self._hours_left
        pictures = [batch.picture(place) if has_pictures else None for place in range(batch.size)]
        return [picture for picture in pictures for _ in range(batch.learners)]

    def close(self) -> None:
        """Do nothing, since there is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[object]:
        own = self._own_attributes.get(attr_name, {})
        return [own[i] if i in own else getattr(self, attr_name) for i in self._chosen(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        chosen = self._chosen(indices)
        if attr_name == "render_mode":
            checked_render_mode(value)
        if len(set(chosen)) == self.num_envs:
            self._own_attributes.pop(attr_name, None)
            setattr(self, attr_name, value)
        elif attr_name in _SHARED:
            raise InputError(
                f"The learners are stepped as one, and share {attr_name}. Set it without indices."
            )
        else:
            self._own_attributes.setdefault(attr_name, {}).update(dict.fromkeys(chosen, value))

    def env_method(
        self, method_name: str, *args: object, indices: VecEnvIndices = None, **kwargs: object
    ) -> list[Array | None]:
        if method_name != "render":
            raise InputError(
                f"The learners are stepped as one, so they have no {method_name}() of their own. "
                "Call it on the vector environment."
            )
        pictures = self.get_images()
        return [pictures[index] for index in self._chosen(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._chosen(indices)]

    def _start(self, seeds: Sequence[int | None], options: dict[int, Columns]) -> Array:
        batch = self.batch
        sources = self._sources.of(self._seeded(seeds[0]), dict(enumerate(seeds)))
        groups = [({place: sources.pop(place)}, own) for place, own in options.items()]
        for places, own in [*groups, (sources, {})] if sources else groups:
            started = {key: values.tolist() for key, values in batch.start(places, own).items()}
            for index, place in enumerate(places):
                for row in range(place * batch.learners, (place + 1) * batch.learners):
                    self.reset_infos[row] = {key: each[index] for key, each in started.items()}
        self._hours_left = batch.hours
        return batch.observe()

    def _chosen(self, indices: VecEnvIndices) -> list[int]:
        everyone = range(self.num_envs)
        return [everyone[index] for index in self._get_indices(indices)]


class VecShapedReward(VecEnvWrapper):
    """The wrapper that `shape_reward` gives a Stable-Baselines3 `VecEnv`.

    To `settle` is to take back, as an episode ends, the credit for the energy left in store. By
    default it settles only if the environment `has_true_end`.

    Unless it settles, it pays the prosumers of one market as price-takers. Each barely moves the
    bill for its own load, whose swings would drown what its battery earns.
    """

    def __init__(
        self, venv: VecEnv, scale: float | Array = 1.0, settle: bool | None = None
    ) -> None:
        super().__init__(venv)
        inner = venv.unwrapped
        if settle is None:
            settle = inner.has_attr("has_true_end") and all(inner.get_attr("has_true_end"))
        self._scale, self._totals, self._hours_before = scale, ShapingTotals(settle), 0
        self._market: BatchVecEnv | None = None
        if isinstance(inner, BatchVecEnv) and not (settle or inner.has_true_end):
            self._market = inner

    def reset(self) -> VecEnvObs:
        self._totals.clear()
        return self.venv.reset()

    def step_async(self, actions: Array) -> None:
        if self._market is not None:
            self._hours_before = self._market.hours_played
        self.venv.step_async(actions)

    def step_wait(self) -> VecEnvStepReturn:
        observations, _, ended, infos = self.venv.step_wait()
        if self._market is None:
            due = self._totals.pay_each(infos, np.asarray(ended, bool))
        elif self._market.hours_played == self._hours_before + 1:
            due = np.array([info["battery_profit"] + info["stored_value"] for info in infos])
        else:
            raise InputError(
                "A wrapper inside shape_reward repeats actions, so only its last step would be "
                "paid. Call shape_reward first and put that wrapper around it, or pass settle=True."
            )
        return observations, (due * self._scale).astype(np.float32), ended, infos
