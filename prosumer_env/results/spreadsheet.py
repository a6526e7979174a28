"""Export a result's scores and its main arrays as CSV files."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from prosumer_env.findings import Summary

if TYPE_CHECKING:
    import xarray as xr

SCORES_NAME = "scores.csv"
_RUNS, _LONG = ("results", "equilibrium"), ("volatility", "monthly_bill", "agent_fingerprint")
"""The keys of a summary that hold other runs, and those that go by bus, month or kind."""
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


def scores_csv(summary: Summary, seed: int) -> bytes:
    """Write a row for each run and kind of agent, and a column for each setting and each score."""
    import pandas as pd

    rows = [
        {key: _as_cell(value) for key, value in run.get("settings", {}).items()}
        | dict(_cells({"kind": kind, "seed": seed} | run | own))
        for run in summary.get("runs", [summary])
        for kind, own in run.get("results", {None: {}}).items()
    ]
    table = pd.DataFrame(rows, dtype=object).dropna(axis=1, how="all")
    return table.to_csv(index=False, lineterminator="\n").encode("utf-8-sig")


def _cells(summary: Summary, prefix: str = "") -> Iterator[tuple[str, object]]:
    """Yield a summary's single values by their dotted keys."""
    for key, value in summary.items():
        if not isinstance(value, Mapping | list):
            yield prefix + key, _as_cell(value)
        elif key.endswith("_share_interval"):
            yield from zip((f"{prefix}{key}.low", f"{prefix}{key}.high"), value, strict=True)
        elif isinstance(value, Mapping) and (prefix or key not in (*_RUNS, *_LONG, "settings")):
            yield from _cells(value, f"{prefix}{key}.")


def _as_cell(value: object) -> object:
    return _as_text(value) if isinstance(value, str) else value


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
