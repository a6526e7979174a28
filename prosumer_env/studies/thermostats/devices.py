"""Describe the thermostats' equilibrium from the devices' side: their savings and temperatures."""

from collections.abc import Mapping

import numpy as np

from prosumer_agents.calendar import DAY_HOURS, Calendar
from prosumer_agents.draws import Stream
from prosumer_agents.thermostat.mean_field import ThermostatFleet
from prosumer_agents.thermostat.ordinary import expected_power_w
from prosumer_agents.thermostat.population import FlexibleThermostats
from prosumer_env.equilibrium import Equilibrium
from prosumer_env.findings import Findings, Variable
from prosumer_env.simulation import Gauge, Simulation, fixed_prices

_PATHS = 3


def device_savings(equilibrium: Equilibrium, fleets: Mapping[str, ThermostatFleet]) -> Findings:
    """Compare a flexible device's whole cost with an ordinary thermostat's bill.

    The whole cost is the bill for energy, less payments for response, plus discomfort. Both sides
    are at the equilibrium's prices. `fleets` is keyed by each appliance's name.
    """
    costs, bills, by_start = [], [], []
    prices, hours = equilibrium.prices, equilibrium.game.step_hours
    for fleet, mixture in zip(fleets.values(), equilibrium.mixtures, strict=True):
        by_plan = (s * (np.vdot(prices, r.demand_mw) * hours + r.own_cost) for s, r in mixture)
        costs.append(sum(by_plan))
        mean_mw = fleet.count * fleet.appliance.mean_power_w / 1e6
        bills.append(mean_mw * DAY_HOURS * prices[:, 0].mean())
        use, discomfort = fleet.outcomes(prices)
        own = (use * prices * [1, -1]).sum(axis=(1, 2)) * fleet.appliance.power_w / 1e6 * hours
        ordinary = prices[:, 0] @ expected_power_w(fleet.appliance, fleet.starts, len(prices))
        by_start.append([own + discomfort, ordinary / 1e6 * hours])
    devices, bill = sum(fleet.count for fleet in fleets.values()), sum(bills)
    summary = {
        "exploitability_share": equilibrium.exploitability * devices / bill if bill > 0 else None,
        "device_saving": saving(sum(costs), bill),
        "device_saving_by_appliance": dict(zip(fleets, map(saving, costs, bills), strict=True)),
    }
    flexible, inflexible = np.swapaxes(by_start, 0, 1)
    variables = {
        "start": Variable("start", fleet.starts, "1", "Starting place in the band"),
        "device_cost": Variable("fleet start", flexible, "£", "A flexible device's whole cost"),
        "ordinary_bill": Variable("fleet start", inflexible, "£", "An ordinary thermostat's"),
    }
    return Findings(summary, variables)


def temperatures(
    equilibrium: Equilibrium, fleets: Mapping[str, ThermostatFleet], stream: Stream
) -> Findings:
    """Compute each fleet's density of warmth through the day, and simulate a few sample paths."""
    steps, first = len(equilibrium.prices), next(iter(fleets.values()))
    pairs = list(zip(fleets.values(), equilibrium.mixtures, strict=True))
    few = [FlexibleThermostats(f, _PATHS, stream, mixture) for f, mixture in pairs]
    gauges = {
        "warmth": Gauge(lambda: [each.warmth for each in few], range(steps), (len(few), _PATHS))
    }
    run = Simulation(fixed_prices(equilibrium.prices), few, Calendar(1, steps), 2, gauges)
    run.run()
    warmths = np.linspace(0, 1, first.points)
    densities = [fleet.density(mixture) for fleet, mixture in pairs]
    variables = {
        "warmth": Variable("warmth", warmths, "1", "Place in the band, from its bottom"),
        "density": Variable("fleet hour warmth", densities, "1", "Share"),
        "path": Variable("hour fleet sample", run.logs["warmth"], "1", "Warmth as a step ends"),
    }
    return Findings(variables=variables)


def saving(cost: float, before: float) -> float | None:
    """Return the share of `before` that `cost` saves, or None if `before` is not positive."""
    return float(1 - cost / before) if before > 0 else None
