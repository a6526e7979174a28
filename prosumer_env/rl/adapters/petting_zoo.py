"""The adapter from a `MultiAgentBatch` to a PettingZoo parallel environment."""

import copy
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import ClassVar, TypeVar

import numpy as np
from gymnasium.spaces import Box
from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper

from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError
from prosumer_env.rl.batches.base import (
    METADATA,
    Columns,
    Info,
    MultiAgentBatch,
    Options,
    checked_render_mode,
    flat_actions,
    infos_of,
)
from prosumer_env.rl.batches.seeds import BatchSeeds, OwnGenerator
from prosumer_env.rl.shaping import ShapingTotals

Value = TypeVar("Value")
Start = tuple[dict[str, Array], dict[str, Info]]
Step = tuple[dict[str, Array], dict[str, float], dict[str, bool], dict[str, bool], dict[str, Info]]


class BatchParallelEnv(OwnGenerator, ParallelEnv):  # type: ignore[misc]
    """A PettingZoo environment that plays one episode, with an agent for each learner.

    An agent's name gives its population, its bus and its index there.

    Examples
    --------
    >>> from prosumer_env import parallel_env
    >>> parallel_env(days=1, split=0.001).possible_agents[2:4]
    ['prosumers_bus1_2', 'prosumers_bus2_0']
    """

    metadata: ClassVar[dict[str, object]] = {**METADATA, "name": "prosumers_v0"}

    def __init__(self, batch: MultiAgentBatch, render_mode: str | None = None) -> None:
        self.batch, self.render_mode = batch, checked_render_mode(render_mode)
        self.possible_agents, self.agents = list(batch.names()), list[str]()
        self._sources, self._spaces = BatchSeeds(1), dict[str, tuple[Box, Box]]()
        self._hours_left: int | None = None
        self._episode: Info = {}
        """What `reset` told of the episode. Each step repeats it."""
        self._last_paid: Array | None = None
        """The numbers of the last step, if that ended an episode."""

    def observation_space(self, agent: str) -> Box:
        return self._spaces_of(agent)[0]

    def action_space(self, agent: str) -> Box:
        return self._spaces_of(agent)[1]

    @cached_property
    def state_space(self) -> Box:
        return self.batch.state_space()

    def state(self) -> Array:
        """Return the global state, which is what the Gymnasium form of the same game observes."""
        if self._hours_left is None:
            raise InputError("The episode has not begun. Call reset() before state().")
        return self.batch.state()

    def reset(self, seed: int | None = None, options: Options | None = None) -> Start:
        chosen = self.batch.checked_options(options or {})
        started = self.batch.start(self._sources.of(self._seeded(seed), {0: seed}), chosen)
        self.agents, self._hours_left = list(self.possible_agents), self.batch.hours
        self._episode = {key: values.item() for key, values in started.items()}
        # TorchRL refuses a step's key that reset's `info` lacks, unless that is empty. SuperSuit
        # writes reset's `info` over the last step's, so zeros would erase that step's money.
        paid, self._last_paid = self._last_paid, None
        if paid is None or seed is not None:
            paid = np.zeros((1 + len(self.batch.keys), len(self.agents)))
        infos = self._infos(paid, {}) if started else {agent: {} for agent in self.agents}
        return self._by_agent(self.batch.observe()), infos

    def step(self, actions: Mapping[str, Array]) -> Step:
        if not self._hours_left:
            raise InputError(
                "The episode has ended or has not begun. Call reset() before you step."
            )
        for agent in sorted(set(self.agents) ^ set(actions), key=str):
            raise InputError(
                f"'{agent}' has no action or is no agent. Give one to each of `agents`."
            )
        batch, each = self.batch, [flat_actions(actions[agent], (1,)) for agent in self.agents]
        observations, paid, arrays = batch.step(np.concatenate(each))
        self._hours_left -= 1
        if ended := not self._hours_left:
            self.agents, self._last_paid = [], paid
        return (
            self._by_agent(observations),
            self._by_agent(paid[0].tolist()),
            dict.fromkeys(self.possible_agents, ended and batch.terminates),
            dict.fromkeys(self.possible_agents, ended and not batch.terminates),
            self._infos(paid, arrays),
        )

    def render(self) -> Array | None:
        has_picture = self.render_mode and self._hours_left is not None
        return self.batch.picture(0) if has_picture else None

    def _infos(self, paid: Array, arrays: Columns) -> dict[str, Info]:
        return self._by_agent(info | self._episode for info in infos_of(self.batch, paid, arrays))

    def _by_agent(self, values: Iterable[Value]) -> dict[str, Value]:
        return dict(zip(self.possible_agents, values, strict=True))

    def _spaces_of(self, agent: str) -> tuple[Box, Box]:
        """Return an agent's observation space and action space.

        They are copied on demand, since each agent needs its own and there may be thousands.
        """
        if agent not in self._spaces:
            spaces = self.batch.observation_space, self.batch.action_space
            self._spaces[agent] = copy.deepcopy(spaces)
        return self._spaces[agent]


class ParallelShapedReward(BaseParallelWrapper):  # type: ignore[misc]
    """The wrapper that `shape_reward` gives a PettingZoo environment.

    Its agents must all start and end together.
    """

    def __init__(self, env: ParallelEnv, scale: float | Array = 1.0, settle: bool = True) -> None:
        super().__init__(env)
        self._scale, self._totals = scale, ShapingTotals(settle)

    def reset(self, seed: int | None = None, options: Options | None = None) -> Start:
        self._totals.clear()
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Mapping[str, Array]) -> Step:
        observations, _, terminated, truncated, infos = self.env.step(actions)
        agents = self.env.possible_agents
        ended = np.array([terminated[agent] or truncated[agent] for agent in agents])
        due = self._scale * self._totals.pay_each([infos[agent] for agent in agents], ended)
        rewards = dict(zip(agents, due.tolist(), strict=True))
        return observations, rewards, terminated, truncated, infos
