"""Build a micro-storage scenario's fleets, and draw the starting charges of their devices."""

import numpy as np

from prosumer_agents.battery.fleets.one_day import OneDayFleet
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.studies.storage.fields import StorageFleet, StorageScenario


def fleet_of(fields: StorageFleet, scenario: StorageScenario) -> OneDayFleet:
    """Build a fleet whose density of starting charge is a Gaussian truncated to [0, 1]."""
    charges = np.linspace(0, 1, scenario.solver.charge_points)
    exponent = ((charges - fields.start_mean) / fields.start_sd) ** 2 / 2
    density = np.exp(exponent.min() - exponent)
    density[[0, -1]] /= 2  # The end points hold half a cell each.
    density /= density.sum()
    target, hours = None if fields.cyclic else fields.end_charge, DAY_HOURS / scenario.steps
    return OneDayFleet(fields.battery(), fields.devices, hours, density, target, fields.end_cost)


def starting_charges(fields: StorageFleet, generator: np.random.Generator) -> Array:
    """Draw each simulated device's starting charge from the truncated Gaussian, as [device].

    The charges are shares of capacity. They are sorted, which keeps policy look-ups in cache.
    """
    from scipy.special import ndtr, ndtri

    low, high = ndtr((np.array([0, 1]) - fields.start_mean) / fields.start_sd)
    shares = np.sort(generator.uniform(low, high, min(fields.devices, fields.sample)))
    return np.clip(fields.start_mean + fields.start_sd * ndtri(shares), 0, 1)
