"""The public way into `Home-v0`'s Stable-Baselines3 form, which is imported only when used."""

from typing import TYPE_CHECKING

from prosumer_env.errors import require_extra
from prosumer_env.registration import HOMES_SCENARIO
from prosumer_env.rl.home_batch import HomeBatch, open_task
from prosumer_env.rl.spec import Overrides, ScenarioOrTable, changed_scenario

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv


def home_vec_env(
    num_envs: int = 256,
    scenario: ScenarioOrTable = HOMES_SCENARIO,
    weeks: str = "train",
    *,
    prices: str = "without-storage",
    action: str = "power",
    overrides: Overrides = None,
    **changes: object,
) -> "VecEnv":
    """`num_envs` copies of `Home-v0` as one Stable-Baselines3 `VecEnv`, stepped in one kernel.

    The other arguments are `Home-v0`'s. Observations are [home, feature], actions are [home, 1]
    from -1 to 1, and rewards are in dollars.

    >>> import prosumer_env
    >>> prosumer_env.home_vec_env(8).reset().shape
    (8, 55)
    """
    require_extra("rl", "home_vec_env", "stable_baselines3")
    from prosumer_env.rl.home_sb3 import HomesVecEnv

    task = open_task(changed_scenario(scenario, overrides, changes), prices)
    return HomesVecEnv(HomeBatch(task, weeks, num_envs, action), action)
