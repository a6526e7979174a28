"""`Home-v0` as one Gymnasium vector environment."""

from typing import Any, ClassVar

import numpy as np
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from prosumer_agents.battery.price_takers import REWARD
from prosumer_agents.calendar import WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError, suggest
from prosumer_env.registration import HOMES_SCENARIO
from prosumer_env.rl.benchmark.task import Episodes
from prosumer_env.rl.home_batch import (
    INFO_KEYS,
    HomeBatch,
    action_box,
    observation_box,
    open_task,
    refuse_rendering,
)
from prosumer_env.rl.spec import DescribesItself, Overrides, ScenarioOrTable, changed_scenario

Info = dict[str, Any]


class HomeVectorEnv(DescribesItself, VectorEnv[Array, Array, Array]):
    """It plays the episodes that a `SyncVectorEnv` of as many `Home-v0` would.

    Examples
    --------
    >>> import gymnasium, prosumer_env
    >>> homes = gymnasium.make_vec("prosumer_env/Home-v0", num_envs=8, days=28)
    >>> observations, info = homes.reset(seed=0)
    >>> observations.shape, homes.step(homes.action_space.sample())[1].shape
    ((8, 55), (8,))
    """

    metadata: ClassVar[Info] = {  # type: ignore[misc]
        "render_modes": [],
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioOrTable = HOMES_SCENARIO,
        weeks: str = "train",
        *,
        prices: str = "without-storage",
        action: str = "power",
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        max_episode_steps: int = WEEK_HOURS,
        render_mode: None = None,
        overrides: Overrides = None,
        **changes: object,
    ) -> None:
        refuse_rendering(render_mode)
        task = open_task(changed_scenario(scenario, overrides, changes), prices)
        self._mode = _checked_mode(autoreset_mode)
        vars(self)["metadata"] = self.metadata | {"autoreset_mode": self._mode}
        self._batch = HomeBatch(task, weeks, num_envs, action)
        if max_episode_steps > 0:  # Gymnasium takes -1 for no limit.
            self._batch.hours = min(max_episode_steps, WEEK_HOURS)
        self.num_envs, self._episode_steps = num_envs, self._batch.hours
        self.single_observation_space = observation_box()
        self.single_action_space = action_box(action)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._generators: list[np.random.Generator] = []
        self._parent: np.random.Generator | None = None
        self._waiting: Array | None = None
        """The homes whose week has ended and that have not been reset, if there are any."""

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: Info | None = None
    ) -> tuple[Array, Info]:
        chosen = dict(options or {})
        mask = self._checked_mask(chosen.pop("reset_mask", None))
        self._batch.drawn(np.zeros(self.num_envs), chosen)  # Bad options should change nothing.
        self._seed(seed, mask)
        info = self._start(mask, chosen)
        return self._batch.observations(), info

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, Info]:
        waiting, batch = self._waiting, self._batch
        if not self._generators or (waiting is not None and self._mode == AutoresetMode.DISABLED):
            raise InputError("Some homes have no episode under way. Call reset() before you step.")
        observations, paid, ended = batch.step(actions, (self.num_envs, 1))
        stepped = np.ones(self.num_envs, bool) if waiting is None else ~waiting
        money = dict(zip(INFO_KEYS, paid[1:], strict=True))
        info = _masked(money, stepped)
        truncated = batch.ended & stepped if ended else np.zeros(self.num_envs, bool)
        if ended and self._mode == AutoresetMode.SAME_STEP:
            waiting, finals = truncated, np.full(self.num_envs, None, object)
            for place in np.flatnonzero(truncated):
                finals[place] = observations[place]
            last = _masked({key: values * truncated for key, values in money.items()}, truncated)
            info = _masked({key: values * ~truncated for key, values in money.items()}, ~truncated)
            info |= _masked({"final_obs": finals, "final_info": last}, truncated)
        if waiting is not None:
            info |= self._start(waiting, {})
            observations = batch.observations()
        elif ended:
            self._waiting = truncated.copy()
        return observations, paid[REWARD], np.zeros(self.num_envs, bool), truncated, info

    def _start(self, mask: Array, options: Info) -> Info:
        draws = np.zeros(self.num_envs)
        draws[mask] = [self._generators[place].random() for place in np.flatnonzero(mask).tolist()]
        homes, weeks = self._batch.drawn(draws, options)
        self._batch.start(Episodes(homes[mask], weeks[mask]), mask)
        self._waiting = self._batch.ended if self._batch.ended.any() else None
        return _masked({"home": homes * mask, "week": weeks * mask}, mask)

    def _seed(self, seed: int | list[int | None] | None, mask: Array) -> None:
        """Home i takes seed + i. Homes with no seed of their own descend from `np_random`."""
        if isinstance(seed, list | tuple):
            seeds = list(seed)
            if len(seeds) != self.num_envs:
                raise InputError(f"There are {len(seeds)} seeds. Give one, or {self.num_envs}.")
        else:
            super().reset(seed=seed)
            seeds = [None if seed is None else seed + place for place in range(self.num_envs)]
        if self.np_random is not self._parent:
            self._parent = self.np_random
            if seed is None or not self._generators:
                self._generators = self._parent.spawn(self.num_envs)
        for place in np.flatnonzero(mask).tolist():
            if seeds[place] is not None:
                self._generators[place] = np_random(seeds[place])[0]

    def _checked_mask(self, mask: Array | None) -> Array:
        if mask is None:
            return np.ones(self.num_envs, bool)
        mask = np.asarray(mask)
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be an array of {self.num_envs} booleans.")
        if not (self._generators or mask.all()):
            raise InputError("The first reset must start every home. Leave reset_mask out.")
        return mask


def _masked(values: Info, mask: Array) -> Info:
    """Gymnasium's form of a vector's `info`, in which `_key` says which homes have `key`."""
    return values | {f"_{key}": mask.copy() for key in values} if mask.any() else {}


def _checked_mode(mode: str | AutoresetMode) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        hint = suggest(str(mode), [each.value for each in AutoresetMode])
        raise InputError(f"No autoreset_mode is named '{mode}'. {hint}") from None
