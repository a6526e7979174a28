"""The public ways into what needs Stable-Baselines3, which is imported only when it is used."""

from typing import TYPE_CHECKING, Any

import gymnasium

from prosumer_env.errors import require_extra
from prosumer_env.rl.episode import Stage
from prosumer_env.rl.shaping import ShapedReward
from prosumer_env.scenarios.loading import ScenarioLike

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv


def vec_env(scenario: ScenarioLike = "ieee14", render_mode: str | None = None) -> "VecEnv":
    """A Stable-Baselines3 `VecEnv` in which each prosumer of one market is a sub-environment."""
    require_extra("rl", "vec_env", "stable_baselines3")
    from prosumer_env.rl.vector import ProsumersVecEnv

    stage = Stage(scenario)
    return ProsumersVecEnv(stage.market, stage.scenario.seed, render_mode)


def shape_reward(env: Any, scale: float = 1.0) -> Any:
    """Wrap a Gymnasium environment or a `vec_env`, so that it pays only arbitrage, times `scale`.

    The shaped reward is `info["battery_profit"] + info["stored_value"]`.
    """
    if isinstance(env, gymnasium.Env):
        return ShapedReward(env, scale)
    from prosumer_env.rl.vector import VecShapedReward

    return VecShapedReward(env, scale)
