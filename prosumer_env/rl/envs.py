"""The three Gymnasium environments of one market."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from prosumer_agents.battery.policies.rules import checked_actions
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError
from prosumer_env.rl.episode import ENDED, MONEY_KEYS, NOT_BEGUN, Episode, Stage
from prosumer_env.rl.seeding import Seeds, warn_of_options
from prosumer_env.rl.spaces import action_box as action_box
from prosumer_env.rl.spaces import box as box
from prosumer_env.rl.spaces import observation_box, state_box
from prosumer_env.rl.spec import DescribesItself, Overrides, ScenarioOrTable, changed_scenario
from prosumer_env.rl.takers import PriceTakers

METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 6}

Step = tuple[Array, float, bool, bool, dict[str, Any]]


def checked_render_mode(render_mode: str | None) -> str | None:
    if render_mode not in (None, "rgb_array"):
        raise InputError(f"render_mode '{render_mode}' is unknown. Use 'rgb_array' or None.")
    return render_mode


def picture(today: Sequence[tuple[float, float]], time: int, render_mode: str | None) -> Any:
    if render_mode is None:
        return None
    from prosumer_env.rl.render import draw_day

    return draw_day(today, time)


class _OneController(DescribesItself, gymnasium.Env[Array, Array]):
    """One learner, who earns the sum of the commanded batteries' rewards."""

    metadata: ClassVar[dict[str, Any]] = METADATA  # type: ignore[misc]
    action_space: Box

    def __init__(self, stage: Stage, render_mode: str | None) -> None:
        self.render_mode = checked_render_mode(render_mode)
        self._stage, self._seeds = stage, Seeds()
        self._episode_steps = stage.scenario.calendar.steps
        self.observation_space, self.action_space = observation_box(), action_box()

    @abstractmethod
    def _begin(self, seed: int) -> Array:
        """Start an episode, and return its first observation."""

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        warn_of_options(options)
        return self._begin(self._seeds.take(seed, self.np_random)), {}


class _InLiveMarket(_OneController):
    _episode: Episode | None = None

    @abstractmethod
    def _start(self, seed: int) -> Episode: ...

    @abstractmethod
    def _observe(self, episode: Episode) -> Array: ...

    def _begin(self, seed: int) -> Array:
        self._episode = self._start(seed)
        return self._observe(self._episode)

    def step(self, action: Array) -> Step:
        episode = self._episode
        if episode is None:
            raise InputError(NOT_BEGUN)
        actions = checked_actions(action, self.action_space.shape)
        outcome = episode.step(np.broadcast_to(actions, episode.count))
        reward, *money = (float(column.sum()) for column in outcome[1:])
        info = {"lmp": outcome.lmp, **dict(zip(MONEY_KEYS, money, strict=True))}
        return self._observe(episode), reward, False, episode.run.finished, info

    def render(self) -> Any:
        episode = self._episode
        return episode and picture(episode.today, episode.run.time, self.render_mode)


class MarketEnv(_InLiveMarket):
    """`Market-v0`: one learner commands every battery of the market, with one action for each.

    A step is an hour, and an episode is truncated after the scenario's `days`. An action is a share
    of the power limit, from -1 (discharge) to 1 (charge), as [battery]. The observation is the
    state of the whole market. The reward, in dollars, is summed over the batteries:

        reward = −(buy·max(x, 0) + sell·min(x, 0) + daily charge/24 + wear)

    Here x is the home's meter reading. At wholesale prices this is −LMP·x, the reward of Feng and
    Liu (2024). `info` holds `lmp` in $/MWh as [bus], and `battery_profit`, `stored_value`,
    `total_gain` and `potential` in dollars.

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

    def __init__(
        self,
        scenario: ScenarioOrTable = "ieee14",
        render_mode: str | None = None,
        *,
        overrides: Overrides = None,
        **changes: object,
    ) -> None:
        super().__init__(Stage(changed_scenario(scenario, overrides, changes)), render_mode)
        model = self._stage.study.model
        self.action_space = action_box(sum(owners.count for owners in model.owners))
        self.observation_space = state_box(model)

    def _start(self, seed: int) -> Episode:
        return self._stage.market(seed)

    def _observe(self, episode: Episode) -> Array:
        return episode.state()


class AggregatorEnv(_InLiveMarket):
    """`Aggregator-v0`: one bus's fleet under one action, large enough to move the price.

    The action has shape (1,), and the observation is the mean of the fleet's. All other batteries
    keep the scenario's agents. The reward, `info` and errors are as in `MarketEnv`.

    Parameters
    ----------
    scenario
        A name, a path or a `Scenario`, of prosumers with batteries.
    render_mode
        `"rgb_array"` makes `render()` draw the day so far.
    population, bus
        The fleet's population by name, and its bus by number. The default is the first of each.
    overrides
        Changes to the scenario by dotted key, as in `load_scenario`.
    **changes
        Changes to the scenario's top-level fields, such as `days` or `split`.

    Examples
    --------
    >>> import gymnasium, prosumer_env
    >>> env = gymnasium.make("prosumer_env/Aggregator-v0", bus=3, days=1, split=0.001)
    >>> env.reset(seed=0)[0].shape
    (31,)
    """

    def __init__(
        self,
        scenario: ScenarioOrTable = "ieee14",
        render_mode: str | None = None,
        *,
        population: str | None = None,
        bus: int | None = None,
        overrides: Overrides = None,
        **changes: object,
    ) -> None:
        super().__init__(Stage(changed_scenario(scenario, overrides, changes)), render_mode)
        self._place = population, bus
        self._start(0)  # A wrong population or bus should fail in `make`, and not in `reset`.

    def _start(self, seed: int) -> Episode:
        return self._stage.fleet(seed, *self._place)

    def _observe(self, episode: Episode) -> Array:
        return episode.mean_observation()


class ProsumerEnv(_OneController):
    """`Prosumer-v0`: the first prosumer of a fleet, as a price-taker at the equilibrium's prices.

    The equilibrium is solved when the environment is made. The action has shape (1,), and the
    observation (31,). The reward, `info` and errors are as in `MarketEnv`.

    Parameters
    ----------
    scenario
        A name, a path or a `Scenario`, of prosumers with batteries.
    render_mode
        `"rgb_array"` makes `render()` draw the day so far.
    population, bus
        The fleet's population by name, and its bus by number. The default is the first of each.
    overrides
        Changes to the scenario by dotted key, as in `load_scenario`.
    **changes
        Changes to the scenario's top-level fields, such as `days` or `split`.

    Examples
    --------
    An idle hour makes no profit, and an hour of charging costs money.

    >>> import gymnasium, prosumer_env
    >>> env = gymnasium.make("prosumer_env/Prosumer-v0", days=1)
    >>> observation, info = env.reset(seed=0)
    >>> env.step([0.0])[4]["battery_profit"], env.step([1.0])[4]["battery_profit"] < 0
    (0.0, True)
    """

    def __init__(
        self,
        scenario: ScenarioOrTable = "ieee14",
        render_mode: str | None = None,
        *,
        population: str | None = None,
        bus: int | None = None,
        overrides: Overrides = None,
        **changes: object,
    ) -> None:
        super().__init__(Stage(changed_scenario(scenario, overrides, changes)), render_mode)
        self._taker = PriceTakers(self._stage, 1, population, bus)
        self._begun = False

    def _begin(self, seed: int) -> Array:
        self._taker.start(0, seed)
        self._begun = True
        return self._taker.observations()[0]

    def step(self, action: Array) -> Step:
        taker = self._taker
        hour = taker.time.item()
        if not self._begun or hour == taker.steps:
            raise InputError(ENDED if self._begun else NOT_BEGUN)
        reward, *money = taker.step(checked_actions(action, (1,))).ravel().tolist()
        info = dict(zip(MONEY_KEYS, money, strict=True), lmp=taker.lmp(hour))
        return taker.observations()[0], reward, False, hour + 1 == taker.steps, info

    def render(self) -> Any:
        if not self._begun:
            return None
        return picture(self._taker.today(0), self._taker.time.item(), self.render_mode)
