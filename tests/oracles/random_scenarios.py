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


def random_dated_scenario(seed, *, days=5, fade=True, linear=False, sun=1.0, load=1.0):
    """Some days of `ieee14-year`, with other plants, lines and batteries."""
    rng = np.random.default_rng(seed)
    scenario = load_scenario("ieee14-year")
    grid, fields = scenario.to_table()["grid"], random_scenario(seed, fade=fade).to_table()
    for plant in grid["generators"]:
        plant["linear"] *= rng.uniform(0.7, 1.3)
        plant["quadratic"] *= 0.0 if linear else rng.uniform(0.5, 2)
    for farm in grid["solar"]:
        farm["peak_mw"] *= sun
    grid["load"]["scale"] *= load
    grid["line_limit_mw"] *= rng.uniform(0.9, 1.5)
    start = np.datetime64("2020-01-01") + rng.integers(0, 360 - days)
    populations = [
        {key: group[key] for key in ("name", "buses", "agents", "battery")}
        for group in fields["population"]
    ]
    changes = {"grid": grid, "population": populations, "start": str(start), "days": days}
    return load_scenario(scenario, changes)
