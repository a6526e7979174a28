"""The prosumers' equilibrium, as a result holds it."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from prosumer_agents.battery.fleets.cycle import CycleResponse
from prosumer_agents.battery.fleets.periodic import PeriodicResponse
from prosumer_agents.battery.planning.sessions import Stays
from prosumer_agents.battery.planning.table import integral
from prosumer_agents.calendar import DAY_HOURS, ONE_DAY
from prosumer_agents.contracts import Array, Mixture
from prosumer_agents.kernels import density_of, map_in_parallel
from prosumer_env.equilibrium import Equilibrium, Player
from prosumer_env.errors import warn
from prosumer_env.findings import Facts, Findings, Variable, Variables
from prosumer_env.studies.network.market import BINDING
from prosumer_env.studies.network.variables import by_bus
from prosumer_env.studies.prosumers.findings.bills import (
    bills_in_cycle,
    describe_bills,
    paid_by_all,
)
from prosumer_env.studies.prosumers.findings.history import on_history
from prosumer_env.studies.prosumers.findings.months import describe_approximation
from prosumer_env.studies.prosumers.findings.run import homes_read
from prosumer_env.studies.prosumers.findings.system import (
    daily_gains,
    describe_emissions,
    describe_peaks,
    describe_vehicles,
    hourly_variables,
)
from prosumer_env.studies.prosumers.game import by_owners, wasted_mw
from prosumer_env.studies.prosumers.model import Model

_MOST_POINTS_OF_A_RUN = 101


def describe_equilibrium(model: Model, equilibrium: Equilibrium) -> Findings:
    """Report the equilibrium's prices, demand, savings, bills and plans."""
    market, prices, grid = model.cycle, equilibrium.prices, model.grid
    waste_mw, paid_waste_mw = wasted_mw(market, equilibrium)
    storage_mw = equilibrium.demand_mw - waste_mw + paid_waste_mw
    hours, conditions = market.clearings(storage_mw), market.conditions
    output_mw = model.plants.output_mw(hours.lmp, hours.generation_mw, conditions.available_mw)
    bills = bills_in_cycle(model, prices, by_owners(model, equilibrium))
    paid = [paid_by_all(model, each) for each in (bills_in_cycle(model, market.base_prices), bills)]
    saving, is_day = market.saving(hours), model.cycle_steps is None
    if model.meters_feel_noise and not is_day:
        remedy = "" if model.scenario.parkings else ' To include it, set solver.horizon = "day".'
        is_monthly = any(homes.tariff.feels_month for homes in model.households)
        warn(
            "The equilibrium of a whole run leaves the homes' noise out, though their meters feel "
            f"it. The agents do meet it.{'' if is_monthly else remedy}"
        )
    summary: Facts = {
        "horizon": model.scenario.solver.horizon,
        "start": None if model.calendar.start is None else model.calendar.start.isoformat(),
        "noise_left_out": model.meters_feel_noise and not is_day,
        "daily_saving": ONE_DAY.daily(saving),
        "daily_generation_cost": ONE_DAY.daily(hours.cost),
        "idle_daily_generation_cost": ONE_DAY.daily(market.idle.cost),
        "daily_gains": daily_gains(market, hours, prices, storage_mw, paid),
        **describe_peaks(market, storage_mw),
        **describe_emissions(model, market, output_mw),
        **describe_vehicles(model, 0, _shortfalls(model, equilibrium)),
        "daily_curtailed_mwh": ONE_DAY.daily(hours.curtailed_mw),
        "daily_wasted_mwh": ONE_DAY.daily(paid_waste_mw.sum(axis=1)),
        "largest_effect": float(np.abs(prices - market.base_prices).max()),
        "lmp": by_bus(grid, prices),
        "lmp_without_storage": by_bus(grid, market.base_prices),
        "storage_mw": by_bus(grid, storage_mw),
        "homes": homes_read(model),
    } | describe_approximation(model, prices)
    shadow_prices = market.clearings(equilibrium.demand_mw, equilibrium.elastic).shadow_price
    cells = "hour bus" if is_day else "time bus"
    variables = {
        "equilibrium_lmp": Variable(cells, prices, "$/MWh", "Equilibrium price"),
        "equilibrium_storage": Variable(cells, storage_mw, "MW", "Draw"),
        "equilibrium_shadow_price": Variable(
            "hour line", ONE_DAY.mean_day(shadow_prices), "$/MWh", "Of a limit, mean day"
        ),
        "equilibrium_binding_hours": Variable(
            "line", (shadow_prices > BINDING).sum(axis=0), "h", "Hours of the cycle at its limit"
        ),
    }
    if not is_day:
        by_day = ONE_DAY.by_day(saving).sum(axis=1)
        variables["equilibrium_saving"] = Variable("day", by_day, "$", "Generation cost saved")
    draws_mw = _draws_mw(model, equilibrium, paid_waste_mw.sum(axis=1) > 0)
    hourly = hourly_variables(model, cells.split()[0], conditions, output_mw, draws_mw)
    variables |= {f"equilibrium_{name}": each for name, each in hourly.items()}
    found = Findings(summary, variables | _solutions(model, equilibrium))
    found |= describe_bills(model, bills, "equilibrium_")
    return on_history(model, found, 0, prices, storage_mw)


def _shortfalls(model: Model, equilibrium: Equilibrium) -> Iterator[float]:
    for owners, groups in zip(model.owners, by_owners(model, equilibrium), strict=True):
        if owners.parking:
            stays = [cast(Stays, cast(CycleResponse, plan).stays) for _, ((_, plan),) in groups]
            ends = [own.missing(owners.battery.efficiency)[own.starts[1:] - 1] for own in stays]
            yield float(np.concatenate(ends).sum()) / len(groups)


def _draws_mw(model: Model, equilibrium: Equilibrium, waste_pays: Array) -> Array:
    """Add up each population's draw, as [population, hour], less any waste that gains nothing."""
    draws_mw = np.zeros((len(model.owners), len(waste_pays)))
    for draw_mw, groups in zip(draws_mw, by_owners(model, equilibrium), strict=True):
        for share, plan in (each for _, mixture in groups for each in mixture):
            waste_mw = plan.wasted() * ~waste_pays if isinstance(plan, CycleResponse) else 0.0
            draw_mw += share * (plan.demand_mw[:, 0] - waste_mw)
    return draws_mw


def _solutions(model: Model, equilibrium: Equilibrium) -> Variables:
    """Tabulate each fleet's value, policy and density, as means over its homes and its days."""
    points = model.scenario.solver.charge_points
    points = points if model.cycle_steps is None else min(points, _MOST_POINTS_OF_A_RUN)
    pairs = list(zip(equilibrium.game.players, equilibrium.mixtures, strict=True))
    solutions = map_in_parallel(lambda pair: _solution(*pair, equilibrium.prices, points), pairs)
    each: Array = np.array(solutions).reshape(-1, 3, DAY_HOURS, points)
    fleets, first = [each[:0]], 0
    for owners in model.owners:
        own = each[first : (first := first + owners.groups)]
        fleets.append(own.reshape(len(owners.homes.channels), -1, *own.shape[1:]).mean(axis=1))
        fleets[-1][:, 0] *= owners.battery.capacity_kwh / 1000
    value, policy, density = np.concatenate(fleets).swapaxes(0, 1)
    cells = "fleet hour charge"
    return {
        "charge": Variable(
            "charge", np.linspace(0, 1, points), "1", "Charge, as a share of capacity"
        ),
        "value": Variable(cells, value, "$", "Worth to one battery of the charge it holds"),
        "policy": Variable(cells, policy, "1/h", "Mean step, as a share of capacity"),
        "density": Variable(cells, density, "1", "Share of the fleet as the hour starts"),
    }


def _solution(player: Player, mixture: Mixture, prices: Array, points: int) -> list[Array]:
    (_, response), *_ = mixture
    if isinstance(response, CycleResponse) and response.stays:  # A session has no one charge.
        return [np.full((DAY_HOURS, points), np.nan)] * 3
    if isinstance(response, CycleResponse):
        steps, worth = response.tables(0, len(prices), points)
        charges = np.ascontiguousarray(ONE_DAY.by_day(response.path.charge).T)
        density = [density_of(days, np.full(len(days), 1 / len(days)), points) for days in charges]
        return [integral(ONE_DAY.mean_day(worth)), ONE_DAY.mean_day(steps[:, 0]), np.array(density)]
    best, (mass, moved) = player.respond(prices), np.zeros((2, DAY_HOURS, points))
    assert isinstance(best, PeriodicResponse)
    for share, followed in mixture:
        assert isinstance(followed, PeriodicResponse)
        mass += share * followed.density
        moved += share * followed.density * followed.plan.steps.mean(axis=1)
    # Where plans mix, this is the mean step of the batteries that are there.
    policy = np.divide(moved, mass, out=best.plan.steps.mean(axis=1), where=mass > 1e-12)
    return [best.plan.value, policy, mass]
