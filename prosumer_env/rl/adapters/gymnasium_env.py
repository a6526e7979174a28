"""The adapter from a `Batch` to a single Gymnasium environment."""

from collections.abc import Callable

import gymnasium

from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError
from prosumer_env.rl.adapters.spec import DescribesItself
from prosumer_env.rl.batches.base import (
    ENDED,
    METADATA,
    NOT_BEGUN,
    Batch,
    Info,
    checked_render_mode,
    flat_actions,
)
from prosumer_env.rl.batches.seeds import BatchSeeds


class BatchEnv(DescribesItself, gymnasium.Env[Array, Array]):
    """A Gymnasium environment that plays a batch of one episode. Subclasses set `make_batch`."""

    metadata = METADATA
    make_batch: Callable[..., Batch]
    """The function that builds the batch from its size and the environment's arguments."""

    def __init__(self, render_mode: str | None = None, **arguments: object) -> None:
        self.render_mode = checked_render_mode(render_mode)
        batch = self.batch = self.make_batch(1, **arguments)
        self.observation_space, self.action_space = batch.observation_space, batch.action_space
        self.has_true_end, self._episode_steps = batch.has_true_end, batch.hours
        self._sources, self._shape = BatchSeeds(1), batch.action_space.shape
        self._hours_left: int | None = None
        self._episode: Info = {}
        """What `reset` told of the episode. Each step repeats it, as TorchRL needs."""

    def reset(
        self, *, seed: int | None = None, options: dict[str, object] | None = None
    ) -> tuple[Array, Info]:
        chosen = self.batch.checked_options(options or {})
        super().reset(seed=seed)
        info = self.batch.start(self._sources.of(self.np_random, {0: seed}), chosen)
        self._hours_left = self.batch.hours
        self._episode = {key: values.item() for key, values in info.items()}
        return self.batch.observe()[0], dict(self._episode)

    def step(self, action: Array) -> tuple[Array, float, bool, bool, Info]:
        if not self._hours_left:
            raise InputError(NOT_BEGUN if self._hours_left is None else ENDED)
        batch = self.batch
        observations, paid, arrays = batch.step(flat_actions(action, self._shape))
        reward, *numbers = paid.ravel().tolist()
        info = dict(zip(batch.keys, numbers, strict=True), **self._episode)
        for key, rows in arrays.items():
            info[key] = rows[0]
        self._hours_left -= 1
        if self._hours_left:
            return observations[0], reward, False, False, info
        return observations[0], reward, batch.terminates, not batch.terminates, info

    def render(self) -> Array | None:
        has_picture = self.render_mode and self._hours_left is not None
        return self.batch.picture(0) if has_picture else None
