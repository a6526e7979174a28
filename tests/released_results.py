"""Small jobs that cross the prosumer study's features, and what each of them gives.

Run with release 1.2.0 on the path, this file prints `tests/stored/1.2.0/results.json`. With a
folder as its argument, it also leaves there the checkpoints of `INTERRUPTED`.
"""

import json
import shutil
import signal
import sys
import tempfile
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np

from prosumer_env import compare, evaluate, load_scenario, simulate

STORED = Path(__file__).parent / "stored" / "1.2.0"
PLANNERS = ["belief", "value-iteration", "value-iteration-learned", "day-ahead", "bidding"]
_OF_THE_SEARCH = {"iterations", "price_residual", "residual_mw", "demand_residual", "round"}
"""They tell how the solver got there, and are no part of the answer."""

_TIERS = {
    "buy": {"price": [{"price": 200, "tiers": [{"above_kwh": 150, "price": 320}]}]},
    "sell": {"price": 40},
    "monthly_charge": 9,
    "monthly_minimum": 12,
}
_SPOT = {"buy": {"day_ahead": 1, "fee": 90}, "sell": {"day_ahead": 1}, "daily_charge": 0.4}
_NOISY = {
    "name": "noisy",
    "buses": [4, 5],
    "agents": 3000,
    "tariff": "time-of-use",
    "export_limit_kw": 1.5,
    "load": {"peak_kw": 2.0, "noise": 0.3, "profile": [1, 2, 4, 3] * 6},
    "solar": {"peak_kw": 5.0, "profile": [0] * 9 + [1] * 6 + [0] * 9},
    "battery": {
        "capacity_kwh": 8,
        "power_kw": 4,
        "efficiency": 0.9,
        "charge_fade": 0.03,
        "discharge_fade": 0.03,
        "wear_per_kwh": 0.02,
    },
}
_CONSUMERS = {key: _NOISY[key] for key in ("buses", "agents", "load", "solar")} | {
    "name": "consumers",
    "tariff": "flat",
    "import_limit_kw": 1.8,
}


class Cycling:
    """A user's agent with a memory, which reads most of what a `View` shows."""

    def __init__(self):
        self.hours = np.zeros(1)

    def act(self, view):
        self.hours += 1
        cheap = view.buy_prices.mean(axis=0) - view.buy_prices[view.hour]
        room_kw = 0 if view.peak_kw is None else view.peak_kw
        own = (room_kw - view.net_load_kw) / view.battery.power_kw
        return np.sin(self.hours / 4) / 2 + np.tanh(cheap[view.bus] / 20) / 4 + own / 4

    def state(self):
        return {"hours": self.hours}


def reacting(observations):
    return np.tanh(0.5 - observations[:, 0] - 2 * observations[:, 1] + observations[:, 20])


def homes(tariff="dynamic", others=(), changes=None, **fields):
    """Two measured homes at each of two buses, with three agents in each, from 10 April."""
    own = {"buses": [3, 9], "homes.columns": ["home1", "home5"], "tariff": tariff} | fields
    span = {"start": "2020-04-10", "days": 4, "scored_days": 3, "split": 0.001}
    table = span | {"tariffs.tiers": _TIERS, "tariffs.spot": _SPOT} | (changes or {})
    table |= {f"population.homes.{key}": value for key, value in own.items()}
    scenario = load_scenario("ieee14-homes", table)
    if not others:
        return scenario
    return load_scenario(scenario, {"population": [*scenario.to_table()["population"], *others]})


def weeks(*arguments, **fields):
    """The same homes through one test week, which lies in the middle of April."""
    return homes(*arguments, changes={"start": "2020-03-20", "days": 28}, **fields)


def _small(name, **changes):
    return load_scenario(name, {"split": 0.001, "days": 3, "scored_days": 2} | changes)


def _episode(name, scenario, hours=30, **keywords):
    env = gymnasium.make(f"prosumer_env/{name}-v0", scenario=scenario, **keywords)
    env.reset(seed=3)
    steps = []
    for hour in range(hours):
        actions = np.sin(0.4 * hour + np.arange(env.action_space.shape[0])).astype(np.float32)
        observation, reward, _, _, info = env.step(actions)
        steps.append({"observation": observation, "reward": reward, **info})
    return {key: np.array([step[key] for step in steps]) for key in steps[0]}


def _day(**fields):
    return homes(changes={"solver.horizon": "day", "discount": 0.9999}, **fields)


_OVER_A_MONTHS_END = {"start": "2020-04-28", "days": 11, "scored_days": 10}
CASES = {
    "mean day": lambda: compare(_small("ieee14-shocks", **{"shock.0.per_day": 0.5})),
    "crowd": lambda: compare(_small("ieee14-crowd", **{"day_ahead.expects_days": 2}), PLANNERS),
    "dynamic": lambda: compare(homes(), [*PLANNERS, "value-iteration-yesterday"]),
    "published prices": lambda: compare(homes("spot"), ["belief", "bidding", Cycling]),
    "noise, wear and limits": lambda: compare(
        homes(others=[_NOISY, _CONSUMERS], import_limit_kw=3),
        ["belief", "value-iteration", "day-ahead", "self-consumption"],
    ),
    "noise on the mean day": lambda: compare(
        _day(others=[_NOISY]), ["value-iteration", "value-iteration-yesterday"]
    ),
    "demand charge": lambda: compare(homes("capacity", [_CONSUMERS]), [*PLANNERS, Cycling]),
    "two months": lambda: simulate(homes("evening-demand", (), _OVER_A_MONTHS_END), "day-ahead"),
    "tiers": lambda: simulate(homes("tiers", (), _OVER_A_MONTHS_END), "self-consumption"),
    "storage": lambda: compare(
        load_scenario("gb-storage-cyclic", {"fleet.0.sample": 9, "step_hours": 0.5}), ["naive"]
    ),
    "evaluate": lambda: evaluate(
        ["value-iteration", "bidding", Cycling, reacting], weeks("spot", [_NOISY])
    ),
    "evaluate a demand charge": lambda: evaluate(["value-iteration", reacting], weeks("capacity")),
    "evaluate live": lambda: evaluate(
        ["value-iteration", "day-ahead", Cycling, reacting], weeks("spot", [_NOISY]), live=True
    ),
    "Home-v0": lambda: _episode(
        "Home", weeks("capacity", import_limit_kw=3), 168, action="departure"
    ),
    "Crowd-v0": lambda: _episode("Crowd", weeks("tiers", [_NOISY]), 168),
    "Market-v0": lambda: _episode("Market", homes("capacity", [_NOISY])),
    "Aggregator-v0": lambda: _episode("Aggregator", homes("spot", agent="bidding")),
    "Prosumer-v0": lambda: _episode("Prosumer", homes("spot", [_NOISY]), population="noisy"),
}

INTERRUPTED = {
    "wear and limits": lambda: (homes(others=[_NOISY], import_limit_kw=3), "belief"),
    "demand charge": lambda: (homes("capacity"), "value-iteration-learned"),
    "own agent": lambda: (homes("tiers"), Cycling),
}
"""Runs whose checkpoints are stored, each from the end of its second day."""
CASES |= {
    f"resumed with {name}": partial(lambda job: simulate(*job()), job)
    for name, job in INTERRUPTED.items()
}


def figures(result):
    """Every number by its path. An array is its size, its mean and its mean under a wave."""
    if not isinstance(result, dict):
        arrays = {name: each.values for name, each in result.data.items()}
        result = {"summary": result.summary, "data": arrays}
    return dict(_flat("", result))


def _flat(path, value):
    if isinstance(value, dict):
        if value and all(key.isdigit() for key in value):
            yield from _flat(path, list(value.values()))
            return
        for key, part in value.items():
            if key not in _OF_THE_SEARCH | {"version", "inputs"}:
                yield from _flat(f"{path}/{key}", part)
    elif value is None or isinstance(value, bool):
        yield path, value
    elif (array := np.asarray(value)).dtype.kind in "fiu" and array.size:
        numbers = np.nan_to_num(array.astype(float)).ravel()
        means = np.abs(numbers), numbers, numbers * np.cos(np.arange(numbers.size))
        rounded = [float(f"{each.mean():.8g}") for each in means]
        yield path, rounded if array.ndim else rounded[1]


def _interrupt(name, folder):
    def on_day_two(task, done, total):
        if done == 30:
            signal.raise_signal(signal.SIGINT)

    with tempfile.TemporaryDirectory() as out, suppress(KeyboardInterrupt):
        try:
            simulate(*INTERRUPTED[name](), out=out, progress=on_day_two)
        finally:
            shutil.copy(Path(out) / "checkpoint.npz", checkpoint_of(name, folder))


def checkpoint_of(name, folder=STORED):
    return Path(folder) / f"checkpoint-{name.replace(' ', '-')}.npz"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    import released_results  # An agent's fingerprint holds its module, which the tests import.

    for interrupted in INTERRUPTED if sys.argv[1:] else ():
        released_results._interrupt(interrupted, sys.argv[1])
    lines = (f"{json.dumps(name)}: {json.dumps(figures(job()))}" for name, job in CASES.items())
    print("{\n" + ",\n".join(lines) + "\n}")
