"""Each plant's output, worked out from what a market reports by bus."""

import numpy as np

from prosumer_grids.arrays import Floats, Ints
from prosumer_grids.catalogue import starts_mw
from prosumer_grids.elements import UnitKind
from prosumer_grids.grid import Grid

_UNLIMITED_MW = 1e8
_AT_THE_MARGIN = 1e-3
"""A block whose marginal cost is this near the price, per MWh, may be the one that sets it."""


class Plants:
    """A grid's plants, in the order of the case. Dispatchable loads are left out.

    Attributes
    ----------
    unit, bus
        Each plant's number in `Grid.roster`, and the position of its bus.
    names
        Each plant's name or, if it has none or shares it, one made of its number and its bus.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid, blocks = grid, grid.generators
        own = np.flatnonzero((blocks.kind != UnitKind.LOAD) & (blocks.unit >= 0))
        self.unit, firsts = np.unique(blocks.unit[own], return_index=True)
        self.bus: Ints = blocks.bus[own[firsts]]
        given = [grid.roster.names[unit] for unit in self.unit]
        self.names = [
            name if name and given.count(name) == 1 else f"{name or 'plant'} {unit} at bus {bus}"
            for name, unit, bus in zip(given, self.unit, grid.buses[self.bus], strict=True)
        ]

    def output_mw(self, lmp: Floats, generation_mw: Floats, available_mw: Floats | None) -> Floats:
        """Split each bus's generation among its plants, as [hour, plant].

        A block that is cheaper than the LMP runs in full. Those at the margin share the rest in
        proportion to their room. The first two arguments are [hour, bus], as in `Clearings`.
        """
        blocks = self._grid.generators
        least_mw, most_mw = np.clip([blocks.min_mw, blocks.max_mw], -_UNLIMITED_MW, _UNLIMITED_MW)
        if available_mw is not None:
            columns = self._grid.availability.columns(blocks)
            left_mw = (available_mw[:, columns] - starts_mw(blocks)).clip(0, most_mw)
            most_mw = np.where(columns < 0, most_mw, left_mw)
        margins, slope = lmp[:, blocks.bus] - blocks.linear, 2 * blocks.quadratic + 1e-30
        low_mw, high_mw = (
            np.clip((margins + side * _AT_THE_MARGIN) / slope, least_mw, most_mw)
            for side in (-1, 1)
        )
        at_bus = np.equal.outer(blocks.bus, np.arange(lmp.shape[1])).astype(float)
        share = (generation_mw - low_mw @ at_bus) / np.maximum((high_mw - low_mw) @ at_bus, 1e-12)
        each_mw = low_mw + share.clip(0, 1)[:, blocks.bus] * (high_mw - low_mw)
        return np.asarray(each_mw @ np.equal.outer(blocks.unit, self.unit))
