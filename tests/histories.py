"""Histories that are made from the load, the weather and the prices of `ieee14-year`."""

from functools import cache

import numpy as np
import pandas as pd

from prosumer_env import load_scenario, solve
from prosumer_env.scenarios.sources import BUILT_IN_FOLDER

CURVE = [[-1000, 5], [500, 25], [1500, 38], [2500, 60], [4000, 130]]
PEAKS_MW = pd.Series({"load": 17 * 259, "solar": 2400, "wind": 600})


@cache
def _year():
    occurred, forecast = (
        pd.read_csv(BUILT_IN_FOLDER / f"southwest-2020{end}.csv", index_col=0, parse_dates=True)
        for end in ("", "-day-ahead")
    )
    factors = PEAKS_MW / occurred.max()
    year = (occurred * factors).join((forecast * factors).add_suffix("_ahead"))
    idle = solve(load_scenario("ieee14-year", {"population.homes.agents": 0}))
    year["price"] = idle.data["lmp_without_storage"].mean("bus").values
    year["net"] = year["load"] - year["solar"] - year["wind"]
    year["net_ahead"] = year["load_ahead"] - year["solar_ahead"] - year["wind_ahead"]
    year["pumped"] = -100 * np.cos(2 * np.pi * (year.index.hour - 19) / 12)
    return year.round(2)


def records(start="2020-04-01", days=7, before=21):
    """The hourly table of a run's days and of some before them. `pumped` is an invented draw."""
    first = 24 * (pd.Timestamp(start).dayofyear - 1)
    return _year()[first - 24 * before : first + 24 * days].copy()


def history_of(table, *, forecasts=True, backtest=False):
    """The scenario's section `history` for a table of `records`."""

    def series(*names):
        ahead = {"forecast": {"column": [f"{name}_ahead" for name in names]}} if forecasts else {}
        return {"file": table, "column": list(names)} | ahead

    real = {"backtest": {"draws": {"file": table, "column": "pumped"}}} if backtest else {}
    price = {"file": table, "column": "price"}
    return {"price": price, "load": series("load"), "renewables": [series("solar", "wind")]} | real


def on_history(history, changes=None, *, start="2020-04-01", days=7):
    """The batteries of `ieee14-year`, 330 MW in all, in a history in place of their grid."""
    battery = {"capacity_kwh": 13.5, "power_kw": 5, "efficiency": 0.95}
    homes = {"name": "homes", "agents": 66_000, "battery": battery}
    fields = {"grid": None, "history": history, "population": [homes], "split": 1e-6}
    run = {"start": start, "days": days, "solver.charge_points": 41}
    return load_scenario("ieee14-year", fields | run | (changes or {}))
