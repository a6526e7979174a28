"""The adapter from a `Batch` to a Gymnasium vector environment."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError, suggest
from prosumer_env.rl.adapters.spec import DescribesItself
from prosumer_env.rl.batches.base import METADATA, Batch, Columns, checked_render_mode, flat_actions
from prosumer_env.rl.batches.seeds import BatchSeeds

Infos: TypeAlias = dict[str, "Array | Infos"]


class BatchVectorEnv(DescribesItself, VectorEnv[Array, Array, Array]):
    """A Gymnasium vector environment that steps all its copies together, as one batch.

    It plays the same episodes as a `SyncVectorEnv` of single environments would, in any mode of
    autoreset. Subclasses set `make_batch`.
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    make_batch: Callable[..., Batch]
    """The function that builds the batch from its size and the environment's arguments."""

    def __init__(
        self,
        num_envs: int = 1,
        *,
        render_mode: str | None = None,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        disable_env_checker: bool | None = None,  # `make_vec` passes it on; none is applied here.
        **arguments: object,
    ) -> None:
        self.render_mode = checked_render_mode(render_mode)
        self.autoreset_mode = _mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        batch = self.batch = self.make_batch(num_envs, **arguments)
        self.num_envs, self._episode_steps = batch.size, batch.hours
        self._is_limited = 0 < (max_episode_steps or 0) < batch.hours  # -1 is no limit either.
        if max_episode_steps and self._is_limited:
            self._episode_steps = max_episode_steps
        self.single_observation_space = batch.observation_space
        self.single_action_space = batch.action_space
        self.observation_space = batch_space(batch.observation_space, batch.size)
        self.action_space = batch_space(batch.action_space, batch.size)
        self._sources, self._shape = BatchSeeds(batch.size), (batch.size, *batch.action_space.shape)
        self._clock, self._ends, self._next_end = 0, np.zeros(batch.size, np.int64), 0
        """The steps taken so far, the step at which each copy's episode ends, and the first end."""
        self._begun = False
        self._episodes: Columns = {}
        """What `reset` told of each copy's episode. Each step repeats it, as TorchRL needs."""

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, object] | None = None,
    ) -> tuple[Array, Infos]:
        """Start a new episode in every copy, or in those that `options["reset_mask"]` picks.

        Copy i is seeded with `seed` + i, or with the i-th entry if `seed` is a list.
        """
        others = dict(options or {})
        mask, seeds = self._checked_mask(others.pop("reset_mask", None)), self._copy_seeds(seed)
        chosen = self.batch.checked_options(others)
        given = {place: seeds[place] for place in np.flatnonzero(mask).tolist()}
        super().reset(seed=next((int(each) for each in given.values() if each is not None), None))
        self._start(mask, given, chosen)
        self._begun = True
        return self.batch.observe(), _masked(_only(self._episodes, mask), mask)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, Infos]:
        batch, is_waiting = self.batch, self._next_end <= self._clock
        if not self._begun or (is_waiting and self.autoreset_mode == AutoresetMode.DISABLED):
            raise InputError("Some copies have no episode under way. Call reset() before you step.")
        observations, paid, arrays = batch.step(flat_actions(actions, self._shape))
        playing, values = self._ends > self._clock, dict(zip(batch.keys, paid[1:], strict=True))
        values |= arrays | _copied(self._episodes)
        self._clock += 1
        ended, restarting = self._ends == self._clock, None
        if self.autoreset_mode is AutoresetMode.SAME_STEP and self._next_end == self._clock:
            finals = np.full(self.num_envs, None, object)
            for place in np.flatnonzero(ended):
                finals[place] = observations[place]
            last: Infos = {"final_obs": finals, "final_info": _masked(_only(values, ended), ended)}
            infos, restarting = _masked(_only(values, ~ended), ~ended) | _masked(last, ended), ended
        elif is_waiting:
            infos, restarting = _masked(_only(values, playing), playing), ~playing
            paid[0, restarting] = 0.0
        else:
            infos = {**values, **{f"_{key}": playing.copy() for key in values}}
        if restarting is not None:
            self._start(restarting, dict.fromkeys(np.flatnonzero(restarting).tolist()), {})
            infos |= _masked(_copied(self._episodes), np.ones(self.num_envs, bool))
            observations = batch.observe()
        if batch.terminates and not self._is_limited:
            return observations, paid[0], ended, np.zeros(self.num_envs, bool), infos
        return observations, paid[0], np.zeros(self.num_envs, bool), ended, infos

    def render(self) -> tuple[Array | None, ...]:  # type: ignore[override]
        has_pictures = self.render_mode and self._begun
        return tuple(self.batch.picture(i) if has_pictures else None for i in range(self.num_envs))

    def _start(self, mask: Array, seeds: Mapping[int, int | None], options: Columns) -> None:
        if not seeds:
            return
        started = self.batch.start(self._sources.of(self.np_random, seeds), options)
        self._ends[mask] = self._clock + self._episode_steps
        self._next_end = int(self._ends.min())
        for key, values in started.items():
            self._episodes.setdefault(key, np.zeros(self.num_envs, values.dtype))[mask] = values

    def _copy_seeds(self, seed: int | Sequence[int | None] | None) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, int | np.integer):
            return range(seed, seed + self.num_envs)
        if len(seed) != self.num_envs:
            raise InputError(
                f"There are {len(seed)} seeds for {self.num_envs} copies. Give one for each."
            )
        return seed

    def _checked_mask(self, given: object) -> Array:
        mask = np.ones(self.num_envs, bool) if given is None else np.asarray(given)
        if mask.shape != (self.num_envs,) or not np.isin(mask, (0, 1)).all():
            raise InputError(f"reset_mask must be an array of {self.num_envs} booleans.")
        if not (self._begun or mask.all()):
            raise InputError("The first reset must start every copy. Leave reset_mask out.")
        return mask.astype(bool)


def _copied(values: Columns) -> Columns:
    return {key: rows.copy() for key, rows in values.items()}


def _only(values: Columns, mask: Array) -> Columns:
    """Zero the values of the copies that `mask` leaves out."""
    return {key: np.where(mask, rows.T, 0).T for key, rows in values.items()}


def _masked(values: Mapping[str, Array | Infos], mask: Array) -> Infos:
    """Build Gymnasium's form of a vector's `info`, in which `_key` says which copies have `key`."""
    return {**values, **{f"_{key}": mask.copy() for key in values}} if mask.any() else {}


def _mode(mode: str | AutoresetMode) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        hint = suggest(str(mode), [each.value for each in AutoresetMode])
        raise InputError(f"No autoreset_mode is named '{mode}'. {hint}") from None
