"""The planner's program for storage on a price curve."""

import cvxpy as cp
import numpy as np


def planner_problem(scenario, starts=41):
    """The problem, and a function that reads the price and the storage demand once it is solved."""
    steps, hours = scenario.steps, 24 / scenario.steps
    first = (np.arange(starts) + 0.5) / starts
    storage_gw, end_costs, constraints = 0, 0, []
    for fleet in scenario.fleet:
        shares = np.exp(-(((first - fleet.start_mean) / fleet.start_sd) ** 2) / 2)
        capacity_gwh = shares / shares.sum() * fleet.devices * fleet.capacity_kwh / 1e6
        limit = fleet.power_kw / fleet.capacity_kwh
        power, charge = cp.Variable((steps, starts)), cp.Variable((steps + 1, starts))
        constraints += [charge[0] == first, charge[1:] == charge[:-1] + hours * limit * power]
        constraints += [power >= -1, power <= 1, charge >= 0, charge <= 1]
        storage_gw += limit * (power + fleet.loss * cp.square(power)) @ capacity_gwh
        miss = charge[-1] - (first if fleet.cyclic else fleet.end_charge)
        end_costs += fleet.end_cost * cp.square(miss) @ capacity_gwh
    # Supply is one variable for each piece of the curve, and the outer two have no end.
    demand_gw, price = np.array(scenario.market.price_curve).T / [[1000], [1]]
    widths, pieces = np.diff(demand_gw), cp.Variable((steps, len(price) - 1))
    constraints += [pieces[:, 1:] >= 0, pieces[:, :-1] <= np.tile(widths[:-1], (steps, 1))]
    cost = cp.sum(pieces @ price[:-1] + cp.square(pieces) @ (np.diff(price) / widths / 2))
    inflexible_gw = scenario.market.demand_mw(steps, scenario.timezone) / 1000
    balance = inflexible_gw + storage_gw <= demand_gw[0] + cp.sum(pieces, axis=1)
    problem = cp.Problem(cp.Minimize(cost + end_costs / hours), [balance, *constraints])
    return problem, lambda: (balance.dual_value, 1000 * storage_gw.value)


def planner_day(scenario):
    problem, read = planner_problem(scenario)
    problem.solve(cp.CLARABEL)
    assert problem.status.startswith("optimal")
    return read()
