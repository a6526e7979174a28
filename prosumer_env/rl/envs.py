"""The classes behind the Gymnasium ids. Saved specs name this module, so it must not move.

Each is an adapter and the function that makes its batch from the id's arguments. Every id takes
`scenario`, `render_mode`, `overrides`, and any of the scenario's top-level fields.
"""

from prosumer_env.registration import CROWD_SCENARIO, HOMES_SCENARIO, VEHICLES_SCENARIO
from prosumer_env.rl.adapters.gymnasium_env import BatchEnv
from prosumer_env.rl.adapters.gymnasium_vector import BatchVectorEnv
from prosumer_env.rl.batches.base import Batch
from prosumer_env.rl.batches.crowd import Crowd, Groups
from prosumer_env.rl.batches.home import Homes
from prosumer_env.rl.batches.market import Aggregator, WholeMarket
from prosumer_env.rl.batches.mean_field import live_batch
from prosumer_env.rl.batches.prosumer import Prosumers
from prosumer_env.rl.tasks.mean_field import AGENTS, open_mean_field
from prosumer_env.rl.tasks.runs import DEFAULT_SCENARIO, RunTask, ScenarioOrTable, changed_scenario
from prosumer_env.rl.tasks.weekly import PRICES, Prices, WeeklyTask


class MarketEnv(BatchEnv):
    """`Market-v0`: one learner commands every battery of the market, with one action for each.

    A step is an hour, and an episode is truncated after the scenario's `days`. An action is a share
    of the power limit, from -1 (discharge) to 1 (charge), as [battery]. The observation is the
    state of the whole market. The reward, in dollars, is summed over the batteries:

        reward = −(buy·max(x, 0) + sell·min(x, 0) + daily charge/24 + wear)

    Here x is the home's meter reading. At wholesale prices this is −LMP·x, the reward of Feng and
    Liu (2024). `info` holds `lmp` in $/MWh as [bus], and `battery_profit`, `stored_value`,
    `total_gain` and `potential` in dollars.

    Raises
    ------
    InputError
        If an argument is wrong, or `step` is called outside an episode.
    DeviceError
        From `step`, if an action has the wrong shape or holds NaN.

    Examples
    --------
    >>> import gymnasium, prosumer_env
    >>> env = gymnasium.make("prosumer_env/Market-v0", days=1, split=0.001)
    >>> env.action_space.shape, env.spec.max_episode_steps
    ((42,), 24)
    """

    @staticmethod
    def make_batch(
        size: int, /, scenario: ScenarioOrTable = DEFAULT_SCENARIO, **changes: object
    ) -> Batch:
        return WholeMarket(RunTask(changed_scenario(scenario, changes)))


class AggregatorEnv(BatchEnv):
    """`Aggregator-v0`: one bus's fleet under one action, large enough to move the price.

    `population` names the fleet's owners and `bus` numbers its bus. The default is the first of
    each. The action has shape (1,), and the observation is the mean of the fleet's. All other
    batteries keep the scenario's agents. The reward, `info` and errors are as in `Market-v0`.

    Examples
    --------
    >>> import gymnasium, prosumer_env
    >>> env = gymnasium.make("prosumer_env/Aggregator-v0", bus=3, days=1, split=0.001)
    >>> env.reset(seed=0)[0].shape
    (31,)
    """

    @staticmethod
    def make_batch(
        size: int,
        /,
        scenario: ScenarioOrTable = DEFAULT_SCENARIO,
        population: str | None = None,
        bus: int | None = None,
        **changes: object,
    ) -> Batch:
        return Aggregator(RunTask(changed_scenario(scenario, changes)), population, bus)


class ProsumerEnv(BatchEnv):
    """`Prosumer-v0`: the first prosumer of a fleet, as a price-taker at the equilibrium's prices.

    The equilibrium is solved when the environment is made. The arguments, the spaces, the reward
    and `info` are as in `Aggregator-v0`.

    Examples
    --------
    An idle hour makes no profit, and an hour of charging costs money.

    >>> import gymnasium, prosumer_env
    >>> env = gymnasium.make("prosumer_env/Prosumer-v0", days=1)
    >>> observation, info = env.reset(seed=0)
    >>> env.step([0.0])[4]["battery_profit"], env.step([1.0])[4]["battery_profit"] < 0
    (0.0, True)
    """

    @staticmethod
    def make_batch(
        size: int,
        /,
        scenario: ScenarioOrTable = DEFAULT_SCENARIO,
        population: str | None = None,
        bus: int | None = None,
        **changes: object,
    ) -> Batch:
        task = RunTask(changed_scenario(scenario, changes))
        return Prosumers(task, [task.first_owner(population, bus)], size)


class ProsumerVectorEnv(BatchVectorEnv):
    """`ProsumerBatch-v0`: many independent copies of `Prosumer-v0`, stepped in one kernel.

    Examples
    --------
    >>> import gymnasium, prosumer_env
    >>> envs = gymnasium.make_vec("prosumer_env/ProsumerBatch-v0", num_envs=64, days=1)
    >>> envs.reset(seed=0)[0].shape
    (64, 31)
    """

    make_batch = staticmethod(ProsumerEnv.make_batch)


class HomeEnv(BatchEnv):
    """`Home-v0`: a price-taker whose battery starts empty, in a week drawn from `weeks`.

    It takes the arguments of `home_vec_env`. The reward is minus the hour's bill and wear, in
    dollars.

    Examples
    --------
    >>> import gymnasium, prosumer_env
    >>> env = gymnasium.make("prosumer_env/Home-v0")
    >>> observation, info = env.reset(options={"home": 4, "week": 8})
    >>> observation.shape, info
    ((55,), {'home': 4, 'week': 8})
    """

    @staticmethod
    def make_batch(
        size: int,
        /,
        scenario: ScenarioOrTable = HOMES_SCENARIO,
        weeks: str = "train",
        prices: Prices = PRICES[0],
        action: str = "power",
        terminate: bool = False,
        **changes: object,
    ) -> Batch:
        task = WeeklyTask.open(changed_scenario(scenario, changes), prices)
        return Homes(task, weeks, size, action, terminate)


class HomeVectorEnv(BatchVectorEnv):
    """Many copies of `Home-v0`, stepped in one kernel.

    Examples
    --------
    >>> import gymnasium, prosumer_env
    >>> homes = gymnasium.make_vec("prosumer_env/Home-v0", num_envs=8, days=28)
    >>> observations, info = homes.reset(seed=0)
    >>> observations.shape, homes.step(homes.action_space.sample())[1].shape
    ((8, 55), (8,))
    """

    make_batch = staticmethod(HomeEnv.make_batch)


class CrowdEnv(BatchEnv):
    """`Crowd-v0`: every battery of a live market for one week, from empty.

    It takes the arguments of `crowd_vec_env`. Observations are [group, feature], and actions are
    [group]. The reward is the hour's saving in the cost of generation, in dollars, and
    `info["battery_profit"]` holds each group's profit.

    Examples
    --------
    >>> import gymnasium, numpy as np, prosumer_env
    >>> env = gymnasium.make("prosumer_env/Crowd-v0", days=63)
    >>> observations, info = env.reset(options={"week": 8})
    >>> observations.shape, env.step(np.ones(11))[1] < 0
    ((11, 83), True)
    """

    @staticmethod
    def make_batch(
        size: int,
        /,
        scenario: ScenarioOrTable = CROWD_SCENARIO,
        weeks: str = "train",
        action: str = "power",
        **changes: object,
    ) -> Batch:
        task = WeeklyTask.open(changed_scenario(scenario, changes), live=True)
        return Crowd(Groups(task, weeks, size, action))


class CrowdVectorEnv(BatchVectorEnv):
    """Many copies of `Crowd-v0`, whose markets clear in one call.

    Examples
    --------
    >>> import gymnasium, prosumer_env
    >>> gymnasium.make_vec("prosumer_env/Crowd-v0", num_envs=8, days=63).reset()[0].shape
    (8, 11, 83)
    """

    make_batch = staticmethod(CrowdEnv.make_batch)


class MeanFieldEnv(BatchEnv):
    """`MeanField-v0`: hundreds of drawn batteries and vehicles in a live market, for one week.

    It takes the arguments of `mean_field_vec_env`. Observations are [agent, feature], and actions
    are [agent]. The reward is the hour's saving in the cost of generation, in dollars. With
    `against`, it is the mean of the agents' own profits.

    Examples
    --------
    >>> import gymnasium, numpy as np, prosumer_env
    >>> env = gymnasium.make("prosumer_env/MeanField-v0", days=63)
    >>> observations, info = env.reset(seed=0, options={"week": 8})
    >>> observations.shape, env.step(np.ones(256))[1] < 0
    ((256, 67), True)
    """

    @staticmethod
    def make_batch(
        size: int,
        /,
        scenario: ScenarioOrTable = VEHICLES_SCENARIO,
        weeks: str = "train",
        agents: int = AGENTS,
        against: object = None,
        action: str = "power",
        **changes: object,
    ) -> Batch:
        task = open_mean_field(changed_scenario(scenario, changes), agents)
        return Crowd(live_batch(task, weeks, size, action, against))


class MeanFieldVectorEnv(BatchVectorEnv):
    """Many copies of `MeanField-v0`, whose markets clear in one call."""

    make_batch = staticmethod(MeanFieldEnv.make_batch)
