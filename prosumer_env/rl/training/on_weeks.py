"""How `train` teaches a policy when the scenario's horizon is its whole run."""

from typing import TYPE_CHECKING

import numpy as np

from prosumer_agents.battery.observing.features import HOME_FEATURES
from prosumer_agents.battery.policies.trained import TrainedPolicy
from prosumer_agents.calendar import WEEK_HOURS
from prosumer_env.findings import Findings
from prosumer_env.rl.batches.chance import Chance
from prosumer_env.rl.batches.home import Homes
from prosumer_env.rl.evaluation.job import profits, share_of
from prosumer_env.rl.evaluation.week_runs import WeekRun, profits_of
from prosumer_env.rl.tasks.homes import Episodes, open_task
from prosumer_env.rl.tasks.weeks import weeks_of
from prosumer_env.rl.training.lessons import Lessons
from prosumer_env.rl.training.live_weeks import LiveWeeks
from prosumer_env.saved_policies.models import LearnedModel, exported
from prosumer_env.saved_policies.wrappers import Wrapping
from prosumer_env.studies.prosumers.fields import ProsumerScenario

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

STEPS = {"ppo": 2_000_000, "sac": 150_000}
_LEARNERS = {"ppo": 512, "sac": 256}
ACTION = "departure"
_SAMPLED_EPISODES = 128
_LEAST_SCALE = 0.1
"""A feature that hardly varies in training must not be magnified where it does."""


class OnWeeks:
    """The learners practise on the training weeks, as price-takers or in the live market."""

    evaluations = 10

    def __init__(self, scenario: ProsumerScenario, algorithm: str, live: bool) -> None:
        splits = "validation", "test", "train"  # The first needs most days, so its error leads.
        self._weeks = {split: weeks_of(split, scenario.days) for split in splits}
        self._task, self._algorithm, self._live = open_task(scenario), algorithm, live
        self._seed, self.steps = scenario.seed, STEPS[algorithm]
        self._seen = self._statistics()

    def learner(self, log: str | None) -> "BaseAlgorithm":
        from prosumer_env.rl.adapters.stable_baselines import BatchVecEnv
        from prosumer_env.rl.training.learners import FOR_WEEKS

        seed = int(np.random.SeedSequence(self._seed).generate_state(1)[0] >> 1)
        task, size = self._task, _LEARNERS[self._algorithm]
        weeks = LiveWeeks(task, size) if self._live else Homes(task, "train", size, ACTION)
        env = BatchVecEnv(Lessons(weeks, self._seen, self._reward_scale(), seed))
        return FOR_WEEKS[self._algorithm](env, seed=seed, device="cpu", tensorboard_log=log)

    def policy(self, model: LearnedModel) -> TrainedPolicy:
        policy = exported(model, HOME_FEATURES, self._seen)
        assert policy is not None
        return policy

    def profit_share(self, policy: TrainedPolicy, purpose: str) -> float | None:
        task, weeks = self._task, self._weeks[purpose]
        if not self._live:
            return share_of(profits(task, purpose, policy), task.best_profits_in(weeks))
        earned, best = [], []
        for week in (WeekRun(task, number, live=True) for number in weeks):
            run = week.play(policy)
            earned.append(profits_of(run))
            best.append(week.best_profits(run))
        return share_of(np.array(earned), np.array(best))

    def findings(self) -> Findings:
        return Findings({"weeks": "test"})

    def _statistics(self) -> Wrapping:
        """Of the observations in some training weeks, under random actions."""
        homes, generator = Homes(self._task, "train", 1024, ACTION), np.random.default_rng(0)
        homes.start(dict.fromkeys(range(homes.size), Chance(generator)), {})
        actions = generator.uniform(-1, 1, (WEEK_HOURS, homes.size))
        seen = np.concatenate([homes.step(hour)[0] for hour in actions])
        mean, deviation = seen.mean(axis=0, dtype=float), seen.std(axis=0, dtype=float)
        scale = np.maximum(deviation, _LEAST_SCALE)
        return Wrapping(mean.astype(np.float32), scale.astype(np.float32), action=ACTION)

    def _reward_scale(self) -> float:
        """What brings the best profit of a mean training hour to a half."""
        generator, count = np.random.default_rng(0), _SAMPLED_EPISODES
        homes = generator.integers(self._task.count, size=count)
        best = self._task.best_profits(
            Episodes(homes, generator.choice(self._weeks["train"], count))
        )
        return WEEK_HOURS / 2 / max(float(best.mean()), 1e-6)
