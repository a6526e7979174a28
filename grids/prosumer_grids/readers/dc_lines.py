"""Turn DC lines, from either format, into their table."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from prosumer_grids.elements import DcLines, UnitKind
from prosumer_grids.errors import GridError
from prosumer_grids.readers import units
from prosumer_grids.readers.limits import LARGEST_VALUE


class DcLine(NamedTuple):
    """One DC line as it is read, before its cost is known. It becomes a row of `DcLines`.

    `where` names its file and row for messages, and `priced` attaches its cost.
    """

    where: str
    name: str
    from_bus: int
    to_bus: int
    min_mw: float
    max_mw: float
    efficiency: float
    loss_mw: float
    priced: units.Pricing


def stack(read: Iterable[DcLine]) -> DcLines:
    """Check and price the DC lines, and gather them into one table."""
    if not (lines := list(read)):
        return DcLines()
    ends = np.array([(line.from_bus, line.to_bus) for line in lines], dtype=np.int64)
    columns = np.array([_numbers(line) for line in lines], dtype=np.float64).T.copy()
    return DcLines(tuple(line.name for line in lines), *ends.T.copy(), *columns)


def _numbers(line: DcLine) -> tuple[float, ...]:
    if not (0 < line.efficiency <= 1 and 0 <= line.loss_mw <= LARGEST_VALUE):
        raise GridError(
            f"{line.where}: it loses {line.loss_mw:g} MW and {100 * float(1 - line.efficiency):g}% "
            "of its flow. Give losses that are not negative, and a share below 100%."
        )
    if not (line.min_mw <= line.max_mw and max(line.min_mw, -line.max_mw) < LARGEST_VALUE):
        raise GridError(
            f"{line.where}: its flow runs from {line.min_mw:g} to {line.max_mw:g} MW. "
            "Give a minimum that is no greater than the maximum."
        )
    cost, *others = line.priced(units.Block(0, UnitKind.STATIC, line.min_mw, line.max_mw))
    if others:
        raise GridError(
            f"{line.where}: a DC line's cost of several pieces is not modelled. "
            "Give it a linear or quadratic cost."
        )
    physics = line.min_mw, line.max_mw, line.efficiency, line.loss_mw
    return *physics, cost.quadratic, cost.linear, cost.constant
