"""A result's main arrays as CSV."""

from typing import TYPE_CHECKING

from prosumer_env.results.result import Result, presentation_of

if TYPE_CHECKING:
    import xarray as xr

_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


def csv_files(result: Result) -> dict[str, bytes]:
    """Each file's content, by name."""
    files = {}
    for name, candidates in presentation_of(result).exports.items():
        if variable := next((key for key in candidates if key in result.data), None):
            files[name] = _to_csv(result.data[variable])
    return files


def _to_csv(array: "xr.DataArray") -> bytes:
    """One row a value, except that buses run across the columns."""
    named = [dim for dim in array.dims if array[dim].dtype.kind in "OUT"]
    labelled = array.assign_coords({dim: list(map(_as_text, array[dim].values)) for dim in named})
    heading = f"{array.name} ({array.attrs['units']})"
    table = labelled.to_series().to_frame(heading)
    if array.dims[-1] == "bus":
        table = labelled.isel(bus=0).to_series().to_frame()[[]]
        columns = [f"bus {bus} ({array.attrs['units']})" for bus in array["bus"].values]
        table = type(table)(array.values.reshape(len(table), -1), table.index, columns)
    # The byte-order mark makes Excel read £ and accented names as UTF-8.
    return table.to_csv(float_format="%.8g", lineterminator="\n").encode("utf-8-sig")


def _as_text(cell: object) -> str:
    """A leading apostrophe stops a spreadsheet from taking a user's name for a formula."""
    text = str(cell)
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_MARKS) else text
