"""Check chosen hours of a run with pandapower's AC power flow."""

import numpy as np

from prosumer_agents.contracts import Array
from prosumer_env.findings import Facts
from prosumer_env.studies.network.fields import GridFields
from prosumer_grids import Grid


def ac_checks(grid: GridFields, load_mw: Array, injection_mw: Array) -> list[Facts]:
    """Run an AC power flow for each hour in `grid.ac_check`, and summarise each.

    `load_mw` and `injection_mw` have a row for each of those hours, in ascending order. A flow that
    converges reports its voltages, its losses and its overloaded lines.
    """
    from prosumer_grids.crosscheck import ac_check

    assert not isinstance(grid.source, Grid)  # The scenario has refused that.
    network, checks = grid.network, []
    hours = sorted(set(grid.ac_check))
    for hour, load, injection in zip(hours, load_mw, injection_mw, strict=True):
        flow = ac_check(grid.source, network, load, injection)
        check: Facts = {"hour": hour, "converged": flow.converged}
        if flow.converged:
            live = np.flatnonzero(np.isfinite(flow.voltage_pu))
            check["voltage_pu"] = {str(network.buses[i]): float(flow.voltage_pu[i]) for i in live}
            check["losses_mw"] = flow.losses_mw
            check["overloads"] = {
                name: float(flow.loading[network.lines.names.index(name)])
                for name in flow.overloaded
            }
        checks.append(check)
    return checks
