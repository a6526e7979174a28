"""A trained policy: a small network that runs on NumPy alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.observation import observe
from prosumer_agents.battery.view import View
from prosumer_agents.contracts import Array, State

ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "identity": lambda x: x,
    "tanh": lambda x: np.tanh(x, out=x),
    "relu": lambda x: np.maximum(x, 0, out=x),
    "leaky_relu": lambda x: np.maximum(x, 0.01 * x),
    "elu": lambda x: np.where(x > 0, x, np.expm1(np.minimum(x, 0))),
}
_BATCH = 2048  # Keeps each layer's output in cache.


class Layer(NamedTuple):
    weights: Array
    """As [input, output]."""
    bias: Array
    activation: str


@dataclass(frozen=True)
class TrainedPolicy:
    """An `Agent` that standardises and clips its features, and passes them through layers."""

    features: tuple[str, ...]
    layers: tuple[Layer, ...]
    mean: Array
    scale: Array
    clip: float

    def act(self, view: View) -> Array:
        return self.actions(observe(view, self.features))

    def actions(self, observations: Array) -> Array:
        actions = np.empty(len(observations))
        for first in range(0, len(observations), _BATCH):
            signal = (observations[first : first + _BATCH] - self.mean) / self.scale
            np.clip(signal, -self.clip, self.clip, out=signal)
            for weights, bias, activation in self.layers:
                signal = signal @ weights
                signal += bias
                signal = ACTIVATIONS[activation](signal)
            actions[first : first + _BATCH] = signal[:, 0]
        return np.clip(actions, -1, 1)

    def state(self) -> State:
        return {}
