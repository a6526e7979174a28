"""The public ways into what needs Stable-Baselines3 or PettingZoo, imported only when used."""

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import gymnasium

from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError, require_extra
from prosumer_env.registration import CROWD_SCENARIO, HOMES_SCENARIO, VEHICLES_SCENARIO
from prosumer_env.rl.batches.base import Batch
from prosumer_env.rl.batches.crowd import Groups
from prosumer_env.rl.batches.home import Homes
from prosumer_env.rl.batches.market import Market
from prosumer_env.rl.batches.mean_field import live_batch
from prosumer_env.rl.shaping import ShapedReward, VectorShapedReward
from prosumer_env.rl.tasks.mean_field import AGENTS, open_mean_field
from prosumer_env.rl.tasks.runs import RunTask, ScenarioOrTable, changed_scenario
from prosumer_env.rl.tasks.weekly import Prices, WeeklyTask

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

    from prosumer_env.rl.adapters.petting_zoo import BatchParallelEnv

Overrides: TypeAlias = Mapping[str, object] | None


def vec_env(
    scenario: ScenarioOrTable = "ieee14",
    render_mode: str | None = None,
    *,
    overrides: Overrides = None,
    **changes: object,
) -> "VecEnv":
    """Make a Stable-Baselines3 `VecEnv` with a sub-environment for each prosumer of one market.

    Actions are [prosumer, 1], from -1 (discharge) to 1 (charge). Each prosumer's reward is its own
    term of `Market-v0`'s, in dollars.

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
    task = RunTask(changed_scenario(scenario, {"overrides": overrides, **changes}))
    return _as_vec_env("vec_env", Market(task), render_mode)


def parallel_env(
    scenario: ScenarioOrTable = "ieee14",
    render_mode: str | None = None,
    *,
    overrides: Overrides = None,
    **changes: object,
) -> "BatchParallelEnv":
    """Make a PettingZoo `ParallelEnv` in which each prosumer of one market is an agent.

    The arguments and the rewards are those of `vec_env`. Each agent's action has shape (1,).
    `state()` gives `Market-v0`'s observation.

    Examples
    --------
    >>> from prosumer_env import parallel_env
    >>> env = parallel_env(days=1, split=0.001)
    >>> observations, infos = env.reset(seed=0)
    >>> observations["prosumers_bus3_0"].shape, env.state() in env.state_space
    ((31,), True)
    """
    from prosumer_env.rl.adapters.petting_zoo import BatchParallelEnv

    task = RunTask(changed_scenario(scenario, {"overrides": overrides, **changes}))
    return BatchParallelEnv(Market(task), render_mode)


def home_vec_env(
    num_envs: int = 256,
    scenario: ScenarioOrTable = HOMES_SCENARIO,
    weeks: str = "train",
    *,
    prices: Prices = "without-storage",
    action: str = "power",
    terminate: bool = False,
    render_mode: str | None = None,
    overrides: Overrides = None,
    **changes: object,
) -> "VecEnv":
    """Make many copies of `Home-v0` as one Stable-Baselines3 `VecEnv`, stepped in one kernel.

    Observations are [home, feature], actions are [home, 1] from -1 to 1, and rewards are dollars.

    Parameters
    ----------
    num_envs
        The number of copies.
    scenario
        A name, a path or a `Scenario`, of homes with batteries.
    weeks
        Those that episodes are drawn from: `"train"`, `"validation"`, `"test"` or `"all"`.
    prices
        The LMPs `"without-storage"`, those of the `"equilibrium"`, or your own per MWh, as [hour]
        or [hour, bus] for the whole run. A day's or a week's are repeated.
    action
        Whether an action is a share of the `"power"` limit, or a `"departure"` from
        self-consumption.
    terminate
        Reports the week's end as `terminated` and not as `truncated`, so that a learner counts
        nothing after it.
    render_mode
        `"rgb_array"` makes `render()` draw the week so far.
    overrides
        Changes to the scenario by dotted key, as in `load_scenario`.
    **changes
        Changes to the scenario's top-level fields, such as `days`.

    Examples
    --------
    >>> import prosumer_env
    >>> prosumer_env.home_vec_env(8).reset().shape
    (8, 55)
    """
    task = WeeklyTask.open(changed_scenario(scenario, {"overrides": overrides, **changes}), prices)
    return _as_vec_env("home_vec_env", Homes(task, weeks, num_envs, action, terminate), render_mode)


def crowd_vec_env(
    markets: int = 32,
    scenario: ScenarioOrTable = CROWD_SCENARIO,
    weeks: str = "train",
    *,
    action: str = "power",
    render_mode: str | None = None,
    overrides: Overrides = None,
    **changes: object,
) -> "VecEnv":
    """Make `Crowd-v0` as a Stable-Baselines3 `VecEnv`, in which each group is a learner.

    It plays `markets` weeks at once, so it has a sub-environment for each group of each. A group is
    paid its own profit, in dollars, and `info["saving"]` is what its whole market saved. The other
    arguments are those of `home_vec_env`.

    Examples
    --------
    >>> import prosumer_env
    >>> prosumer_env.crowd_vec_env(2, days=63).reset().shape
    (22, 83)
    """
    loaded = changed_scenario(scenario, {"overrides": overrides, **changes})
    task = WeeklyTask.open(loaded, live=True)
    return _as_vec_env("crowd_vec_env", Groups(task, weeks, markets, action), render_mode)


def crowd_parallel_env(
    scenario: ScenarioOrTable = CROWD_SCENARIO,
    weeks: str = "train",
    *,
    action: str = "power",
    render_mode: str | None = None,
    overrides: Overrides = None,
    **changes: object,
) -> "BatchParallelEnv":
    """Make `crowd_vec_env`'s game as a PettingZoo `ParallelEnv`: an agent for each group.

    Examples
    --------
    >>> import prosumer_env
    >>> prosumer_env.crowd_parallel_env(days=63).possible_agents[:2]
    ['homes_bus2_0', 'homes_bus3_0']
    """
    from prosumer_env.rl.adapters.petting_zoo import BatchParallelEnv

    loaded = changed_scenario(scenario, {"overrides": overrides, **changes})
    return BatchParallelEnv(
        Groups(WeeklyTask.open(loaded, live=True), weeks, 1, action), render_mode
    )


def mean_field_vec_env(
    markets: int = 4,
    scenario: ScenarioOrTable = VEHICLES_SCENARIO,
    weeks: str = "train",
    *,
    agents: int = AGENTS,
    against: object = None,
    action: str = "power",
    render_mode: str | None = None,
    **changes: object,
) -> "VecEnv":
    """Make `MeanField-v0` as a Stable-Baselines3 `VecEnv`, in which each agent is a learner.

    An agent is paid the profit of all the devices that it stands for, in dollars. The arguments
    that are not listed here are those of `crowd_vec_env`, with `overrides` among the `changes`.

    Parameters
    ----------
    agents
        How many batteries and vehicles each episode draws to stand for the fleet.
    against
        A policy that the crowd plays, or a list of them, in equal shares. Each is a function of
        observations, a model or a saved file. The learners are then as many agents again, who
        have no weight in the market, and each is paid the profit of one device.

    Examples
    --------
    >>> import prosumer_env
    >>> prosumer_env.mean_field_vec_env(2, agents=16, days=63).reset().shape
    (32, 67)
    """
    task = open_mean_field(changed_scenario(scenario, changes), agents)
    batch = live_batch(task, weeks, markets, action, against)
    return _as_vec_env("mean_field_vec_env", batch, render_mode)


def mean_field_parallel_env(
    scenario: ScenarioOrTable = VEHICLES_SCENARIO,
    weeks: str = "train",
    *,
    agents: int = AGENTS,
    against: object = None,
    action: str = "power",
    render_mode: str | None = None,
    **changes: object,
) -> "BatchParallelEnv":
    """Make one market of `mean_field_vec_env` as a PettingZoo `ParallelEnv`.

    Examples
    --------
    >>> import prosumer_env
    >>> prosumer_env.mean_field_parallel_env(agents=6, days=63).possible_agents[:2]
    ['homes_0', 'drivers_0']
    """
    from prosumer_env.rl.adapters.petting_zoo import BatchParallelEnv

    task = open_mean_field(changed_scenario(scenario, changes), agents)
    return BatchParallelEnv(live_batch(task, weeks, 1, action, against), render_mode)


def shape_reward(env: Any, scale: float | Array = 1.0, *, settle: bool | None = None) -> Any:
    """Wrap an environment so that its reward is only what its actions gain.

        shaped reward = scale·(Δ total_gain + Δ potential)

    Δ is the step's change in these entries of `info`, in dollars. `total_gain` leaves out the part
    of the bill that no action changes. `potential` values stored energy at the mean price, so that
    charging is not punished at once and rewarded only hours later. This shaping is this project's.

    Parameters
    ----------
    env
        Any of this package's environments, in any library's form.
    scale
        A factor on the reward. With several learners, it may hold one number for each.
    settle
        Whether the last step takes the potential back, so that an episode's shaped rewards add up
        to its money plus a constant. A learner that bootstraps past the end does better without. It
        is on by default, except for a Stable-Baselines3 `VecEnv` whose episodes only run out of
        days, as those of `vec_env` and `Prosumer-v0` do. Without it, `vec_env`'s prosumers are paid
        as price-takers: `battery_profit + stored_value`.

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
        from prosumer_env.rl.adapters.petting_zoo import ParallelShapedReward

        return ParallelShapedReward(env, scale, settles)
    if _is_instance(env, "stable_baselines3.common.vec_env", "VecEnv"):
        from prosumer_env.rl.adapters.stable_baselines import VecShapedReward

        return VecShapedReward(env, scale, settle)
    raise InputError(
        f"shape_reward cannot wrap a {type(env).__name__}. Give it what gymnasium.make, "
        "gymnasium.make_vec, vec_env or parallel_env returns, and convert that afterwards."
    )


def _as_vec_env(name: str, batch: Batch, render_mode: str | None) -> "VecEnv":
    require_extra("rl", name, "stable_baselines3")
    from prosumer_env.rl.adapters.stable_baselines import BatchVecEnv

    return BatchVecEnv(batch, render_mode)


def _is_instance(env: object, module: str, name: str) -> bool:
    """Without importing the module: if it is not loaded, nothing is an instance of its class."""
    return isinstance(env, getattr(sys.modules.get(module), name, ()))
