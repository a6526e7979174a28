"""A result's main arrays as CSV."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


def csv_files(data: "xr.Dataset", exports: Mapping[str, Sequence[str]]) -> dict[str, bytes]:
    """Each file's content, by name. A file holds the first of its variables that is present."""
    files = {}
    for name, candidates in exports.items():
        if variable := next((key for key in candidates if key in data), None):
            files[name] = _to_csv(data[variable])
    return files


def _to_csv(array: "xr.DataArray") -> bytes:
    """One row a value, except that buses run across the columns. Dates follow the other keys."""
    import pandas as pd

    named = [dim for dim in array.dims if array[dim].dtype.kind in "OUT"]
    labelled = array.assign_coords({dim: list(map(_as_text, array[dim].values)) for dim in named})
    units, wide = array.attrs["units"], array.dims[-1] == "bus"
    rows = labelled.isel(bus=0, drop=True) if wide else labelled
    dates = [name for name, coordinate in rows.coords.items() if coordinate.dtype.kind == "M"]
    keys = rows.to_dataframe().set_index(dates, append=True).index
    columns = [f"bus {bus}" for bus in array["bus"].values] if wide else [str(array.name)]
    values = array.values.reshape(len(keys), len(columns))
    table = pd.DataFrame(values, keys, [f"{column} ({units})" for column in columns])
    # The byte-order mark makes Excel read £ and accented names as UTF-8.
    return table.to_csv(float_format="%.8g", lineterminator="\n").encode("utf-8-sig")


def _as_text(cell: object) -> str:
    """A leading apostrophe stops a spreadsheet from taking a user's name for a formula."""
    text = str(cell)
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_MARKS) else text
