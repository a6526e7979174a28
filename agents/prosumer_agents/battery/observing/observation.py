"""What a learning prosumer observes: bounded numbers, none from a price yet to clear."""

from collections.abc import Sequence

import numpy as np

from prosumer_agents.battery.observing.features import (
    CALENDAR_FEATURES,
    HOME_BOUNDS,
    LOAD_FEATURES,
    TARIFF_FEATURES,
    calendar_features,
    load_features,
    squashed,
    tariff_features,
)
from prosumer_agents.battery.physics import Physics, draw
from prosumer_agents.battery.view import View
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.errors import DeviceError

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
"""Each feature of `Prosumer-v0`, in order, with its range. The manual says what they mean."""

FEATURES = tuple(BOUNDS)
LAYOUTS = {"Home-v0": HOME_BOUNDS, "Prosumer-v0": BOUNDS}
_OF_THE_LAST_DAY = FEATURES[FEATURES.index("price_spread") :]


def observations(view: View, env: str = "Home-v0") -> Array:
    """What a policy of `"Home-v0"` or of `"Prosumer-v0"` would observe in an agent's place.

    The result is `float32`, as [battery, feature], and has no units.

    >>> import prosumer_env
    >>> class Watcher:
    ...     def act(self, view):
    ...         self.seen = prosumer_env.observations(view)
    ...         return 0 * view.charge
    >>> few = prosumer_env.load_scenario("ieee14", {"split": 0.001, "days": 1})
    >>> _ = prosumer_env.simulate(few, watcher := Watcher())
    >>> watcher.seen.shape
    (42, 55)
    """
    if env not in LAYOUTS:
        raise DeviceError(f"No observation is that of {env!r}. Choose from: {', '.join(LAYOUTS)}.")
    return observe(view, tuple(LAYOUTS[env]))


def observe(view: View, features: Sequence[str] = FEATURES) -> Array:
    """Each battery's observation, as [battery, feature]."""
    own, shared = columns(view, features)
    observed: Array = shared[view.bus]
    for index, column in own.items():
        observed[:, index] = column
    return observed


def columns(view: View, features: Sequence[str]) -> tuple[dict[int, Array], Array]:
    """Each battery's own features, by their place, and the rest as [bus, feature]."""
    wanted, own = set(features), {"charge": view.charge}
    known: dict[str, Array | float] = {**battery_features(view.battery.physics())}
    known["hour_sin"], known["hour_cos"] = clock(view.step)
    if "net_load" in wanted:
        own["net_load"] = scaled_net_load(view)
    if wanted.intersection(_OF_THE_LAST_DAY):
        known.update(
            zip(_OF_THE_LAST_DAY, price_features(view.buy_prices, view.step).T, strict=True)
        )
    if wanted.intersection(LOAD_FEATURES):
        rows = load_features(view._past.net_load_kw.recent(view.step), view.battery.power_kw)
        own.update(zip(LOAD_FEATURES, rows, strict=True))
    if wanted.intersection(CALENDAR_FEATURES):
        rows = calendar_features(np.array(view.step), view._calendar.start)
        known.update(zip(CALENDAR_FEATURES, rows, strict=True))
    if wanted.intersection(TARIFF_FEATURES):
        prices = view._past.prices.recent(view.step)
        known.update(zip(TARIFF_FEATURES, tariff_features(prices), strict=True))
    shared = np.zeros((view.past_prices.shape[1], len(features)), np.float32)
    for index, name in enumerate(features):
        if name not in own:
            shared[:, index] = known[name]
    return {index: own[name] for index, name in enumerate(features) if name in own}, shared


def scaled_net_load(view: View) -> Array:
    """Net load as a share of the power limit, squashed so that no load is out of bounds."""
    return squashed(view.net_load_kw / view.battery.power_kw)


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


def battery_features(physics: Physics) -> dict[str, float]:
    loss = 1 + draw(physics, -physics.limit) / draw(physics, physics.limit)
    return {"power_limit": physics.limit, "round_trip_loss": loss}
