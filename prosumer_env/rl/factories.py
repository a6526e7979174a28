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
    """Make a Stable-Baselines3 `VecEnv` with a sub-environment for each prosumer of one market.

    Actions are [prosumer, 1], from -1 (discharge) to 1 (charge). Each prosumer's reward is its own
    term of `MarketEnv`'s, in dollars.

    Parameters
    ----------
    scenario
        A name, a path or a `Scenario`, of prosumers with batteries.
    render_mode
        `"rgb_array"` makes `render()` draw the day so far.
    overrides
        Changes to the scenario by dotted key, as in `load_scenario`.
    **changes
        Changes to the scenario's top-level fields, such as `days` or `split`.

    Raises
    ------
    InputError
        If an argument is wrong, or the `rl` extra is missing.

    Examples
    --------
    >>> from prosumer_env import vec_env
    >>> vec_env(days=1, split=0.001).reset().shape
    (42, 31)
    """
    require_extra("rl", "vec_env", "stable_baselines3")
    from prosumer_env.rl.vector import ProsumersVecEnv

    stage = Stage(changed_scenario(scenario, overrides, changes))
    return ProsumersVecEnv(stage.market, None, render_mode)


def shape_reward(env: Any, scale: float | Array = 1.0, *, settle: bool | None = None) -> Any:
    """Wrap an environment so that its reward is only what its actions gain.

        shaped reward = scale·(Δ total_gain + Δ potential)

    Δ is the step's change in these entries of `info`, in dollars. `total_gain` leaves out the part
    of the bill that no action changes. `potential` values stored energy at the mean price, so that
    charging is not punished at once and rewarded only hours later. This shaping is this project's.

    Parameters
    ----------
    env
        From `gymnasium.make`, `gymnasium.make_vec`, `vec_env` or `parallel_env`.
    scale
        A factor on the reward. With several learners, it may hold one number for each.
    settle
        Whether the last step takes the potential back, so that an episode's shaped rewards add up
        to its money plus a constant. A learner that bootstraps past the end does better without. It
        is on by default, except for a Stable-Baselines3 `VecEnv`, whose learners all bootstrap.
        Without it, `vec_env`'s prosumers are paid as price-takers: `battery_profit + stored_value`.

    Returns
    -------
    Any
        A wrapper with the same interface as `env`.

    Raises
    ------
    InputError
        If `env` is of another kind.

    Examples
    --------
    An idle battery gains nothing, though its home still pays a bill.

    >>> import gymnasium
    >>> from prosumer_env import shape_reward
    >>> env = shape_reward(gymnasium.make("prosumer_env/Prosumer-v0", days=1))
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
