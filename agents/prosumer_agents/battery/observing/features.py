"""The benchmarks' features: the hour's own state, the week before it, and the day-ahead market.

Each function takes arrays of any shape, so the same lines serve one hour of a live market and
every hour of a year at once. None is scaled by anything that is yet to be known.
"""

import datetime
from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.history import Recent
from prosumer_agents.battery.known import CROWD_BINS
from prosumer_agents.battery.sessions import Chargers
from prosumer_agents.calendar import DAY_HOURS, WEEK_DAYS
from prosumer_agents.contracts import Array
from prosumer_agents.kernels import inner, kernel

_SPANS = tuple(pairwise((0, 1, 2, 3, 4, 6, 8, 12, 18, DAY_HOURS)))
"""Stretches of the coming day, in hours from now."""
_LOOKS_BACK = (1, 6, DAY_HOURS)
_HALF_DAY = DAY_HOURS // 2
_BLOCK = 128
"""So many columns of a day of prices fit in the fastest cache."""
_YEAR_DAYS = 365.25
_MONDAY = datetime.date(2001, 1, 1)
_UNIT, _SHARE, _SCORE = (-1.0, 1.0), (0.0, 1.0), (-5.0, 5.0)

_AHEAD = [f"ahead_{start}" for start, _ in _SPANS]
_SURPRISES = [f"surprise_{hours}" for hours in _LOOKS_BACK]
_OF_A_PRICE = {"spread": _SHARE} | dict.fromkeys(
    [*_AHEAD, "highest", "lowest", "yesterday", *_SURPRISES], _SCORE
)
LOAD_FEATURES = tuple(f"net_{name}" for name in (*_AHEAD, *_SURPRISES))
CALENDAR_FEATURES = ("weekday_sin", "weekday_cos", "season_sin", "season_cos")
TARIFF_FEATURES = (
    *(f"{side}_{name}" for side in ("buy", "sell") for name in _OF_A_PRICE),
    "tariff_gap",
)

HOME_BOUNDS = {
    "charge": _SHARE,
    "net_load": _UNIT,
    **dict.fromkeys(LOAD_FEATURES, _UNIT),
    "hour_sin": _UNIT,
    "hour_cos": _UNIT,
    "power_limit": _SHARE,
    "round_trip_loss": _SHARE,
    **dict.fromkeys(CALENDAR_FEATURES, _UNIT),
    **dict(zip(TARIFF_FEATURES, [*_OF_A_PRICE.values()] * 2 + [_SHARE], strict=True)),
}
"""Each feature of `Home-v0`, in order, with its range. The manual says what they mean."""
HOME_FEATURES = tuple(HOME_BOUNDS)

PEAK = "peak"
"""The feature that follows those of `HOME_BOUNDS`, under a demand charge only."""

_OF_A_DAY = [*_AHEAD, "highest", "lowest"]
MARKET_BOUNDS = {
    "published_spread": _SHARE,
    **{f"published_{name}": _SCORE for name in _OF_A_DAY},
    **{f"demand_{name}": _UNIT for name in _OF_A_DAY},
    "demand_above": _SHARE,
    "demand_below": _SHARE,
    "forecast_error": _UNIT,
    "storage_share": _SHARE,
    "hours_left": _SHARE,
}
"""The further features that a group of `Crowd-v0` observes, with their ranges."""


SESSION_FEATURES = ("session_hours", "session_need", "session_rank")
CROWD_FEATURES = tuple(f"crowd_{tenth}" for tenth in range(CROWD_BINS))
MEAN_FIELD_BOUNDS = dict.fromkeys(("is_vehicle", *SESSION_FEATURES, *CROWD_FEATURES), _SHARE)
"""The further features that an agent of `MeanField-v0` observes, with their ranges."""


class DayAheadNews(NamedTuple):
    """What the day-ahead market has told. Both days run from this hour on, and wrap at midnight."""

    prices: Array
    net_demand_mw: Array
    error_mw: Array | float
    storage_mw: float
    storage_share: Array | float
    hours_left: Array | float


def squashed(share: Array) -> Array:
    """Map any number into [-1, 1], and leave a small one nearly as it is."""
    return share / (1 + np.abs(share))


def load_features(net_kw: Recent, power_kw: float) -> list[Array]:
    """Compute the usual net load over each span, and by how much the last hours exceeded it."""
    usual, latest = net_kw
    rows = [_total(usual[start:stop]) / ((stop - start) * power_kw) for start, stop in _SPANS]
    rows += [(_total(latest[-n:]) - _total(usual[-n:])) / (n * power_kw) for n in _LOOKS_BACK]
    return [squashed(row) for row in rows]


def calendar_features(steps: Array, start: datetime.date | None) -> list[Array]:
    """Compute the weekday and the season. A run with no dates begins on a Monday, in no season."""
    days = steps // DAY_HOURS + ((start or _MONDAY) - _MONDAY).days
    week, year = 2 * np.pi * (days % WEEK_DAYS) / WEEK_DAYS, 2 * np.pi * days / _YEAR_DAYS
    dated = start is not None
    return [np.sin(week), np.cos(week), dated * np.sin(year), dated * np.cos(year)]


def tariff_features(prices: Recent) -> list[Array]:
    """Compute `TARIFF_FEATURES`, each as [..., bus], from rows of [..., buying or selling, bus].

    Prices are standard scores within their own usual day. Where both sides are alike, one will do.
    """
    usual, latest = np.array(prices.usual), np.array(prices.latest)
    columns = np.empty((1 + len(_OF_A_PRICE), usual[0].size))
    _score_prices(usual.reshape(DAY_HOURS, -1), latest.reshape(DAY_HOURS, -1), columns)
    mean, *rows = columns.reshape(-1, *usual.shape[1:])
    size = np.abs(mean)
    gap = (mean[..., 0, :] - mean[..., -1, :]) / (size[..., 0, :] + size[..., -1, :] + 1e-9)
    return [*(row[..., side, :] for side in (0, -1) for row in rows), gap]


def market_features(ahead: DayAheadNews) -> list[Array]:
    """Compute the features of `MARKET_BOUNDS`.

    Prices are standard scores within their day, and demand is a share of the batteries' power.
    """
    prices, demand = ahead.prices, ahead.net_demand_mw / ahead.storage_mw
    size, deviation = np.abs(prices.mean(axis=0)), prices.std(axis=0)
    scores = (prices - prices.mean(axis=0)) / (deviation + 1e-3 * size + 1e-9)
    rise = demand[:_HALF_DAY] - demand[0]
    unbounded = [
        *_outline(list(demand - demand.mean(axis=0))),
        np.maximum(rise, 0).sum(axis=0),
        np.maximum(-rise, 0).sum(axis=0),
        ahead.error_mw / ahead.storage_mw,
        ahead.storage_share,
    ]
    return [
        deviation / (deviation + size + 1e-9),
        *_outline(list(scores)),
        *(squashed(np.asarray(each)) for each in unbounded),
        np.asarray(1 - DAY_HOURS / (DAY_HOURS + ahead.hours_left)),
    ]


def session_features(chargers: Chargers, net_demand_mw: Array, market: Array | int) -> list[Array]:
    """Compute `SESSION_FEATURES` for each vehicle. They are 0 while it is unplugged.

    They are the hours left, the share of those that charging will take, and the share of them in
    which net demand is forecast to be lower than now. The forecast runs from this hour on, as
    [hour, market], and `market` says which column is each vehicle's.
    """
    hours = chargers.hours_left.max(axis=1)
    most = chargers.now["power"] * (chargers.plugged + np.maximum(chargers.hours_left - 1, 0))
    need = chargers.missing.sum(axis=1) / (most.sum(axis=1) + 1e-9)
    ahead = np.ceil(hours).clip(1, DAY_HOURS).astype(int)
    lower = (net_demand_mw < net_demand_mw[0]).cumsum(axis=0)
    rank = lower.take((ahead - 1) * lower.shape[1] + market) / ahead
    return [hours / (hours + _HALF_DAY), need.clip(0, 1), rank]


def _outline(day: Sequence[Array]) -> list[Array]:
    """Find a day's mean over each span, and its extremes in the next twelve hours."""
    rows = [_total(day[start:stop]) / (stop - start) for start, stop in _SPANS]
    return [*rows, *(reduce(each, day[:_HALF_DAY]) for each in (np.maximum, np.minimum))]


@kernel
def _score_prices(usual: Array, latest: Array, found: Array) -> None:
    """Write each column's mean price and then its features, from two days as [hour, column]."""
    for first in range(0, found.shape[1], _BLOCK):
        _score_block(usual, latest, found, first, min(_BLOCK, found.shape[1] - first))


@inner
def _score_block(usual: Array, latest: Array, found: Array, first: int, count: int) -> None:
    after = 2 + len(_SPANS)
    for row in found:
        row[first : first + count] = 0.0
    mean, spread = found[0, first:], found[1, first:]
    for row, (start, stop) in enumerate(_SPANS):
        _add_mean(usual[start:stop], 1.0, found[2 + row], first, count)
        _add_mean(found[2 + row : 3 + row], (stop - start) / DAY_HOURS, found[0], first, count)
    highest, lowest = found[after, first:], found[after + 1, first:]
    for hour in range(DAY_HOURS):
        prices = usual[hour, first:]
        for column in range(count):
            spread[column] += (prices[column] - mean[column]) ** 2
        for column in range(count if hour < _HALF_DAY else 0):
            highest[column] = max(highest[column], prices[column]) if hour else prices[column]
            lowest[column] = min(lowest[column], prices[column]) if hour else prices[column]
    _add_mean(latest[:1], 1.0, found[after + 2], first, count)
    for row, hours in enumerate(_LOOKS_BACK):
        _add_mean(latest[-hours:], 1.0, found[after + 3 + row], first, count)
        _add_mean(usual[-hours:], -1.0, found[after + 3 + row], first, count)
    for column in range(count):
        spread[column] = np.sqrt(spread[column] / DAY_HOURS)
    for row in range(2, len(found)):  # A surprise is a difference already.
        scores, level = found[row, first:], 1.0 if row < after + 3 else 0.0
        for column in range(count):
            unit = spread[column] + 1e-3 * abs(mean[column]) + 1e-9
            score = (scores[column] - level * mean[column]) / unit
            scores[column] = min(max(score, _SCORE[0]), _SCORE[1])
    for column in range(count):
        spread[column] /= spread[column] + abs(mean[column]) + 1e-9


@inner
def _add_mean(rows: Array, weight: float, total: Array, first: int, count: int) -> None:
    """Add `weight` times the mean of some rows to `count` columns of a total."""
    share, sums = weight / len(rows), total[first:]
    for row in range(len(rows)):
        values = rows[row, first:]
        for column in range(count):
            sums[column] += share * values[column]


def _total(rows: Sequence[Array]) -> Array:
    return sum(rows[1:], rows[0])
