"""Random numbers addressed by time step, so that no generator's state needs keeping.

A draw depends on the seed, the stream's name, the step and the agent, and on nothing else: not
on the thread count, on the other streams, or on where a run was resumed.
"""

import zlib

import numpy as np

from prosumer_agents.contracts import Array
from prosumer_agents.kernels import inner, kernel

_HALF_WORD = 0xFFFF
_WORD = 0xFFFF_FFFF
_SUMMABLE = 1 << 15
"""The number of draws whose sum fits in 32 bits. A wider sum would halve a loop's SIMD lanes."""


class Stream:
    """One named source of random numbers, derived from a run's seed."""

    def __init__(self, seed: int, *path: int) -> None:
        self._lineage = (seed, *path)
        self._seeds = np.random.SeedSequence(seed, spawn_key=path)
        a, b, c, d = self._seeds.generate_state(4).tolist()
        self._words: tuple[int, int, int, int] = a, b, c, d

    def child(self, name: str | int) -> "Stream":
        """Derive an independent stream, which is always the same for the same `name`."""
        return Stream(*self._lineage, zlib.crc32(str(name).encode()))

    def reseeded(self, seed: int) -> "Stream":
        """Return the stream of the same name in the run with another seed."""
        return Stream(seed, *self._lineage[1:])

    def first_draws(self, steps: int) -> Array:
        """Return the first agent's `triangular` draw at each step, as [step]."""
        return _first_draws(*self._words, steps)

    def at(self, step: int = 0) -> np.random.Generator:
        """Return a new NumPy generator whose draws depend only on this stream and `step`."""
        return np.random.Generator(np.random.Philox(self._seeds, counter=step << 192))

    def triangular(self, step: int, agents: int) -> Array:
        """Draw from the triangular distribution on [-1, 1] for each agent, as [agent]."""
        return _draw_each(*self._words, step & _WORD, agents)

    def triangular_means(self, step: int, groups: int, size: int) -> Array:
        """Average the draws of `triangular` over consecutive groups of `size` agents, as [group].

        The draws themselves are never stored.
        """
        return _draw_means(*self._words, step & _WORD, groups, size)


@inner
def _scramble(word: np.uint32) -> np.uint32:
    """Hash a 32-bit word with the multipliers of Wellons' `lowbias32`, which fits SIMD lanes."""
    word = np.uint32(np.uint32(word ^ (word >> np.uint32(16))) * np.uint32(0x7FEB352D))
    word = np.uint32(np.uint32(word ^ (word >> np.uint32(15))) * np.uint32(0x846CA68B))
    return np.uint32(word ^ (word >> np.uint32(16)))


@inner
def _step_key(first: int, second: int, step: int) -> np.uint32:
    return _scramble(np.uint32(_scramble(np.uint32(first ^ step)) + np.uint32(second)))


@inner
def _two_dice(outer: np.uint32, inner: np.uint32, agent: np.uint32) -> np.uint32:
    """Sum the two uniform 16-bit halves of an agent's hash, which gives a triangular draw."""
    word = _scramble(np.uint32(_scramble(np.uint32(agent ^ inner)) + outer))
    return np.uint32((word & np.uint32(_HALF_WORD)) + (word >> np.uint32(16)))


@kernel
def _draw_each(a: int, b: int, c: int, d: int, step: int, agents: int) -> Array:
    outer, inner = _step_key(a, b, step), _step_key(c, d, step)
    draws, agent = np.empty(agents), np.uint32(0)
    for index in range(agents):
        draws[index] = np.int32(_two_dice(outer, inner, agent)) * (1.0 / _HALF_WORD) - 1.0
        agent = np.uint32(agent + 1)
    return draws


@kernel
def _first_draws(a: int, b: int, c: int, d: int, steps: int) -> Array:
    draws = np.empty(steps)
    for step in range(steps):
        draws[step] = _draw_each(a, b, c, d, step, 1)[0]
    return draws


@kernel
def _draw_means(a: int, b: int, c: int, d: int, step: int, groups: int, size: int) -> Array:
    outer, inner = _step_key(a, b, step), _step_key(c, d, step)
    means = np.empty(groups)
    for group in range(groups):
        total, stop = 0, (group + 1) * size
        for first in range(group * size, stop, _SUMMABLE):
            agent, part = np.uint32(first), np.uint32(0)
            for _ in range(min(_SUMMABLE, stop - first)):
                part = np.uint32(part + _two_dice(outer, inner, agent))
                agent = np.uint32(agent + 1)
            total += int(part)
        means[group] = total / (size * _HALF_WORD) - 1.0
    return means
