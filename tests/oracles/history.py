"""The planner's convex program in a market of one bus, whose every hour has a curve of its own."""

import cvxpy as cp
import numpy as np
from scipy.interpolate import make_interp_spline

from oracles.prosumers import battery_flows


def shifted(points, forecast_mw, price, centre=0.0, scale=None):
    """The function from demand to price, each as [hour, point], of a curve through known prices.

    With a `scale`, the curve is one of z(p) = scale·asinh((p − centre)/scale).
    """
    curve = make_interp_spline(*np.transpose(points), k=1)
    forecast_mw, price = np.reshape(forecast_mw, (-1, 1)), np.reshape(price, (-1, 1))

    def price_at(demand_mw):
        rise = curve(demand_mw) - curve(forecast_mw)
        if scale is None:
            return price + rise
        return centre + scale * np.sinh(np.arcsinh((price - centre) / scale) + rise / scale)

    return price_at


def planner_problem(price_at, knots_mw, net_mw, group):
    """The problem, and a function that gives its daily saving and its prices once it is solved.

    Each hour's curve is taken to be straight between the knots, as far as the batteries reach.
    """
    hours, battery, constraints = len(net_mw), group.battery, []
    capacity_mwh = group.agents * battery.capacity_kwh / 1000
    reach_mw = 1.1 * group.agents * battery.power_kw / 1000 / battery.efficiency
    net_mw = np.reshape(net_mw, (-1, 1))
    edges_mw = np.clip(np.r_[-np.inf, knots_mw, np.inf], net_mw - reach_mw, net_mw + reach_mw)
    widths, prices = np.diff(edges_mw) / reach_mw, price_at(edges_mw)

    def area(used, square):
        return cp.sum(
            cp.multiply(widths * prices[:, :-1], used)
            + cp.multiply(widths * np.diff(prices) / 2, square(used))
        )

    used = cp.Variable(widths.shape, nonneg=True)
    draw, _ = battery_flows(battery, hours, 1, constraints, cyclic=True)
    supplied = cp.sum(cp.multiply(widths, used), axis=1)
    balance = 1 + draw[:, 0] * capacity_mwh / reach_mw - supplied == 0
    problem = cp.Problem(cp.Minimize(area(used, cp.square)), [*constraints, balance, used <= 1])

    def optimum():
        assert problem.status == "optimal"
        idle = ((net_mw - edges_mw[:, :-1]) / np.maximum(np.diff(edges_mw), 1e-9)).clip(0, 1)
        saving = reach_mw * (area(idle, np.square).value - problem.value)
        return saving * 24 / hours, balance.dual_value

    return problem, optimum


def planner_optimum(*arguments):
    problem, optimum = planner_problem(*arguments)
    problem.solve(cp.CLARABEL)
    return optimum()
