"""Turning a Stable-Baselines3 model into a policy that runs without it."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from prosumer_agents.battery.network import Layer
from prosumer_agents.battery.observation import FEATURES
from prosumer_agents.battery.trained import TrainedPolicy
from prosumer_env.errors import InputError
from prosumer_env.results.files import write_together
from prosumer_env.studies.prosumers.policy_file import policy_bytes

_ACTIVATIONS = {"Tanh": "tanh", "ReLU": "relu", "LeakyReLU": "leaky_relu", "ELU": "elu"}
_UNSUPPORTED = (
    "This model's network cannot be exported. Use an MlpPolicy of PPO, A2C, SAC, TD3 or DDPG, "
    f"with {', '.join(_ACTIVATIONS)} activations, or wrap the model in an Agent of your own."
)


def export_policy(model: Any, path: str | os.PathLike[str], *, force: bool = False) -> Path:
    """Save a model trained on `Prosumer-v0` or `vec_env` as a policy that `agents` accepts.

    The statistics of a `VecNormalize` around the model's environment are saved with it.
    """
    if Path(path).exists() and not force:
        raise InputError(f"{path} exists. Choose another path, or pass force=True to replace it.")
    write_together({Path(path): policy_bytes(policy_of(model))})
    return Path(path)


def policy_of(model: Any, features: Sequence[str] = FEATURES) -> TrainedPolicy:
    """The model's deterministic policy, checked against the model's own predictions."""
    if model.observation_space.shape != (len(features),) or model.action_space.shape != (1,):
        raise InputError(
            f"This model maps {model.observation_space.shape} observations to "
            f"{model.action_space.shape} actions, and a policy maps ({len(features)},) to (1,). "
            "Train it on Prosumer-v0 or vec_env."
        )
    mean, scale, clip = np.zeros(len(features)), np.ones(len(features)), 1e9
    normaliser = model.get_vec_normalize_env()
    if normaliser and normaliser.norm_obs:
        statistics, clip = normaliser.obs_rms, float(normaliser.clip_obs)
        mean, scale = statistics.mean, np.sqrt(statistics.var + normaliser.epsilon)
    single = (array.astype(np.float32) for array in (mean, scale))
    policy = TrainedPolicy(tuple(features), _layers(model.policy), next(single), next(single), clip)
    probes = np.random.default_rng(0).normal(size=(64, len(features))).clip(-clip, clip)
    expected = model.predict(probes.astype(np.float32), deterministic=True)[0][:, 0]
    if not np.allclose(policy.actions(probes * policy.scale + policy.mean), expected, atol=1e-3):
        raise InputError(_UNSUPPORTED)
    return policy


def _layers(network: Any) -> tuple[Layer, ...]:
    if hasattr(network, "mlp_extractor"):
        parts = [network.mlp_extractor.policy_net, network.action_net]
    elif hasattr(network, "actor"):
        parts = [getattr(network.actor, "latent_pi", None), network.actor.mu]
    else:
        raise InputError(_UNSUPPORTED)
    layers: list[Layer] = []
    modules = (module for part in parts if part is not None for module in part.modules())
    for module in modules:
        name = type(module).__name__
        if name == "Linear":
            weights, bias = (p.detach().cpu().numpy() for p in (module.weight, module.bias))
            layers.append(Layer(weights.T.copy(), bias.copy(), "identity"))
        elif name in _ACTIVATIONS:
            layers[-1] = layers[-1]._replace(activation=_ACTIVATIONS[name])
    if network.squash_output:
        layers[-1] = layers[-1]._replace(activation="tanh")
    return tuple(layers)
