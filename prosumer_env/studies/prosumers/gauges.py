"""What a prosumer run records as it goes."""

import numpy as np

from prosumer_agents.battery.policies.beliefs import Beliefs
from prosumer_agents.battery.population import Batteries
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.simulation import Gauge
from prosumer_env.studies.network.market import HourlyMarket
from prosumer_env.studies.prosumers.model import Model

CHARGE_BINS = 25


def gauges_of(model: Model, market: HourlyMarket, populations: list[Batteries]) -> dict[str, Gauge]:
    """List what a run records besides its prices and its demand.

    Checkpoints hold these by name, so a released scenario must never gain or lose a saved one.
    """
    grid, calendar = model.scenario.network, model.calendar
    hours, scored, checked = range(calendar.steps), calendar.scored, sorted(set(grid.ac_check))
    buses, lines = len(grid.network.buses), len(grid.network.lines)
    fleets = sum(len(each.channels) for each in populations)
    believers = [own for each in populations if isinstance(own := each.policy.acting, Beliefs)]
    gauges = {
        "cost": Gauge(lambda: market.latest.cost, hours),
        "shed": Gauge(lambda: market.latest.shed_mw, hours),
        "spilled": Gauge(lambda: market.latest.spilled_mw, hours),
        "curtailed": Gauge(lambda: market.latest.curtailed_mw, hours),
        "load": Gauge(lambda: market.load_mw.sum(), hours),
        "generation": Gauge(lambda: market.latest.generation_mw, hours, (buses,), is_saved=False),
        "belief_error": Gauge(lambda: _belief_error(believers), hours),
        "beliefs": Gauge(
            lambda: _mean_beliefs(populations), calendar.day_ends, (DAY_HOURS, fleets)
        ),
        "charge": Gauge(lambda: _histograms(populations), scored, (fleets, CHARGE_BINS)),
        "shadow_price": Gauge(lambda: market.latest.shadow_price, scored, (lines,)),
        "checked_load": Gauge(lambda: market.load_mw, checked, (buses,)),
        "checked_injection": Gauge(lambda: market.latest.injection_mw, checked, (buses,)),
    }
    if model.has_retail:
        gauges["home"] = Gauge(lambda: _first_homes(populations), hours, (len(populations), 2))
    return gauges


def _belief_error(believers: list[Beliefs]) -> float:
    agents = sum(each.prices.shape[1] for each in believers)
    return sum(each.total_error for each in believers) / agents if agents else np.nan


def _mean_beliefs(populations: list[Batteries]) -> Array:
    means = [
        own.prices[:DAY_HOURS].reshape(DAY_HOURS, len(each.channels), -1).mean(axis=2)
        if isinstance(own := each.policy.acting, Beliefs)
        else np.full((DAY_HOURS, len(each.channels)), np.nan)
        for each in populations
    ]
    return np.hstack([np.zeros((DAY_HOURS, 0)), *means])


def _histograms(populations: list[Batteries]) -> Array:
    shares = [each.histogram(CHARGE_BINS) for each in populations]
    return np.vstack([np.zeros((0, CHARGE_BINS)), *shares])


def _first_homes(populations: list[Batteries]) -> Array:
    """Read the draw and the charge of each population's first battery, in shares of capacity."""
    firsts = [(b.bank.draw_kw[0] / b.battery.capacity_kwh, b.bank.charge[0]) for b in populations]
    return np.reshape(firsts, (-1, 2))
