"""How `train` teaches a policy when the scenario's horizon is its whole run."""

from typing import TYPE_CHECKING

import numpy as np

from prosumer_agents.battery.observing.features import CALENDAR_FEATURES
from prosumer_agents.battery.policies.trained import TrainedPolicy
from prosumer_agents.calendar import WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.findings import Findings
from prosumer_env.rl.batches.base import Batch
from prosumer_env.rl.batches.crowd import Groups
from prosumer_env.rl.batches.home import Homes
from prosumer_env.rl.batches.seeds import EpisodeSeeds
from prosumer_env.rl.evaluation.scores import best_daily_saving, play
from prosumer_env.rl.tasks.weekly import WeeklyTask
from prosumer_env.rl.tasks.weeks import weeks_of
from prosumer_env.rl.training.standardised import StandardisedBatch
from prosumer_env.saved_policies.models import LearnedModel, exported
from prosumer_env.saved_policies.wrappers import Wrapping
from prosumer_env.studies.prosumers.fields import ProsumerScenario

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

STEPS = {"ppo": 2_000_000, "sac": 150_000}
LIVE_STEPS = {"ppo": 3_000_000, "sac": 400_000}
_LEARNERS = {"ppo": 512, "sac": 256}
_SAMPLED_EPISODES = 128
_LEAST_SCALE = 0.1
"""The least scale of a feature, so that one that hardly varies in training is not magnified."""
_BLIND_SCALE = 1e9


class OnWeeks:
    """The learners practise on the training weeks of `Home-v0` or, if live, of `Crowd-v0`."""

    evaluations = 10

    def __init__(self, scenario: ProsumerScenario, algorithm: str, live: bool) -> None:
        splits = "validation", "test", "train"  # The first needs most days, so its error leads.
        self._weeks = {split: weeks_of(split, scenario.days) for split in splits}
        self._task = WeeklyTask.open(scenario, live=live)
        self._algorithm, self._live, self._seed = algorithm, live, scenario.seed
        self.steps = (LIVE_STEPS if live else STEPS)[algorithm]
        self.goal = "saving_share" if live else "profit_share"
        has_meters = any(each.homes.feels_own_load for each in self._task.owners)
        self._action = "departure" if has_meters or not live else "power"
        self._seen = self._statistics()

    def learner(self, log: str | None) -> "BaseAlgorithm":
        from prosumer_env.rl.adapters.stable_baselines import BatchVecEnv
        from prosumer_env.rl.training.learners import FOR_A_CROWD, FOR_WEEKS

        seed = int(np.random.SeedSequence(self._seed).generate_state(1)[0] >> 1)
        weeks = self._batch(_LEARNERS[self._algorithm])
        env = BatchVecEnv(StandardisedBatch(weeks, self._seen, self._reward_scale(weeks), seed))
        make = (FOR_A_CROWD if self._live else FOR_WEEKS)[self._algorithm]
        return make(env, seed=seed, device="cpu", tensorboard_log=log)

    def policy(self, model: LearnedModel) -> TrainedPolicy:
        policy = exported(model, tuple(self._task.bounds), self._seen)
        assert policy is not None
        return policy

    def shares(self, policy: TrainedPolicy, purpose: str) -> dict[str, float | None]:
        scores = play(self._task, purpose, policy).summary()
        return {key: scores[key] for key in dict.fromkeys([self.goal, "profit_share"])}

    def findings(self) -> Findings:
        if not self._live:
            return Findings({"weeks": "test"})
        best = best_daily_saving(self._task, self._weeks["test"])
        return Findings({"weeks": "test", "best_daily_saving": best})

    def _batch(self, learners: int) -> Batch:
        if (task := self._task).is_live:
            return Groups(task, "train", -(-learners // task.count), self._action)
        return Homes(task, "train", learners, self._action)

    def _statistics(self) -> Wrapping:
        """Find the mean and the spread of the observations in training weeks, at random actions."""
        batch, generator = self._batch(1024), np.random.default_rng(0)
        batch.start(dict.fromkeys(range(batch.size), EpisodeSeeds(generator)), {})
        actions = generator.uniform(-1, 1, (WEEK_HOURS, batch.size * batch.learners))
        seen = np.concatenate([batch.step(hour)[0] for hour in actions])
        mean, deviation = seen.mean(axis=0, dtype=float), seen.std(axis=0, dtype=float)
        scale = np.maximum(deviation, _LEAST_SCALE)
        if self._live:  # All groups meet the same few weeks, and would learn those by their dates.
            scale[np.isin(list(self._task.bounds), CALENDAR_FEATURES)] = _BLIND_SCALE
        return Wrapping(mean.astype(np.float32), scale.astype(np.float32), action=self._action)

    def _reward_scale(self, batch: Batch) -> float | Array:
        """Find the factor that brings a battery's best profit in a mean training hour to a half."""
        task, generator, count = self._task, np.random.default_rng(0), _SAMPLED_EPISODES
        homes = generator.integers(task.count, size=count).tolist()
        best = map(task.best_profit, homes, generator.choice(self._weeks["train"], count).tolist())
        scale = WEEK_HOURS / 2 / max(sum(best) / count, 1e-6)
        return scale / batch.weights if isinstance(batch, Groups) else scale
