"""`ProsumerBatch-v0` as one Gymnasium vector environment, whose copies step in one kernel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from prosumer_agents.battery.policies.rules import checked_actions
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError
from prosumer_env.rl.envs import METADATA, checked_render_mode, picture
from prosumer_env.rl.episode import MONEY_KEYS, NOT_BEGUN, Stage
from prosumer_env.rl.seeding import Seeds, warn_of_options
from prosumer_env.rl.spaces import action_box, observation_box
from prosumer_env.rl.spec import DescribesItself, Overrides, ScenarioOrTable, changed_scenario
from prosumer_env.rl.takers import PriceTakers


class ProsumerVectorEnv(DescribesItself, VectorEnv[Array, Array, Array]):
    """`ProsumerBatch-v0`: many independent copies of `Prosumer-v0`, stepped in one kernel.

    Make it with `gymnasium.make_vec`. It gives the same results as a `SyncVectorEnv`. Actions are
    [copy, 1], observations [copy, feature], and rewards [copy], in dollars. A copy whose episode
    has ended starts the next on the following step.

    Parameters
    ----------
    num_envs
        The number of copies.
    scenario
        A name, a path or a `Scenario`, of prosumers with batteries.
    render_mode
        `"rgb_array"` makes `render()` draw the day so far.
    population, bus
        The fleet's population by name, and its bus by number. The default is the first of each.
    max_episode_steps
        Truncates an episode after this many hours, if that is before the scenario's end.
    disable_env_checker
        Accepted from `make_vec`, and ignored.
    overrides
        Changes to the scenario by dotted key, as in `load_scenario`.
    **changes
        Changes to the scenario's top-level fields, such as `days` or `split`.

    Examples
    --------
    >>> import gymnasium, prosumer_env
    >>> envs = gymnasium.make_vec("prosumer_env/ProsumerBatch-v0", num_envs=64, days=1)
    >>> envs.reset(seed=0)[0].shape
    (64, 31)
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioOrTable = "ieee14",
        render_mode: str | None = None,
        *,
        population: str | None = None,
        bus: int | None = None,
        max_episode_steps: int | None = None,
        disable_env_checker: bool | None = None,  # `make_vec` passes it on; none is applied here.
        overrides: Overrides = None,
        **changes: object,
    ) -> None:
        if num_envs < 1:
            raise InputError(f"num_envs is {num_envs}. Give 1 or more.")
        self.metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
        self.num_envs, self.render_mode = num_envs, checked_render_mode(render_mode)
        stage = Stage(changed_scenario(scenario, overrides, changes))
        self._takers = PriceTakers(stage, num_envs, population, bus)
        self._episode_steps = self._takers.steps
        if max_episode_steps is not None and max_episode_steps > 0:
            self._episode_steps = min(max_episode_steps, self._takers.steps)
        self._seeds, self._begun = [Seeds() for _ in range(num_envs)], np.zeros(num_envs, bool)
        self.single_observation_space, self.single_action_space = observation_box(), action_box()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Array, dict[str, Any]]:
        """Copy i takes `seed` + i, or the i-th of a list. `options["reset_mask"]` picks copies."""
        others = dict(options or {})
        chosen = np.asarray(others.pop("reset_mask", np.ones(self.num_envs)), bool)
        seeds = self._each_copys(seed)
        if len(seeds) != self.num_envs or chosen.shape != (self.num_envs,):
            raise InputError(
                f"There are {self.num_envs} copies. Give a list of seeds, or a reset_mask, with "
                "one entry for each."
            )
        warn_of_options(others)
        if chosen.all() and None not in seeds:  # Else the other copies' chains must go on.
            super().reset(seed=seeds[0])
        for copy in np.flatnonzero(chosen).tolist():
            self._start(copy, seeds[copy])
        self._begun |= chosen
        return self._takers.observations(), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        if not self._begun.all():
            raise InputError(NOT_BEGUN)
        takers, checked = self._takers, checked_actions(actions, (self.num_envs, 1)).ravel()
        playing = takers.time < self._episode_steps
        ended = np.flatnonzero(~playing)
        takers.time[ended] = 0  # They step with the rest, and that step is thrown away.
        lmp, money = takers.lmp(takers.time), takers.step(checked)
        lmp[ended], money[:, ended] = 0, 0
        for copy in ended.tolist():
            self._start(copy, None)
        infos: dict[str, Any] = {}
        if len(ended) < self.num_envs:
            infos = {"lmp": lmp, **dict(zip(MONEY_KEYS, money[1:], strict=True))}
            infos |= {f"_{key}": playing.copy() for key in infos}
        terminated, truncated = np.zeros(self.num_envs, bool), takers.time == self._episode_steps
        return takers.observations(), money[0], terminated, truncated, infos

    def render(self) -> Any:
        return tuple(
            picture(self._takers.today(copy), time, self.render_mode)
            for copy, time in enumerate(self._takers.time.tolist())
        )

    def _each_copys(self, seed: int | Sequence[int | None] | None) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, int | np.integer):
            return list(range(seed, seed + self.num_envs))
        return [None if each is None else int(each) for each in seed]

    def _start(self, copy: int, seed: int | None) -> None:
        self._takers.start(copy, self._seeds[copy].take(seed, self.np_random))
