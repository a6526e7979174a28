"""The planner's convex program, whose duals are the equilibrium's prices."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from prosumer_env.scenarios.profiles import hourly_shape


def mean_shape(profile):
    return hourly_shape(profile).reshape(-1, 24).mean(axis=0)


def mean_demand(scenario):
    """Net demand and what may be curtailed, as [hour, bus], straight from the fields."""
    fields, grid = scenario.grid, scenario.grid.network
    demand = np.outer(mean_shape(fields.load.profile), grid.load_mw * fields.load.scale)
    free = np.zeros_like(demand)
    for farm in fields.wind:
        free[:, grid.position(farm.bus)] += farm.peak_mw * mean_shape(farm.profile)
    demand -= free
    for group in scenario.population:
        load, solar = (
            part.peak_kw * mean_shape(part.profile) if part else np.zeros(24)
            for part in (group.load, group.solar)
        )
        buses = fields.positions(group.buses)
        net = np.outer(load - solar, np.ones(len(buses)) * group.scale) * group.agents / 1000
        demand[:, buses] += net
        free[:, buses] += np.maximum(-net, 0)
    return demand + grid.fixed_demand_mw, free


def spread_over(positions, size):
    count = len(positions)
    return sparse.csr_array((np.ones(count), (np.arange(count), positions)), (count, size))


def battery_flows(battery, hours, fleets, constraints, *, cyclic=False, ends=None):
    """Each fleet's draw, and what it takes out of store, per unit of capacity."""
    up, down = (cp.Variable((hours, fleets), nonneg=True) for _ in range(2))
    charge = cp.Variable((hours + 1, fleets), nonneg=True)
    limit, eta = min(battery.power_kw / battery.capacity_kwh, 1), battery.efficiency
    constraints += [up <= limit, down <= limit, charge <= 1]
    constraints += [charge[0] == (charge[-1] if cyclic else ends[0] if ends else 0)]
    constraints += [charge[-1] == ends[1]] if ends and ends[1] is not None else []
    constraints += [charge[1:] == charge[:-1] + up - down]
    draw = cp.Variable((hours, fleets))
    least = up / eta - eta * down + battery.discharge_fade * cp.square(down)
    if fade := battery.charge_fade:
        # a/(η - αa) = a/η + (α/η)·a²/(η - αa), and the last factor is a rotated cone.
        extra, room = cp.Variable((hours, fleets)), eta - fade * up
        sides = [cp.vec(part, order="C") for part in (extra + room, 2 * up, extra - room)]
        constraints.append(cp.SOC(sides[0], cp.vstack(sides[1:])))
        least += fade / eta * extra
    # A fleet can waste no more than by mixing full charging with full discharging.
    most, lowest = limit / (eta - fade * limit), -limit * (eta - battery.discharge_fade * limit)
    constraints += [
        draw >= least,
        draw <= lowest + (most - lowest) * (up - down + limit) / (2 * limit),
    ]
    return draw, down


def planner_problem(scenario, days):
    """The problem, and a function that reads the middle day's prices once it is solved."""
    grid, hours = scenario.grid.network, 24 * days
    units, lines, buses = grid.generators, grid.lines, len(grid.buses)
    demand, free = (np.tile(day, (days, 1)) for day in mean_demand(scenario))
    output, angle = cp.Variable((hours, len(units))), cp.Variable((hours, buses))
    curtailed, shed = (cp.Variable((hours, buses), nonneg=True) for _ in range(2))
    incidence = spread_over(lines.from_bus, buses) - spread_over(lines.to_bus, buses)
    stiffness = lines.susceptance_mw / lines.susceptance_mw.mean()
    shift = np.tile(lines.susceptance_mw * lines.shift_rad, (hours, 1))
    flow = angle @ (incidence.T @ sparse.diags_array(stiffness)) - shift
    rated = np.flatnonzero(np.isfinite(lines.limit_mw))
    each_hour = lambda row: np.tile(row, (hours, 1))  # noqa: E731
    constraints = [
        output >= each_hour(units.min_mw),
        output <= each_hour(units.max_mw),
        curtailed <= free,
        angle[:, 0] == 0,
    ]
    if len(rated):
        constraints.append(cp.abs(flow[:, rated]) <= each_hour(lines.limit_mw[rated]))
    bids = demand
    for group in filter(lambda group: group.battery, scenario.population):
        places = scenario.grid.positions(group.buses)
        draw, _ = battery_flows(group.battery, hours, len(places), constraints)
        capacity_mwh = group.agents * group.battery.capacity_kwh / 1000
        bids = bids + capacity_mwh * draw @ spread_over(places, buses)
    supply = output @ spread_over(units.bus, buses) + shed - curtailed - flow @ incidence
    balance = bids - supply == 0
    weights = scenario.discount ** np.arange(hours)
    hourly = cp.square(output) @ units.quadratic + output @ units.linear
    hourly += scenario.grid.lost_load_price * cp.sum(shed, axis=1)
    problem = cp.Problem(cp.Minimize(weights @ hourly), [balance, *constraints])
    middle = slice(24 * (days // 2), 24 * (days // 2 + 1))
    return problem, lambda: (balance.dual_value / weights[:, None])[middle]


def planner_prices(scenario, days=9):
    problem, prices = planner_problem(scenario, days)
    problem.solve(cp.CLARABEL, tol_gap_rel=1e-11, tol_gap_abs=1e-9, tol_feas=1e-10)
    assert problem.status.startswith("optimal")
    return prices()
