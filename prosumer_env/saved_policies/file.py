"""Write and read a trained policy's `.npz` file."""

import os
import zipfile
from pathlib import Path

import numpy as np

from prosumer_agents.battery.departure import ACTIONS
from prosumer_agents.battery.observing.features import HOME_FEATURES, MEAN_FIELD_BOUNDS
from prosumer_agents.battery.observing.observation import ALL_FEATURES, FEATURES
from prosumer_agents.battery.policies.network import ACTIVATIONS, Layer
from prosumer_agents.battery.policies.trained import TrainedPolicy
from prosumer_env.errors import InputError
from prosumer_env.results.files import pack, unpack

FORMAT_VERSION = 4
"""The newest format of a policy file.

Version 2 adds `Home-v0`'s features and what an action means. Version 3 adds those of `Crowd-v0` and
the peak, and version 4 those of `MeanField-v0`.
"""
_REMEDY = "Name a file that `train` or `export_policy` wrote."


def policy_bytes(policy: TrainedPolicy) -> memoryview:
    """Encode a policy as the content of its file.

    The format is the oldest that can hold the policy, so that earlier releases open what they can
    run.
    """
    is_first = policy.action == ACTIONS[0] and set(policy.features) <= set(FEATURES)
    is_second = set(policy.features) <= {*FEATURES, *HOME_FEATURES}
    is_third = MEAN_FIELD_BOUNDS.keys().isdisjoint(policy.features)
    header = {
        "kind": "policy",
        "format_version": 1 if is_first else 2 if is_second else 3 if is_third else FORMAT_VERSION,
        "features": policy.features,
        "activations": [layer.activation for layer in policy.layers],
        "clip": policy.clip,
    } | ({} if is_first else {"action": policy.action})
    arrays = {"mean": policy.mean, "scale": policy.scale}
    for index, layer in enumerate(policy.layers):
        arrays |= {f"weights{index}": layer.weights, f"bias{index}": layer.bias}
    return pack(header, arrays)


def load_policy(path: str | os.PathLike[str]) -> TrainedPolicy:
    """Open a policy that `train` or `export_policy` saved, as a function that needs no PyTorch.

    The file holds only numbers and names, so opening it runs no code.

    Returns
    -------
    Callable
        A function from observations as [agent, feature] to actions as [agent], which is also an
        `Agent`. Its `features` names what it observes, and its `action` says whether its actions
        are shares of `"power"` or a `"departure"`. Make the environment with the same `action`.

    Examples
    --------
    >>> import gymnasium, tempfile, prosumer_env, stable_baselines3
    >>> model = stable_baselines3.PPO("MlpPolicy", prosumer_env.home_vec_env(2))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     policy = prosumer_env.load_policy(prosumer_env.export_policy(model, f"{folder}/p.npz"))
    >>> policy(gymnasium.make_vec("prosumer_env/Home-v0", num_envs=8).reset()[0]).shape
    (8,)
    """
    if Path(path).suffix.lower() == ".zip" and not _has_header(path):
        raise InputError(
            f"{path} is not opened, since loading a Stable-Baselines3 file runs the code pickled "
            f"in it. If you trust it, load it in Python, as in model = PPO.load({str(path)!r}), "
            "and pass the model itself, or save it with export_policy(model, 'policy.npz')."
        )
    header, stored = unpack(Path(path), "policy", FORMAT_VERSION, _REMEDY)
    try:
        arrays = {name: array.astype(np.float32) for name, array in stored.items()}
        layers = tuple(
            Layer(arrays[f"weights{index}"], arrays[f"bias{index}"], str(activation))
            for index, activation in enumerate(header["activations"])
        )
        features, clip = tuple(map(str, header["features"])), float(header["clip"])
        action = ACTIONS[0] if int(header["format_version"]) < 2 else str(header["action"])
        policy = TrainedPolicy(features, layers, arrays["mean"], arrays["scale"], clip, action)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path} is damaged: a part of the policy is missing. {_REMEDY}") from None
    if fault := _fault(policy):
        raise InputError(f"{path} is not a usable policy: {fault}. {_REMEDY}")
    return policy


def _has_header(path: str | os.PathLike[str]) -> bool:
    """Return whether a file is one of this package's archives, whatever its name."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "header.npy" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def _fault(policy: TrainedPolicy) -> str | None:
    """Say why a loaded policy cannot be used, or return None if it can."""
    width = len(policy.features)
    if unknown := [name for name in policy.features if name not in ALL_FEATURES]:
        return f"it observes '{unknown[0]}', which is no feature of this release"
    if policy.action not in ACTIONS:
        return f"its actions are of the unknown kind '{policy.action}'"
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
