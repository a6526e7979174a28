"""The policies that hold no beliefs."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from prosumer_agents.battery.bellman import plan_periodic
from prosumer_agents.battery.physics import Physics
from prosumer_agents.battery.population import Batteries, Policy, View
from prosumer_agents.contracts import Array, State
from prosumer_agents.errors import DeviceError
from prosumer_agents.kernels import interpolate, kernel


class Idle(Policy):
    """Never uses the battery."""

    def steps(self, view: View) -> Array:
        return np.zeros(len(view.charge))


class SelfConsumption(Policy):
    """Stores surplus solar and covers its own load, blind to prices."""

    def steps(self, view: View) -> Array:
        wanted = view.net_load_kw / -view.battery.capacity_kwh
        return _steps_that_draw(view.battery.physics(), wanted)


class ValueIteration(Policy):
    """Follows the periodic Bellman policy for broadcast prices, given as [hour, bus].

    With `follow_yesterday`, it plans again each midnight for the prices of the day just past.
    """

    def __init__(
        self, physics: Physics, prices: Array, discount: float, points: int, follow_yesterday: bool
    ) -> None:
        self._physics, self._discount, self._follow_yesterday = physics, discount, follow_yesterday
        self._tables = np.empty((prices.shape[1], len(prices), points))
        self._plan(prices)

    def steps(self, view: View) -> Array:
        return _look_up_by_bus(self._tables, view.hour, view.charge)

    def learn(self, batteries: Batteries, step: int, prices: Array) -> None:
        if self._follow_yesterday and step % 24 == 23:
            self._plan(batteries.past_prices)

    def state(self) -> State:
        return {"tables": self._tables}

    def _plan(self, prices: Array) -> None:
        for table, day in zip(self._tables, prices.T, strict=True):
            table[:] = plan_periodic(self._physics, day, self._discount, table.shape[1]).steps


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
    """The inverse of `draw`, under fading efficiency."""
    efficiency, steps = physics.efficiency, np.empty_like(draws)
    for agent, wanted in enumerate(draws):
        if wanted >= 0:
            steps[agent] = wanted * efficiency / (1 + physics.charge_fade * wanted)
        else:
            root = np.sqrt(max(efficiency**2 + 4 * physics.discharge_fade * wanted, 0.0))
            steps[agent] = 2 * wanted / (efficiency + root)
    return steps


@kernel
def _look_up_by_bus(tables: Array, hour: int, charge: Array) -> Array:
    steps, per_bus = np.empty(len(charge)), len(charge) // len(tables)
    for bus in range(len(tables)):
        table = tables[bus, hour]
        for agent in range(bus * per_bus, (bus + 1) * per_bus):
            steps[agent] = interpolate(table, charge[agent])
    return steps
