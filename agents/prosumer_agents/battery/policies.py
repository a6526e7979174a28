"""The policies that make no plan, and users' own."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from prosumer_agents.battery.physics import Physics, step_that_draws
from prosumer_agents.battery.population import Policy
from prosumer_agents.battery.view import View
from prosumer_agents.contracts import Array, State
from prosumer_agents.errors import DeviceError
from prosumer_agents.kernels import kernel


class Idle(Policy):
    """Never uses the battery."""

    def steps(self, view: View) -> Array:
        return np.zeros(len(view.charge))


class SelfConsumption(Policy):
    """Stores surplus solar and covers its own load, blind to prices."""

    def steps(self, view: View) -> Array:
        wanted = view.net_load_kw / -view.battery.capacity_kwh
        return _steps_that_draw(view.battery.physics(), wanted)


class Agent(Protocol):
    """Your own agent. One object decides for all the batteries of a population.

    To make its runs resumable, also give it `state()`, which returns a dictionary of the NumPy
    arrays that it changes in place.
    """

    def act(self, view: View) -> ArrayLike:
        """One action for each battery, from -1 (discharge at full power) to 1 (charge)."""


class UsersAgent(Policy):
    """Runs an `Agent`, and checks what it returns."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self.resumable = callable(getattr(agent, "state", None))

    def steps(self, view: View) -> Array:
        actions = checked_actions(self._agent.act(view), view.charge.shape)
        return steps_for(view, actions)

    def state(self) -> State:
        return getattr(self._agent, "state", dict)()


def steps_for(view: View, actions: Array) -> Array:
    """Actions are shares of the power limit, and steps are shares of capacity."""
    return actions * (view.battery.power_kw / view.battery.capacity_kwh)


def checked_actions(actions: object, shape: tuple[int, ...]) -> Array:
    """Actions as numbers in [-1, 1], or a `DeviceError` that says what is wrong with them."""
    try:
        numbers = np.asarray(actions, dtype=float)
    except (TypeError, ValueError):
        raise DeviceError(f"An action must be an array of numbers with shape {shape}.") from None
    if numbers.shape != shape:
        raise DeviceError(f"The action has shape {numbers.shape}. Give one of shape {shape}.")
    if np.isnan(numbers).any():
        raise DeviceError("The action holds NaN. Give numbers from -1 (discharge) to 1 (charge).")
    return np.clip(numbers, -1, 1)


@kernel
def _steps_that_draw(physics: Physics, draws: Array) -> Array:
    steps = np.empty_like(draws)
    for agent, wanted in enumerate(draws):
        steps[agent] = step_that_draws(physics, wanted)
    return steps
