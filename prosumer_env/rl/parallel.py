"""Every prosumer as an agent of one PettingZoo environment."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

from gymnasium.spaces import Box
from pettingzoo import ParallelEnv

from prosumer_agents.battery.policies.rules import checked_actions
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError
from prosumer_env.rl.envs import METADATA, checked_render_mode, picture
from prosumer_env.rl.episode import Episode, Stage
from prosumer_env.rl.seeding import OwnGenerator, warn_of_options
from prosumer_env.rl.spaces import action_box, observation_box, state_box
from prosumer_env.rl.spec import Overrides, changed_scenario
from prosumer_env.scenarios.loading import ScenarioLike


class ProsumersParallelEnv(OwnGenerator, ParallelEnv):  # type: ignore[misc]
    """The PettingZoo environment that `parallel_env` returns.

    An agent's name gives its population, its bus and its index there.

    Examples
    --------
    >>> from prosumer_env import parallel_env
    >>> parallel_env(days=1, split=0.001).possible_agents[2:4]
    ['prosumers_bus1_2', 'prosumers_bus2_0']
    """

    metadata: ClassVar[dict[str, Any]] = {**METADATA, "name": "prosumers_v0"}

    def __init__(self, scenario: ScenarioLike, render_mode: str | None) -> None:
        super().__init__()
        self.render_mode = checked_render_mode(render_mode)
        self._stage = Stage(scenario)
        self._episode: Episode | None = None
        model = self._stage.study.model
        self.possible_agents = [
            f"{owners.fields.name}_bus{bus}_{index}"
            for owners in model.owners
            for bus in model.grid.buses[owners.homes.channels]
            for index in range(owners.homes.agents_per_bus)
        ]
        self.agents: list[str] = []
        self._spaces: dict[str, tuple[Box, Box]] = {}

    def observation_space(self, agent: str) -> Box:
        return self._spaces_of(agent)[0]

    def action_space(self, agent: str) -> Box:
        return self._spaces_of(agent)[1]

    @cached_property
    def state_space(self) -> Box:
        return state_box(self._stage.study.model)

    def state(self) -> Array:
        """The whole market, as `Market-v0` observes it."""
        if self._episode is None:
            raise InputError("The episode has not begun. Call reset() before state().")
        return self._episode.state()

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Array], dict[str, dict[str, Any]]]:
        warn_of_options(options)
        self._episode = self._stage.market(self._episode_seed(seed))
        self.agents = list(self.possible_agents)
        return self._by_agent(self._episode.observations()), {agent: {} for agent in self.agents}

    def step(self, actions: Mapping[str, Array]) -> tuple[dict[str, Any], ...]:
        episode = self._episode
        if episode is None or not self.agents:
            raise InputError(
                "The episode has ended or has not begun. Call reset() before you step."
            )
        for agent in sorted(set(self.agents) ^ set(actions), key=str):
            raise InputError(
                f"'{agent}' has no action or is no agent. Give one to each of `agents`."
            )
        outcome = episode.step([checked_actions(actions[agent], (1,))[0] for agent in self.agents])
        count, ended = episode.count, episode.run.finished
        if ended:
            self.agents = []
        columns = episode.observations(), outcome.reward.tolist(), [False] * count, [ended] * count
        return tuple(map(self._by_agent, (*columns, outcome.infos())))

    def render(self) -> Any:
        episode = self._episode
        return episode and picture(episode.today, episode.run.time, self.render_mode)

    def _by_agent(self, values: Any) -> dict[str, Any]:
        return dict(zip(self.possible_agents, values, strict=True))

    def _spaces_of(self, agent: str) -> tuple[Box, Box]:
        """Made on demand, since each agent's must be its own and there may be thousands."""
        if agent not in self._spaces:
            self._spaces[agent] = observation_box(), action_box()
        return self._spaces[agent]


def parallel_env(
    scenario: ScenarioLike = "ieee14",
    render_mode: str | None = None,
    *,
    overrides: Overrides = None,
    **changes: object,
) -> ProsumersParallelEnv:
    """Make a PettingZoo `ParallelEnv` in which each prosumer of one market is an agent.

    Each agent's action has shape (1,), from -1 (discharge) to 1 (charge). Its reward is its own
    term of `MarketEnv`'s, in dollars. `state()` gives `Market-v0`'s observation.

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
        If an argument is wrong.

    Examples
    --------
    >>> from prosumer_env import parallel_env
    >>> env = parallel_env(days=1, split=0.001)
    >>> observations, infos = env.reset(seed=0)
    >>> observations["prosumers_bus3_0"].shape, env.state() in env.state_space
    ((31,), True)
    """
    return ProsumersParallelEnv(changed_scenario(scenario, overrides, changes), render_mode)
