"""Stable-Baselines3 models and plain functions, as agents."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from prosumer_agents.battery.observing.features import HOME_FEATURES
from prosumer_agents.battery.observing.observation import LAYOUTS, observe
from prosumer_agents.battery.policies.network import Layer
from prosumer_agents.battery.policies.rules import checked_actions
from prosumer_agents.battery.policies.trained import TrainedPolicy, as_power
from prosumer_agents.battery.view import View
from prosumer_agents.contracts import Array, State
from prosumer_agents.errors import DeviceError
from prosumer_env.errors import InputError
from prosumer_env.saved_policies.wrappers import (
    Wrapping,
    refuse_what_cannot_be_carried,
    wrapping_of,
)


class LearnedModel(Protocol):
    """A Stable-Baselines3 model."""

    policy: Any

    def get_env(self) -> Any: ...


_ACTIVATIONS = {"Tanh": "tanh", "ReLU": "relu", "LeakyReLU": "leaky_relu", "ELU": "elu"}
_UNSUPPORTED = (
    "This model's network cannot be exported. Use an MlpPolicy of PPO, A2C, SAC, TD3 or DDPG, "
    f"with {', '.join(_ACTIVATIONS)} activations, or wrap the model in an Agent of your own."
)


@dataclass(frozen=True)
class Reactive:
    """An `Agent` that is a function of its observations alone."""

    function: Callable[[Array], ArrayLike]
    features: tuple[str, ...] = HOME_FEATURES
    action: str = "power"

    def act(self, view: View) -> Array:
        return as_power(view, self.actions(observe(view, self.features)), self.action)

    def actions(self, observations: Array) -> Array:
        """The function may give them as [battery] or as [battery, 1]."""
        actions, count = self.function(observations), len(observations)
        with suppress(DeviceError):
            return checked_actions(actions, (count, 1))[:, 0]
        return checked_actions(actions, (count,))

    def state(self) -> State:
        return {}


def is_model(agent: object) -> TypeGuard[LearnedModel]:
    return not isinstance(agent, type) and all(
        hasattr(agent, name) for name in ("predict", "policy", "get_env", "action_space")
    )


def agent_of(model: Any) -> TrainedPolicy | Reactive:
    """The model's deterministic policy. One that cannot be exported runs through `predict`."""
    features, wrapping = _setting(model)
    if hasattr(model.policy, "lstm_actor"):
        raise InputError(
            "This model has a memory. Wrap it in an Agent of your own, which keeps it."
        )
    predict = partial(_predicted, model, wrapping)
    return exported(model, features, wrapping) or Reactive(predict, features, wrapping.action)


def essence_of(agent: object) -> object:
    """All that decides how it acts. Of a model, that leaves out its buffers and its clock."""
    if not is_model(agent):
        return agent
    return type(agent.policy), dict(agent.policy.state_dict()), str(agent.policy), _setting(agent)


def policy_of(model: Any) -> TrainedPolicy:
    """The same as a policy that can be saved."""
    if not is_model(model):
        raise InputError(
            f"A {type(model).__name__} is not a Stable-Baselines3 model. Pass the model itself, "
            "as PPO(...) or PPO.load(path) returns it."
        )
    if policy := exported(model, *_setting(model)):
        return policy
    raise InputError(_UNSUPPORTED)


def exported(model: Any, features: tuple[str, ...], wrapping: Wrapping) -> TrainedPolicy | None:
    """Its network, if that acts as the model's own predictions do."""
    if not (layers := _layers(model)):
        return None
    mean, scale = wrapping.mean.astype(np.float32), wrapping.scale.astype(np.float32)
    policy = TrainedPolicy(features, layers, mean, scale, wrapping.clip, wrapping.action)
    probes = np.random.default_rng(0).normal(size=(64, len(features))) * scale + mean
    probes = probes.astype(np.float32)
    # The comparison is of the networks, so both take the same rounded inputs.
    expected = _predicted(model, wrapping._replace(mean=mean, scale=scale), probes)
    return policy if np.allclose(policy.actions(probes), expected, atol=1e-3) else None


def _setting(model: Any) -> tuple[tuple[str, ...], Wrapping]:
    """Which environment's features it observes, told by their number, and through what."""
    refuse_what_cannot_be_carried(model)
    seen, acts = model.observation_space, model.action_space
    for bounds in LAYOUTS.values():
        if seen.shape == (len(bounds),) and acts.shape == (1,) and hasattr(acts, "low"):
            return tuple(bounds), wrapping_of(model, bounds)
    sizes = " or ".join(f"{name}'s ({len(bounds)},)" for name, bounds in LAYOUTS.items())
    raise InputError(
        f"This model maps {_shape(seen)} observations to {_shape(acts)} actions, and a policy maps "
        f"{sizes} to (1,). Train it on one of those, on home_vec_env or on vec_env."
    )


def _shape(space: Any) -> str:
    return str(space.shape) if hasattr(space, "low") else type(space).__name__


def _predicted(model: Any, wrapping: Wrapping, observations: Array) -> Array:
    seen = np.clip((observations - wrapping.mean) / wrapping.scale, -wrapping.clip, wrapping.clip)
    middle, reach = _range(model)
    return (model.predict(seen.astype(np.float32), deterministic=True)[0][:, 0] - middle) / reach


def _range(model: Any) -> tuple[float, float]:
    low, high = float(model.action_space.low[0]), float(model.action_space.high[0])
    return (low + high) / 2, (high - low) / 2


def _layers(model: Any) -> tuple[Layer, ...]:
    network, width = model.policy, model.observation_space.shape[0]
    if hasattr(network, "mlp_extractor"):
        parts = [getattr(network.mlp_extractor, "policy_net", None), network.action_net]
    else:
        parts = [getattr(getattr(network, "actor", None), key, None) for key in ("latent_pi", "mu")]
    layers: list[Layer] = []
    for module in (module for part in parts if part is not None for module in part.modules()):
        name = type(module).__name__
        if name == "Linear":
            if module.bias is None or module.in_features != width:
                return ()
            weights, bias = (p.detach().cpu().numpy() for p in (module.weight, module.bias))
            layers.append(Layer(weights.T.copy(), bias.copy(), "identity"))
            width = len(bias)
        elif name in _ACTIVATIONS and layers:
            layers[-1] = layers[-1]._replace(activation=_ACTIVATIONS[name])
    if not layers or width != 1 or hasattr(network, "lstm_actor"):
        return ()
    (weights, bias, activation), (middle, reach) = layers.pop(), _range(model)
    if network.squash_output:
        return (*layers, Layer(weights, bias, "tanh"))
    return (*layers, Layer(weights / reach, (bias - middle) / reach, activation))
