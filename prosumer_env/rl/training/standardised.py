"""A batch of weeks as `train` shows it to a learner."""

from collections.abc import Mapping

import numpy as np
from gymnasium.spaces import Box

from prosumer_agents.contracts import Array
from prosumer_env.rl.batches.base import Batch, Columns, Hour
from prosumer_env.rl.batches.seeds import EpisodeSeeds
from prosumer_env.rl.shaping import ShapingTotals
from prosumer_env.saved_policies.wrappers import Wrapping


class StandardisedBatch(Batch):
    """Observations are standardised, and a week's shaped rewards add up to `scale` × one
    device's profit.

    This is `VecNormalize(shape_reward(...))` with fixed statistics and no `info`, whose
    dictionaries cost more than the step. All places must start together.
    """

    keys, has_true_end, terminates = (), True, True

    def __init__(self, weeks: Batch, seen: Wrapping, scale: float, seed: int) -> None:
        self._weeks, self._seen, self._scale = weeks, seen, scale
        self.size, self.learners, self.hours = weeks.size, weeks.learners, weeks.hours
        self.observation_space = Box(-np.inf, np.inf, seen.mean.shape, np.float32)
        self.action_space = weeks.action_space
        self._source = EpisodeSeeds(np.random.default_rng(seed))

    def start(self, sources: Mapping[int, EpisodeSeeds], options: Columns) -> Columns:
        self._weeks.start(dict.fromkeys(sources, self._source), options)
        self._totals, self._played = ShapingTotals(settle=True), 0
        return {}

    def observe(self) -> Array:
        return self._standard(self._weeks.observe())

    def step(self, actions: Array) -> Hour:
        observations, paid, _ = self._weeks.step(actions)
        self._played += 1
        money = dict(zip(self._weeks.keys, paid[1:], strict=True))
        due = (
            self._scale
            / getattr(self._weeks, "weights", 1)
            * self._totals.pay(money, self._played == self.hours)
        )
        return self._standard(observations), np.array([due]), {}

    def picture(self, place: int) -> Array:
        return self._weeks.picture(place)

    def _standard(self, observations: Array) -> Array:
        return (observations - self._seen.mean) / self._seen.scale
