"""The live market: every battery as a learner, all under one learner, or one fleet under one."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from gymnasium.spaces import Box

from prosumer_agents.battery.observing.observation import BOUNDS
from prosumer_agents.battery.population import Policy
from prosumer_agents.contracts import Array
from prosumer_env.rl.batches.base import Columns, Hour, MultiAgentBatch
from prosumer_env.rl.batches.episode import Commanded, Episode
from prosumer_env.rl.batches.picture import draw_day
from prosumer_env.rl.batches.seeds import EpisodeSeeds
from prosumer_env.rl.spaces import action_box, box
from prosumer_env.rl.tasks.runs import RunTask, find_fleet, names_of, published_without_storage
from prosumer_env.studies.prosumers.agents import policy_for
from prosumer_env.studies.prosumers.model import Model, Owners
from prosumer_env.studies.prosumers.window import Window


class Market(MultiAgentBatch):
    """Every battery is a learner. An episode with the scenario's seed is its run."""

    episode: Episode

    def __init__(self, task: RunTask) -> None:
        self._study, self.hours = task.study, task.scenario.calendar.steps
        self.learners = self._batteries = sum(each.count for each in task.study.model.owners)
        self.observation_space, self.action_space = box(BOUNDS.values()), action_box()

    def start(self, sources: Mapping[int, EpisodeSeeds], options: Columns) -> Columns:
        model = Model(self._study.scenario, sources[0].seed())
        run = Window.of_run(model).simulation(
            lambda owners: self._policy(model, owners), recorded=False
        )
        self.episode = Episode(run, *self._without_storage)
        return {}

    def observe(self) -> Array:
        return self.episode.observations()

    def step(self, actions: Array) -> Hour:
        lmp, paid = self.episode.step(actions)
        return self.observe(), paid, {"lmp": np.broadcast_to(lmp, (self.learners, len(lmp)))}

    def picture(self, place: int) -> Array:
        return draw_day(self.episode.run.time, *np.reshape(self.episode.today, (-1, 2)).T)

    def names(self) -> list[str]:
        return names_of(self._study.model, self._study.model.owners)

    def state_space(self) -> Box:
        prices = [bounds for name, bounds in BOUNDS.items() if name.startswith("price_")]
        return box(
            [BOUNDS["charge"]] * self._batteries
            + [BOUNDS["net_load"]] * self._batteries
            + [BOUNDS["hour_sin"], BOUNDS["hour_cos"]]
            + prices * len(self._study.model.fleet_buses)
        )

    def state(self) -> Array:
        return self.episode.state()

    @cached_property
    def _without_storage(self) -> tuple[Array, Array | None]:
        """The LMPs and the published prices with no storage, of each day itself if days differ."""
        model = self._study.model
        steps = np.arange(self.hours) if model.days_differ else None
        lmp = model.foreseen(steps).base_prices
        is_paid = any(each.homes.tariff.pays_published for each in model.owners)
        return lmp, published_without_storage(model) if is_paid else None

    def _policy(self, model: Model, owners: Owners) -> Policy:
        return Commanded(slice(0, owners.count))


class WholeMarket(Market):
    """One learner commands every battery, observes the state, and earns the sum."""

    def __init__(self, task: RunTask) -> None:
        super().__init__(task)
        self.observation_space, self.action_space = self.state_space(), action_box(self.learners)
        self.learners = 1

    def observe(self) -> Array:
        return self.state()[None]

    def step(self, actions: Array) -> Hour:
        lmp, paid = self.episode.step(np.broadcast_to(actions, self.episode.count))
        return self.observe(), paid.sum(axis=1, keepdims=True), {"lmp": lmp[None]}


class Aggregator(WholeMarket):
    """One action commands one population's batteries at one bus. The rest keep their agents."""

    def __init__(self, task: RunTask, population: str | None, bus: int | None) -> None:
        super().__init__(task)
        self.observation_space, self.action_space = box(BOUNDS.values()), action_box()
        owners, self._place = find_fleet(task.study.model, population, bus)
        self._population = owners.fields.name

    def observe(self) -> Array:
        return self.episode.mean_observation()[None]

    def _policy(self, model: Model, owners: Owners) -> Policy:
        own = policy_for(model, owners, None, self._study.converged_equilibrium)
        size, first = owners.homes.agents_per_bus, self._place * owners.homes.agents_per_bus
        is_ours = owners.fields.name == self._population
        return Commanded(slice(first, first + size), own) if is_ours else own
