"""The spaces of actions and observations. Saved models name this module, so it must not move."""

from collections.abc import Iterable

import numpy as np
from gymnasium.spaces import Box

from prosumer_agents.battery.departure import ACTIONS
from prosumer_env.errors import InputError, suggest


class Departures(Box):
    """The action space of an environment that was made with `action="departure"`.

    A saved model keeps its action space, so this class records what the model's actions mean.
    """

    action = "departure"


def box(bounds: Iterable[tuple[float, float]]) -> Box:
    """Build a `Box` from the low and the high bound of each entry."""
    low, high = np.array(list(bounds), np.float32).T
    return Box(low, high, dtype=np.float32)


def action_box(size: int = 1, action: str = "power") -> Box:
    """Build the space of `size` actions in [-1, 1], whose class tells which kind of `action`."""
    if action not in ACTIONS:
        raise InputError(f"No action is named '{action}'. {suggest(str(action), ACTIONS)}")
    return (Departures if action == Departures.action else Box)(-1.0, 1.0, (size,), np.float32)
