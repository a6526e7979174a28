"""The learning environments, beside Gymnasium's `Pendulum-v1`, and saved policies."""

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable

import gymnasium
import numpy as np

import prosumer_env
from benchmarks.measure import ratios, seconds, spread
from benchmarks.parts import Rows, Settings

_STEPS, _VECTOR_STEPS, _HOMES = 20_000, 2_000, 1024
_WEEKS, _MARKETS, _CROWD_STEPS = 256, 16, 338
_MAKING = """
import time, gymnasium, prosumer_env
started = time.perf_counter()
env = gymnasium.make("prosumer_env/{}")
env.reset(seed=0)
print(time.perf_counter() - started)
"""
_IMPORTING = """
import time
started = time.perf_counter()
import pandapower
print(time.perf_counter() - started)
"""


def learning(settings: Settings) -> Rows:
    """Through `gymnasium.make` and `make_vec`, with their default wrappers and with resets."""
    pendulum = _single("Pendulum-v1")

    def beside(label: str, rate: Callable[[], float], target: str) -> list[str]:
        ours, peers = zip(*((rate(), pendulum()) for _ in range(settings.repeats)), strict=True)
        cells = spread(ours, ",.0f"), spread(peers, ",.0f"), spread(ratios(ours, peers)) + "×"
        return [label, *cells, target]

    for name, batch in ("Home-v0", "Home-v0"), ("Prosumer-v0", "ProsumerBatch-v0"):
        yield beside(f"{name}, 1,000 steps a second", _single(f"prosumer_env/{name}"), "≥ 0.5×")
        vector = _vector(f"prosumer_env/{batch}", _HOMES, _VECTOR_STEPS)
        yield beside(f"  {_HOMES:,} in a vector", vector, "≥ 30×")
        scripts = _MAKING.format(name), _IMPORTING
        pairs = (tuple(map(_timed_by_itself, scripts)) for _ in range(settings.repeats))
        ours, peers = zip(*pairs, strict=True)
        cells = spread(ours), spread(peers), spread(ratios(peers, ours)) + "×"
        yield ["  make, or import pandapower, s", *cells, "> 1×"]
    crowd = _vector("prosumer_env/Crowd-v0", _WEEKS, _CROWD_STEPS)
    yield beside(f"Crowd-v0, {_WEEKS} weeks, 1,000 group steps a second", crowd, "≥ 20×")
    drawn = _vector("prosumer_env/MeanField-v0", _MARKETS, _CROWD_STEPS)
    yield beside(f"MeanField-v0, {_MARKETS} markets, 1,000 agent steps a second", drawn, "≥ 30×")


def policies(settings: Settings) -> Rows:
    """Against belief agents. A policy's cost does not depend on how long it was trained."""
    for name, days in ("ieee14", 100), ("ieee14-homes", 30):
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "No trained policy")
            kinds = prosumer_env.train(name, steps=1, out=folder).policy, "belief"
            for kind in kinds:
                _simulation_seconds(name, 1, kind)
            pairs = (
                [_simulation_seconds(name, days, kind) for kind in kinds]
                for _ in range(settings.repeats)
            )
            ours, peers = zip(*pairs, strict=True)
        cells = spread(ours), spread(peers), spread(ratios(peers, ours)) + "×"
        yield [f"PPO on {name}, {days} days, s", *cells, "≥ 0.5×"]


def _simulation_seconds(name: str, days: int, agents: str) -> float:
    scenario = prosumer_env.load_scenario(name, {"days": days})
    return seconds(lambda: prosumer_env.simulate(scenario, agents))


def _single(name: str) -> Callable[[], float]:
    env = gymnasium.make(name)
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(_STEPS)]

    def play() -> None:
        for action in actions:
            if any(env.step(action)[2:4]):
                env.reset()

    play()
    return lambda: _STEPS / 1000 / seconds(play)


def _vector(name: str, copies: int, steps: int) -> Callable[[], float]:
    env = gymnasium.make_vec(name, num_envs=copies)
    env.reset(seed=0)
    shape = steps, *(env.action_space.shape or ())
    actions = np.random.default_rng(0).uniform(-1, 1, shape).astype(np.float32)

    def play() -> None:
        for action in actions:
            env.step(action)

    play()
    return lambda: actions.size / 1000 / seconds(play)


def _timed_by_itself(script: str) -> float:
    """The seconds that a new process reports."""
    return float(
        subprocess.run([sys.executable, "-c", script], check=True, capture_output=True).stdout
    )
