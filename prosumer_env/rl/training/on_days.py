"""How `train` teaches a policy when the scenario's equilibrium is its mean day."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from prosumer_agents.battery.policies.rules import Idle, UsersAgent
from prosumer_agents.battery.policies.trained import TrainedPolicy
from prosumer_agents.contracts import Array
from prosumer_env.findings import Findings
from prosumer_env.jobs import load_scenario
from prosumer_env.jobs.running import equilibrium_findings
from prosumer_env.rl.batches.base import Batch, Columns, Hour
from prosumer_env.rl.batches.market import Market
from prosumer_env.rl.batches.prosumer import Prosumers
from prosumer_env.rl.batches.seeds import EpisodeSeeds
from prosumer_env.rl.tasks.runs import RunTask, spread_over_fleets
from prosumer_env.saved_policies.models import LearnedModel, policy_of
from prosumer_env.studies.prosumers.model import Model
from prosumer_env.studies.prosumers.scoring import Scorer, played_in
from prosumer_env.studies.prosumers.window import Window

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

_STEPS = {"ppo": 1_200_000, "sac": 250_000}
_LEARNERS = {"ppo": 256, "sac": 56}
_DAYS, _SCORED_STRETCHES = 10, 4


class OnDays:
    """The learners take the equilibrium's prices, or act all together in the live market.

    Where the run's days differ, each episode is a stretch of it, and scores are means over a few.
    """

    evaluations, goal = 25, "profit_share"

    def __init__(self, task: RunTask, algorithm: str, live: bool) -> None:
        self._algorithm, self._live, self._learners = algorithm, live, _LEARNERS[algorithm]
        self.steps, self._days_differ = _STEPS[algorithm], task.study.model.days_differ
        # The first two days let the prices in a live observation become the learners' own.
        days = _DAYS + 2 * live
        self._days = min(days, task.scenario.days) if self._days_differ else days
        self._scored_days = min(_DAYS, self._days)
        self._changes: dict[str, object] = {"days": self._days, "scored_days": self._scored_days}
        self._changes |= {"grid.ac_check": []} if task.scenario.grid else {}
        if live:
            batteries = sum(owners.count for owners in task.study.model.owners)
            self._changes["split"] = task.scenario.split * min(1.0, self._learners / batteries)
        self._whole = (
            task if self._days_differ else RunTask(load_scenario(task.scenario, self._changes))
        )
        self._last_start = self._whole.scenario.days - self._days
        firsts = np.unique(np.linspace(0, self._last_start, _SCORED_STRETCHES).astype(int))
        self._scored = [self._stretch(first) for first in firsts.tolist()]

    def learner(self, log: str | None) -> "BaseAlgorithm":
        from prosumer_env.rl.adapters.stable_baselines import BatchVecEnv, VecShapedReward
        from prosumer_env.rl.training.learners import FOR_A_DAY

        batch = _Stretches(self._batch, self._last_start) if self._last_start else self._batch(0)
        env = VecShapedReward(BatchVecEnv(batch), self._reward_scale())
        seed = self._seed("training")
        return FOR_A_DAY[self._algorithm](env, seed=seed, device="cpu", tensorboard_log=log)

    def policy(self, model: LearnedModel) -> TrainedPolicy:
        return policy_of(model)

    def shares(self, policy: TrainedPolicy, purpose: str) -> dict[str, float | None]:
        """Score a policy over the last ten days of an episode with fresh charges."""
        shares = []
        for task in self._scored:
            window = self._window(task, self._seed(purpose))
            run = window.simulation(lambda owners: UsersAgent(policy), recorded=False)
            run.run()
            shares.append(Scorer(window).profits(played_in(run)).share)
        found = [share for share in shares if share is not None]
        return {self.goal: float(np.mean(found)) if found else None}

    def findings(self) -> Findings:
        if self._live:
            return Findings()
        study = self._whole.study
        return Findings(variables=study.axes() | equilibrium_findings(study).variables)

    def _stretch(self, first_day: int) -> RunTask:
        return self._whole.stretch(first_day, self._changes)

    def _batch(self, first_day: int) -> Batch:
        task = self._stretch(first_day)
        if self._live:
            return Market(task)
        return Prosumers(task, spread_over_fleets(task.study.model, self._learners))

    def _window(self, task: RunTask, seed: int) -> Window:
        """Make the window of the learners' episode with this seed."""
        window = Window.of_run(Model(task.scenario, seed))
        if self._live:
            return window
        prices, before = task.equilibrium_prices()
        owners = spread_over_fleets(window.model, self._learners)
        return replace(
            window, owners=owners, given_prices=prices, is_live=False, prices_before=before
        )

    def _seed(self, purpose: str) -> int:
        """Draw a seed, so that training, validation and the final score meet their own noise."""
        return int(self._whole.study.stream.child(purpose).at().integers(2**31))

    def _reward_scale(self) -> Array:
        """Find the factor for each learner that brings a good hour's arbitrage near 1."""
        run = self._window(self._scored[0], 0).simulation(lambda owners: Idle(), recorded=False)
        scales = [
            4000 / each.battery.capacity_kwh / _price_deviation(each.past_prices)[each.bus]
            for each in run.populations
        ]
        return np.concatenate(scales)


class _Stretches(Batch):
    """Each episode is a batch of its own, which begins on a day drawn from the run."""

    def __init__(self, batch_from: Callable[[int], Batch], last_start: int) -> None:
        self._batch_from, self._last_start, self._now = batch_from, last_start, batch_from(0)
        self.learners, self.hours = self._now.learners, self._now.hours
        self.observation_space = self._now.observation_space
        self.action_space = self._now.action_space

    def start(self, sources: Mapping[int, EpisodeSeeds], options: Columns) -> Columns:
        self._now = self._batch_from(int(sources[0].generator.integers(self._last_start + 1)))
        return self._now.start(sources, options)

    def observe(self) -> Array:
        return self._now.observe()

    def step(self, actions: Array) -> Hour:
        return self._now.step(actions)

    def picture(self, place: int) -> Array:
        return self._now.picture(place)


def _price_deviation(prices: Array) -> Array:
    return np.maximum(prices.std(axis=0), 1e-3 * np.abs(prices).mean(axis=0) + 1e-9)
