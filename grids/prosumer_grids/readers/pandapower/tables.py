"""Checked access to the tables of a pandapower network."""

import numpy as np
import pandas as pd

from prosumer_grids.arrays import Bools, Floats, Ints
from prosumer_grids.errors import GridError
from prosumer_grids.readers.limits import LARGEST_VALUE
from prosumer_grids.readers.pandapower.protocol import Net


class ElementTable:
    """The table of one kind of element, such as `gen` or `line`, read with checks.

    Errors name the source, the table and the element's index.
    """

    def __init__(self, name: str, net: Net, element: str) -> None:
        self.element = element
        self._name, self._net = name, net
        frame = net.get(element, pd.DataFrame())
        if not isinstance(frame, pd.DataFrame):
            raise GridError(f"{name}: {element} is not a table. Save the network again.")
        self.frame = frame
        if not self.frame.index.is_unique:
            raise GridError(f"{name}: {element} repeats an index. Give each element its own.")

    def __len__(self) -> int:
        return len(self.frame)

    def where(self, row: int | np.intp) -> str:
        """Name the element in this row, for a message."""
        return f"{self._name}: {self.element} {self.frame.index[int(row)]}"

    def flags(self, column: str, default: bool) -> Bools:
        """Return a column of booleans, with a default for those that are missing."""
        values = self.optional(column, float(default))
        for row in np.flatnonzero(~np.isin(values, (0, 1))):
            raise GridError(f"{self.where(row)}: {column} is {values[row]:g}. Give true or false.")
        return values.astype(bool)

    def optional(self, column: str, default: float) -> Floats:
        """Return a column of numbers, with a default for those that are missing."""
        if column not in self.frame:
            return np.full(len(self), default)
        cells = self.frame[column]
        values: Floats = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
        for row in np.flatnonzero(np.isnan(values) & cells.notna().to_numpy()):
            raise GridError(f"{self.where(row)}: {column} is {cells.iloc[row]!r}. Give a number.")
        return np.where(np.isnan(values), default, values)

    def numbers(self, column: str, used: Bools, least: float = -LARGEST_VALUE) -> Floats:
        """Return a column that must be finite in the `used` rows, with 0 in the others."""
        values = self.optional(column, np.nan)
        for row in np.flatnonzero(used & ~((values >= least) & (values <= LARGEST_VALUE))):
            raise GridError(
                f"{self.where(row)}: {column} is {values[row]:g}. "
                f"Give a finite number{' that is not negative' if least == 0 else ''}."
            )
        return np.where(used, values, 0.0)

    def buses(self, column: str = "bus") -> Ints:
        """Return the position of each element's bus."""
        wanted = self.optional(column, np.nan)
        position: Ints = self._net.bus.index.get_indexer(pd.Index(wanted)).astype(np.int64)
        for row in np.flatnonzero(position < 0):
            raise GridError(
                f"{self.where(row)}: {column} is {wanted[row]:g}. Give the index of a bus."
            )
        return position

    def live(self, *bus_columns: str) -> Bools:
        """Mark the elements that are in service, and whose buses are too."""
        live = self.flags("in_service", True)
        for column in bus_columns or ("bus",):
            live &= self.bus_in_service(column)
        return live

    def bus_in_service(self, column: str = "bus") -> Bools:
        bus = ElementTable(self._name, self._net, "bus")
        return bus.flags("in_service", True)[self.buses(column)]

    def names(self) -> list[str]:
        """Return each element's name as text, or "" if it has none."""
        cells = self.frame.reindex(columns=["name"])["name"]
        whole = [int(c) if isinstance(c, float) and c.is_integer() else c for c in cells]
        return [str(c).strip() if has else "" for c, has in zip(whole, cells.notna(), strict=True)]
