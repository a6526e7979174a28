"""The bytes that a series is read from: a file's, or those of a pandas object written as CSV."""

import csv
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from prosumer_env.errors import InputError
from prosumer_env.series.limits import MAX_CELLS, MAX_FILE_BYTES
from prosumer_env.text import read_bytes

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Source:
    """The bytes of a file of series, and its name."""

    path: Path
    """The name by which messages refer to the file."""
    data: bytes
    from_pandas: bool = False
    """Whether the bytes were written from a pandas object.

    Their layout is then known: one header, the times first, and decimal points.
    """

    @classmethod
    def of_file(cls, path: Path) -> Self:
        return cls(path, read_bytes(path, max_bytes=MAX_FILE_BYTES))

    @classmethod
    def of_pandas(cls, data: object) -> Self:
        """Copy a pandas `Series` or `DataFrame`, so that later changes to it change no run."""
        import pandas as pd

        if isinstance(data, pd.Series):
            label, named = "pandas.Series", data.name
            frame = data.to_frame("value" if named is None else named)
        else:
            label, named, frame = "pandas.DataFrame", None, cast(pd.DataFrame, data)
        if not 0 < frame.size <= MAX_CELLS:
            raise InputError(f"the {label} has {frame.size:,} values. Give 1 to {MAX_CELLS:,}.")
        columns = [_cells(frame.iloc[:, index]) for index in range(frame.shape[1])]
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["time index", *map(str, frame.columns)])
        writer.writerows(zip(_stamps(frame.index, label), *columns, strict=True))
        name = label if named is None else f"{label} {str(named)[:60]!r}"
        return cls(Path(name), text.getvalue().encode(errors="replace"), from_pandas=True)


def is_pandas(value: object) -> bool:
    """Check whether a value is a pandas `Series` or `DataFrame`, without importing pandas.

    Whoever holds such an object has imported it already, so nobody else need wait for it.
    """
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def _stamps(index: "pd.Index", label: str) -> list[str]:
    import pandas as pd

    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.inferred_type not in ("datetime64", "datetime") or index.hasnans:
        raise InputError(
            f"the {label} needs a time for each row as its index. Set one, as with "
            'data.index = pandas.date_range("2024-01-01", periods=len(data), freq="h").'
        )
    return [time.isoformat(" ", "seconds") for time in index]


def _cells(column: "pd.Series") -> list[object]:
    if column.dtype.kind in "fb":
        column = column.astype("Float64").astype(np.float64)
    return column.astype(object).where(column.notna(), "").tolist()


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name in front of any error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
