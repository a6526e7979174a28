"""Reward shaping for PettingZoo, which is imported only when it is used."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper

from prosumer_agents.contracts import Array
from prosumer_env.rl.shaping import Ledger


class ParallelShapedReward(BaseParallelWrapper):  # type: ignore[misc]
    """`shape_reward` for `parallel_env`, whose agents all start and end together."""

    def __init__(self, env: ParallelEnv, scale: float | Array = 1.0, settle: bool = True) -> None:
        super().__init__(env)
        self._scale, self._ledger = scale, Ledger(settle)

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        self._ledger.clear()
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Mapping[str, Array]) -> tuple[dict[str, Any], ...]:
        observations, _, terminated, truncated, infos = self.env.step(actions)
        agents = self.env.possible_agents
        ended = np.array([terminated[agent] or truncated[agent] for agent in agents])
        due = self._scale * self._ledger.pay_each([infos[agent] for agent in agents], ended)
        rewards = dict(zip(agents, due.tolist(), strict=True))
        return observations, rewards, terminated, truncated, infos
