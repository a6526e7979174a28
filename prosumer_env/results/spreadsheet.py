"""Export a result's main arrays as CSV files."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


def csv_files(data: "xr.Dataset", exports: Mapping[str, Sequence[str]]) -> dict[str, bytes]:
    """Build the content of each CSV file, by its name.

    `exports` lists candidate variables for each file. The file holds the first that `data` has, and
    is left out if `data` has none.
    """
    files = {}
    for name, candidates in exports.items():
        if variable := next((key for key in candidates if key in data), None):
            files[name] = _to_csv(data[variable])
    return files


def _to_csv(array: "xr.DataArray") -> bytes:
    """Write an array with a row for each value, except that buses run across the columns.

    Any dates come after the other key columns.
    """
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
    """Prefix an apostrophe to a user's name if a spreadsheet would take it for a formula."""
    text = str(cell)
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_MARKS) else text
