"""Look up a case's units by name, and change their limits along their whole cost curves."""

import difflib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from prosumer_grids.arrays import Floats, Ints, no_floats, no_ints
from prosumer_grids.elements import Generators
from prosumer_grids.errors import GridError


def _no_generators() -> Generators:
    return Generators(no_ints(), no_ints(), *np.zeros((5, 0)))


@dataclass(frozen=True, eq=False)
class UnitCatalogue:
    """Every unit of the case, whether or not it is in service. `Grid.roster` holds it.

    A unit's number, as in `Generators.unit`, is its position here.
    """

    names: tuple[str, ...] = ()
    """Each unit's name, or "" if it has none, as [unit]."""
    faults: tuple[str, ...] = ()
    """The reason why each unit cannot be given an availability, or "" if it can, as [unit]."""
    fixed_mw: Floats = field(default_factory=no_floats)
    """Each unit's part of `Grid.fixed_generation_mw`, as [unit]."""
    curves: Generators = field(default_factory=_no_generators)
    """The blocks of each unit's whole cost curve, from 0 MW with no upper limit."""

    def find(self, grid_name: str, names: Sequence[str]) -> Ints:
        """Return the numbers of the named units, which are to be given an availability.

        Raise `GridError` if a name is unknown, shared or repeated, or if its unit has a fault.
        """
        if isinstance(names, str):
            raise GridError(
                f"{grid_name}: give the generators' names as a list, as in [{names!r}]."
            )
        count = Counter(filter(None, self.names))
        if len(names) and not count:
            raise GridError(
                f"{grid_name} has no names for its generators, so {names[0]!r} matches none. Name "
                "them: by a row of mpc.gen_name, pandapower's column name, or a plant's name."
            )
        unit_of = {name: unit for unit, name in enumerate(self.names)}
        for name, times in Counter(names).items():
            if name not in count:
                raise GridError(_unknown(grid_name, str(name), list(count)))
            if count[name] > 1:
                raise GridError(
                    f"{grid_name} has {count[name]} generators named {name!r}. "
                    "Give each its own name in the case."
                )
            if times > 1:
                raise GridError(
                    f"{grid_name}: the availability of {name!r} is given {times} times. Keep one."
                )
            if fault := self.faults[unit_of[name]]:
                raise GridError(f"{name!r} cannot be given an availability. {fault}")
        return np.array([unit_of[name] for name in names], dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Availability:
    """The names and numbers of the units whose maximum output is given hour by hour."""

    names: tuple[str, ...] = ()
    unit: Ints = field(default_factory=no_ints)

    def __len__(self) -> int:
        return len(self.names)

    def columns(self, blocks: Generators) -> Ints:
        """Return each block's column of `available_mw`, or -1 if its unit has none."""
        place = {unit: column for column, unit in enumerate(self.unit.tolist())}
        return np.array([place.get(unit, -1) for unit in blocks.unit.tolist()], dtype=np.int64)

    def applied(self, blocks: Generators, available_mw: Floats) -> Generators:
        """Return the blocks with their maxima cut to one hour's `available_mw`."""
        column = self.columns(blocks)
        most_mw = np.append(available_mw, np.inf)[column]
        return replace(blocks, max_mw=np.where(column < 0, blocks.max_mw, _cut(blocks, most_mw)))


def starts_mw(blocks: Generators) -> Floats:
    """Return the output at which each block takes over from the earlier blocks of its unit."""
    start_mw = np.zeros(len(blocks))
    for row in np.flatnonzero((np.diff(blocks.unit) == 0) & (blocks.unit[1:] >= 0)):
        start_mw[row + 1] = start_mw[row] + blocks.max_mw[row]
    return start_mw


def with_whole_curves(blocks: Generators, catalogue: UnitCatalogue, units: Ints) -> Generators:
    """Replace these units' blocks with their whole cost curves, from 0 with no upper limit."""
    return _swapped(blocks, catalogue.curves[np.isin(catalogue.curves.unit, units)])


def without_minimum(blocks: Generators, catalogue: UnitCatalogue) -> Generators:
    """Lower each positive minimum output to 0.

    A unit with a piecewise cost takes its blocks from its whole curve, up to the same maximum.
    """
    lowered = replace(blocks, min_mw=np.minimum(blocks.min_mw, 0))
    for first in np.flatnonzero((blocks.min_mw > 0) & (blocks.unit >= 0)):
        unit = blocks.unit[first]
        curve = catalogue.curves[catalogue.curves.unit == unit]
        if len(curve) > 1 or (curve.constant != blocks.constant[first]).any():
            most_mw = blocks.max_mw[blocks.unit == unit].sum()
            cut = replace(curve, max_mw=_cut(curve, np.full(len(curve), most_mw)))
            lowered = _swapped(lowered, cut[cut.max_mw > 0])
    return lowered


def _cut(blocks: Generators, most_mw: Floats) -> Floats:
    """Return what is left of each block when its unit stops at `most_mw`."""
    return np.minimum(np.maximum(most_mw - starts_mw(blocks), 0), blocks.max_mw)


def _swapped(blocks: Generators, new: Generators) -> Generators:
    """Put new blocks in place of those of the same units, in the case's order."""
    joined = blocks[~np.isin(blocks.unit, new.unit)] + new
    return joined[np.argsort(joined.unit, kind="stable")]


def _unknown(grid_name: str, name: str, known: list[str]) -> str:
    by_lower_case = {other.lower(): other for other in known}
    close = [repr(by_lower_case[c]) for c in difflib.get_close_matches(name.lower(), by_lower_case)]
    examples = ", ".join(map(repr, known[:3]))
    hint = f"Did you mean {' or '.join(close)}?" if close else f"Give a name such as {examples}."
    return f"{grid_name} has no generator named {name!r}. {hint}"
