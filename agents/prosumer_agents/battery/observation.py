"""What a learning prosumer observes: bounded numbers, none from a price yet to clear."""

from collections.abc import Sequence

import numpy as np

from prosumer_agents.battery.physics import draw
from prosumer_agents.battery.view import View
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array

BOUNDS = {
    "charge": (0.0, 1.0),
    "net_load": (-1.0, 1.0),
    "hour_sin": (-1.0, 1.0),
    "hour_cos": (-1.0, 1.0),
    "power_limit": (0.0, 1.0),
    "round_trip_loss": (0.0, 1.0),
    "price_spread": (0.0, 1.0),
    **{f"price_{ahead}": (-5.0, 5.0) for ahead in range(DAY_HOURS)},
}
"""Each feature, in order, with its range. The manual says what they mean."""

FEATURES = tuple(BOUNDS)
_OWN = 2  # The features before this one differ from battery to battery.


def observe(view: View, features: Sequence[str] = FEATURES) -> Array:
    """Each battery's observation, as [battery, feature]."""
    columns = [FEATURES.index(name) for name in features]
    observations: Array = _shared_at_bus(view)[:, columns][view.bus]
    if "charge" in features:
        observations[:, features.index("charge")] = view.charge
    if "net_load" in features:
        observations[:, features.index("net_load")] = scaled_net_load(view)
    return observations


def scaled_net_load(view: View) -> Array:
    """Net load as a share of the power limit, squashed so that no load is out of bounds."""
    share = view.net_load_kw / view.battery.power_kw
    return share / (1 + np.abs(share))


def clock(step: int) -> tuple[float, float]:
    angle = 2 * np.pi * (step % DAY_HOURS) / DAY_HOURS
    return float(np.sin(angle)), float(np.cos(angle))


def price_features(past_prices: Array, step: int) -> Array:
    """The spread of the last 24 prices, and their standard scores from this hour of the day on.

    No standard score among 24 exceeds √23, so these are bounded on any grid.
    """
    mean, deviation = past_prices.mean(axis=0), past_prices.std(axis=0)
    spread = deviation / (deviation + np.abs(mean) + 1e-9)
    scores = (past_prices - mean) / (deviation + 1e-6 * np.abs(mean) + 1e-9)
    return np.column_stack([spread, np.roll(scores, -step, axis=0).T])


def _shared_at_bus(view: View) -> Array:
    physics = view.battery.physics()
    loss = 1 + draw(physics, -physics.limit) / draw(physics, physics.limit)
    shared = np.zeros((view.past_prices.shape[1], len(FEATURES)), np.float32)
    shared[:, _OWN : _OWN + 4] = (*clock(view.step), physics.limit, loss)
    shared[:, _OWN + 4 :] = price_features(view.buy_prices, view.step)
    return shared
