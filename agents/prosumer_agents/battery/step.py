"""Stepping the batteries of a table of homes. Runs and environments all move them here."""

from typing import Generic, TypeVar

import numpy as np

from prosumer_agents.battery.physics import draw, feasible, physics_of, step_that_draws
from prosumer_agents.contracts import Array
from prosumer_agents.homes.accounts import Accounts
from prosumer_agents.homes.meter import NO_TOP
from prosumer_agents.kernels import summing_kernel

Kept = TypeVar("Kept", bound=Accounts)


class BatteryBank(Generic[Kept]):
    """A battery behind each meter of some accounts. The accounts' table says what battery it is.

    Attributes
    ----------
    charge
        Each battery's charge, from 0 to 1.
    draw_kw, wear
        What each battery took from the grid in the latest step, and its cost of wear in dollars.
    demand_mw
        What each group of meters added to the market's demand in that step, with its row's weight.
    """

    def __init__(self, accounts: Kept, charge: Array) -> None:
        self.accounts, self.charge = accounts, charge
        self.draw_kw, self.wear = np.zeros(len(charge)), np.zeros(len(charge))
        self.demand_mw = np.zeros(len(accounts.rows))

    def move(self, steps: Array, net_kw: Array | None) -> None:
        """Take these steps, in shares of capacity, as far as the batteries and their meters allow.

        `net_kw` is each home's load less its solar. It may be None if no meter has a limit.
        """
        table, rows = self.accounts.table, self.accounts.rows
        changed = self.charge, self.draw_kw, self.wear, self.demand_mw
        step_batteries(table.rows, table.devices, rows, steps, net_kw, *changed)


@summing_kernel
def step_batteries(
    homes: Array,
    batteries: Array,
    rows: Array,
    steps: Array,
    net_kw: Array | None,
    charge: Array,
    draw_kw: Array,
    wear: Array,
    demand_mw: Array,
) -> None:
    """Do the work of `BatteryBank.move`. The last four arrays are its attributes."""
    size = len(charge) // len(rows)
    for group, row in enumerate(rows):
        home, physics, first = homes[row], physics_of(batteries[row]), group * size
        capacity_kwh = batteries[row]["capacity_kwh"]
        floor_kw, top_kw = home["floor_kw"], home["top_kw"]
        full_kw, full_wear = capacity_kwh / home["step_hours"], physics.wear * capacity_kwh / 1000
        wanted, levels, drawn, worn = steps[first:], charge[first:], draw_kw[first:], wear[first:]
        total_kw = 0.0
        for agent in range(size):
            step, spilled_kw = wanted[agent], 0.0
            if net_kw is not None:
                own_kw = net_kw[first + agent]
                spilled_kw = floor_kw - own_kw
                if top_kw < NO_TOP:
                    step = min(step, step_that_draws(physics, max(top_kw - own_kw, 0.0) / full_kw))
            step = feasible(physics, levels[agent], step)
            levels[agent], power_kw = min(levels[agent] + step, 1.0), full_kw * draw(physics, step)
            drawn[agent], worn[agent] = power_kw, full_wear * max(-step, 0.0)
            if net_kw is not None:  # Solar that the export limit would have spilled is no demand.
                power_kw = max(power_kw, spilled_kw) - max(spilled_kw, 0.0)
            total_kw += power_kw
        demand_mw[group] = total_kw * home["weight"] / 1000
