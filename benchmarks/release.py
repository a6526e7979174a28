"""Today's code beside release 1.2.0, which is taken from the repository's history."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.measure import command, ratios, spread
from benchmarks.parts import Rows, Settings, versus

_ROOT, _RELEASE = Path(__file__).parents[1], "10ecdd3"
_STEPPING = """
import time, gymnasium, numpy as np, prosumer_env
copies, steps = {}, {}
name = "prosumer_env/Home-v0"
env = gymnasium.make_vec(name, num_envs=copies) if copies > 1 else gymnasium.make(name)
env.reset(seed=0)
actions = np.random.default_rng(0).uniform(-1, 1, (steps, *env.action_space.shape)).astype("f")
times = []
for _ in range(5):
    started = time.perf_counter()
    for action in actions:
        if env.step(action)[3] is True:
            env.reset()
    times.append(time.perf_counter() - started)
print(copies * steps / min(times) / 1000)
"""


def release(settings: Settings) -> Rows:
    """The year's comparison is timed once, since it takes minutes."""
    with _released() as old:
        for variables in {}, old:
            command("compare ieee14-homes --days 2 --set split=0.001", variables)
            command("simulate --days 1", variables)
        for line, repeats, target in (
            ("compare ieee14-homes", 1, "≥ 2×"),
            ("simulate ieee14", settings.repeats, "≥ 1.1×"),
        ):
            pairs = [[command(f"{line} --json", v) for v in ({}, old)] for _ in range(repeats)]
            ours, theirs = ([pair[side].seconds for pair in pairs] for side in (0, 1))
            yield versus(f"{line}, or 1.2.0, s", ours, theirs, target)
            yield ["  its peak memory, MB", *(f"{each.peak_mb:.0f}" for each in pairs[0]), "", ""]
        for copies, steps in (1, 20_000), (1024, 1_000):
            script = _STEPPING.format(copies, steps)
            pairs = [[_printed(script, v) for v in ({}, old)] for _ in range(settings.repeats)]
            ours, theirs = zip(*pairs, strict=True)
            cells = spread(ours, ",.0f"), spread(theirs, ",.0f"), spread(ratios(ours, theirs)) + "×"
            yield [f"{copies:,} × Home-v0, 1,000 steps a second", *cells, "≥ 1×"]


@contextmanager
def _released() -> Iterator[dict[str, str]]:
    """Unpack the release, and give the variables under which Python imports it."""
    archive = subprocess.check_output(["git", "-C", _ROOT, "archive", _RELEASE])
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        paths = (str(Path(folder, part)) for part in ("", "agents", "grids"))
        yield {"PYTHONPATH": os.pathsep.join(paths), "PYTHONSAFEPATH": "1"}


def _printed(script: str, variables: dict[str, str]) -> float:
    return float(
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | variables)
    )
