"""Small scenarios of homes, and homes with no scenario."""

from dataclasses import replace

import numpy as np

from prosumer_agents.homes.households import Households
from prosumer_env import load_scenario

HOME, CROWD = "prosumer_env/Home-v0", "prosumer_env/Crowd-v0"
MEAN_FIELD = "prosumer_env/MeanField-v0"


def small_crowd(days=28):
    return load_scenario("ieee14-crowd", {"days": days, "split": 1e-6})


def small_fleet(days=28, **changes):
    """The batteries and the vehicles of `ieee14-vehicles`, for `MeanField-v0`."""
    return load_scenario("ieee14-vehicles", {"days": days, "split": 1e-6} | changes)


def few_homes(days=70, **fields):
    """Two measured homes at each of two buses. Other keywords are fields of the population."""
    own = {"buses": [3, 9], "homes.columns": ["home1", "home5"]} | fields
    changes = {f"population.homes.{key}": value for key, value in own.items()}
    return load_scenario("ieee14-homes", {"days": days, "split": 1e-6} | changes)


def mixed(days=28, **changes):
    """Noisy identical homes with an export limit and wear, beside measured ones."""
    measured = few_homes().to_table()["population"][0]
    noisy = {
        "name": "noisy",
        "buses": [4, 5],
        "agents": 900,
        "tariff": "time-of-use",
        "export_limit_kw": 1.5,
        "load": {"peak_kw": 2.0, "noise": 0.3, "profile": [1, 2, 4, 3] * 6},
        "solar": {"peak_kw": 5.0, "profile": [0] * 9 + [1] * 6 + [0] * 9},
        "battery": {"capacity_kwh": 8, "power_kw": 4, "efficiency": 0.9, "wear_per_kwh": 0.02},
    }
    fields = {"days": days, "split": 1e-6, "tariffs.time-of-use.daily_charge": 0.6}
    return load_scenario("ieee14-homes", fields | {"population": [measured, noisy]} | changes)


def homes_with(net_kw, agents=1, **fields):
    """Homes at one bus whose net load is this cycle of [hour, home], with `agents` in each."""
    net_kw = np.atleast_2d(net_kw)
    homes = Households.without_load(agents * net_kw.shape[1])
    load, solar = (replace(homes.load, mean_kw=kw) for kw in (net_kw, 0 * net_kw))
    return replace(homes, load=load, solar=solar, **fields)
