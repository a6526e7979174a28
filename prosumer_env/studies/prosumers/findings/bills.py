"""What homes pay, in dollars for one agent: for a day, and by month and by part."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.fleets.base import BatteryFleet, BatteryResponse
from prosumer_agents.battery.population import Batteries
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array, Mixture
from prosumer_agents.homes.households import Households
from prosumer_agents.homes.ledger import Ledger, Months, months_of
from prosumer_agents.homes.meter import above, cost, reading
from prosumer_agents.homes.monthly import Monthly
from prosumer_env.equilibrium import Equilibrium, Player
from prosumer_env.findings import Facts, Findings, Variable
from prosumer_env.simulation import Simulation
from prosumer_env.studies.prosumers.findings.months import describe_months
from prosumer_env.studies.prosumers.game import by_owners
from prosumer_env.studies.prosumers.model import Model

PERCENTILES = np.arange(101)


class Bills(NamedTuple):
    """One population's daily bills. Each entry of an array stands for equally many agents."""

    idle: Array
    """The bills with no battery, at the same prices."""
    paid: Array
    months: tuple[Months, Months] | None = None
    """With no battery, and with it."""
    over_limit: Array | None = None
    """The hours and the kWh by which a meter was above its import limit, on a mean day."""


def bills_in_run(model: Model, run: Simulation[Batteries]) -> list[Bills]:
    """Each population's bills over the scored days: the idle bill, less the battery's earnings."""
    pairs = zip(model.owners, run.populations, strict=True)
    batteries = {id(owners.homes): each for owners, each in pairs}
    return [_in_run(model, run, homes, batteries.get(id(homes))) for homes in model.households]


def bills_in_equilibrium(model: Model, equilibrium: Equilibrium) -> list[Bills]:
    """Each population's bills over the equilibrium's cycle."""
    pairs = zip(model.owners, by_owners(model, equilibrium), strict=True)
    groups = {id(owners.homes): plans for owners, plans in pairs}
    billing = _over_months if model.has_months and model.cycle_steps is not None else _over_cycle
    return [
        billing(model, equilibrium, homes, groups.get(id(homes), [])) for homes in model.households
    ]


def describe_bills(model: Model, bills: list[Bills], prefix: str = "") -> Findings:
    names = [group.name for group in model.scenario.population]
    paid, idle = [float(b.paid.mean()) for b in bills], [float(b.idle.mean()) for b in bills]
    summary: Facts = {
        "daily_bill": dict(zip(names, paid, strict=True)),
        "idle_daily_bill": dict(zip(names, idle, strict=True)),
    }
    over = {n: b.over_limit for n, b in zip(names, bills, strict=True) if b.over_limit is not None}
    for place, key in enumerate(("daily_hours_over_limit", "daily_kwh_over_limit") if over else ()):
        summary[key] = {name: float(each[place]) for name, each in over.items()}
    variables = {"daily_bill": Variable("population", paid, "$", "One agent's bill for a day")}
    if model.has_retail:
        meanings = "The same with no battery, at the same prices", "Daily bills over the homes"
        for name, side, meaning in zip(("idle_bill", "bill"), (0, 1), meanings, strict=True):
            spread = [np.percentile((each.idle, each.paid)[side], PERCENTILES) for each in bills]
            variables[f"{name}_spread"] = Variable("population percentile", spread, "$", meaning)
    found = Findings(summary, variables)
    if months := [each.months for each in bills if each.months]:
        found |= describe_months(model, months)
    return Findings(found.summary, {prefix + name: each for name, each in found.variables.items()})


def describe_stored(model: Model, run: Simulation[Batteries]) -> Findings:
    """What a bill leaves out: a battery that ends emptier than it began used energy for nothing.

    It is valued as `profit_share` values it. Batteries that regenerated count as unchanged.
    """
    scored, energy, value = model.calendar.scored, {}, {}
    for owners, batteries in zip(model.owners, run.populations, strict=True):
        buy, sell = (price[scored.start :] for price in model.paid_prices(run, owners.homes))
        worth = (buy + np.minimum(sell, buy)).mean(axis=0)[batteries.bus] / 2000
        gained = (batteries.charge - batteries.first_charge) * ~batteries.restarted
        daily_kwh = gained * owners.battery.capacity_kwh * DAY_HOURS / len(scored)
        energy[owners.fields.name] = float(daily_kwh.mean())
        value[owners.fields.name] = float((daily_kwh * worth).mean())
    return Findings({"daily_stored_kwh": energy, "daily_stored_value": value})


def _in_run(
    model: Model, run: Simulation[Batteries], homes: Households, batteries: Batteries | None
) -> Bills:
    scored, (buy, sell) = model.calendar.scored, model.paid_prices(run, homes)
    days, agents = len(scored) / DAY_HOURS, len(homes.channels) * homes.agents_per_bus

    def read_kw(step: int) -> Array:
        """With no battery, as [bus, part of its agents], for one agent of each part."""
        parts_kw = homes.metered_kw(step, model.shocks.factor("load", step))
        return parts_kw / (agents // parts_kw.size)

    over_limit = None
    if batteries and homes.import_limit_kw is not None:
        over_limit = batteries.over_limit / agents / days
    elif homes.import_limit_kw is not None:
        counts = [above(homes.import_limit_kw, read_kw(step)) for step in scored]
        over_limit = np.sum(counts, axis=0) / read_kw(0).size / days
    if batteries and batteries.ledger and batteries.idle_ledger:
        without, own = batteries.idle_ledger, batteries.ledger
    elif homes.tariff.monthly:
        without = own = Ledger(homes.tariff.terms, len(buy.T), read_kw(0).size, scored.start)
        for step in range(model.calendar.steps):
            own.enter(step, buy[step], sell[step], read_kw(step).ravel())
    else:
        total = sum(cost(buy[step, :, None], sell[step, :, None], read_kw(step)) for step in scored)
        idle = np.ravel(total) / 1000 / days + homes.tariff.daily_charge
        paid = (
            np.repeat(idle, agents // len(idle)) - batteries.earnings / days if batteries else idle
        )
        return Bills(idle, paid, None, over_limit)
    return Bills(without.scored / days, own.scored / days, (without.months, own.months), over_limit)


def _over_months(
    model: Model, found: Equilibrium, homes: Households, groups: list[tuple[Player, Mixture]]
) -> Bills:
    steps, days = np.arange(model.calendar.steps), model.calendar.days
    tariff = replace(homes.tariff, monthly=homes.tariff.monthly or Monthly.plain(model.calendar))
    buy, sell = tariff.billed_prices(steps, found.prices[:, homes.channels])
    idle_kw = read_kw = reading(homes.foreseen_kw(steps)[..., 0], homes.floor_kw)
    if groups:
        draws_kw = np.column_stack([_draw_kw(*group) for group in groups])
        read_kw = idle_kw + draws_kw.reshape(len(steps), len(homes.channels), -1)
    (without, idle), (own, paid) = (
        months_of(tariff.terms, buy, sell, kw) for kw in (idle_kw, read_kw)
    )
    limit_kw = homes.import_limit_kw
    over_limit = None if limit_kw is None else above(limit_kw, read_kw) / len(paid) / days
    return Bills(idle / days, paid / days, (without, own), over_limit)


def _over_cycle(
    model: Model, found: Equilibrium, homes: Households, groups: list[tuple[Player, Mixture]]
) -> Bills:
    steps, lmp = model.cycle_steps, found.prices[:, homes.channels]
    tariff = homes.tariff.on_mean_day() if steps is None else homes.tariff
    buy, sell = (price[..., None, None] for price in tariff.billed_prices(np.arange(len(lmp)), lmp))
    idle_kw = reading(homes.foreseen_kw(steps), homes.floor_kw)
    fixed = (
        tariff.terms.fixed.sum() / model.calendar.days if tariff.monthly else tariff.daily_charge
    )
    idle = DAY_HOURS * cost(buy, sell, idle_kw).mean(axis=(0, 3)).ravel() / 1000 + fixed
    earned = [_earned(*group, found) for group in groups] or [0.0]
    over_limit = None
    if (
        homes.import_limit_kw is not None
    ):  # Where noise sets a home's meters apart, it is their mean.
        read_kw = idle_kw.mean(axis=3).reshape(len(lmp), -1)
        read_kw += np.column_stack([_draw_kw(*group) for group in groups]) if groups else 0
        over_limit = DAY_HOURS * above(homes.import_limit_kw, read_kw) / read_kw.size
    return Bills(idle, idle - np.repeat(earned, len(idle) // len(earned)), None, over_limit)


def _draw_kw(player: Player, mixture: Mixture) -> Array:
    draws_mw = [share * response.demand_mw[:, 0] for share, response in mixture]
    return np.asarray(1000 * np.sum(draws_mw, axis=0) / player.fleet.count)


def _earned(player: Player, mixture: Mixture, equilibrium: Equilibrium) -> float:
    fleet = player.fleet
    assert isinstance(fleet, BatteryFleet)
    outlook = fleet.home.outlook(equilibrium.prices[:, player.channels[0]], billed=True)
    earned = fleet.capacity_mwh * outlook.idle_bill()
    for share, response in mixture:
        assert isinstance(response, BatteryResponse)
        earned -= share * response.bill(outlook)
    return earned / fleet.count / equilibrium.game.days
