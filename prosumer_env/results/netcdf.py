"""Write and read `results.nc`, the netCDF file that holds a whole result."""

import io
import json
import os
from pathlib import Path

from prosumer_env.errors import InputError, require_known_format
from prosumer_env.findings import UNMARKED, Record
from prosumer_env.version import __version__

FILE_NAME = "results.nc"
FORMAT_VERSION = 1


def to_netcdf(result: Record) -> bytes:
    """Encode a result as the bytes of a netCDF file.

    The file is built in memory, because HDF5 does not recover cleanly from a full disk.
    """
    import h5netcdf
    from xarray.backends import H5NetCDFStore

    data = result.data.copy()
    data["summary"] = (), json.dumps(result.summary), {"units": "JSON", "long_name": "Summary"}
    data.attrs = {
        "format_version": FORMAT_VERSION,
        "written_by": f"prosumer-env {__version__}",
        "command": result.command,
        "study": result.study,
        "scenario": result.scenario_toml,
        "inputs": json.dumps(dict(result.inputs)),
        "seed": result.seed,
        "identity": result._identity,
        "results_as_of": result._as_of,
    }
    arrays = (name for name, array in data.items() if array.ndim and array.dtype.kind == "f")
    encoding = {name: {"zlib": True, "complevel": 1} for name in arrays}
    content = io.BytesIO()
    # `to_netcdf` would ask any Dask cluster in sight for a lock on this buffer.
    with h5netcdf.File(content, "w", decode_vlen_strings=True) as file:
        data.dump_to_store(H5NetCDFStore(file), encoding=encoding)
    return content.getvalue()


def read_record(folder: str | os.PathLike[str]) -> Record:
    """Read a result from a file that `to_netcdf` made, given that file or its folder."""
    import xarray as xr

    path = Path(folder) if Path(folder).is_file() else Path(folder) / FILE_NAME
    if not path.is_file():
        raise InputError(f"{folder} holds no {FILE_NAME}. Name a folder that --out has written.")
    damaged = f"{path} is damaged, or is not a prosumer-env result. Run its command again."
    try:
        with path.open("rb") as file:  # Given a path, HDF5 locks it, which some disks refuse.
            data = xr.load_dataset(file, engine="h5netcdf", decode_timedelta=False)
        found = data.attrs["format_version"]
    except Exception:  # HDF5 raises many kinds.
        raise InputError(damaged) from None
    require_known_format(path, found, FORMAT_VERSION)
    try:
        command, study, toml = (str(data.attrs[key]) for key in ("command", "study", "scenario"))
        summary, arrays = json.loads(data["summary"].item()), data.drop_vars("summary")
        seed, identity = int(data.attrs["seed"]), str(data.attrs["identity"])
        inputs = json.loads(data.attrs.get("inputs", "{}"))
        as_of = str(data.attrs.get("results_as_of", UNMARKED))
        return Record(command, study, toml, seed, summary, identity, arrays.copy, inputs, as_of)
    except (KeyError, TypeError, ValueError):
        raise InputError(damaged) from None


def study_of(path: Path) -> str | None:
    """Read the name of a saved result's study, or return None if the file cannot be read."""
    import h5netcdf

    try:
        with path.open("rb") as opened, h5netcdf.File(opened, "r") as file:
            return str(file.attrs["study"])
    except (OSError, KeyError, ValueError):
        return None
