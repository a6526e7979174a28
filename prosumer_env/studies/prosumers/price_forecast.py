"""The forecasts of a device that has no foresight, whose gain bounds exploitability from below.

Each of the next 24 LMPs has a ridge regression of its own, which all buses share. It is fitted to
prices that the same crowd made on other days. This forecast is this project's.
"""

from collections.abc import Sequence

import numpy as np

from prosumer_agents.calendar import DAY_HOURS, ONE_DAY, WEEK_DAYS
from prosumer_agents.contracts import Array
from prosumer_env.studies.prosumers.model import Owners

FEWEST_DAYS, _MOST_DAYS = 21, 112
_RIDGE, _SPIKES = 1e-4, 0.002


def forecast_prices(records: Sequence[Array], scored: int) -> list[Array]:
    """Fit to all but the last `scored` hours of each record, and forecast from each of those hours.

    A record has the LMPs and then the published prices of whole days, as [2, hour, bus]. Its
    forecasts are [hour, hours ahead, bus]. There are none if the days are too few to fit.
    """
    records = [each[:, -scored - DAY_HOURS * _MOST_DAYS :] for each in records]
    if sum(each.shape[1] - scored for each in records) < DAY_HOURS * FEWEST_DAYS:
        return []
    # Least squares would follow a few spikes, and miss every other hour.
    low, high = np.quantile([each[0, :-scored] for each in records], [_SPIKES, 1 - _SPIKES])
    series = [_with_usual(each.clip(low - abs(low), high + abs(high))) for each in records]
    found = np.empty((len(records), scored, DAY_HOURS, records[0].shape[2]))
    for ahead in range(DAY_HOURS):
        signs = np.array([_signs(each, ahead) for each in series])
        known = signs[:, : -scored - ahead].reshape(-1, signs.shape[3])
        prices = np.ravel([each[0, DAY_HOURS + ahead : -scored] for each in series])
        gram = known.T @ known
        weights = np.linalg.solve(gram + np.diag(_RIDGE * gram.diagonal() + 1e-9), known.T @ prices)
        found[:, :, ahead] = signs[:, -scored:] @ weights
    return list(found)


def expected_by(owners: Owners, hours: range, lmp: Array, published: Array | None) -> Array:
    """Turn forecast LMPs into a population's own prices, as [side, hour, hours ahead, its bus].

    `published` has the day-ahead prices of the same `hours`, if some tariff passes them on.
    """
    tariff, lmp = owners.homes.tariff, lmp[..., owners.homes.channels]
    found, coming = np.array([lmp, lmp]), _todays_from(np.arange(len(hours)))
    for place, hour in enumerate(() if tariff.is_wholesale else hours):
        ahead = None if published is None else published[coming[place]][:, owners.homes.channels]
        found[:, place] = tariff.known_at(hour).prices(coming[place] % DAY_HOURS, lmp[place], ahead)
    return found


def usual_net_kw(owners: Owners, hours: range, agent: int) -> Array:
    """Find the net load that an agent expects of its home, as [hour, hours ahead]."""
    days, steps = range(hours.start // DAY_HOURS, hours.stop // DAY_HOURS), np.arange(len(hours))
    bus, home = divmod(agent // owners.homes.per_home, owners.homes.homes)
    own = owners.homes.take(bus, np.array([home]))
    return np.asarray(own.usual_on(days).foreseen_kw(steps).ravel()[_todays_from(steps)])


def _todays_from(hours: Array) -> Array:
    """List the next 24 hours from each of these. Today's stand in for tomorrow's."""
    now = hours[:, None]
    return now // DAY_HOURS * DAY_HOURS + (now + np.arange(DAY_HOURS)) % DAY_HOURS


def _with_usual(record: Array) -> Array:
    """Give a record's LMPs and errors, the week's mean of each by hour, and what was published."""
    own = np.array([ONE_DAY.by_day(each) for each in (record[0], record[0] - record[1])])
    usual = [
        own[:, max(day - WEEK_DAYS, 0) : day].mean(axis=1) for day in range(1, own.shape[1] + 1)
    ]
    return np.r_[
        own.reshape(record.shape), np.stack(usual, axis=1).reshape(record.shape), record[1:]
    ]


def _signs(series: Array, ahead: int) -> Array:
    """Gather what is known of a later price in each hour after the first day: [hour, bus, sign]."""
    now = np.arange(DAY_HOURS, series.shape[1])
    of_that_hour = [*series[:4, now + ahead - DAY_HOURS], series[4, _todays_from(now)[:, ahead]]]
    of_that_hour.append(np.ones_like(series[0, now]))
    is_today = (now % DAY_HOURS + ahead < DAY_HOURS)[:, None]
    lately = [series[1, now - back] for back in (1, 2, 3)]
    return np.stack([*of_that_hour, *(each * is_today for each in of_that_hour), *lately], axis=2)
