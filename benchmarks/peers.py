"""The same markets in HiGHS and in PyPSA."""

import logging
import warnings

import highspy
import numpy as np
from scipy import sparse

from benchmarks.measure import seconds
from oracles.dated import hourly
from oracles.prosumers import spread_over
from prosumer_env import Scenario
from prosumer_grids import Grid


def warm_highs(grid: Grid, loads_mw: np.ndarray) -> tuple[float, np.ndarray]:
    """The mean time for an hour and the prices, from one model whose bounds change each hour.

    It is written in shift factors, which is the smaller model, with a row for each rated line.
    """
    units, lines, buses = grid.generators, grid.lines, len(grid.buses)
    incidence = (spread_over(lines.from_bus, buses) - spread_over(lines.to_bus, buses)).toarray()
    driven = lines.susceptance_mw[:, None] * incidence
    factors = np.zeros_like(driven)
    factors[:, 1:] = driven[:, 1:] @ np.linalg.inv((incidence.T @ driven)[1:, 1:])
    rated = np.isfinite(lines.limit_mw)
    rows, slack_mw = np.vstack([np.ones(buses), factors[rated]]), np.r_[0, lines.limit_mw[rated]]
    solver, matrix = highspy.Highs(), sparse.csr_array(rows[:, units.bus])
    solver.setOptionValue("output_flag", False)
    columns, indices = np.arange(len(units), dtype=np.int32), np.arange(len(rows), dtype=np.int32)
    solver.addVars(len(units), units.min_mw, units.max_mw)
    solver.changeColsCost(len(units), columns, units.linear)
    entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    solver.addRows(len(rows), -slack_mw, slack_mw, *entries)
    if units.quadratic.any():
        diagonal = np.append(columns, len(units)), columns, 2 * units.quadratic
        solver.passHessian(len(units), len(units), highspy.HessianFormat.kTriangular, *diagonal)
    prices = []

    def clear_all() -> None:
        for load_mw in loads_mw:
            centre_mw = rows @ (load_mw + grid.fixed_demand_mw)
            solver.changeRowsBounds(len(rows), indices, centre_mw - slack_mw, centre_mw + slack_mw)
            solver.run()
            prices.append(np.array(solver.getSolution().row_dual) @ rows)

    return seconds(clear_all) / len(loads_mw), np.array(prices)


def pypsa_run(scenario: Scenario) -> tuple[float, float]:
    """The time to build and solve a dated run with storage, and its daily cost of generation."""
    import pypsa

    fields, grid, (homes,) = scenario.grid, scenario.grid.network, scenario.population
    network, names = pypsa.Network(), grid.buses.astype(str)

    def shape(profile: object) -> np.ndarray:
        return hourly(scenario, scenario.aligned.shape(profile))

    def build_and_solve() -> None:
        lines, units, battery = grid.lines, grid.generators, homes.battery
        network.set_snapshots(range(scenario.calendar.steps))
        network.add("Bus", names)
        ends = {"bus0": names[lines.from_bus], "bus1": names[lines.to_bus]}
        reactance = lines.susceptance_mw.mean() / lines.susceptance_mw
        network.add(
            "Line", np.arange(len(lines)).astype(str), x=reactance, s_nom=lines.limit_mw, **ends
        )
        load_mw = np.outer(shape(fields.load.profile), grid.load_mw * fields.load.scale)
        network.add("Load", names, bus=names, p_set=load_mw)
        costs = {"marginal_cost": units.linear, "marginal_cost_quadratic": units.quadratic}
        plants = [f"plant {index}" for index in range(len(units))]
        network.add("Generator", plants, bus=names[units.bus], p_nom=units.max_mw, **costs)
        for index, farm in enumerate(fields.wind + fields.solar):
            output = {"p_nom": farm.peak_mw, "p_max_pu": shape(farm.profile)}
            network.add("Generator", f"farm {index}", bus=str(farm.bus), **output)
        places, eta = [str(bus) for bus in homes.buses], battery.efficiency
        network.add(
            "StorageUnit",
            places,
            bus=places,
            p_nom=homes.agents * battery.power_kw / 1000,
            max_hours=battery.capacity_kwh / battery.power_kw,
            p_max_pu=eta,  # Our power limit is on the stored energy, and PyPSA's on the grid's.
            p_min_pu=-1 / eta,
            efficiency_store=eta,
            efficiency_dispatch=eta,
            cyclic_state_of_charge=True,
        )
        status = network.optimize(solver_name="highs", log_to_console=False, progress=False)
        assert status == ("ok", "optimal"), status

    logging.disable(logging.WARNING)
    with warnings.catch_warnings(action="ignore"):
        took = seconds(build_and_solve)
    logging.disable(logging.NOTSET)
    return took, network.objective / scenario.days
