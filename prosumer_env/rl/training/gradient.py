"""A learner that follows the gradient of the market's own saving. This method is this project's.

An LMP is the derivative of the cost of generation in demand. So after a rollout, one pass backward
through each device's law, at those prices, gives the saving's gradient in every action. There is no
critic and no exploration. Observations of prices and of the crowd are held fixed.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import torch
from stable_baselines3.common.utils import configure_logger

from prosumer_agents.battery.physics import marginal_draw, physics_of
from prosumer_agents.battery.policies.network import Layer
from prosumer_agents.battery.policies.trained import TrainedPolicy
from prosumer_agents.contracts import Array
from prosumer_agents.kernels import kernel
from prosumer_env.rl.batches.crowd import Groups
from prosumer_env.rl.batches.seeds import EpisodeSeeds
from prosumer_env.saved_policies.wrappers import Wrapping

_RATE, _LEAK, _ROUNDING = 5e-3, 0.1, 1e-5


class GradientLearner:
    """Trains a network with these hidden `widths` in a live batch. With none, it is linear."""

    def __init__(
        self,
        batch: Groups,
        features: Sequence[str],
        seen: Wrapping,
        widths: Sequence[int],
        seed: int,
        log: str | None,
    ) -> None:
        self._batch, self._features, self._seen = batch, tuple(features), seen
        self._source, self.num_timesteps = EpisodeSeeds(np.random.default_rng(seed)), 0
        self.logger = configure_logger(0, log, "gradient")
        shapes, generator = list(pairwise([len(features), *widths, 1])), self._source.generator
        weights = [generator.normal(0, shape[0] ** -0.5, shape) for shape in shapes]
        weights[-1] *= 0.1  # Small first actions leave the devices clear of their bounds.
        self._layers = [
            [torch.tensor(part, dtype=torch.float32, requires_grad=True) for part in (w, 0 * w[0])]
            for w in weights
        ]
        self._parameters = [part for layer in self._layers for part in layer]

    def policy(self) -> TrainedPolicy:
        """Copy the network as it now stands."""
        kinds = ["relu"] * (len(self._layers) - 1) + ["identity"]
        arrays = ([part.detach().numpy().copy() for part in layer] for layer in self._layers)
        layers = tuple(Layer(w, b, kind) for (w, b), kind in zip(arrays, kinds, strict=True))
        return TrainedPolicy(self._features, layers, self._seen.mean, self._seen.scale, np.inf)

    def learn(self, steps: int, keep_going: Callable[[int], bool]) -> None:
        """Take a step of Adam for each batch of weeks, until `keep_going` returns False."""
        optimiser = torch.optim.Adam(self._parameters, betas=(0.9, 0.99))
        while self.num_timesteps < steps and keep_going(self.num_timesteps):
            optimiser.zero_grad()
            optimiser.param_groups[0]["lr"] = _RATE * (1 - self.num_timesteps / steps)
            self.add_gradient()
            # Every batch counts alike, since one week of scarcity can outweigh all the others.
            torch.nn.utils.clip_grad_norm_(self._parameters, 1.0)
            optimiser.step()
            self.logger.dump(self.num_timesteps)

    def add_gradient(self) -> float:
        """Play a batch of weeks, add its cost's gradient to the weights', and return its saving."""
        batch, policy, hours, saved = self._batch, self.policy(), [], 0.0
        batch.start(dict.fromkeys(range(batch.size), self._source), {})
        observations = [batch.observe()]
        for _ in range(batch.hours):
            reach = batch.reach()
            after, paid, _ = batch.step(policy.actions(observations[-1]))
            hours.append(
                [
                    *reach,
                    observations[-1][:, 0],
                    batch.charge.copy(),
                    batch.lmp.ravel()[batch.cells],
                ]
            )
            observations.append(after)
            saved += paid[-1].sum() / batch.learners
        record = np.array(hours).swapaxes(0, 1)
        seen = np.array(observations[:-1])[
            acts := record[1] > 0
        ]  # An unplugged vehicle has no say.
        outputs = inputs = torch.from_numpy((seen - policy.mean) / policy.scale).requires_grad_()
        for index, (weights, bias) in enumerate(self._layers):
            outputs = (outputs.relu() if index else outputs) @ weights + bias
        slopes = (
            torch.autograd.grad(outputs.sum(), inputs, retain_graph=True)[0].numpy() / policy.scale
        )
        actions, by_charge, found = np.zeros((3, *acts.shape))
        actions[acts], by_charge[acts] = outputs.detach().numpy()[:, 0], slopes[:, 0]
        if "session_need" in self._features:  # It is in proportion to the energy that is missing.
            need = self._features.index("session_need")
            by_charge[acts] -= slopes[:, need] * seen[:, need] / (1 - seen[:, 0] + _ROUNDING)
        _backward(batch.devices, record, actions, by_charge, found)
        dollars = found * batch.weights * batch.devices["power_kw"] / 1000
        costs = torch.tensor(-dollars[acts, None], dtype=torch.float32)
        torch.autograd.backward(outputs, costs, inputs=self._parameters)
        self.num_timesteps += acts.size
        return saved


@kernel
def _backward(
    devices: Array, record: Array, actions: Array, by_charge: Array, found: Array
) -> None:
    """Write what one more unit of each step would have saved, in $/MWh, as [hour, device].

    `record` has the lowest and the highest step, the charge before and after, and the LMP.
    `by_charge` is each action's derivative in the charge. A step that met a bound passes on only a
    small gradient, and only toward the inside.
    """
    for device in range(len(devices)):
        physics, worth = physics_of(devices[device]), 0.0
        for hour in range(len(actions) - 1, -1, -1):
            low, high, before, after, lmp = record[:, hour, device]
            step, wanted = after - before, actions[hour, device] * physics.limit
            price = lmp * marginal_draw(physics, step, step > 0 or low == 0)
            if abs(wanted - step) < _ROUNDING:
                found[hour, device] = worth - price
                worth += (worth - price) * physics.limit * by_charge[hour, device]
                continue
            found[hour, device] = _LEAK * (worth - price) * ((worth - price) * (wanted - step) < 0)
            is_forced = abs(min(max(wanted, low), high) - step) > _ROUNDING
            if is_forced or not _ROUNDING < after < 1 - _ROUNDING:
                worth = price  # More charge before this hour would have been the same after it.
