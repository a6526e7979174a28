"""Timing calls and whole commands."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple


class Usage(NamedTuple):
    seconds: float
    peak_mb: float


def seconds(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


# A child's peak counts its parent's memory at the fork, so a small process starts it and reports.
_LAUNCHER = """
import os, subprocess, sys, time
started = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - started, usage.ru_maxrss)
sys.exit(status != 0)
"""


def python(*arguments: str, variables: Mapping[str, str] = {}) -> Usage:
    """A new Python process, from its start to its end."""
    launch = [sys.executable, "-c", _LAUNCHER, sys.executable, *arguments]
    took, peak = subprocess.run(
        launch, env={**os.environ, **variables}, check=True, stdout=subprocess.PIPE
    ).stdout.split()
    return Usage(float(took), int(peak) / (1e6 if os.uname().sysname == "Darwin" else 1e6 / 1024))


def command(line: str, variables: Mapping[str, str] = {}) -> Usage:
    return python("-m", "prosumer_env", *line.split(), variables=variables)


def spread(values: Sequence[float], form: str = ".3g") -> str:
    """The median, and the range if there are several."""
    middle = format(statistics.median(values), form)
    return f"{middle} ({min(values):{form}} to {max(values):{form}})" if len(values) > 1 else middle


def ratios(tops: Sequence[float], bottoms: Sequence[float]) -> list[float]:
    """Pair by pair, since each pair was measured back to back."""
    return [top / bottom for top, bottom in zip(tops, bottoms, strict=True)]
