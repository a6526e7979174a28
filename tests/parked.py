"""Small logs of charging sessions, and scenarios whose vehicles have them."""

import numpy as np
import pandas as pd

from prosumer_env import load_scenario

POWER_KW = 7.0
V2G = {"power_kw": 5, "depth_kwh": 15, "round_trip": 0.81}
START = "2020-07-14"


def log_of(rows, start=START):
    """A log from rows of a vehicle, its two times in hours from `start`, and its kWh."""
    log = pd.DataFrame(rows, columns=["vehicle", "arrival", "departure", "energy_kwh"])
    for end in "arrival", "departure":
        log[end] = pd.Timestamp(start) + pd.to_timedelta((60 * log[end]).round(), "min")
    return log


def awkward_rows(days, seed=0):
    """Three vehicles' sessions from a week before a run, with each odd sort that real logs have."""
    random, rows = np.random.default_rng(seed), []
    for midnight in range(-7 * 24, 24 * days, 24):
        evening, noon = midnight + random.uniform(16, 21), midnight + random.uniform(9, 11)
        rows += [
            ("commuter", evening, evening + random.uniform(9, 14), random.uniform(4, 25)),
            ("errands", noon, noon + 2.3, random.uniform(1, 9)),
            ("errands", noon + 2.4, noon + 11, random.uniform(3, 20)),  # They share an hour.
        ]
    rows += [
        ("commuter", 12.2, 12.3, 0.5),
        ("commuter", 37, 39, 0.0),
        ("away", -60.5, 110, 45.0),
        ("away", 18.5, 21, 12.0),  # It lies within the one before.
        ("away", 34, 41.5, 20.0),
    ]
    return [(name, round(on * 60) / 60, round(off * 60) / 60, kwh) for name, on, off, kwh in rows]


def vehicle_of(rows, start=START, **fields):
    return {"sessions": {"file": log_of(rows, start)}, "power_kw": POWER_KW} | fields


def with_vehicles(rows, changes=None, *, days=3, **vehicle):
    """The grid of `ieee14-vehicles` with no batteries, and 60,000 vehicles at bus 4."""
    drivers = {"name": "drivers", "buses": [4], "agents": 60_000}
    fields = {"start": START, "days": days, "split": 1e-6, "solver.charge_points": 41}
    fields["population"] = [drivers | {"vehicle": vehicle_of(rows, **vehicle)}]
    return load_scenario("ieee14-vehicles", fields | (changes or {}))
