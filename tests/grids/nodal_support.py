"""Grids and hours for the tests, and an oracle that shares no code with the market."""

from pathlib import Path

import numpy as np

from prosumer_grids import load_grid

CASES = Path(__file__).parent / "cases"
PLAIN = (CASES / "plain.m").read_text()
LOST_LOAD_PRICE = 10_000.0


def load_text(folder, text, name="case.m"):
    (folder / name).write_text(text)
    return load_grid(folder / name)


def fourteen_plants(limit_mw, quadratic=True):
    """The IEEE 14-bus grid with a plant at each bus, in the ranges of Feng and Liu."""
    rng = np.random.default_rng(14)
    grid = load_grid("case14").with_line_limit(limit_mw)
    linear, curvature = rng.uniform(150, 233, 14), rng.uniform(0.006, 0.034, 14)
    return grid.with_generators(grid.buses, 600, linear, curvature * quadratic)


def sunny_hours(count, seed=0, solar_mw=500):
    """Net demand and what can be curtailed at 14 buses, hour after hour."""
    rng = np.random.default_rng(seed)
    for hour in range(count):
        sun = max(np.sin((hour % 24 - 6) * np.pi / 12), 0)
        free_mw = solar_mw * sun * rng.uniform(0.3, 1.2, 14)
        free_mw[[2, 8, 12]] += rng.uniform(20, 150, 3)
        yield rng.uniform(220, 380, 14) - free_mw, free_mw


def random_case(rng, buses=12):
    """A meshed MATPOWER case with taps, shifters, shunts, and linear and quadratic costs."""
    bus = np.tile([0.0, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9], (buses, 1))
    bus[:, 0] = np.arange(1, buses + 1)
    bus[:, 2] = rng.uniform(5, 90, buses)
    bus[:, 4] = rng.choice([0, 0, 2], buses)
    ends = [(rng.integers(i), i) for i in range(1, buses)]
    ends += [rng.choice(buses, 2, replace=False) for _ in range(buses // 2)]
    branch = np.zeros((len(ends), 11))
    branch[:, :2] = np.array(ends) + 1
    branch[:, 3] = rng.uniform(0.02, 0.3, len(ends))
    branch[:, 5] = rng.uniform(40, 160, len(ends)) * (rng.random(len(ends)) < 0.8)
    branch[:, 8] = rng.choice([0, 0, 0.95, 1.04], len(ends))
    branch[:, 9] = rng.choice([0, 0, 0, 1.0], len(ends))
    branch[:, 10] = 1
    units = buses * 2 // 3
    gen = np.tile([0.0, 0, 0, 99, -99, 1, 100, 1, 0, 0], (units, 1))
    gen[:, 0] = rng.integers(1, buses + 1, units)
    gen[:, 8], gen[:, 9] = rng.uniform(80, 200, units), rng.choice([0, 0, 25], units)
    cost = np.tile([2.0, 0, 0, 3, 0, 0, 7], (units, 1))
    cost[:, 4] = rng.uniform(0.01, 0.1, units) * (rng.random(units) < rng.choice([0, 0.5, 1]))
    cost[:, 5] = rng.uniform(10, 60, units)
    return {"bus": bus, "gen": gen, "branch": branch, "gencost": cost}


def with_dc_lines(rng, case):
    """Cut the last three buses off, and add DC lines: two to them, and two elsewhere."""
    mainland = len(case["bus"]) - 3
    offshore = case["branch"][:, :2] > mainland
    chain = np.tile(case["branch"][0], (2, 1))
    chain[:, :2] = mainland + np.array([[1, 2], [2, 3]])
    link = np.zeros((4, 17))
    link[:, :2] = [rng.choice(mainland, 2, replace=False) + 1 for _ in link]
    link[0, 1], link[1, 0] = mainland + rng.integers(1, 4, 2)
    link[:, [2, 7, 8]] = 1
    link[:, 9], link[:, 10] = rng.choice([0, -40, -90], 4), rng.uniform(30, 120, 4)
    link[2, 9] = rng.choice([link[2, 9], 4])
    one_way = link[:, 9] >= 0
    link[:, 15], link[:, 16] = rng.choice([0, 0.5], 4), rng.choice([0, 0.03], 4) * one_way
    cost = np.tile([2.0, 0, 0, 3, 0, 0, 0], (4, 1))
    cost[:, 4], cost[:, 5] = rng.choice([0, 0, 0.02], 4), rng.choice([0, 0, 2], 4)
    branch = np.vstack([case["branch"][~offshore.any(axis=1)], chain])
    return case | {"branch": branch, "dcline": link, "dclinecost": cost}


def with_piecewise_costs(rng, case):
    """Give about half the units a cost through four points, whatever their limits."""
    cost = np.pad(case["gencost"], ((0, 0), (0, 5)))
    for row in np.flatnonzero(rng.random(len(cost)) < 0.5):
        output_mw = np.cumsum(rng.uniform(3, [12, 25, 80, 80]))
        total = np.cumsum(np.diff(output_mw, prepend=0) * np.sort(rng.uniform(10, 60, 4)))
        cost[row] = 1, 0, 0, 4, *np.column_stack([output_mw, total + 50]).ravel()
    return case | {"gencost": cost}


def drawn_hour(rng, grid):
    """From surplus to shortage, with most of the free supply curtailable."""
    buses = len(grid.buses)
    free_mw = rng.uniform(0, rng.choice([1, 100, 300]), buses) * (rng.random(buses) < 0.5)
    load_mw = grid.load_mw * rng.uniform(0.2, 1.8) * rng.uniform(0.8, 1.2, buses)
    return load_mw - free_mw, free_mw * rng.choice([1, 1, 0.3])


def case_text(case):
    tables = [
        f"mpc.{field} = [\n" + "".join(" ".join(map(repr, r)) + ";\n" for r in rows.tolist()) + "];"
        for field, rows in case.items()
    ]
    names = "".join(f"'unit {row}' 'coal';\n" for row in range(len(case["gen"])))
    head = ["function mpc = drawn", "mpc.baseMVA = 100;", f"mpc.gen_name = {{{names}}};"]
    return "\n".join([*head, *tables])


def _cost(cp, rows, power):
    """MATPOWER's cost: a polynomial, or the highest of the lines through neighbouring points."""
    smooth = rows * (rows[:, :1] == 2)
    total = smooth[:, 4] @ power**2 + smooth[:, 5] @ power + smooth[:, 6].sum()
    for row in np.flatnonzero(rows[:, 0] == 1):
        x, y = rows[row, 4::2], rows[row, 5::2]
        total += cp.max(y[:-1] + cp.multiply(np.diff(y) / np.diff(x), power[row] - x[:-1]))
    return total


def oracle(case, demand_mw, curtailable_mw, elastic=None):
    """Prices, cost and shortage from the case's own tables, by CVXPY in bus angles."""
    import cvxpy as cp

    bus, gen, branch, cost = (case[field] for field in ("bus", "gen", "branch", "gencost"))
    at_bus = np.eye(len(bus))
    incidence = at_bus[branch[:, 0].astype(int) - 1] - at_bus[branch[:, 1].astype(int) - 1]
    susceptance = 100 / branch[:, 3] / np.where(branch[:, 8] == 0, 1, branch[:, 8])
    slope_mw, price = elastic or np.zeros((2, len(bus)))

    output, angle, response = cp.Variable(len(gen)), cp.Variable(len(bus)), cp.Variable(len(bus))
    shed, spilled, curtailed = (cp.Variable(len(bus), nonneg=True) for _ in range(3))
    flow = cp.multiply(susceptance, incidence @ angle - np.radians(branch[:, 9]))
    relief = cp.multiply(np.sqrt(slope_mw), response)
    supply = at_bus[gen[:, 0].astype(int) - 1].T @ output + relief + shed - spilled - curtailed
    generation_cost, sheddable_mw, limits = _cost(cp, cost, output), bus[:, 4], []
    if "dcline" in case:
        link, sent = case["dcline"], cp.Variable(len(case["dcline"]))
        start, end = at_bus[link[:, 0].astype(int) - 1].T, at_bus[link[:, 1].astype(int) - 1].T
        supply += end @ (sent - link[:, 15] - cp.multiply(link[:, 16], sent)) - start @ sent
        generation_cost += _cost(cp, case["dclinecost"], sent)
        sheddable_mw = sheddable_mw + end @ link[:, 15] + start @ np.maximum(link[:, 9], 0)
        limits = [sent >= link[:, 9], sent <= link[:, 10]]
    balance = demand_mw + bus[:, 4] + incidence.T @ flow == supply
    rated = branch[:, 5] > 0
    penalties = LOST_LOAD_PRICE * cp.sum(shed + spilled)
    cp.Problem(
        cp.Minimize(generation_cost + penalties + price @ relief + cp.sum_squares(response) / 2),
        [
            balance,
            angle[0] == 0,
            cp.abs(flow[rated]) <= branch[rated, 5],
            output >= gen[:, 9],
            output <= gen[:, 8],
            curtailed <= curtailable_mw,
            shed <= np.maximum(demand_mw, 0) + sheddable_mw,
            *limits,
        ],
    ).solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    lmp = np.clip(balance.dual_value, -LOST_LOAD_PRICE, LOST_LOAD_PRICE)
    return lmp, generation_cost.value, shed.value.sum() + spilled.value.sum()


def assert_physical(grid, demand_mw, clearing):
    """Energy balances in total and at each node, and only full lines have a price."""
    lines, nodes = grid.lines, grid.node_count
    served_mw = np.sum(demand_mw + grid.fixed_demand_mw) - clearing.shed_mw
    used_mw = clearing.generation_mw.sum() - clearing.spilled_mw - clearing.curtailed_mw
    assert abs(served_mw - used_mw) < 1e-5
    leaving_mw = np.bincount(lines.from_node, clearing.flow_mw, nodes)
    arriving_mw = np.bincount(lines.to_node, clearing.flow_mw, nodes)
    injected_mw = np.bincount(grid.node, clearing.injection_mw, nodes)
    np.testing.assert_allclose(injected_mw, leaving_mw - arriving_mw, atol=1e-5)
    room_mw = lines.limit_mw - np.abs(clearing.flow_mw)
    assert (room_mw > -1e-5).all()
    assert (clearing.shadow_price >= 0).all()
    assert (room_mw[clearing.shadow_price > 0] < 1e-5).all()
    assert (np.abs(clearing.lmp) <= LOST_LOAD_PRICE).all()
