"""`Home-v0`: one home for one week."""

from typing import Any, ClassVar

import gymnasium

from prosumer_agents.calendar import WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError
from prosumer_env.registration import HOMES_SCENARIO
from prosumer_env.rl.home_batch import (
    INFO_KEYS,
    HomeBatch,
    action_box,
    observation_box,
    open_task,
    refuse_rendering,
)
from prosumer_env.rl.spec import DescribesItself, Overrides, ScenarioOrTable, changed_scenario


class HomeEnv(DescribesItself, gymnasium.Env[Array, Array]):
    """A price-taker whose battery starts empty, in a week drawn from `weeks`.

    `weeks` is `"train"`, `"validation"`, `"test"` or `"all"`, and `prices` is `"without-storage"`
    or `"equilibrium"`. An `action` from -1 to 1 is a share of the `"power"` limit, or else a
    `"departure"` from self-consumption. The reward is minus the hour's bill and wear, in dollars.
    `overrides` changes the scenario's fields by dotted key, and any other keyword changes the
    field of its name.

    >>> import gymnasium, prosumer_env
    >>> env = gymnasium.make("prosumer_env/Home-v0")
    >>> observation, info = env.reset(options={"home": 4, "week": 8})
    >>> observation.shape, info
    ((55,), {'home': 4, 'week': 8})
    """

    _episode_steps = WEEK_HOURS
    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}  # type: ignore[misc]

    def __init__(
        self,
        scenario: ScenarioOrTable = HOMES_SCENARIO,
        weeks: str = "train",
        *,
        prices: str = "without-storage",
        action: str = "power",
        render_mode: None = None,
        overrides: Overrides = None,
        **changes: object,
    ) -> None:
        refuse_rendering(render_mode)
        task = open_task(changed_scenario(scenario, overrides, changes), prices)
        self._batch = HomeBatch(task, weeks, 1, action)
        self.observation_space, self.action_space = observation_box(), action_box(action)
        self._running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        episode = self._batch.drawn([self.np_random.random()], options)
        self._batch.start(episode)
        self._running = True
        info = {"home": int(episode.homes[0]), "week": int(episode.weeks[0])}
        return self._batch.observations()[0], info

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise InputError("No episode is under way. Call reset() before you step.")
        observations, paid, ended = self._batch.step(action, (1,))
        reward, *amounts = paid.ravel().tolist()
        self._running, info = not ended, dict(zip(INFO_KEYS, amounts, strict=True))
        return observations[0], reward, False, ended > 0, info
