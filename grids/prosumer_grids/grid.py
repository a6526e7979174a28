"""A grid in the DC approximation, as plain arrays."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from prosumer_grids.arrays import Bools, Floats, Ints, fill_default, no_ints, sum_by
from prosumer_grids.catalogue import Availability, UnitCatalogue, with_whole_curves, without_minimum
from prosumer_grids.elements import DcLines, Generators, Lines, UnitKind
from prosumer_grids.errors import GridError
from prosumer_grids.flattening import Arrays, flatten, unflatten

# Checkpoints hold digests, so these arrays and their order may never change.
_ALWAYS_DIGESTED = (
    *("name", "buses", "in_service", "node", "load_mw", "shunt_mw", "fixed_load_mw"),
    *("fixed_generation_mw", "has_costs", "lines.names", "lines.from_bus", "lines.to_bus"),
    *("lines.from_node", "lines.to_node", "lines.susceptance_mw", "lines.shift_rad"),
    *("lines.limit_mw", "lines.source_row", "generators.bus", "generators.kind"),
    *("generators.min_mw", "generators.max_mw", "generators.quadratic", "generators.linear"),
    "generators.constant",
)


@dataclass(frozen=True, eq=False)
class Grid:
    """Buses, lines and generators. Arrays by bus follow the case's own order.

    Lines join *nodes*. Buses tied by a closed switch share a node, and the star point of a
    three-winding transformer is a node with no bus.

    Get one from `load_grid`. It is immutable: the methods that change it return a new grid.

    Attributes
    ----------
    name
        The name that messages use.
    buses, area, node
        Each bus's own number, its area's number and its node's index, as [bus].
    in_service
        Whether each bus is in service, as [bus].
    load_mw
        The case's load, as [bus]. A market does not add it: scale it, and pass it as demand.
    shunt_mw, fixed_load_mw, fixed_generation_mw
        Shunt conductance, and the loads and generators that are not dispatched, as [bus].
    lines, dc_lines, generators
        Tables with one array for each column, such as `lines.limit_mw`.
    has_costs
        Whether the generators have costs, without which the grid sets no prices.
    roster, availability
        The case's named units, and those whose maximum output changes by the hour.

    Examples
    --------
    >>> from prosumer_grids import load_grid
    >>> grid = load_grid("case14")
    >>> grid.buses[grid.generators.bus].tolist()
    [1, 2, 3, 6, 8]
    """

    name: str
    buses: Ints  # each bus's own number
    in_service: Bools
    node: Ints
    load_mw: Floats
    shunt_mw: Floats  # conductance, at nominal voltage
    fixed_load_mw: Floats  # network equivalents and storage on a fixed schedule
    fixed_generation_mw: Floats  # static generators that are not dispatched
    lines: Lines
    generators: Generators
    has_costs: bool
    area: Ints = field(default_factory=no_ints)  # each bus's area number
    dc_lines: DcLines = field(default_factory=DcLines)
    roster: UnitCatalogue = field(default_factory=UnitCatalogue)
    availability: Availability = field(default_factory=Availability)

    def __post_init__(self) -> None:
        fill_default(self, "area", len(self.buses), 1)

    @property
    def node_count(self) -> int:
        """The number of nodes, which differs from that of buses if there are switches or stars.

        Examples
        --------
        >>> from prosumer_grids import load_grid
        >>> load_grid("case14").node_count
        14
        """
        nodes = np.concatenate([self.node, self.lines.from_node, self.lines.to_node])
        return int(nodes.max()) + 1

    @property
    def fixed_demand_mw(self) -> Floats:
        """The demand that a market adds to what it is given, as [bus].

        It is shunts + fixed loads − fixed generation + the fixed losses of DC lines.

        Examples
        --------
        >>> from prosumer_grids import load_grid
        >>> load_grid("case14").fixed_demand_mw.tolist() == [0] * 14
        True
        """
        dc_loss_mw = sum_by(self.dc_lines.to_bus, self.dc_lines.loss_mw, len(self.buses))
        return self.shunt_mw + self.fixed_load_mw - self.fixed_generation_mw + dc_loss_mw

    @property
    def fixed_draw_mw(self) -> Floats:
        """The power that can be shed besides the demand that a market is given, as [bus].

        It is `fixed_demand_mw` where that is positive, plus the least that dispatchable loads and
        DC lines must take.

        Examples
        --------
        >>> from dataclasses import replace
        >>> from prosumer_grids import load_grid
        >>> grid = load_grid("case14")
        >>> round(replace(grid, fixed_load_mw=grid.load_mw).fixed_draw_mw.sum())
        259
        """
        units, links = self.generators, self.dc_lines
        bus = np.concatenate([units.bus, links.from_bus, links.to_bus])
        least_mw = np.concatenate([-units.max_mw, links.min_mw, -links.efficiency * links.max_mw])
        must_consume_mw = sum_by(bus, np.maximum(least_mw, 0), len(self.buses))
        return np.maximum(self.fixed_demand_mw, 0) + must_consume_mw

    def position(self, bus_number: int) -> int:
        """The index, in every array by bus, of the bus with this number.

        Raises
        ------
        GridError
            If there is no such bus.

        Examples
        --------
        >>> from prosumer_grids import load_grid
        >>> grid = load_grid("case14")
        >>> grid.position(3), float(grid.load_mw[grid.position(3)])
        (2, 94.2)
        """
        found = np.flatnonzero(self.buses == bus_number)
        if not found.size:
            raise GridError(
                f"{self.name} has no bus {bus_number}. Use one of its buses: {_runs(self.buses)}."
            )
        return int(found[0])

    def islands(self, *, across_dc_lines: bool = False) -> Ints:
        """Label each node with the lowest node that lines connect it to, as [node].

        Parameters
        ----------
        across_dc_lines
            Whether DC lines count as connections too.

        Examples
        --------
        >>> from prosumer_grids import load_grid
        >>> set(load_grid("case14").islands().tolist())
        {0}
        """
        start, end = self.lines.from_node, self.lines.to_node
        if across_dc_lines:
            start = np.append(start, self.node[self.dc_lines.from_bus])
            end = np.append(end, self.node[self.dc_lines.to_bus])
        parent = list(range(self.node_count))

        def root(node: int) -> int:
            while parent[node] != node:
                parent[node] = parent[parent[node]]
                node = parent[node]
            return node

        for ends in zip(start.tolist(), end.tolist(), strict=True):
            low, high = sorted(map(root, ends))
            parent[high] = low
        return np.array([root(node) for node in range(len(parent))], dtype=np.int64)

    def with_line_limit(self, mw: float) -> Self:
        """A copy with a limit of `mw`, in either direction, on every line. DC lines keep their own.

        Raises
        ------
        GridError
            If the limit is not positive.

        Examples
        --------
        >>> from prosumer_grids import NodalMarket, load_grid
        >>> grid = load_grid("case14").with_line_limit(100)
        >>> round(NodalMarket(grid).clear(grid.load_mw).flow_mw.max())
        100
        """
        if not mw > 0:
            raise GridError(f"{self.name}: the line limit is {mw} MW. Give a positive limit.")
        limit_mw = np.full(len(self.lines), float(mw))
        return replace(self, lines=replace(self.lines, limit_mw=limit_mw))

    def with_generators(
        self,
        buses: ArrayLike,
        capacity_mw: ArrayLike,
        linear: ArrayLike,
        quadratic: ArrayLike,
        min_mw: ArrayLike = 0.0,
        names: Sequence[str] | None = None,
    ) -> Self:
        """A copy with these plants in place of all its generation. Dispatchable loads stay.

        A plant's output g runs from `min_mw` to its capacity, and costs linear·g + quadratic·g²
        an hour.

        Parameters
        ----------
        buses
            The number of each plant's bus, as [plant].
        capacity_mw, linear, quadratic, min_mw
            In MW, per MWh, per MW²h and MW. Each is [plant], or one number for all.
        names
            Each plant's name for `with_availability`, or "" for none.

        Raises
        ------
        GridError
            If a bus is unknown or out of service, a number is not finite, a capacity or a
            quadratic term is negative, or a least output is above its capacity.

        Examples
        --------
        The cheap plant cannot cover the load of 259 MW, so the dear one sets the price.

        >>> from prosumer_grids import NodalMarket, load_grid
        >>> grid = load_grid("case14").with_generators([1, 2], 200, linear=[10, 30], quadratic=0)
        >>> round(NodalMarket(grid).clear(grid.load_mw).lmp[0])
        30
        """
        bus = np.array([self._live_position(n) for n in np.ravel(buses).tolist()], dtype=np.int64)
        plants = Generators(
            bus=bus,
            kind=np.full(len(bus), UnitKind.PLANT, dtype=np.int64),
            min_mw=self._by_plant("min_mw", min_mw, bus, least=0),
            max_mw=self._by_plant("capacity_mw", capacity_mw, bus, least=0),
            quadratic=self._by_plant("quadratic", quadratic, bus, least=0),
            linear=self._by_plant("linear", linear, bus, least=-np.inf),
            constant=np.zeros(len(bus)),
            unit=np.arange(len(bus)),
        )
        for plant in np.flatnonzero(plants.min_mw > plants.max_mw):
            raise GridError(
                f"{self.name}: the generator at bus {self.buses[bus[plant]]} has a min_mw above "
                "its capacity_mw. Lower it."
            )
        blank, zero = ("",) * len(bus), np.zeros(len(bus))
        curves = replace(plants, min_mw=zero, max_mw=zero + np.inf)
        loads = self.generators[self.generators.kind == UnitKind.LOAD]
        return replace(
            self,
            generators=plants + replace(loads, unit=no_ints()),
            fixed_generation_mw=np.zeros(len(self.buses)),
            has_costs=True,
            roster=UnitCatalogue(tuple(names or blank), blank, zero, curves),
            availability=Availability(),
        )

    def with_availability(self, names: Sequence[str]) -> Self:
        """A copy in which the named units run from 0 up to each hour's `available_mw`.

        Parameters
        ----------
        names
            Units as MATPOWER's `gen_name` or pandapower's `name` gives them. They are put in
            service. A market's `available_mw` follows this order, after any earlier call's names.

        Raises
        ------
        GridError
            If a name does not identify one unit.

        Examples
        --------
        >>> import pandapower.networks
        >>> from prosumer_grids import NodalMarket, load_grid
        >>> net = pandapower.networks.case14()
        >>> net.gen.loc[0, "name"] = "wind"
        >>> grid = load_grid(net).with_availability(["wind"])
        >>> hour = NodalMarket(grid).clear(grid.load_mw, available_mw=[10])
        >>> round(hour.generation_mw[grid.position(2)])
        10
        """
        units = self.roster.find(self.name, names)
        every_name = (*self.availability.names, *map(str, names))
        curves = self.roster.curves
        bus = curves.bus[np.searchsorted(curves.unit, units)]
        was_fixed_mw = sum_by(bus, self.roster.fixed_mw[units], len(self.buses))
        return replace(
            self,
            generators=with_whole_curves(self.generators, self.roster, units),
            fixed_generation_mw=self.fixed_generation_mw - was_fixed_mw,
            availability=Availability(every_name, self.roster.find(self.name, every_name)),
        )

    def without_minimum_output(self) -> Self:
        """A copy in which every positive minimum output is 0.

        The first piece of a piecewise linear cost is extended down to 0.

        Examples
        --------
        >>> from prosumer_grids import load_grid
        >>> grid = load_grid("case9")
        >>> [round(g.generators.min_mw.sum()) for g in (grid, grid.without_minimum_output())]
        [30, 0]
        """
        return replace(self, generators=without_minimum(self.generators, self.roster))

    def digest(self, *, labels: bool = False) -> str:
        """A SHA-256, in hex, of all that sets prices.

        Parameters
        ----------
        labels
            Whether to cover areas, units' names, idle units and angle limits too.

        Examples
        --------
        >>> from prosumer_grids import load_grid
        >>> grid = load_grid("case14")
        >>> grid.digest() == grid.with_line_limit(100).digest()
        False
        """
        arrays = self.to_arrays()
        keys = list(_ALWAYS_DIGESTED)
        if labels:
            keys += [key for key in arrays if key not in keys]
        else:
            keys += [key for key in arrays if key.startswith("dc_lines.")]
        parts = [arrays[key] for key in keys]
        if len(self.availability):
            parts.append(self.availability.columns(self.generators))
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()

    def to_arrays(self) -> dict[str, NDArray[np.generic]]:
        """Flatten the grid to arrays by dotted name, which NumPy saves without pickling.

        Examples
        --------
        >>> from prosumer_grids import load_grid
        >>> load_grid("case14").to_arrays()["lines.limit_mw"].shape
        (20,)
        """
        return flatten(self)

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        """Rebuild a grid from the arrays that `to_arrays` gave.

        Examples
        --------
        >>> from prosumer_grids import Grid, load_grid
        >>> grid = load_grid("case14")
        >>> Grid.from_arrays(grid.to_arrays()).digest() == grid.digest()
        True
        """
        return unflatten(cls, arrays)

    def _live_position(self, bus_number: int) -> int:
        position = self.position(bus_number)
        if not self.in_service[position]:
            raise GridError(
                f"{self.name}: bus {bus_number} is out of service. Put the generator elsewhere."
            )
        return position

    def _by_plant(self, name: str, values: ArrayLike, bus: Ints, least: float) -> Floats:
        try:
            column = np.broadcast_to(np.asarray(values, dtype=np.float64), bus.shape)
        except (TypeError, ValueError):
            raise GridError(
                f"{self.name}: give {name} as one number for each of the {len(bus)} generators."
            ) from None
        for plant in np.flatnonzero(~(np.isfinite(column) & (column >= least))):
            raise GridError(
                f"{self.name}: the generator at bus {self.buses[bus[plant]]} has {name} = "
                f"{column[plant]}. Give a finite number{' of 0 or more' if least == 0 else ''}."
            )
        return column


def _runs(numbers: Ints, most: int = 12) -> str:
    """Write numbers as in '1 to 14, 20, 31 to 33'."""
    ordered = np.sort(numbers)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    words = [f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]
    if len(words) > most:
        words = [*words[: most - 1], "…", words[-1]]
    return ", ".join(words)
