"""A trained policy's file."""

import os
from pathlib import Path

import numpy as np

from prosumer_agents.battery.observation import FEATURES
from prosumer_agents.battery.trained import ACTIVATIONS, Layer, TrainedPolicy
from prosumer_env.errors import InputError
from prosumer_env.results.files import pack, unpack

FORMAT_VERSION = 1
_REMEDY = "Name a file that `train` or `export_policy` wrote."


def policy_bytes(policy: TrainedPolicy) -> memoryview:
    header = {
        "kind": "policy",
        "format_version": FORMAT_VERSION,
        "features": policy.features,
        "activations": [layer.activation for layer in policy.layers],
        "clip": policy.clip,
    }
    arrays = {"mean": policy.mean, "scale": policy.scale}
    for index, layer in enumerate(policy.layers):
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
