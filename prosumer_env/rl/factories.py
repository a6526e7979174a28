"""The public ways into what needs Stable-Baselines3 or PettingZoo, imported only when used."""

import sys
from typing import TYPE_CHECKING, Any

import gymnasium

from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError, require_extra
from prosumer_env.rl.episode import Stage
from prosumer_env.rl.shaping import ShapedReward, VectorShapedReward
from prosumer_env.rl.spec import Overrides, changed_scenario
from prosumer_env.scenarios.loading import ScenarioLike

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv


def vec_env(
    scenario: ScenarioLike = "ieee14",
    render_mode: str | None = None,
    *,
    overrides: Overrides = None,
    **changes: object,
) -> "VecEnv":
    """A Stable-Baselines3 `VecEnv` in which each prosumer of one market is a sub-environment.

    `overrides` changes the scenario's fields by dotted key, and any other keyword changes the
    field of its name. Actions are [prosumer, 1], and rewards are in dollars.

    >>> vec_env(days=5, split=0.01).reset().shape
    (420, 31)
    """
    require_extra("rl", "vec_env", "stable_baselines3")
    from prosumer_env.rl.vector import ProsumersVecEnv

    stage = Stage(changed_scenario(scenario, overrides, changes))
    return ProsumersVecEnv(stage.market, None, render_mode)


def shape_reward(env: Any, scale: float | Array = 1.0, *, settle: bool | None = None) -> Any:
    """Wrap an environment so that it pays what its actions gain, in dollars times `scale`.

    It drops the part of the bill that no action changes, and credits stored energy at the mean
    price, so that charging is not punished at once and rewarded only hours later. `env` comes from
    `gymnasium.make`, `gymnasium.make_vec`, `vec_env` or `parallel_env`. For the last three, `scale`
    may hold one number for each learner.

    With `settle`, the last step takes that credit back, so an episode's shaped rewards add up to
    its money plus a constant. A learner that bootstraps past the end does better without. It is on
    by default, except for a Stable-Baselines3 `VecEnv`, whose learners all bootstrap.

    >>> import gymnasium
    >>> env = shape_reward(gymnasium.make("prosumer_env/Prosumer-v0"))
    >>> observation, info = env.reset(seed=0)
    >>> env.step([0.0])[1]
    0.0
    """
    settles = settle is None or settle
    if isinstance(env, gymnasium.Env):
        return ShapedReward(env, float(scale), settles)
    if isinstance(env, gymnasium.vector.VectorEnv):
        return VectorShapedReward(env, scale, settles)
    if _is_instance(env, "pettingzoo", "ParallelEnv"):
        from prosumer_env.rl.parallel_shaping import ParallelShapedReward

        return ParallelShapedReward(env, scale, settles)
    if _is_instance(env, "stable_baselines3.common.vec_env", "VecEnv"):
        from prosumer_env.rl.vector import VecShapedReward

        return VecShapedReward(env, scale, bool(settle))
    raise InputError(
        f"shape_reward cannot wrap a {type(env).__name__}. Give it what gymnasium.make, "
        "gymnasium.make_vec, vec_env or parallel_env returns, and convert that afterwards."
    )


def _is_instance(env: object, module: str, name: str) -> bool:
    """Without importing the module: if it is not loaded, nothing is an instance of its class."""
    return isinstance(env, getattr(sys.modules.get(module), name, ()))
