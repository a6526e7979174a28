"""Named columns of cells, and the choice of rows and columns from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from prosumer_env.errors import InputError, suggest
from prosumer_env.series.cells.arrays import Bools, Ints
from prosumer_env.series.cells.names import matches
from prosumer_env.series.cells.numbers import equals_number

_SAMPLE_ROWS = 200


@dataclass(frozen=True)
class RawTable:
    """A file's data as named columns of text, with the file's own number for each row."""

    names: list[str]
    cells: NDArray[np.object_]  # [row, column], each a str
    row_numbers: Ints
    title: str = ""  # whatever stands above the header
    units: Mapping[int, str] = field(default_factory=dict)  # by column, if apart from its name

    @classmethod
    def from_rows(
        cls, names: list[str], rows: Sequence[list[str]], row_numbers: Sequence[int], title: str
    ) -> Self:
        """Make a table of rows, each padded or cut to one cell for each name."""
        width = len(names)
        even = [row if len(row) == width else (row + [""] * width)[:width] for row in rows]
        cells = np.array(even, dtype=object).reshape(len(rows), width)
        return cls(names, cells, np.array(row_numbers, dtype=np.int64), title)

    def __len__(self) -> int:
        return len(self.cells)

    def column(self, index: int) -> list[str]:
        return self.cells[:, index].tolist()

    def distinct(self, index: int) -> list[str]:
        """Return the column's different cells, in order of appearance and without the blank."""
        return [cell for cell in dict.fromkeys(self.column(index)) if cell]

    def sample(self, index: int) -> list[str]:
        """Return some of the column's filled cells, from all over the table."""
        return [cell for cell in self.cells[sample_rows(len(self)), index] if cell]

    def take(self, rows: Bools | Ints | list[int]) -> Self:
        """Return a copy with only these rows, in the order given."""
        return replace(self, cells=self.cells[rows], row_numbers=self.row_numbers[rows])

    def keep(self, rows: Bools) -> Self:
        return self if rows.all() else self.take(rows)

    def groups(self, index: int) -> dict[str, Self]:
        """Split the table by the values of this column, in their order of appearance."""
        rows: dict[str, list[int]] = {}
        for row, cell in enumerate(self.column(index)):
            rows.setdefault(cell, []).append(row)
        return {cell: self.take(own) for cell, own in rows.items()}

    def find(self, name: str) -> int:
        """Return the index of the named column. `column 3` is the third, whatever its name."""
        places = [f"column {index + 1}" for index in range(len(self.names))]
        found = matches(name, self.names) or matches(name, places)
        if not found:
            raise InputError(f"there is no column '{name}'. {suggest(name, self.names)}")
        if any(self.column(index) != self.column(found[0]) for index in found[1:]):
            listed = ", ".join(f"'{places[index]}' ({self.names[index]})" for index in found)
            raise InputError(f"several columns are named '{name}'. Ask for one by place: {listed}.")
        return found[0]

    def find_each(self, asked: str) -> list[int]:
        """Return the index of the named column, or of each of several that commas or + join."""
        parts = [asked] if matches(asked, self.names) else asked.replace("+", ",").split(",")
        return [*map(self.find, parts)]

    def label(self, index: int) -> str:
        """Return a name by which any option finds this column."""
        name = self.names[index]
        is_usable = "=" not in name and name.isprintable() and matches(name, self.names) == [index]
        return name if is_usable else f"column {index + 1}"

    def where(self, conditions: Mapping[str, str | Sequence[str]]) -> Self:
        """Keep the rows in which each named column holds the given value, or one of several."""
        by_column: dict[int, list[str]] = {}
        for name, values in conditions.items():
            listed = values if isinstance(values, list | tuple) else [values]
            by_column.setdefault(self.find(name), []).extend(map(str, listed))
        table = self
        for index, values in by_column.items():
            choices, wanted = table.distinct(index), set()
            spaced = [" ".join(cell.replace("\0", "").split()) for cell in choices]
            for value in values:
                found = [choices[i] for i in matches(value, spaced)] if value else [""]
                found = found or [cell for cell in choices if equals_number(cell, value)]
                if not found or (not value and "" not in table.column(index)):
                    raise InputError(
                        f"no row has {self.names[index]} = '{value}'. {suggest(value, choices)}"
                    )
                wanted.update(found)
            table = table.keep(np.array([cell in wanted for cell in table.column(index)]))
        return table


@dataclass(frozen=True)
class TableLayout:
    """A table with one row for each time, and what its kind of file says about it."""

    table: RawTable
    value_column: int | None = None
    """The index of the column of values, if the kind of file settles it."""
    zone: str | None = None
    """The time zone of the stamps, if the kind of file settles it."""
    is_unfolded: bool = False
    """Whether the table was made from a wide one, whose times ran across the columns."""
    rows: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The `where` that selects the wanted series, if its name is a cell in its rows."""


@lru_cache(maxsize=8)
def sample_rows(count: int) -> Ints:
    """Draw some row indices at random, since an even stride could land on midnight every time."""
    drawn = np.random.default_rng(0).choice(count, min(count, _SAMPLE_ROWS), replace=False)
    return np.sort(drawn)
