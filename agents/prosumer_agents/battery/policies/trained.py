"""A trained policy: a small network that runs without PyTorch."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from prosumer_agents.battery.departure import departing_steps
from prosumer_agents.battery.observing.observation import columns
from prosumer_agents.battery.policies.network import Layer, Network, forward, packed
from prosumer_agents.battery.view import View, known_in
from prosumer_agents.contracts import Array, State
from prosumer_agents.errors import DeviceError

_NO_LAYER = Layer(np.ones((1, 1), np.float32), np.zeros(1, np.float32), "identity")


@dataclass(frozen=True)
class TrainedPolicy:
    """An `Agent` that standardises and clips its features, and passes them through layers."""

    features: tuple[str, ...]
    layers: tuple[Layer, ...]
    mean: Array
    scale: Array
    clip: float
    action: str = "power"
    """What the network's output means: one of `departure.ACTIONS`."""

    def act(self, view: View) -> Array:
        """Choose each battery's action. Features that a bus shares pass the first layer once."""
        own, shared = columns(known_in(view), self.features)
        rows = list(own)
        signal = np.clip((shared - self.mean) / self.scale, -self.clip, self.clip)
        signal[:, rows] = 0
        inputs = np.empty((len(rows), len(view.charge)), np.float32)
        for row, column in zip(inputs, own.values(), strict=True):
            row[:] = column
        offsets = np.einsum("bf,fu->bu", signal, self._layers[0].weights)
        return as_power(view, self._outputs(tuple(rows), inputs, offsets), self.action)

    def __call__(self, observations: ArrayLike) -> Array:
        """Map observations as [..., feature] to actions as [...], from -1 to 1."""
        seen, width = np.asarray(observations), len(self.features)
        if seen.shape[-1:] != (width,):
            raise DeviceError(
                f"This policy observes {width} features, and the observations have shape "
                f"{seen.shape}. Use it in the environment that it was trained in."
            )
        return self.actions(seen.reshape(-1, width)).reshape(seen.shape[:-1] or 1)

    def actions(self, observations: Array) -> Array:
        """Compute the network's outputs, for observations as [battery, feature]."""
        rows, inputs = range(len(self.features)), np.ascontiguousarray(observations.T, np.float32)
        return self._outputs(tuple(rows), inputs, np.zeros((1, 0), np.float32))

    def state(self) -> State:
        return {}

    @property
    def _layers(self) -> tuple[Layer, ...]:
        return self.layers or (_NO_LAYER,)

    @cached_property
    def _networks(self) -> dict[tuple[int, ...], tuple[Network, Array]]:
        """The layers in the kernel's form, for each choice of features that differ by battery."""
        return {}

    def _outputs(self, rows: tuple[int, ...], inputs: Array, offsets: Array) -> Array:
        if rows not in self._networks:
            first, *others = self._layers
            network = packed([first._replace(weights=first.weights[list(rows)]), *others])
            scaling = np.array([self.mean[list(rows)], self.scale[list(rows)]], np.float32)
            self._networks[rows] = network, scaling
        network, scaling = self._networks[rows]
        return forward(network, inputs, scaling, self.clip, offsets)


def as_power(view: View, actions: Array, action: str) -> Array:
    """Convert actions in [-1, 1] of either kind to shares of the power limit."""
    if action == "power":
        return actions
    battery = view.battery
    steps = departing_steps(battery.physics(), view.net_load_kw / battery.capacity_kwh, actions)
    return steps * (battery.capacity_kwh / battery.power_kw)
