"""What homes pay, in dollars for one agent: for a day, and by month and by part."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from prosumer_agents.battery.fleets.base import BatteryFleet, BatteryResponse
from prosumer_agents.battery.population import Batteries
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array, Mixture
from prosumer_agents.homes.accounts import Months, RunAccounts
from prosumer_agents.homes.households import Households
from prosumer_agents.homes.meter import above, reading
from prosumer_agents.homes.monthly import Monthly
from prosumer_agents.homes.table import HomeTable
from prosumer_env.equilibrium import Player
from prosumer_env.findings import Facts, Findings, Variable
from prosumer_env.simulation import MarketRecord
from prosumer_env.studies.network.market import CycleMarket
from prosumer_env.studies.prosumers.day_ahead import DayAheadMarket
from prosumer_env.studies.prosumers.findings.months import describe_months
from prosumer_env.studies.prosumers.model import Model
from prosumer_env.studies.prosumers.scoring import holdings_of
from prosumer_env.studies.prosumers.window import ProsumerRun

PERCENTILES = np.arange(101)
_YEAR_DAYS = 365
_Plans = Sequence[tuple[Player, Mixture]]
"""The groups of one population, each with the plans that it follows."""


class Bills(NamedTuple):
    """One population's daily bills. Each entry of an array stands for equally many agents."""

    idle: Array
    """The bills with no battery, at the same prices."""
    paid: Array
    wear: float
    """The mean cost of a day's wear, which no bill holds."""
    months: Sequence[Months]
    """The months with no battery and with it, or nothing if the run keeps no months."""
    over_limit: Array | None
    """The hours and the kWh by which a meter was above its import limit, on a mean day."""


def bills_in_run(model: Model, run: ProsumerRun) -> list[Bills]:
    """Find each population's bills over the scored days of a finished run."""
    pairs = zip(model.owners, run.populations, strict=True)
    batteries = {id(owners.homes): each for owners, each in pairs}
    published = run.published()
    return [
        _in_run(model, homes, run.prices, published, batteries.get(id(homes)))
        for homes in model.households
    ]


def bills_if_idle(model: Model, scored_lmp: Array) -> list[Bills]:
    """Find the bills of a run with idle devices, in which the scored hours have this LMP."""
    calendar, first = model.calendar, model.calendar.scored.start
    lmp, published = np.r_[np.zeros((first, scored_lmp.shape[1])), scored_lmp], None
    idle_mw = model.idle_mw(model.owners, np.arange(calendar.steps))
    if first and any(homes.tariff.monthly for homes in model.households):
        earlier = model.exogenous.occurred(range(first), model.shocks)
        lmp[:first] = CycleMarket(model.engine, earlier, idle_mw[:first]).base_prices
    if model.pays_published:  # The operator may come to expect the charging of idle vehicles.
        record, buses = MarketRecord(lmp, [idle_mw]), np.arange(lmp.shape[1])
        published = DayAheadMarket(model.forecasts, record, [buses]).all_published()
    return [_in_run(model, homes, lmp, published, None) for homes in model.households]


def paid_by_all(model: Model, bills: Sequence[Bills]) -> float:
    """Add up what all the populations pay on a mean day."""
    pairs = zip(model.households, bills, strict=True)
    return float(sum(homes.count * each.paid.mean() for homes, each in pairs))


def bills_in_cycle(model: Model, lmp: Array, plans: Sequence[_Plans] = ()) -> list[Bills]:
    """Find each population's bills over the equilibrium's cycle. With no `plans`, all are idle."""
    groups = {id(owners.homes): own for owners, own in zip(model.owners, plans, strict=False)}
    return [_in_cycle(model, lmp, homes, groups.get(id(homes), [])) for homes in model.households]


def describe_bills(model: Model, bills: list[Bills], prefix: str = "") -> Findings:
    """Report each population's bills. `prefix` goes before the names of the arrays."""
    names = [group.name for group in model.scenario.residents]
    paid, idle = [float(b.paid.mean()) for b in bills], [float(b.idle.mean()) for b in bills]
    summary: Facts = {
        "daily_bill": dict(zip(names, paid, strict=True)),
        "idle_daily_bill": dict(zip(names, idle, strict=True)),
        "populations": of_real_homes(model, bills),
    }
    over = {n: b.over_limit for n, b in zip(names, bills, strict=True) if b.over_limit is not None}
    for place, key in enumerate(("daily_hours_over_limit", "daily_kwh_over_limit") if over else ()):
        summary[key] = {name: float(each[place]) for name, each in over.items()}
    variables = {"daily_bill": Variable("population", paid, "$", "One agent's bill for a day")}
    if model.has_retail:
        meanings = "The same with an idle device, at these prices", "Daily bills over the homes"
        for name, side, meaning in zip(("idle_bill", "bill"), (0, 1), meanings, strict=True):
            spread = [np.percentile((each.idle, each.paid)[side], PERCENTILES) for each in bills]
            variables[f"{name}_spread"] = Variable("population percentile", spread, "$", meaning)
    found = Findings(summary, variables)
    if months := [each.months for each in bills if each.months]:
        found |= describe_months(model, months)
    return Findings(found.summary, {prefix + name: each for name, each in found.variables.items()})


def describe_stored(model: Model, run: ProsumerRun) -> Findings:
    """Report the change in stored energy over the scored days, which a bill leaves out.

    It is valued as `profit_share` values it. Batteries that regenerated count as unchanged.
    """
    scored, energy, value = model.calendar.scored, {}, {}
    for owners, batteries in zip(model.owners, run.populations, strict=True):
        held = holdings_of(owners, batteries)
        buy, sell = (price[scored.start :] for price in run.billed_prices(owners.homes))
        by_bus = (buy + np.minimum(sell, buy)).mean(axis=0) / 2000
        worth = by_bus.repeat(owners.homes.agents_per_bus)
        gained = (held.last_charge - held.first_charge) * ~held.restarted
        daily_kwh = gained * owners.battery.capacity_kwh * DAY_HOURS / len(scored)
        energy[owners.fields.name] = float(daily_kwh.mean())
        value[owners.fields.name] = float((daily_kwh * worth).mean())
    return Findings({"daily_stored_kwh": energy, "daily_stored_value": value})


def of_real_homes(model: Model, bills: Sequence[Bills]) -> dict[str, dict[str, float | None]]:
    """Report each population's figures for one real home, of which an agent may stand for many."""
    keys = "daily_bill", "idle_daily_bill", "yearly_gain", "payback_years"
    found: dict[str, dict[str, float | None]] = {
        group.name: {"devices": 0, **dict.fromkeys(keys)} for group in model.scenario.population
    }
    for group, homes, own in zip(model.scenario.residents, model.households, bills, strict=True):
        size, figures = group.agents / homes.agents_per_bus, found[group.name]
        paid, idle = float(own.paid.mean()) / size, float(own.idle.mean()) / size
        figures |= {"daily_bill": paid, "idle_daily_bill": idle}
        if group.device:
            gain = _YEAR_DAYS * (idle - paid - own.wear / size)
            figures |= {"devices": group.agents * len(homes.channels), "yearly_gain": gain}
            if (battery := group.battery) and battery.cost_per_kwh is not None and gain > 0:
                figures["payback_years"] = battery.cost_per_kwh * battery.capacity_kwh / gain
    return found


def _in_run(
    model: Model,
    homes: Households,
    lmp: Array,
    published: Array | None,
    batteries: Batteries | None,
) -> Bills:
    """Take what the batteries earned from the bills of the same homes without them."""
    scored, days = model.calendar.scored, len(model.calendar.scored) / DAY_HOURS
    if batteries and homes.tariff.monthly:
        idle = batteries.accounts
    else:  # A run works out the homes' own load only where the batteries need it.
        parts, idle_kw = homes.metered_kw(0).size, _on_arrival_kw(model, homes)
        idle = _played_back(
            homes,
            homes.billed_prices(np.arange(len(lmp)), lmp, published),
            lambda step: (
                homes.metered_kw(step).ravel() * parts / homes.count
                + idle_kw[step].repeat(parts // idle_kw.shape[1])
            ),
            first_scored=scored.start,
        )
    own, idle_bills = batteries.accounts if batteries else idle, idle.scored_idle_bill / days
    paid = idle_bills.repeat(len(own.earnings) // len(idle_bills)) - own.earnings / days
    over_limit = None if homes.import_limit_kw is None else own.over_limit / len(paid) / days
    return Bills(idle_bills, paid, float(own.wear.mean()) / days, own.months, over_limit)


def _in_cycle(model: Model, lmp: Array, homes: Households, groups: _Plans) -> Bills:
    steps, tariff, days = model.cycle_steps, homes.tariff, len(lmp) / DAY_HOURS
    if steps is None:
        fixed = tariff.terms.fixed.sum() / model.calendar.days if tariff.monthly else None
        daily_charge = tariff.daily_charge if fixed is None else fixed
        tariff = replace(tariff.on_mean_day(), monthly=None, daily_charge=daily_charge)
    elif model.has_months:
        tariff = replace(tariff, monthly=tariff.monthly or Monthly.plain(model.calendar))
    hours, rows = len(lmp), len(homes.channels) * homes.homes
    net_kw = homes.foreseen_kw(steps).reshape(hours, rows, -1)
    idle_kw = _on_arrival_kw(model, homes, is_foreseen=True)[:hours]
    draws_kw = np.column_stack([_draw_kw(*group) for group in groups] or list(idle_kw.T))
    draws_kw = draws_kw.repeat(rows // draws_kw.shape[1], axis=1)
    accounts = _played_back(
        replace(homes, tariff=tariff),
        tariff.billed_prices(np.arange(hours), lmp[:, homes.channels]),
        lambda step: (reading(net_kw[step], homes.floor_kw) + idle_kw[step, :, None]).ravel(),
        None if steps is None else draws_kw - idle_kw,
    )
    idle, earned = accounts.scored_idle_bill.reshape(rows, -1).mean(axis=1), accounts.earnings
    if steps is None:  # A mean day's fleet may be spread out, so that its mean draw is not billed.
        earned = np.array([_earned(*group, lmp) for group in groups] or [0.0])
    over_limit = None
    if homes.import_limit_kw is not None:
        # Where noise sets a home's meters apart, their mean is taken.
        read_kw = reading(net_kw, homes.floor_kw).mean(axis=2) + draws_kw
        over_limit = above(homes.import_limit_kw, read_kw) / rows / days
    paid = idle - earned.repeat(rows // len(earned))
    wear = float(np.mean([_wear(*group) for group in groups] or [0.0])) / days
    return Bills(idle / days, paid / days, wear, accounts.months, over_limit)


def _on_arrival_kw(model: Model, homes: Households, *, is_foreseen: bool = False) -> Array:
    """Find what these homes' vehicles add to their meters on arrival, as [hour, row or 1]."""
    for each in model.owners:
        if each.homes is homes and each.parking:
            return (each.foreseen if is_foreseen else each).on_arrival[1]
    return np.zeros((model.calendar.steps, 1))


def _played_back(
    homes: Households,
    prices: tuple[Array, Array],
    net_kw: Callable[[int], Array],
    draws_kw: Array | None = None,
    first_scored: int = 0,
) -> RunAccounts:
    """Enter each step's net load, and any draws as [step, meter], at prices as [step, bus]."""
    table, nothing = HomeTable.of(homes), 0 * net_kw(0)
    accounts = RunAccounts(table, len(nothing) // len(table), first_scored)
    buy, sell = (np.ascontiguousarray(price.repeat(homes.homes, axis=1)) for price in prices)
    for step in range(0 if homes.tariff.monthly else first_scored, len(buy)):
        draw_kw = nothing if draws_kw is None else draws_kw[step]
        accounts.add(step, buy[step], sell[step], net_kw(step), draw_kw)
    return accounts


def _draw_kw(player: Player, mixture: Mixture) -> Array:
    draws_mw = [share * response.demand_mw[:, 0] for share, response in mixture]
    return np.asarray(1000 * np.sum(draws_mw, axis=0) / player.fleet.count)


def _wear(player: Player, mixture: Mixture) -> float:
    plans = cast(list[tuple[float, BatteryResponse]], mixture)
    return sum(share * plan.capacity_mwh * plan.wear for share, plan in plans) / player.fleet.count


def _earned(player: Player, mixture: Mixture, lmp: Array) -> float:
    fleet = player.fleet
    assert isinstance(fleet, BatteryFleet)
    outlook = fleet.home.outlook(lmp[:, player.channels[0]], billed=True)
    earned = fleet.capacity_mwh * outlook.idle_bill()
    for share, response in mixture:
        assert isinstance(response, BatteryResponse)
        earned -= share * response.bill(outlook)
    return earned / fleet.count
