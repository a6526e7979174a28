"""The spaces of actions and observations."""

import numpy as np
from gymnasium.spaces import Box

from prosumer_agents.battery.observing.observation import BOUNDS
from prosumer_env.studies.prosumers.model import Model


def box(bounds: list[tuple[float, float]]) -> Box:
    low, high = np.array(bounds, np.float32).T
    return Box(low, high, dtype=np.float32)


def action_box(size: int = 1) -> Box:
    return Box(-1.0, 1.0, (size,), np.float32)


def observation_box() -> Box:
    """The space of one prosumer's observation."""
    return box(list(BOUNDS.values()))


def state_box(model: Model) -> Box:
    """The whole market, as `Episode.state` gives it."""
    count = sum(owners.count for owners in model.owners)
    prices = [bounds for name, bounds in BOUNDS.items() if name.startswith("price_")]
    return box(
        [BOUNDS["charge"]] * count
        + [BOUNDS["net_load"]] * count
        + [BOUNDS["hour_sin"], BOUNDS["hour_cos"]]
        + prices * len(model.fleet_buses)
    )
