"""Seeded scenarios on the 14-bus grid that differ in everything the solver must cope with."""

import numpy as np

from prosumer_env import load_scenario


def random_scenario(seed, *, fade=True, linear=False, solar_kw=30.0, load_kw=80.0):
    rng = np.random.default_rng(seed)

    def population(name):
        capacity = rng.uniform(20, 300)
        fades = rng.uniform(0.02, 0.25, 2) * fade
        return {
            "name": name,
            "buses": rng.choice(np.arange(1, 15), rng.integers(2, 5), replace=False),
            "agents": 2000,
            "load": {"profile": rng.uniform(0.4, 1, 8), "peak_kw": load_kw},
            "solar": {"profile": "caiso-solar", "peak_kw": rng.uniform(0.5, 1) * solar_kw},
            "battery": {
                "capacity_kwh": capacity,
                "power_kw": capacity * rng.uniform(0.1, 0.9),
                "efficiency": rng.uniform(0.9, 1),
                "charge_fade": fades[0],
                "discharge_fade": fades[1],
            },
        }

    plants = [
        {
            "bus": int(bus),
            "capacity_mw": rng.uniform(250, 500),
            "linear": rng.uniform(10, 80),
            "quadratic": 0.0 if linear else rng.uniform(0.01, 0.1),
        }
        for bus in rng.choice(np.arange(1, 15), 7, replace=False)
    ]
    grid = {
        "case": "case14",
        "load": {"scale": rng.uniform(1, 2), "profile": "caiso-load"},
        "line_limit_mw": rng.uniform(250, 500),
        "generators": plants,
    }
    fields = {"grid": grid, "population": [population("a"), population("b")]}
    return load_scenario("ieee14", fields | {"discount": float(rng.choice([0.999, 0.9999]))})
