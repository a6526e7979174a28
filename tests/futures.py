"""One scenario with two futures. Its files agree up to an hour, and differ from then on."""

import numpy as np
import pandas as pd

from parked import V2G, awkward_rows, vehicle_of
from prosumer_env import load_scenario

BUILT_IN = "ieee14-homes"


def with_future(
    changed_from=None,
    *,
    days=3,
    past_days=3,
    forecasts=True,
    published="after",
    market="grid",
    vehicles=False,
    seed=0,
    **changes,
):
    """A small dated run, whose every series is replaced from the hour `changed_from` on.

    What is known earlier changes later: forecasts from the next midnight, the homes' own load from
    the next hour, and prices that are published ahead from a day later. Every file keeps its peak.
    In the `market` "history", the file's prices are known from their day's midnight. In "backtest"
    they are not known until the day is over, and nor is what the real storage did.
    With `vehicles` for the batteries, the sessions that plug in after that hour change too.
    """
    index = pd.date_range("2020-06-10", periods=24 * (past_days + days + 2), freq="h")
    index, wave = index - pd.Timedelta(days=past_days), np.sin(np.arange(len(index)) * np.pi / 12)
    first, other = (np.random.default_rng([seed, each]) for each in range(2))

    def file(size, known_from=lambda hour: hour, columns=("value",), **options):
        values, future = (
            size * (0.6 + 0.15 * wave[:, None] + 0.2 * rng.random((len(index), len(columns))))
            for rng in (first, other)
        )
        if changed_from is not None:
            cut = 24 * past_days + known_from(changed_from)
            values[cut:] = future[cut:]
        values[0] = size
        return {"file": pd.DataFrame(values, index, columns), **options}

    def of_the_grid(size=1.0):
        forecast = file(size, lambda hour: hour // 24 * 24 + 24)
        return file(size) | ({"forecast": forecast} if forecasts else {})

    def of_the_homes(size):
        return file(size, lambda hour: hour + 1, ("a", "b"))

    price = file(150.0, lambda hour: hour + 24 * (published == "ahead"), published=published)
    fields = {
        "start": "2020-06-10",
        "days": days,
        "split": 1e-6,
        "day_ahead.expects_days": 1,
        "grid.load.profile": of_the_grid(),
        "grid.solar": [{"bus": 5, "peak_mw": 900, "profile": of_the_grid()}],
        "grid.wind.0.profile": of_the_grid(),
        "population.homes.buses": [3, 9],
        "population.homes.homes": {"load": of_the_homes(3.0), "solar": of_the_homes(2.5)},
        "tariffs.dynamic.buy": {"lmp": 0.5, "day_ahead": 0.5, "price": price},
    }
    if market != "grid":
        is_ahead = market == "history"
        history = {
            "price": file(80.0, lambda hour: hour // 24 * 24 + 24 * is_ahead),
            "load": of_the_grid(4000.0),
            "renewables": [of_the_grid(1000.0)],
            "backtest": None if is_ahead else {"draws": file(50.0, lambda hour: hour // 24 * 24)},
        }
        fields |= {"grid": None, "history": history, "population.homes.buses": "all"}
    if vehicles:
        rows, last = awkward_rows(days, seed), np.inf if changed_from is None else changed_from
        rows = [row for row in rows if row[1] < last + 1]
        rows += [row for row in awkward_rows(days, seed + 1) if row[1] >= last + 1]
        vehicle = vehicle_of(rows, "2020-06-10", v2g=V2G)
        fields |= {"population.homes.battery": None, "population.homes.vehicle": vehicle}
    return load_scenario(BUILT_IN, fields | changes)
