"""The jobs `solve`, `simulate` and `compare`, which run a study and save its result and report."""

from prosumer_env.jobs.opening import load_scenario, open_study
from prosumer_env.jobs.result import Result, load_result
from prosumer_env.jobs.running import compare, simulate, solve

__all__ = ["Result", "compare", "load_result", "load_scenario", "open_study", "simulate", "solve"]
