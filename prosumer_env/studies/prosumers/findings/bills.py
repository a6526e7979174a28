"""What homes pay, in dollars for one agent and a day."""

from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.fleets.base import BatteryFleet, BatteryResponse
from prosumer_agents.battery.population import Batteries
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array, Mixture
from prosumer_agents.households import Households
from prosumer_agents.meter import cost, reading
from prosumer_env.equilibrium import Equilibrium, Player
from prosumer_env.findings import Facts, Findings, Variable
from prosumer_env.simulation import Simulation
from prosumer_env.studies.prosumers.game import by_owners
from prosumer_env.studies.prosumers.model import Model

PERCENTILES = np.arange(101)


class Bills(NamedTuple):
    """One population's daily bills. Each entry of an array stands for equally many agents."""

    idle: Array
    """The bills with no battery, at the same prices."""
    paid: Array


def bills_in_run(model: Model, run: Simulation[Batteries]) -> list[Bills]:
    """Each population's bills over the scored days: the idle bill, less the battery's earnings."""
    scored = model.calendar.scored
    days, bills = len(scored) / DAY_HOURS, []
    pairs = zip(model.owners, run.populations, strict=True)
    earnings = {id(owners.homes): batteries.earnings for owners, batteries in pairs}
    for homes in model.households:
        buy, sell = (price[scored.start :] for price in model.paid_prices(run, homes))
        total = sum(
            cost(bought, sold, homes.metered_kw(step, model.shocks.factor("load", step)))
            for step, bought, sold in zip(scored, buy[..., None], sell[..., None], strict=True)
        )
        size = len(homes.channels) * homes.agents_per_bus // np.size(total)
        idle = np.ravel(total) / size / 1000 / days + homes.tariff.daily_charge
        earned = earnings.get(id(homes))
        bills.append(Bills(idle, idle if earned is None else np.repeat(idle, size) - earned / days))
    return bills


def bills_in_equilibrium(model: Model, equilibrium: Equilibrium) -> list[Bills]:
    """Each population's bills over the equilibrium's cycle."""
    pairs = zip(model.owners, by_owners(model, equilibrium), strict=True)
    groups, bills = {id(owners.homes): plans for owners, plans in pairs}, []
    for homes in model.households:
        idle = _foreseen_bills(homes, model.cycle_steps, equilibrium.prices[:, homes.channels])
        earned = [_earned(*group, equilibrium) for group in groups.get(id(homes), [])] or [0.0]
        bills.append(Bills(idle, idle - np.repeat(earned, len(idle) // len(earned))))
    return bills


def describe_bills(model: Model, bills: list[Bills], prefix: str = "") -> Findings:
    names = [group.name for group in model.scenario.population]
    paid, idle = [float(b.paid.mean()) for b in bills], [float(b.idle.mean()) for b in bills]
    summary: Facts = {
        "daily_bill": dict(zip(names, paid, strict=True)),
        "idle_daily_bill": dict(zip(names, idle, strict=True)),
    }
    variables = {"daily_bill": Variable("population", paid, "$", "One agent's bill for a day")}
    if model.has_retail:
        meanings = "The same with no battery, at the same prices", "Daily bills over the homes"
        for name, side, meaning in zip(("idle_bill", "bill"), (0, 1), meanings, strict=True):
            spread = [np.percentile(each[side], PERCENTILES) for each in bills]
            variables[f"{name}_spread"] = Variable("population percentile", spread, "$", meaning)
    return Findings(summary, {prefix + name: variable for name, variable in variables.items()})


def _foreseen_bills(homes: Households, steps: Array | None, lmp: Array) -> Array:
    tariff = homes.tariff.on_mean_day() if steps is None else homes.tariff
    buy, sell = (price[..., None, None] for price in tariff.prices(np.arange(len(lmp)), lmp))
    hourly = cost(buy, sell, reading(homes.foreseen_kw(steps), homes.floor_kw)) / 1000
    return DAY_HOURS * hourly.mean(axis=(0, 3)).ravel() + tariff.daily_charge


def _earned(player: Player, mixture: Mixture, equilibrium: Equilibrium) -> float:
    fleet = player.fleet
    assert isinstance(fleet, BatteryFleet)
    outlook = fleet.home.outlook(equilibrium.prices[:, player.channels[0]])
    earned = fleet.capacity_mwh * outlook.idle_bill()
    for share, response in mixture:
        assert isinstance(response, BatteryResponse)
        earned -= share * response.bill(outlook)
    return earned / fleet.count / equilibrium.game.days
