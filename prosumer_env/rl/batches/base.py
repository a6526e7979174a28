"""The one protocol between what is played and the libraries that play it."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from prosumer_agents.battery.policies.rules import checked_actions
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError
from prosumer_env.rl.batches.seeds import EpisodeSeeds

NOT_BEGUN = "The episode has not begun. Call reset() before you step."
ENDED = "The episode has ended. Call reset() before you step again."
MONEY_KEYS = ("battery_profit", "stored_value", "total_gain", "potential")
"""The keys of `info` that hold dollars."""

Columns = dict[str, Array]
"""Arrays by name, each with an entry for every row or for every place."""
Info = dict[str, float | Array]
Options = Mapping[str, object]
Hour = tuple[Array, Array, Columns]
"""What one step of a batch returns, in three parts.

They are the observations; the reward and then each of `Batch.keys`, as [number, row]; and those
entries of `info` that are arrays.
"""


class Batch(ABC):
    """Copies of an environment side by side, each at an hour of its own episode.

    A copy's *place* is its index in the batch. Arrays have a row for each learner, copy by copy.
    Gymnasium takes a batch with one learner in each copy, and PettingZoo one with one copy.
    """

    size = 1
    """How many copies of the environment it holds."""
    learners = 1
    """How many learners each copy has."""
    hours: int
    observation_space: Box
    action_space: Box
    """One learner's actions, as `observation_space` is one learner's observations."""
    keys: tuple[str, ...] = MONEY_KEYS
    """The entries of `info` that are numbers."""
    has_true_end = False
    """Whether what is left in store at the end is worth nothing."""
    terminates = False
    """Whether that end is reported as `terminated`, and not as `truncated`."""

    def checked_options(self, options: Options) -> Columns:
        """Check `reset`'s options, and give each one's value for every copy."""
        if options:
            warnings.warn(
                f"reset() ignores its options ({', '.join(map(str, options))}): this environment "
                "has none. Change the scenario when you make it, as in days=5.",
                stacklevel=3,
            )
        return {}

    @abstractmethod
    def start(self, sources: Mapping[int, EpisodeSeeds], options: Columns) -> Columns:
        """Begin episodes in the places that `sources` names, and return their `info` in order."""

    @abstractmethod
    def observe(self) -> Array: ...

    @abstractmethod
    def step(self, actions: Array) -> Hour:
        """Play what `flat_actions` gives. What it returns for an ended place means nothing."""

    @abstractmethod
    def picture(self, place: int) -> Array: ...


class MultiAgentBatch(Batch):
    """A batch whose learners have names and a common state, as PettingZoo asks."""

    @abstractmethod
    def names(self) -> Sequence[str]: ...

    @abstractmethod
    def state_space(self) -> Box: ...

    @abstractmethod
    def state(self) -> Array: ...


def flat_actions(actions: object, shape: tuple[int, ...]) -> Array:
    """Flatten actions. For speed they may still hold NaN or be out of range, as `step` allows."""
    if type(actions) is np.ndarray and actions.shape == shape and actions.dtype.kind == "f":
        return actions.astype(float).ravel()
    return checked_actions(actions, shape).ravel()


def infos_of(batch: Batch, paid: Array, arrays: Columns) -> list[Info]:
    """Make an `info` for each learner, from what `Batch.step` returned."""
    keys = batch.keys
    infos: list[Info] = [dict(zip(keys, row, strict=True)) for row in paid[1:].T.tolist()]
    for key, rows in arrays.items():
        for info, row in zip(infos, rows, strict=True):
            info[key] = row
    return infos


def checked_size(num_envs: int) -> int:
    if not isinstance(num_envs, int | np.integer) or num_envs < 1:
        raise InputError(f"num_envs is {num_envs!r}. Give a whole number, 1 or more.")
    return int(num_envs)


def checked_render_mode(render_mode: object) -> str | None:
    if render_mode not in (None, "rgb_array"):
        raise InputError(f"render_mode '{render_mode}' is unknown. Use 'rgb_array' or None.")
    return None if render_mode is None else "rgb_array"


METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 6}
