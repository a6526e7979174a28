"""What a learning prosumer observes: bounded numbers, none from a price yet to clear."""

import datetime
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from prosumer_agents.battery.history import Recent
from prosumer_agents.battery.known import Known
from prosumer_agents.battery.observing.features import (
    CALENDAR_FEATURES,
    CROWD_FEATURES,
    HOME_BOUNDS,
    LOAD_FEATURES,
    MARKET_BOUNDS,
    MEAN_FIELD_BOUNDS,
    PEAK,
    SESSION_FEATURES,
    TARIFF_FEATURES,
    DayAheadNews,
    calendar_features,
    load_features,
    market_features,
    session_features,
    squashed,
    tariff_features,
)
from prosumer_agents.battery.physics import Battery, Physics, draw, physics_of
from prosumer_agents.battery.sessions import Chargers
from prosumer_agents.battery.view import View, known_in
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.errors import DeviceError
from prosumer_agents.kernels import formula, kernel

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
OWN_FEATURES = frozenset({"charge", "net_load", *LOAD_FEATURES, PEAK, *SESSION_FEATURES})
"""The features in which the batteries at one bus differ."""
HOME, CROWD, MEAN_FIELD = TASKS = "Home-v0", "Crowd-v0", "MeanField-v0"
"""The environments whose episodes are weeks."""
_OF_METERS = "net_", "sell_", "tariff_"
_OF_THE_LAST_DAY = FEATURES[FEATURES.index("price_spread") :]


def layout(
    env: str, has_peak: bool = False, has_meters: bool = True
) -> dict[str, tuple[float, float]]:
    """List an environment's features, in order, with their ranges.

    Unless some home `has_meters` that make its own load matter, `MeanField-v0` leaves that load
    out, and with it the selling prices, which then repeat the buying prices.
    """
    home = HOME_BOUNDS | ({PEAK: (0.0, 1.0)} if has_peak else {})
    lean = {name: home[name] for name in home if has_meters or not name.startswith(_OF_METERS)}
    layouts = {"Home-v0": home, "Crowd-v0": home | MARKET_BOUNDS, "Prosumer-v0": BOUNDS}
    layouts[MEAN_FIELD] = lean | MARKET_BOUNDS | MEAN_FIELD_BOUNDS
    if env not in layouts:
        raise DeviceError(f"No observation is that of {env!r}. Choose from: {', '.join(layouts)}.")
    return layouts[env]


LAYOUTS = {
    **{env: layout(env) for env in (*TASKS, "Prosumer-v0")},
    **{f"{env} with a peak": layout(env, has_peak=True) for env in TASKS},
    f"{MEAN_FIELD} at one price": layout(MEAN_FIELD, has_meters=False),
}
ALL_FEATURES = frozenset().union(*LAYOUTS.values())


def observations(view: View, env: str = "Home-v0") -> Array:
    """What a policy of an environment would observe in this view.

    `env` is `"Home-v0"`, `"Crowd-v0"`, `"MeanField-v0"` or `"Prosumer-v0"`.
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
    known = known_in(view)
    has_meters = known.tariff.feels_own_load(*known.limits_kw)
    return observe(known, tuple(layout(env, view.peak_kw is not None, has_meters)))


def _absent() -> NoReturn:
    raise DeviceError("A feature was asked for that this environment does not observe.")


class FeatureInputs(NamedTuple):
    """What features are made of, at one step or at each of many.

    Each part is a function, so that only those that the features need are worked out. Arrays end in
    [battery] or in [bus].
    """

    battery: Battery
    step: int | Array
    start: datetime.date | None
    net_load_kw: Callable[[], Array] = _absent
    recent_net_load_kw: Callable[[], Recent] = _absent
    recent_prices: Callable[[], Recent] = _absent
    """Gives the tariff's recent prices, whose rows end in [buying or selling, bus]."""
    coming_buy_prices: Callable[[], Array] = _absent
    """Gives the expected buying prices, with a first axis of 24 hours from this one on."""
    day_ahead: Callable[[], DayAheadNews] = _absent
    peak_kw: Callable[[], Array] = _absent
    chargers: Chargers | None = None
    crowd: Callable[[], Array] = _absent


def feature_inputs(known: Known) -> FeatureInputs:
    """Gather what features are made of from what a population knows."""

    def from_now(day: Array) -> Array:
        return np.roll(day, -known.step, axis=0)

    def day_ahead() -> DayAheadNews:
        forecast, left = known.forecast, known.hours_left
        return DayAheadNews(
            from_now(known.published),
            from_now(forecast.net_demand_mw),
            known.forecast_error_mw,
            forecast.storage_mw,
            forecast.storage_share,
            np.inf if left is None else left,
        )

    return FeatureInputs(
        known.battery,
        known.step,
        known.calendar.start,
        lambda: known.net_load_kw,
        lambda: known.week_of_net_load_kw.recent(known.step),
        lambda: known.week_of_prices.recent(known.step),
        lambda: from_now(known.coming_prices[0]),
        day_ahead,
        lambda: 0 * known.charge if (peak_kw := known.peak_kw) is None else peak_kw,
        known.chargers,
        lambda: known.crowd,
    )


_MAKERS: dict[tuple[str, ...], Callable[[FeatureInputs], Iterable[Array | float]]] = {
    ("net_load",): lambda e: [squashed(e.net_load_kw() / e.battery.power_kw)],
    (PEAK,): lambda e: [squashed(e.peak_kw() / e.battery.power_kw)],
    LOAD_FEATURES: lambda e: load_features(e.recent_net_load_kw(), e.battery.power_kw),
    ("hour_sin", "hour_cos"): lambda e: clock(e.step),
    ("power_limit", "round_trip_loss"): lambda e: _battery_features(e.battery.physics()),
    CALENDAR_FEATURES: lambda e: calendar_features(np.asarray(e.step), e.start),
    TARIFF_FEATURES: lambda e: tariff_features(e.recent_prices()),
    tuple(MARKET_BOUNDS): lambda e: market_features(e.day_ahead()),
    ("is_vehicle", *SESSION_FEATURES): lambda e: _vehicle_features(e),
    CROWD_FEATURES: lambda e: e.crowd(),
    _OF_THE_LAST_DAY: lambda e: price_features(e.coming_buy_prices()),
}


def assemble(inputs: FeatureInputs, features: Collection[str]) -> dict[str, Array | float]:
    """Compute these features by name, except the charge. Every observation is made here."""
    wanted = set(features)
    return {
        name: value
        for names, make in _MAKERS.items()
        if not wanted.isdisjoint(names)
        for name, value in zip(names, make(inputs), strict=True)
    }


def observe(known: Known, features: Sequence[str] = FEATURES) -> Array:
    """Make each battery's observation, as [battery, feature]."""
    own, shared = columns(known, features)
    observed: Array = shared[known.bus]
    for index, column in own.items():
        observed[:, index] = column
    return observed


def columns(known: Known, features: Sequence[str]) -> tuple[dict[int, Array | float], Array]:
    """Compute each battery's own features, by their column, and the rest as [bus, feature]."""
    values = assemble(feature_inputs(known), features) | {"charge": known.charge}
    own, shared = {}, np.zeros((known.past_prices.shape[1], len(features)), np.float32)
    for index, name in enumerate(features):
        if name in OWN_FEATURES:
            own[index] = values[name]
        else:
            shared[:, index] = values[name]
    return own, shared


def clock(step: int | Array) -> tuple[Array, Array]:
    """Give the hour of the day as the sine and the cosine of an angle."""
    angle = 2 * np.pi * (step % DAY_HOURS) / DAY_HOURS
    return np.sin(angle), np.cos(angle)


def price_features(coming: Array) -> list[Array]:
    """Compute the spread of a day's prices, and their standard scores.

    No standard score among 24 exceeds √23, so these are bounded on any grid.
    """
    mean, deviation = coming.mean(axis=0), coming.std(axis=0)
    spread = deviation / (deviation + np.abs(mean) + 1e-9)
    return [spread, *(coming - mean) / (deviation + 1e-6 * np.abs(mean) + 1e-9)]


def _vehicle_features(inputs: FeatureInputs) -> list[Array | float]:
    if inputs.chargers is None:
        return [0.0] * (1 + len(SESSION_FEATURES))
    return [1.0, *session_features(inputs.chargers, inputs.day_ahead().net_demand_mw[:, None], 0)]


@kernel
def write_laws(batteries: Array, found: Array) -> None:
    """Write the `_battery_features` of each record of `BATTERY`, as [feature, battery]."""
    for index, battery in enumerate(batteries):
        found[0, index], found[1, index] = _battery_features(physics_of(battery))


@formula
def _battery_features(physics: Physics) -> tuple[float, float]:
    """Compute the power limit as a share of capacity, and the round trip's loss at that power."""
    return physics.limit, 1 + draw(physics, -physics.limit) / draw(physics, physics.limit)
