"""Reward shaping, as a wrapper, so that environments pay plain money."""

from collections.abc import Mapping
from typing import Any, SupportsFloat

import gymnasium

from prosumer_agents.contracts import Array


def shaped(info: Mapping[str, Any]) -> float:
    """The battery's profit plus the change in its stored value, which is a potential."""
    return float(info["battery_profit"] + info["stored_value"])


class ShapedReward(
    gymnasium.Wrapper[Array, Array, Array, Array], gymnasium.utils.RecordConstructorArgs
):
    """Pays only the arbitrage, times `scale`.

    It drops the bill for load and solar, which no action changes, and values stored energy at the
    mean price, so that charging is not punished at once and rewarded only hours later.
    """

    def __init__(self, env: gymnasium.Env[Array, Array], scale: float = 1.0) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, scale=scale)
        gymnasium.Wrapper.__init__(self, env)
        self._scale = scale

    def step(self, action: Array) -> tuple[Array, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, _, terminated, truncated, info = self.env.step(action)
        return observation, self._scale * shaped(info), terminated, truncated, info
