"""What episodes are drawn from, and what a seed makes of that."""

from collections.abc import Mapping

import numpy as np
from gymnasium.utils.seeding import np_random


class EpisodeSeeds:
    """The source of one place's episodes, one after another."""

    def __init__(self, generator: np.random.Generator, seed: int | None = None) -> None:
        self.generator, self._next = generator, seed

    def seed(self) -> int:
        """Give the seed of the next episode's run.

        A given seed starts a chain, each link drawn from the last, so that no wrapper that draws
        from the environment's generator can change the days to come.
        """
        if (taken := self._next) is None:
            return int(self.generator.integers(2**63))
        self._next = int(np.random.SeedSequence(taken).generate_state(1)[0])
        return taken


class BatchSeeds:
    """A `EpisodeSeeds` for each place of a batch. One with no seed descends from `np_random`."""

    def __init__(self, size: int) -> None:
        self._size, self._each = size, list[EpisodeSeeds]()
        self._parent: np.random.Generator | None = None

    def of(
        self, parent: np.random.Generator, seeds: Mapping[int, int | None]
    ) -> dict[int, EpisodeSeeds]:
        """Give the sources of the places that `seeds` names, started anew where it holds a seed.

        Whoever gives a seed must have seeded `parent` anew.
        """
        given = {place: int(seed) for place, seed in seeds.items() if seed is not None}
        if parent is not self._parent and not (given and self._each):
            generators = [parent] if self._size == 1 else parent.spawn(self._size)
            self._each = list(map(EpisodeSeeds, generators))
        self._parent = parent
        for place, seed in given.items():
            self._each[place] = EpisodeSeeds(
                parent if self._size == 1 else np_random(seed)[0], seed
            )
        return {place: self._each[place] for place in seeds}


class OwnGenerator:
    """Gymnasium's `np_random`, for the environments that do not inherit it."""

    _generator: np.random.Generator | None = None

    @property
    def np_random(self) -> np.random.Generator:
        """The generator. It is made on first use, so copies of a new environment get their own."""
        if self._generator is None:
            self._generator, _ = np_random()
        return self._generator

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._generator = generator

    def _seeded(self, seed: int | None) -> np.random.Generator:
        if seed is not None:
            self._generator, _ = np_random(int(seed))
        return self.np_random
