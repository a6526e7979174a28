"""`Home-v0`: one home for one week."""

from typing import Any, ClassVar

import gymnasium

from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError
from prosumer_env.rl.home_batch import (
    DEFAULT_SCENARIO,
    INFO_KEYS,
    HomeBatch,
    action_box,
    observation_box,
    open_task,
    refuse_rendering,
)
from prosumer_env.scenarios.loading import ScenarioLike


class HomeEnv(gymnasium.Env[Array, Array]):
    """A price-taker whose battery starts empty. The manual's page on the benchmark defines it."""

    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}  # type: ignore[misc]

    def __init__(
        self,
        scenario: ScenarioLike = DEFAULT_SCENARIO,
        weeks: str = "train",
        *,
        prices: str = "without-storage",
        action: str = "power",
        render_mode: None = None,
    ) -> None:
        refuse_rendering(render_mode)
        self._batch = HomeBatch(open_task(scenario, prices), weeks, 1, action)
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
