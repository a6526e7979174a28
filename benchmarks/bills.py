"""A month under a demand charge, against the same convex program in Clarabel."""

import prosumer_env
from benchmarks.parts import Rows, Settings
from benchmarks.real import beside_clarabel

_SEPTEMBER = {"start": "2020-09-01", "days": 30, "population.homes.tariff": "capacity"}


def demand_charge(settings: Settings) -> Rows:
    """Clarabel takes minutes, so it runs once. Only its own time counts, and not CVXPY's."""
    scenario = prosumer_env.load_scenario("ieee14-homes", _SEPTEMBER)
    yield from beside_clarabel("a month under capacity, s", scenario, settings, "< 2%")
