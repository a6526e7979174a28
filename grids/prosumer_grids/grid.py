"""A grid in the DC approximation, as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from prosumer_grids.arrays import Bools, Floats, Ints, sum_by
from prosumer_grids.errors import GridError


@dataclass(frozen=True, eq=False)
class Lines:
    """The branches in service. Each carries susceptance · (angle difference - shift)."""

    names: tuple[str, ...]
    from_bus: Ints  # positions, for drawing: a star point is drawn at its high-voltage bus
    to_bus: Ints
    from_node: Ints
    to_node: Ints
    susceptance_mw: Floats  # per radian
    shift_rad: Floats
    limit_mw: Floats  # inf where there is none
    source_row: Ints  # in the source's matrix of branches

    def __len__(self) -> int:
        return len(self.names)


class Kind(IntEnum):
    """What a row of `Generators` stands for."""

    PLANT = 0  # holds its bus's voltage in an AC power flow
    STATIC = 1  # does not
    LOAD = 2  # a dispatchable load, whose output is negative


@dataclass(frozen=True, eq=False)
class Generators:
    """Blocks of output g, each costing quadratic·g² + linear·g + constant an hour.

    A unit with a piecewise linear cost is one block for each piece.
    """

    bus: Ints  # positions
    kind: Ints
    min_mw: Floats
    max_mw: Floats
    quadratic: Floats
    linear: Floats
    constant: Floats

    def __len__(self) -> int:
        return len(self.bus)


@dataclass(frozen=True, eq=False)
class Grid:
    """Buses, lines and generators. Arrays by bus follow the case's own order.

    Lines join *nodes*. Buses tied by a closed switch share a node, and the star point of a
    three-winding transformer is a node with no bus.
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

    @property
    def node_count(self) -> int:
        nodes = np.concatenate([self.node, self.lines.from_node, self.lines.to_node])
        return int(nodes.max()) + 1

    @property
    def fixed_demand_mw(self) -> Floats:
        """What a market adds to the demand that it is given."""
        return self.shunt_mw + self.fixed_load_mw - self.fixed_generation_mw

    @property
    def fixed_draw_mw(self) -> Floats:
        """What can be shed at each bus besides the demand that a market is given."""
        units = self.generators
        must_consume_mw = sum_by(units.bus, np.maximum(-units.max_mw, 0), len(self.buses))
        return np.maximum(self.fixed_demand_mw, 0) + must_consume_mw

    def position(self, bus_number: int) -> int:
        """Where a bus stands in the case's order."""
        found = np.flatnonzero(self.buses == bus_number)
        if not found.size:
            raise GridError(
                f"{self.name} has no bus {bus_number}. Use one of its buses: {_runs(self.buses)}."
            )
        return int(found[0])

    def islands(self) -> Ints:
        """Label each node with the lowest node that lines connect it to."""
        parent = list(range(self.node_count))

        def root(node: int) -> int:
            while parent[node] != node:
                parent[node] = parent[parent[node]]
                node = parent[node]
            return node

        for ends in zip(self.lines.from_node.tolist(), self.lines.to_node.tolist(), strict=True):
            low, high = sorted(map(root, ends))
            parent[high] = low
        return np.array([root(node) for node in range(len(parent))], dtype=np.int64)

    def with_line_limit(self, mw: float) -> Self:
        """The same grid with one limit on every branch."""
        if not mw > 0:
            raise GridError(f"{self.name}: the line limit is {mw} MW. Give a positive limit.")
        limit_mw = np.full(len(self.lines), float(mw))
        return replace(self, lines=replace(self.lines, limit_mw=limit_mw))

    def with_generators(
        self, buses: ArrayLike, capacity_mw: ArrayLike, linear: ArrayLike, quadratic: ArrayLike
    ) -> Self:
        """The same grid with these plants in place of all its generation, static or not."""
        bus = np.array([self._live_position(n) for n in np.ravel(buses).tolist()], dtype=np.int64)
        plants: dict[str, NDArray[Any]] = {
            "bus": bus,
            "kind": np.full(len(bus), Kind.PLANT, dtype=np.int64),
            "min_mw": np.zeros(len(bus)),
            "max_mw": self._by_plant("capacity_mw", capacity_mw, bus, least=0),
            "quadratic": self._by_plant("quadratic", quadratic, bus, least=0),
            "linear": self._by_plant("linear", linear, bus, least=-np.inf),
            "constant": np.zeros(len(bus)),
        }
        is_load = self.generators.kind == Kind.LOAD
        columns = {
            name: np.concatenate([column, getattr(self.generators, name)[is_load]])
            for name, column in plants.items()
        }
        return replace(
            self,
            generators=Generators(**columns),
            fixed_generation_mw=np.zeros(len(self.buses)),
            has_costs=True,
        )

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Flatten to arrays that NumPy saves without pickling."""
        parts = {"": self, "lines.": self.lines, "generators.": self.generators}
        arrays = {
            prefix + field.name: np.asarray(getattr(part, field.name))
            for prefix, part in parts.items()
            for field in fields(part)  # type: ignore[arg-type]
            if field.name not in ("lines", "generators")
        }
        return arrays | {"lines.names": np.array(self.lines.names, dtype=str)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        """Undo `to_arrays`."""

        def part(prefix: str, kind: type[Any], **given: Any) -> Any:
            wanted = [field.name for field in fields(kind) if field.name not in given]
            return kind(**{name: np.array(arrays[prefix + name]) for name in wanted}, **given)

        grid: Self = part(
            "",
            cls,
            name=str(arrays["name"]),
            has_costs=bool(arrays["has_costs"]),
            lines=part("lines.", Lines, names=tuple(arrays["lines.names"].tolist())),
            generators=part("generators.", Generators),
        )
        return grid

    def _live_position(self, bus_number: int) -> int:
        position = self.position(bus_number)
        if not self.in_service[position]:
            raise GridError(
                f"{self.name}: bus {bus_number} is out of service. Put the generator elsewhere."
            )
        return position

    def _by_plant(self, field: str, values: ArrayLike, bus: Ints, least: float) -> Floats:
        try:
            column = np.broadcast_to(np.asarray(values, dtype=np.float64), bus.shape)
        except (TypeError, ValueError):
            raise GridError(
                f"{self.name}: give {field} as one number for each of the {len(bus)} generators."
            ) from None
        for plant in np.flatnonzero(~(np.isfinite(column) & (column >= least))):
            raise GridError(
                f"{self.name}: the generator at bus {self.buses[bus[plant]]} has {field} = "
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
