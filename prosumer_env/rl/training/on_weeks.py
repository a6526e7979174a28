"""How `train` teaches a policy when the scenario's horizon is its whole run."""

from typing import TYPE_CHECKING, cast

import numpy as np

from prosumer_agents.battery.observing.features import CALENDAR_FEATURES
from prosumer_agents.battery.observing.observation import CROWD, HOME, MEAN_FIELD
from prosumer_agents.battery.policies.trained import TrainedPolicy
from prosumer_agents.calendar import WEEK_HOURS
from prosumer_env.findings import Findings
from prosumer_env.rl.batches.base import Batch
from prosumer_env.rl.batches.home import Homes
from prosumer_env.rl.batches.mean_field import live_batch
from prosumer_env.rl.batches.seeds import EpisodeSeeds
from prosumer_env.rl.evaluation.scores import WeeklyScores, best_daily_saving
from prosumer_env.rl.tasks.mean_field import MeanFieldTask, open_mean_field
from prosumer_env.rl.tasks.weekly import WeeklyTask
from prosumer_env.rl.tasks.weeks import weeks_of
from prosumer_env.rl.training.standardised import StandardisedBatch
from prosumer_env.saved_policies.models import LearnedModel, exported
from prosumer_env.saved_policies.wrappers import Wrapping
from prosumer_env.studies.prosumers.fields import ProsumerScenario

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

    from prosumer_env.rl.training.gradient import GradientLearner

STEPS = {"ppo": 2_000_000, "sac": 150_000}
LIVE_STEPS = {"ppo": 3_000_000, "sac": 400_000, "gradient": 8_000_000, "linear": 8_000_000}
MEAN_FIELD_STEPS = LIVE_STEPS | {"ppo": 5_000_000, "gradient": 100_000_000, "linear": 30_000_000}
WIDTHS = {"gradient": (64, 64), "linear": ()}
"""The hidden layers of the algorithms that follow the market's gradient."""
_TRAINING_AGENTS, _MARKETS = 64, 10
_LEARNERS = {"ppo": 512, "sac": 256}
_SAMPLED_EPISODES = 128
_LEAST_SCALE = 0.1
"""The least scale of a feature, so that one that hardly varies in training is not magnified."""
_BLIND_SCALE = 1e9


class OnWeeks:
    """The learners practise on the training weeks of one of the weekly environments."""

    evaluations = 10

    def __init__(self, scenario: ProsumerScenario, algorithm: str, name: str) -> None:
        splits = "validation", "test", "train"  # The first needs most days, so its error leads.
        self._weeks = {split: weeks_of(split, scenario.days) for split in splits}
        self._algorithm, self._live, self._seed = algorithm, name != HOME, scenario.seed
        self._task: WeeklyTask
        self._practice: WeeklyTask
        if name == MEAN_FIELD:  # More markets of fewer agents show more weather in the same time.
            self._task = open_mean_field(scenario)
            self._practice = MeanFieldTask(scenario, max(_TRAINING_AGENTS, len(self._task.owners)))
        else:
            self._task = self._practice = WeeklyTask.open(scenario, live=self._live)
        self.steps = {HOME: STEPS, CROWD: LIVE_STEPS, MEAN_FIELD: MEAN_FIELD_STEPS}[name][algorithm]
        self.goal = "saving_share" if self._live else "profit_share"
        departs = algorithm not in WIDTHS and (self._task.has_meters or not self._live)
        self._action = "departure" if departs else "power"
        self._seen = self._statistics()

    def learner(self, log: str | None) -> "BaseAlgorithm | GradientLearner":
        from prosumer_env.rl.adapters.stable_baselines import BatchVecEnv
        from prosumer_env.rl.training.gradient import GradientLearner
        from prosumer_env.rl.training.learners import FOR_A_CROWD, FOR_WEEKS

        seed = int(np.random.SeedSequence(self._seed).generate_state(1)[0] >> 1)
        if self._algorithm in WIDTHS:
            markets = live_batch(self._practice, "train", _MARKETS, self._action)
            widths = WIDTHS[self._algorithm]
            return GradientLearner(markets, list(self._task.bounds), self._seen, widths, seed, log)
        weeks = self._batch(_LEARNERS[self._algorithm])
        env = BatchVecEnv(StandardisedBatch(weeks, self._seen, self._reward_scale(), seed))
        make = (FOR_A_CROWD if self._live else FOR_WEEKS)[self._algorithm]
        return make(env, seed=seed, device="cpu", tensorboard_log=log)

    def policy(self, model: "LearnedModel | GradientLearner") -> TrainedPolicy:
        if self._algorithm in WIDTHS:
            return cast("GradientLearner", model).policy()
        policy = exported(cast(LearnedModel, model), tuple(self._task.bounds), self._seen)
        assert policy is not None
        return policy

    def shares(self, policy: TrainedPolicy, purpose: str) -> dict[str, float | None]:
        scores = WeeklyScores(self._task, purpose, policy)
        return {key: getattr(scores, key) for key in dict.fromkeys([self.goal, "profit_share"])}

    def findings(self) -> Findings:
        if not self._live:
            return Findings({"weeks": "test"})
        best = best_daily_saving(self._task, self._weeks["test"])
        return Findings({"weeks": "test", "best_daily_saving": best})

    def _batch(self, learners: int) -> Batch:
        if (task := self._practice).is_live:
            return live_batch(task, "train", -(-learners // task.count), self._action)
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

    def _reward_scale(self) -> float:
        """Find the factor that brings a battery's best profit in a mean training hour to a half."""
        task, generator, count = self._task, np.random.default_rng(0), _SAMPLED_EPISODES
        homes = generator.integers(task.count, size=count).tolist()
        best = map(task.best_profit, homes, generator.choice(self._weeks["train"], count).tolist())
        return WEEK_HOURS / 2 / max(sum(best) / count, 1e-6)
