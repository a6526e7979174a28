"""Helpers that put a grid's buses and lines into a result."""

import numpy as np

from prosumer_agents.contracts import Array
from prosumer_env.findings import Facts, Variable, Variables
from prosumer_grids import Grid


def by_bus(grid: Grid, values: Array) -> Facts:
    """Split an array whose last axis is the bus into a dict by bus number, for buses in service."""
    live = np.flatnonzero(grid.in_service)
    return {str(grid.buses[bus]): values[..., bus].tolist() for bus in live}


def grid_axes(grid: Grid) -> Variables:
    """Build the variables that label a result's buses and lines."""
    lines = grid.lines
    return {
        "bus": Variable("bus", grid.buses, "1", "The bus's own number"),
        "in_service": Variable("bus", grid.in_service, "1", "Whether the bus is in service"),
        "line_name": Variable("line", np.array(lines.names, str), "1", "The line's name"),
        "line_from": Variable("line", grid.buses[lines.from_bus], "1", "Bus at its start"),
        "line_to": Variable("line", grid.buses[lines.to_bus], "1", "Bus at its end"),
    }
