"""Vehicles beside batteries, against the same convex program in Clarabel."""

import prosumer_env
from benchmarks.measure import command, spread
from benchmarks.parts import Rows, Settings
from benchmarks.real import beside_clarabel

_APRIL = {"start": "2020-04-01", "days": 30}


def sessions(settings: Settings) -> Rows:
    """Clarabel runs once. Only its own time counts, and not CVXPY's."""
    scenario = prosumer_env.load_scenario("ieee14-vehicles", _APRIL)
    yield from beside_clarabel("a month of ieee14-vehicles, s", scenario, settings, "< 0.3%")
    runs = [command("solve ieee14-vehicles --json") for _ in range(settings.repeats)]
    yield ["solve ieee14-vehicles, s", spread([run.seconds for run in runs]), "", "", ""]
    yield ["  its peak memory, MB", spread([run.peak_mb for run in runs], ".0f"), "", "", "< 1,000"]
