"""The policies that make no plan, and users' own."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from prosumer_agents.battery.behind_meter import steps_that_draw
from prosumer_agents.battery.known import Known
from prosumer_agents.battery.policies.trained import TrainedPolicy
from prosumer_agents.battery.population import Policy
from prosumer_agents.battery.view import View, view_of
from prosumer_agents.contracts import Array, State
from prosumer_agents.errors import DeviceError


class Idle(Policy):
    """Never uses the battery."""

    treats_alike = True

    def steps(self, known: Known) -> Array:
        return np.zeros(len(known.charge))


class SelfConsumption(Policy):
    """Stores surplus solar and covers its own load, blind to prices.

    It asks for the step whose draw is minus the net load, so that the meter reads zero.
    """

    treats_alike = True

    def steps(self, known: Known) -> Array:
        return steps_that_draw(known.physics, -known.net)


class Agent(Protocol):
    """The protocol for your own agent. One object decides for all the batteries of a population.

    Pass the class or an instance to `simulate` or `compare`. To make its runs resumable, also give
    it `state()`, which returns a dictionary of the NumPy arrays that it changes in place.
    They must be all that it remembers, or a resumed run starts again from its first day.
    `evaluate` calls its `new_episode()`, if it has one, before each episode.

    Examples
    --------
    >>> import numpy as np
    >>> from prosumer_env import load_scenario, simulate
    >>> class ChargeAtNoon:
    ...     def act(self, view):
    ...         return np.full_like(view.charge, 1.0 if view.hour == 12 else 0.0)
    >>> day = load_scenario("ieee14", {"days": 1, "split": 0.001})
    >>> storage_mw = simulate(day, ChargeAtNoon).data["storage"].sum("bus")
    >>> np.flatnonzero(storage_mw.values).tolist()
    [12]
    """

    def act(self, view: View) -> ArrayLike:
        """Choose this hour's actions.

        Parameters
        ----------
        view
            All that the batteries know before the hour clears.

        Returns
        -------
        ArrayLike
            A share of the power limit for each battery, shaped like `view.charge`: from -1
            (discharge) to 1 (charge). It is clipped to that range, and to the room in the battery.
        """


class UsersAgent(Policy):
    """Runs an `Agent`, and checks what it returns."""

    sees_crowd = True

    def __init__(self, agent: Agent) -> None:
        self.agent = agent
        self.resumable = callable(getattr(agent, "state", None))
        self.treats_alike = type(agent) is TrainedPolicy

    def steps(self, known: Known) -> Array:
        actions = checked_actions(self.agent.act(view_of(known)), known.charge.shape)
        return steps_for(known, actions)

    def state(self) -> State:
        given = self.agent.state() if self.resumable and hasattr(self.agent, "state") else {}
        if isinstance(given, Mapping):
            state = {k: np.require(np.asarray(v), requirements="W") for k, v in given.items()}
            if not any(array.dtype.hasobject for array in state.values()):
                return state
        raise DeviceError("An agent's state() must return a dictionary of arrays of numbers.")


def tell_of_episode(agent: object) -> None:
    """Call an agent's `new_episode()`, if it has one, so that it can clear its memory."""
    if not isinstance(agent, type):
        getattr(agent, "new_episode", lambda: None)()


def steps_for(known: Known, actions: Array) -> Array:
    """Convert actions, in shares of the power limit, to steps, in shares of capacity."""
    return actions * (known.battery.power_kw / known.battery.capacity_kwh)


def checked_actions(actions: object, shape: tuple[int, ...]) -> Array:
    """Convert actions to numbers in [-1, 1], or raise a `DeviceError` that says what is wrong."""
    try:
        numbers = np.asarray(actions, dtype=float)
    except (TypeError, ValueError):
        raise DeviceError(f"An action must be an array of numbers with shape {shape}.") from None
    if numbers.shape != shape:
        raise DeviceError(f"The action has shape {numbers.shape}. Give one of shape {shape}.")
    if np.isnan(numbers).any():
        raise DeviceError("The action holds NaN. Give numbers from -1 (discharge) to 1 (charge).")
    return np.clip(numbers, -1, 1)
