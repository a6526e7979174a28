"""`Home-v0`'s observation: the hour's own state, and summaries of the week before it.

Each function takes arrays of any shape, so the same lines serve one hour of a live market and
every hour of a year at once. None is scaled by anything but the battery and that week.
"""

import datetime
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from prosumer_agents.battery.history import Recent
from prosumer_agents.calendar import DAY_HOURS, WEEK_DAYS
from prosumer_agents.contracts import Array

_SPANS = tuple(pairwise((0, 1, 2, 3, 4, 6, 8, 12, 18, DAY_HOURS)))
"""Stretches of the coming day, in hours from now."""
_LOOKS_BACK = (1, 6, DAY_HOURS)
_HALF_DAY = DAY_HOURS // 2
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
"""Each feature, in order, with its range. The manual says what they mean."""
HOME_FEATURES = tuple(HOME_BOUNDS)


def squashed(share: Array) -> Array:
    """Nearly itself when small, and never out of [-1, 1]."""
    return share / (1 + np.abs(share))


def load_features(net_kw: Recent, power_kw: float) -> list[Array]:
    """The usual net load over each span, and by how much the last hours exceeded the usual."""
    usual, latest = net_kw
    rows = [_total(usual[start:stop]) / ((stop - start) * power_kw) for start, stop in _SPANS]
    rows += [(_total(latest[-n:]) - _total(usual[-n:])) / (n * power_kw) for n in _LOOKS_BACK]
    return [squashed(row) for row in rows]


def calendar_features(steps: Array, start: datetime.date | None) -> list[Array]:
    """A run with no dates begins on a Monday, and has no season."""
    days = steps // DAY_HOURS + ((start or _MONDAY) - _MONDAY).days
    week, year = 2 * np.pi * (days % WEEK_DAYS) / WEEK_DAYS, 2 * np.pi * days / _YEAR_DAYS
    dated = start is not None
    return [np.sin(week), np.cos(week), dated * np.sin(year), dated * np.cos(year)]


def tariff_features(prices: Recent) -> Array:
    """From rows of [..., buying or selling, bus], the features as [feature, ..., bus].

    Prices are standard scores within their own usual day.
    """
    usual, latest = np.array(prices.usual), np.array(prices.latest)
    mean = usual.mean(axis=0)
    size, yesterday = np.abs(mean), latest[0] - mean
    latest -= usual
    usual -= mean
    deviation = np.sqrt(np.einsum("h...,h...", usual, usual) / DAY_HOURS)
    rows = [usual[start:stop].sum(axis=0) / (stop - start) for start, stop in _SPANS]
    rows += [usual[:_HALF_DAY].max(axis=0), usual[:_HALF_DAY].min(axis=0), yesterday]
    rows += [latest[-hours:].sum(axis=0) / hours for hours in _LOOKS_BACK]
    scores = np.clip(np.array(rows) / (deviation + 1e-3 * size + 1e-9), *_SCORE)
    both = np.concatenate([[deviation / (deviation + size + 1e-9)], scores])
    gap = (mean[..., 0, :] - mean[..., 1, :]) / (size.sum(axis=-2) + 1e-9)
    return np.concatenate([both[..., 0, :], both[..., 1, :], [gap]])


def _total(rows: Sequence[Array]) -> Array:
    return sum(rows[1:], rows[0])
