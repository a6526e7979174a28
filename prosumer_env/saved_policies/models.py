"""Turn Stable-Baselines3 models and plain functions into agents.

That library is optional and slow to import, so it is imported only once a user passes a model.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Protocol, Self, TypeGuard, cast

import numpy as np
from numpy.typing import ArrayLike

from prosumer_agents.battery.observing.observation import LAYOUTS, observations, observe
from prosumer_agents.battery.policies.network import Layer
from prosumer_agents.battery.policies.rules import checked_actions, tell_of_episode
from prosumer_agents.battery.policies.trained import TrainedPolicy, as_power
from prosumer_agents.battery.view import View, known_in
from prosumer_agents.contracts import Array, State
from prosumer_agents.errors import DeviceError
from prosumer_env.errors import InputError
from prosumer_env.saved_policies.wrappers import Wrapping

if TYPE_CHECKING:
    from gymnasium.spaces import Box, Space
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy


class LearnedModel(Protocol):
    """A Stable-Baselines3 model."""

    @property
    def policy(self) -> BasePolicy: ...

    def predict(self, observation: Array, *, deterministic: bool) -> tuple[Array, object]: ...


_ACTIVATIONS = {"Tanh": "tanh", "ReLU": "relu", "LeakyReLU": "leaky_relu", "ELU": "elu"}
_UNSUPPORTED = (
    "This model's network cannot be exported. Use an MlpPolicy of PPO, A2C, SAC, TD3 or DDPG, "
    f"with {', '.join(_ACTIVATIONS)} activations, or wrap the model in an Agent of your own."
)


@dataclass(frozen=True)
class Reactive:
    """An `Agent` that is a function of its observations alone."""

    function: Callable[..., ArrayLike]
    features: tuple[str, ...] | None = None
    """The names of the features that the function observes.

    None stands for those of the environment that the agent is in, or in a run for `Home-v0`'s.
    """
    action: str = "power"

    def act(self, view: View) -> Array:
        seen = observe(known_in(view), self.features) if self.features else observations(view)
        return as_power(view, self.actions(seen), self.action)

    def actions(self, observations: Array) -> Array:
        """Call the function, and return its checked actions as [battery].

        The function may give them as [battery] or as [battery, 1].
        """
        actions, count = self.function(observations), len(observations)
        with suppress(DeviceError):
            return checked_actions(actions, (count, 1))[:, 0]
        return checked_actions(actions, (count,))

    def state(self) -> State:
        return {}


@dataclass(frozen=True)
class Recurrent(Reactive):
    """An `Agent` whose function also has a memory, as a `RecurrentPPO` has.

    Each episode of each population needs one of its own, which `begun` makes.
    """

    memory: Array = field(kw_only=True)
    """The LSTM's hidden state and cell state, as [part, layer, battery, unit]."""

    def begun(self, batteries: int) -> Self:
        """Return a copy that remembers nothing yet, for this many batteries."""
        memory = np.zeros_like(self.memory[:, :, :1]).repeat(batteries, axis=2)
        return replace(self, function=partial(self.function, memory=memory), memory=memory)

    def state(self) -> State:
        return {"memory": self.memory}


class Observer(NamedTuple):
    """A policy of observations, set to read some `columns` of one environment's."""

    policy: TrainedPolicy | Reactive
    columns: list[int]

    @property
    def action(self) -> str:
        return self.policy.action

    def begun(self, agents: int) -> Observer:
        """Give it ready for a new episode of so many agents."""
        tell_of_episode(getattr(self.policy, "function", None))
        if isinstance(self.policy, Recurrent):
            return self._replace(policy=self.policy.begun(agents))
        return self

    def actions(self, observations: Array) -> Array:
        return self.policy.actions(observations.take(self.columns, axis=1))


def observer_in(kind: object, features: list[str]) -> Observer | None:
    """Set a kind of agent to act on these features, or return None if it needs more than those."""
    if isinstance(kind, TrainedPolicy | Reactive) and set(kind.features or ()) <= set(features):
        return Observer(kind, [features.index(name) for name in kind.features or features])
    return None


def is_model(agent: object) -> TypeGuard[BaseAlgorithm]:
    """Return whether `agent` has the attributes of a Stable-Baselines3 model."""
    return not isinstance(agent, type) and all(
        hasattr(agent, name) for name in ("predict", "policy", "get_env", "action_space")
    )


def agent_of(model: BaseAlgorithm) -> TrainedPolicy | Reactive:
    """Turn a model into an agent that follows its deterministic policy.

    A network that cannot be exported runs through the model's own `predict`.
    """
    features, wrapping = _setting(model)
    predict = partial(_predicted, model, wrapping)
    if shape := getattr(model.policy, "lstm_hidden_state_shape", None):
        blank = np.zeros((2, *shape), np.float32)
        return Recurrent(predict, features, wrapping.action, memory=blank)
    return exported(model, features, wrapping) or Reactive(predict, features, wrapping.action)


def fingerprinted_parts(agent: object) -> object:
    """Return the parts of an agent that decide how it acts, which its fingerprint hashes.

    For a model, that leaves out its buffers and its clock. Any other agent is returned whole.
    """
    if not is_model(agent):
        return agent
    setting = _setting(agent, warns=False)
    return type(agent.policy), dict(agent.policy.state_dict()), str(agent.policy), setting


def policy_of(model: object) -> TrainedPolicy:
    """Export a model as a policy that can be saved, or raise `InputError` if that is impossible."""
    if not is_model(model):
        raise InputError(
            f"A {type(model).__name__} is not a Stable-Baselines3 model. Pass the model itself, "
            "as PPO(...) or PPO.load(path) returns it."
        )
    if policy := exported(model, *_setting(model)):
        return policy
    raise InputError(_UNSUPPORTED)


def exported(
    model: LearnedModel, features: tuple[str, ...], wrapping: Wrapping
) -> TrainedPolicy | None:
    """Copy a model's network into a `TrainedPolicy`.

    It returns None if the network is not supported, or if the copy's actions on random observations
    differ from the model's own predictions.
    """
    if not (layers := _layers(model.policy)):
        return None
    mean, scale = wrapping.mean.astype(np.float32), wrapping.scale.astype(np.float32)
    policy = TrainedPolicy(features, layers, mean, scale, wrapping.clip, wrapping.action)
    probes = np.random.default_rng(0).normal(size=(64, len(features))) * scale + mean
    probes = probes.astype(np.float32)
    # The comparison is of the networks, so both take the same rounded inputs.
    expected = _predicted(model, wrapping._replace(mean=mean, scale=scale), probes)
    return policy if np.allclose(policy.actions(probes), expected, atol=1e-3) else None


def _setting(model: BaseAlgorithm, *, warns: bool = True) -> tuple[tuple[str, ...], Wrapping]:
    """Find the features that a model observes, and the `Wrapping` through which it sees them."""
    from prosumer_env.saved_policies.training_checks import check_setup
    from prosumer_env.saved_policies.wrapper_stacks import action_of, shared_wrapping, stacks_of

    stacks = stacks_of(model.get_env())
    bounds = _layout(model.observation_space, model.action_space)
    plain = Wrapping(np.zeros(len(bounds)), np.ones(len(bounds)), action=action_of(model))
    wrapping = shared_wrapping(stacks, plain)
    doubts = list(check_setup(model, stacks[0] if stacks else None, bounds))
    for doubt in doubts if warns else ():
        warnings.warn(doubt, stacklevel=4)
    return tuple(bounds), wrapping


def _layout(seen: Space[Array], acts: Space[Array]) -> Mapping[str, tuple[float, float]]:
    """Identify a model's features, with their bounds, from the size of its observations."""
    for bounds in LAYOUTS.values():
        if seen.shape == (len(bounds),) and acts.shape == (1,) and hasattr(acts, "low"):
            return bounds
    sizes = " or ".join(f"({len(bounds)},) of {name}" for name, bounds in LAYOUTS.items())
    raise InputError(
        f"This model maps {_shape(seen)} observations to {_shape(acts)} actions, and a policy maps "
        f"{sizes} to (1,). Train it on one of those, or on one's Stable-Baselines3 form."
    )


def _shape(space: Space[Array]) -> str:
    return str(space.shape) if hasattr(space, "low") else type(space).__name__


def _predicted(
    model: LearnedModel, wrapping: Wrapping, observations: Array, memory: Array | None = None
) -> Array:
    """Run the model on raw observations, and rescale its actions to [-1, 1], as [battery].

    A recurrent model's `memory` is updated in place.
    """
    seen = np.clip((observations - wrapping.mean) / wrapping.scale, -wrapping.clip, wrapping.clip)
    state = {} if memory is None else {"state": tuple(memory)}
    actions, remembered = model.predict(seen.astype(np.float32), deterministic=True, **state)
    if memory is not None:
        memory[:] = remembered
    middle, reach = _range(model.policy)
    return (actions[:, 0] - middle) / reach


def _range(network: BasePolicy) -> tuple[float, float]:
    """Return the middle and the half-width of the network's action space."""
    space = cast("Box", network.action_space)
    low, high = float(space.low[0]), float(space.high[0])
    return (low + high) / 2, (high - low) / 2


def _layers(network: BasePolicy) -> tuple[Layer, ...]:
    """Extract the actor's dense layers, with outputs rescaled to [-1, 1], or () if unsupported."""
    from torch import nn

    (width,) = cast("Box", network.observation_space).shape
    if hasattr(network, "mlp_extractor"):
        parts = [getattr(network.mlp_extractor, "policy_net", None), network.action_net]
    else:
        parts = [getattr(getattr(network, "actor", None), key, None) for key in ("latent_pi", "mu")]
    layers: list[Layer] = []
    modules = (each for part in parts if isinstance(part, nn.Module) for each in part.modules())
    for module in modules:
        name = type(module).__name__
        if type(module) is nn.Linear:
            if module.bias is None or module.in_features != width:
                return ()
            weights, bias = (p.detach().cpu().numpy() for p in (module.weight, module.bias))
            layers.append(Layer(weights.T.copy(), bias.copy(), "identity"))
            width = len(bias)
        elif name in _ACTIVATIONS and layers:
            layers[-1] = layers[-1]._replace(activation=_ACTIVATIONS[name])
    if not layers or width != 1 or hasattr(network, "lstm_actor"):
        return ()
    (weights, bias, activation), (middle, reach) = layers.pop(), _range(network)
    if network.squash_output:
        return (*layers, Layer(weights, bias, "tanh"))
    return (*layers, Layer(weights / reach, (bias - middle) / reach, activation))
