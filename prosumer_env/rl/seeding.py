"""What `reset` makes of its seed and its options."""

import warnings
from collections.abc import Mapping

import numpy as np
from gymnasium.utils.seeding import np_random


class Seeds:
    """Each episode's seed.

    A given seed starts a chain, each link drawn from the last, so that no wrapper that draws from
    the environment's generator can change the days to come. An environment that was never seeded,
    or whose generator has been replaced since, draws from that generator.
    """

    def __init__(self) -> None:
        self._next = 0
        self._seeded: np.random.Generator | None = None

    def take(self, seed: int | None, generator: np.random.Generator) -> int:
        if seed is None and generator is not self._seeded:
            return int(generator.integers(2**63))
        taken = self._next if seed is None else seed
        self._next = int(np.random.SeedSequence(taken).generate_state(1)[0])
        self._seeded = generator
        return taken


class OwnGenerator:
    """Gymnasium's `np_random`, for the environments that do not inherit it."""

    def __init__(self) -> None:
        self._episode_seeds = Seeds()
        self._generator: np.random.Generator | None = None

    @property
    def np_random(self) -> np.random.Generator:
        """Made on first use, so that copies of a new environment each get their own."""
        if self._generator is None:
            self._generator, _ = np_random()
        return self._generator

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._generator = generator

    def _episode_seed(self, seed: int | None) -> int:
        if seed is not None:
            self._generator, _ = np_random(int(seed))
        return self._episode_seeds.take(seed, self.np_random)


def warn_of_options(options: Mapping[str, object] | None) -> None:
    if options:
        warnings.warn(
            f"reset() ignores its options ({', '.join(map(str, options))}): this environment has "
            "none. Change the scenario when you make it, as in days=5.",
            stacklevel=3,
        )
