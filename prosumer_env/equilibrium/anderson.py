"""Anderson's method: leaping ahead of a fixed-point iteration, from its last few rounds."""

from collections import deque

import numpy as np

from prosumer_agents.contracts import Array


class Anderson:
    """It takes back any leap that makes the residual much worse."""

    def __init__(self, memory: int) -> None:
        self._image_changes: deque[Array] = deque(maxlen=memory)
        self._residual_changes: deque[Array] = deque(maxlen=memory)
        self._latest: tuple[Array, Array] | None = None
        self._gram = np.zeros((0, 0))

    def forget(self) -> None:
        self._image_changes.clear()
        self._residual_changes.clear()
        self._latest, self._gram = None, np.zeros((0, 0))

    def next(self, image: Array, residual: Array) -> Array:
        """The next point to try, given the last one's image and its weighted residual."""
        before, self._latest = self._latest, (image, residual)
        if before is None:
            return image
        size = float(np.vdot(residual, residual))
        if self._image_changes and size > 4 * np.vdot(before[1], before[1]):
            self.forget()
            return before[0]
        self._image_changes.append(image - before[0])
        self._residual_changes.append(residual - before[1])
        changes, count = self._residual_changes, len(self._residual_changes)
        gram, kept = np.empty((count, count)), len(self._gram) - (count - 1)
        gram[:-1, :-1] = self._gram[kept:, kept:]
        gram[-1] = gram[:, -1] = [np.vdot(change, changes[-1]) for change in changes]
        self._gram = gram
        # The ridge bounds the leap where the residual is flat, as it is on a jump in price.
        ridge = 1e-6 * size + 1e-12 * np.trace(gram) + 1e-300
        slopes = [np.vdot(change, residual) for change in changes]
        weights = np.linalg.solve(gram + ridge * np.eye(count), slopes)
        leap = image.copy()
        for weight, change in zip(weights, self._image_changes, strict=True):
            leap -= weight * change
        return leap
