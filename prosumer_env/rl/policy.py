"""A trained policy: a small network that runs on NumPy alone, and its file."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.population import View
from prosumer_agents.contracts import Array, State
from prosumer_env.errors import InputError
from prosumer_env.results.files import pack, unpack
from prosumer_env.rl.observation import FEATURES, observe

FORMAT_VERSION = 1
ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "identity": lambda x: x,
    "tanh": lambda x: np.tanh(x, out=x),
    "relu": lambda x: np.maximum(x, 0, out=x),
    "leaky_relu": lambda x: np.maximum(x, 0.01 * x),
    "elu": lambda x: np.where(x > 0, x, np.expm1(np.minimum(x, 0))),
}
_BATCH = 2048  # Keeps each layer's output in cache.
_REMEDY = "Name a file that `train` or `export_policy` wrote."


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

    def to_bytes(self) -> memoryview:
        header = {
            "kind": "policy",
            "format_version": FORMAT_VERSION,
            "features": self.features,
            "activations": [layer.activation for layer in self.layers],
            "clip": self.clip,
        }
        arrays = {"mean": self.mean, "scale": self.scale}
        for index, layer in enumerate(self.layers):
            arrays |= {f"weights{index}": layer.weights, f"bias{index}": layer.bias}
        return pack(header, arrays)


def load_policy(path: str | os.PathLike[str]) -> TrainedPolicy:
    """Open a policy file. It holds only numbers and names, so opening it runs no code."""
    header, stored = unpack(Path(path), "policy", FORMAT_VERSION, _REMEDY)
    try:
        arrays = {name: array.astype(np.float32) for name, array in stored.items()}
        layers = tuple(
            Layer(arrays[f"weights{index}"], arrays[f"bias{index}"], str(activation))
            for index, activation in enumerate(header["activations"])
        )
        features, clip = tuple(map(str, header["features"])), float(header["clip"])
        policy = TrainedPolicy(features, layers, arrays["mean"], arrays["scale"], clip)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path} is damaged: a part of the policy is missing. {_REMEDY}") from None
    if fault := _fault(policy):
        raise InputError(f"{path} is not a usable policy: {fault}. {_REMEDY}")
    return policy


def _fault(policy: TrainedPolicy) -> str | None:
    width = len(policy.features)
    if unknown := [name for name in policy.features if name not in FEATURES]:
        return f"it observes '{unknown[0]}', which is no feature of this release"
    if len(set(policy.features)) < width or {policy.mean.shape, policy.scale.shape} != {(width,)}:
        return "its observation layout does not match its weights"
    for weights, bias, activation in policy.layers:
        if weights.ndim != 2 or len(weights) != width or bias.shape != weights.shape[1:]:
            return "its weights do not match its observation layout, or each other"
        if activation not in ACTIVATIONS:
            return f"it uses the unknown activation '{activation}'"
        width = len(bias)
    if width != 1:
        return f"it gives {width} actions for a battery, and not 1"
    numbers = [policy.mean, policy.scale, *(a for layer in policy.layers for a in layer[:2])]
    if not (all(np.isfinite(a).all() for a in numbers) and policy.scale.all() and policy.clip > 0):
        return "some of its numbers are not finite"
    return None
