"""What a finished run did, as a result holds it."""

import numpy as np

from prosumer_agents.battery.vehicles import Vehicles
from prosumer_env.errors import count_of, warn
from prosumer_env.findings import Facts, Findings, Variable, Variables
from prosumer_env.studies.network.ac_check import ac_checks
from prosumer_env.studies.network.market import BINDING
from prosumer_env.studies.network.variables import by_bus
from prosumer_env.studies.prosumers.day_ahead import DayAheadMarket
from prosumer_env.studies.prosumers.findings import scores
from prosumer_env.studies.prosumers.findings.bills import (
    Bills,
    describe_bills,
    describe_stored,
)
from prosumer_env.studies.prosumers.findings.history import on_history
from prosumer_env.studies.prosumers.findings.system import (
    describe_emissions,
    describe_peaks,
    describe_vehicles,
    hourly_variables,
)
from prosumer_env.studies.prosumers.model import Model
from prosumer_env.studies.prosumers.window import ProsumerRun, Window


def describe_run(window: Window, published: bool, bills: list[Bills], run: ProsumerRun) -> Findings:
    """Report a finished run's prices, demand, costs and bills.

    The day-ahead prices are included if they are to be `published`, or if any agent asked for them.
    """
    model, calendar, logs, storage_mw = window.model, run.calendar, run.logs, run.total_demand_mw()
    first, scored = calendar.scored.start, window.market
    conditions = model.exogenous.occurred(window.hours, model.shocks)
    # Checkpoints lack this log. Only the run's own market, hour by hour, repeats it exactly.
    for step in np.flatnonzero(np.isnan(logs["generation"][:, 0])).tolist():
        run.market(step, storage_mw[step])
        logs["generation"][step] = run.gauges["generation"].read()
    output_mw = model.plants.output_mw(run.prices, logs["generation"], conditions.available_mw)
    prices, volatility = run.prices[first:], scores.volatility(run.prices[first:])
    shortfalls = (v.chargers.shortfall.mean() for v in run.populations if isinstance(v, Vehicles))
    summary: Facts = {
        "days": calendar.days,
        "scored_days": calendar.days - calendar.first_scored_day,
        "start": None if calendar.start is None else calendar.start.isoformat(),
        "agents": sum(homes.count for homes in model.households),
        "lmp": by_bus(model.grid, calendar.mean_day(prices)),
        "volatility": by_bus(model.grid, volatility),
        "mean_volatility": float(volatility[model.grid.in_service].mean()),
        "generation_cost": float(logs["cost"].sum()),
        "shed_mwh": float(logs["shed"].sum()),
        "spilled_mwh": float(logs["spilled"].sum()),
        "curtailed_mwh": float(logs["curtailed"].sum()),
        "daily_generation_cost": calendar.daily(logs["cost"][first:]),
        "daily_curtailed_mwh": calendar.daily(logs["curtailed"][first:]),
        **describe_peaks(scored, storage_mw[first:]),
        **describe_emissions(model, scored, output_mw[first:]),
        **describe_vehicles(model, first, shortfalls),
        "homes": homes_read(model),
    }
    if model.scenario.network.ac_check:
        flows = logs["checked_load"], logs["checked_injection"]
        summary["ac_check"] = ac_checks(model.scenario.network, *flows)
    # Charge is read as an hour ends, which is as the next one starts.
    histogram = np.roll(calendar.mean_day(logs["charge"]), 1, axis=0)
    errors = calendar.by_day(logs["belief_error"]).mean(axis=1)
    shadow_prices, binding = logs["shadow_price"], (logs["shadow_price"] > BINDING).sum(axis=0)
    foresight = any(batteries.policy.knows_future for batteries in run.populations)
    variables = {
        "knows_future": Variable("", foresight, "1", "Whether these agents know the future"),
        "lmp": Variable("time bus", run.prices, "$/MWh", "Locational marginal price"),
        "storage": Variable("time bus", storage_mw, "MW", "The devices' draw"),
        "demand": Variable("time", logs["load"], "MW", "Load less homes' solar, plus devices"),
        "generation_cost": Variable("time", logs["cost"], "$/h", "Cost of generation"),
        "shed": Variable("time", logs["shed"], "MW", "Load shed"),
        "curtailed": Variable("time", logs["curtailed"], "MW", "Wind and solar curtailed"),
        "mean_lmp": Variable("hour bus", calendar.mean_day(prices), "$/MWh", "The mean day"),
        "volatility": Variable("bus", volatility, "$/MWh", "Mean hourly change of price"),
        "shadow_price": Variable(
            "hour line", calendar.mean_day(shadow_prices), "$/MWh", "Of a limit, mean day"
        ),
        "binding_hours": Variable("line", binding, "h", "Scored hours at its limit"),
        "charge_share": Variable("hour fleet charge_bin", histogram, "1", "Share of the fleet"),
        "belief": Variable("day hour fleet", logs["beliefs"], "$/MWh", "Mean at the day's end"),
        "belief_error": Variable("day", errors, "$/MWh", "Mean miss of the price that came"),
    }
    draws_mw = np.reshape([each.sum(axis=1) for each in run.demand_mw], (-1, calendar.steps))
    variables |= hourly_variables(model, "time", conditions, output_mw, draws_mw)
    variables |= _first_homes(model, run) if "home" in logs and model.owners else {}
    findings = Findings(summary, variables) | describe_bills(model, bills)
    findings |= describe_stored(model, run)
    findings = on_history(model, findings, calendar.first_scored_day, prices, storage_mw[first:])
    market = run.operator
    return findings | _day_ahead(market) if published or market.cleared.any() else findings


def homes_read(model: Model) -> Facts:
    """Name the measured homes of each population that has some."""
    return {
        group.name: list(group.homes.names) for group in model.scenario.residents if group.homes
    }


def _day_ahead(market: DayAheadMarket) -> Findings:
    prices = Variable("time bus", market.all_published(), "$/MWh", "Published as the day began")
    if missed := int(market.unconverged.sum()):
        warn(
            f"The bids did not converge on {count_of(missed, 'day')} of {len(market.cleared):,}, "
            "and the last round's were used. Raise solver.max_iterations or solver.tolerance."
        )
    return Findings(
        {"unconverged_days": missed if market.has_bids else None}, {"day_ahead_lmp": prices}
    )


def _first_homes(model: Model, run: ProsumerRun) -> Variables:
    """Report every hour of the first agent of each population that has batteries."""
    steps, (draws, charges) = np.arange(model.calendar.steps), run.logs["home"].T
    nets_kw, prices = [], []
    for owners in model.owners:
        nets_kw.append(owners.homes.first_agent().net_loads_kw(steps)[:, 0])
        prices.append([price[:, 0] for price in run.billed_prices(owners.homes)])
    capacity_kwh = np.array([[owners.battery.capacity_kwh] for owners in model.owners])
    (buy, sell), cells = np.swapaxes(prices, 0, 1), "owners time"
    return {
        "home_net_load": Variable(cells, nets_kw, "kW", "One home's load less its solar"),
        "home_battery": Variable(cells, draws * capacity_kwh, "kW", "Its device's draw"),
        "home_charge": Variable(cells, charges, "1", "Its charge as the hour ends"),
        "home_buy_price": Variable(cells, buy, "$/MWh", "What it pays to import"),
        "home_sell_price": Variable(cells, sell, "$/MWh", "What it is paid to export"),
    }
