"""The planner's convex program over a whole run, as a closed cycle.

It shares the scenario's reading of files and tariffs with the product, and nothing after that.
"""

from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse

from oracles.prosumers import battery_flows, spread_over
from oracles.sessions import on_arrival_kw, rows_of, vehicle_flows


class Optimum(NamedTuple):
    daily_cost: float
    lmp: np.ndarray
    output_mw: np.ndarray
    daily_surplus: dict
    """What each party makes in a day. The homes and their retailers are one here."""


def hourly(scenario, cycle):
    return np.asarray(cycle)[np.arange(24 * scenario.days) % len(cycle)]


def homes_kw(scenario, group):
    """Load less solar, as [hour, home]."""
    if group.homes:
        load, solar = group.homes.cycles_kw(scenario.aligned)
        return hourly(scenario, load) - hourly(scenario, solar)
    load, solar = (
        hourly(scenario, part.peak_kw * scenario.aligned.shape(part.profile) if part else [0.0])
        for part in (group.load, group.solar)
    )
    return (load - solar)[:, None]


def demand_charges(charges, times, read_kw):
    """The dollars that a list of `demand` fields asks of all the columns of `read_kw`."""
    total = 0
    for month in times.to_period("M").unique():
        within = times.to_period("M") == month
        for charge in charges:
            counts = within & times.hour.isin(charge.get("hours", range(24)))
            if "weekdays" in charge:
                counts &= times.strftime("%a").str.lower().isin(charge["weekdays"])
            peaks = cp.max(read_kw[np.flatnonzero(counts)], axis=0) if counts.any() else 0
            levied = cp.maximum(peaks, np.full(read_kw.shape[1:], charge.get("floor_kw", 0)))
            total += within.sum() / 24 / month.days_in_month * charge["per_kw"] * cp.sum(levied)
    return total


def run_hours(scenario):
    return pd.date_range(scenario.calendar.start, periods=24 * scenario.days, freq="h")


def planner_problem(scenario, *, batteries=True):
    """The problem, and a function that gives its `Optimum` once it is solved.

    A tariff may add a fee and demand charges to the LMP, which the planner then counts as costs.
    Without `batteries`, vehicles charge on arrival. They must have no tariff and no limit.
    """
    fields, grid, hours = scenario.grid, scenario.grid.network, 24 * scenario.days
    units, lines, buses = grid.generators, grid.lines, len(grid.buses)

    def shape(profile):
        return hourly(scenario, scenario.aligned.shape(profile))

    def each_hour(row):
        return np.tile(row, (hours, 1))

    free = np.zeros((hours, buses))
    for farm in fields.wind + fields.solar:
        free[:, grid.position(farm.bus)] += farm.peak_mw * shape(farm.profile)
    bids = np.outer(shape(fields.load.profile), grid.load_mw * fields.load.scale) - free
    farms, own_load, at_meters = free.copy(), bids + free, 0
    bids, constraints, fees = bids + grid.fixed_demand_mw, [], 0
    for group in scenario.population:
        places, own_kw = fields.positions(group.buses), homes_kw(scenario, group)
        scale, tariff = np.ones(len(places)) * group.scale, scenario.priced_tariffs[group.tariff]
        charges = scenario.to_table().get("tariffs", {}).get(group.tariff, {}).get("demand")
        if tariff.is_wholesale and group.import_limit_kw is None:
            own_kw = own_kw.mean(axis=1, keepdims=True)
        homes = own_kw.shape[1]
        net = np.kron(scale, own_kw) * group.agents / homes / 1000
        at_bus = spread_over(np.repeat(places, homes), buses)
        free += np.maximum(-(net @ at_bus), 0)
        if group.battery and batteries:
            capacity_mwh = group.agents * group.battery.capacity_kwh / homes / 1000
            draw, down = battery_flows(group.battery, hours, net.shape[1], constraints, cyclic=True)
            mw_per_kw = group.agents / homes / 1000
            if group.import_limit_kw is not None:
                room = np.maximum(mw_per_kw * group.import_limit_kw - net, 0)
                constraints.append(capacity_mwh * draw <= room)
            net = net + capacity_mwh * draw
            if charges:
                each = demand_charges(charges, run_hours(scenario), net / mw_per_kw)
                fees += 1000 * mw_per_kw * each
            fees += 1000 * group.battery.wear_per_kwh * capacity_mwh * cp.sum(down)
            if not tariff.is_wholesale:
                fees += cp.sum(hourly(scenario, tariff.buy.fixed) @ cp.pos(net))
        for place in places if group.vehicle else ():
            draw_kw = _charging_kw(scenario, group, constraints if batteries else None)
            at_place = np.eye(buses)[[place]] * group.agents / 1000
            bids, at_meters = bids + draw_kw @ at_place, at_meters + draw_kw @ at_place
        bids, at_meters = bids + net @ at_bus, at_meters + net @ at_bus
    output, angle = cp.Variable((hours, len(units))), cp.Variable((hours, buses))
    curtailed, shed = (cp.Variable((hours, buses), nonneg=True) for _ in range(2))
    incidence = spread_over(lines.from_bus, buses) - spread_over(lines.to_bus, buses)
    stiffness = sparse.diags_array(lines.susceptance_mw / lines.susceptance_mw.mean())
    flow = angle @ (incidence.T @ stiffness) - each_hour(lines.susceptance_mw * lines.shift_rad)
    rated = np.flatnonzero(np.isfinite(lines.limit_mw))
    supply = output @ spread_over(units.bus, buses) + shed - curtailed - flow @ incidence
    balance = bids - supply == 0
    constraints += [
        balance,
        output >= each_hour(units.min_mw),
        output <= each_hour(units.max_mw),
        curtailed <= free,
        angle[:, 0] == 0,
        flow[:, rated] <= each_hour(lines.limit_mw[rated]),
        flow[:, rated] >= -each_hour(lines.limit_mw[rated]),
    ]
    cost = fuel = cp.sum(cp.square(output) @ units.quadratic + output @ units.linear)
    cost = (
        cost + fields.lost_load_price * cp.sum(shed) - fields.curtailment_price * cp.sum(curtailed)
    )
    problem = cp.Problem(cp.Minimize((cost + fees) / hours), constraints)

    def optimum():
        lmp, lost, cut = balance.dual_value * hours, shed.value, curtailed.value
        surplus = {
            "meters": -lmp * getattr(at_meters, "value", at_meters),
            "other_load": -lmp * (own_load - lost) - fields.lost_load_price * lost,
            "plants": np.sum(lmp[:, units.bus] * output.value) - fuel.value,
            "renewables": lmp * (farms - cut) + fields.curtailment_price * cut,
            "lines": flow.value * (lmp[:, lines.to_bus] - lmp[:, lines.from_bus]),
        }
        daily = {name: np.sum(each) / scenario.days for name, each in surplus.items()}
        return Optimum(cost.value / scenario.days, lmp, output.value, daily)

    return problem, optimum


def _charging_kw(scenario, group, constraints):
    """The mean draw of a population's vehicles at one bus, as [hour, 1]."""
    rows, hours = rows_of(scenario, group), 24 * scenario.days
    vehicles = sorted({row[0] for row in rows})
    mean = np.full((len(vehicles), 1), 1 / len(vehicles))
    if constraints is None:
        return on_arrival_kw(rows, hours, group.vehicle.power_kw, vehicles) @ mean
    return vehicle_flows(rows, hours, group.vehicle, vehicles, constraints) @ mean


def planner_optimum(scenario, *, batteries=True):
    problem, optimum = planner_problem(scenario, batteries=batteries)
    problem.solve(cp.CLARABEL, tol_gap_rel=1e-10, tol_gap_abs=1e-9, tol_feas=1e-10)
    assert problem.status.startswith("optimal")
    return optimum()


def least_bill(battery, net_kw, buy, sell, export_limit_kw=None, ends=None):
    """One home's least bill plus wear, in dollars, over a closed cycle or between two charges."""
    constraints = []
    draw, down = battery_flows(battery, len(net_kw), 1, constraints, cyclic=not ends, ends=ends)
    read_kw = net_kw + battery.capacity_kwh * draw[:, 0]
    if export_limit_kw is not None:
        read_kw = cp.maximum(read_kw, -export_limit_kw)
    bill = (np.maximum(sell, 0) @ read_kw + (buy - sell) @ cp.pos(read_kw)) / 1000
    wear = battery.wear_per_kwh * battery.capacity_kwh * cp.sum(down)
    problem = cp.Problem(cp.Minimize(bill + wear), constraints)
    problem.solve(cp.CLARABEL)
    assert problem.status.startswith("optimal")
    return problem.value, float(wear.value)


def least_cost(battery, net_kw, cost, ends=None, import_limit_kw=None, step_hours=1):
    """The least of a convex `cost` of one home's readings, from empty or between two charges."""
    constraints, by_step = [], replace(battery, power_kw=battery.power_kw * step_hours)
    draw, _ = battery_flows(by_step, len(net_kw), 1, constraints, ends=ends)
    read_kw = net_kw + battery.capacity_kwh / step_hours * draw[:, 0]
    if import_limit_kw is not None:
        constraints.append(read_kw <= np.maximum(net_kw, import_limit_kw))
    problem = cp.Problem(cp.Minimize(cost(read_kw)), constraints)
    problem.solve(cp.CLARABEL)
    assert problem.status.startswith("optimal")
    return problem.value
