"""What a grid is made of: lines, DC lines and generators, each as a table of columns."""

from dataclasses import dataclass, field, fields
from enum import IntEnum
from typing import Self

import numpy as np

from prosumer_grids.arrays import Bools, Floats, Ints, fill_default, no_floats, no_ints


@dataclass(frozen=True, eq=False)
class Lines:
    """The AC branches in service, with each array as [line].

    A line's flow in MW is susceptance_mw·(angle difference − shift_rad).
    """

    names: tuple[str, ...]
    from_bus: Ints  # positions, for drawing: a star point is drawn at its high-voltage bus
    to_bus: Ints
    from_node: Ints
    to_node: Ints
    susceptance_mw: Floats  # per radian
    shift_rad: Floats
    limit_mw: Floats  # inf where there is none
    source_row: Ints  # in the source's matrix of branches
    min_angle_rad: Floats = field(default_factory=no_floats)  # warned of, and not enforced
    max_angle_rad: Floats = field(default_factory=no_floats)

    def __post_init__(self) -> None:
        fill_default(self, "min_angle_rad", len(self), -np.inf)
        fill_default(self, "max_angle_rad", len(self), np.inf)

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True, eq=False)
class DcLines:
    """The DC lines in service, whose flows the market chooses.

    A flow f leaves `from_bus`, and efficiency·f - loss_mw reaches `to_bus`. It costs
    quadratic·f² + linear·f + constant an hour.
    """

    names: tuple[str, ...] = ()
    from_bus: Ints = field(default_factory=no_ints)  # positions
    to_bus: Ints = field(default_factory=no_ints)
    min_mw: Floats = field(default_factory=no_floats)
    max_mw: Floats = field(default_factory=no_floats)
    efficiency: Floats = field(default_factory=no_floats)
    loss_mw: Floats = field(default_factory=no_floats)
    quadratic: Floats = field(default_factory=no_floats)
    linear: Floats = field(default_factory=no_floats)
    constant: Floats = field(default_factory=no_floats)

    def __len__(self) -> int:
        return len(self.names)


class UnitKind(IntEnum):
    """The kind of unit that a row of `Generators` belongs to."""

    PLANT = 0  # holds its bus's voltage in an AC power flow
    STATIC = 1  # does not hold the voltage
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
    unit: Ints = field(default_factory=no_ints)  # in the grid's `UnitCatalogue`, or -1

    def __post_init__(self) -> None:
        fill_default(self, "unit", len(self), -1)

    def __len__(self) -> int:
        return len(self.bus)

    def __getitem__(self, rows: Ints | Bools) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    def __add__(self, other: Self) -> Self:
        pairs = ((getattr(self, c.name), getattr(other, c.name)) for c in fields(self))
        return type(self)(*map(np.concatenate, pairs))
