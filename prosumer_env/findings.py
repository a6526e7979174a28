"""The containers of a job's results: plain values for JSON, and labelled arrays for netCDF.

A job builds its result by joining `Findings`. The finished result is a `Record`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import xarray as xr

Json: TypeAlias = "bool | int | float | str | Sequence[Json] | Mapping[str, Json] | None"
Facts = dict[str, Json]
"""A summary that is being built: values that JSON can hold, by name."""
Summary = Mapping[str, Any]
"""A summary that is being read. Its values are untyped, since another release may have saved it."""

RESULTS_AS_OF = "1.3.0"
"""The last release that corrected a result.

Every saved result and checkpoint is marked with it, so that a job which resumes older work can tell
that it mixes the results of two releases.
"""
UNMARKED = "1.1.0 or earlier"
"""The release that is assumed for a saved file which has no `RESULTS_AS_OF` mark."""


class Variable(NamedTuple):
    """One array of a result, with its dimensions separated by spaces, its units and its meaning."""

    dims: str
    values: ArrayLike
    units: str | None
    """The units, such as "MW". They are None for dates, whose units netCDF sets itself."""
    meaning: str


Variables = dict[str, Variable]


@dataclass(frozen=True)
class Findings:
    """A part of a result: some entries of its summary, and some arrays. Parts join with `|`."""

    summary: Mapping[str, Json] = field(default_factory=dict)
    variables: Variables = field(default_factory=dict)

    def __or__(self, other: "Findings") -> "Findings":
        return Findings({**self.summary, **other.summary}, self.variables | other.variables)


@dataclass(frozen=True, repr=False)
class Record:
    """A job's finished result, in the form that is saved and that the report draws."""

    command: str
    study: str
    scenario_toml: str
    seed: int
    summary: dict[str, Any]
    _identity: str
    """The job's identity, which a later job must match to reuse this result. It may be empty."""
    _build_data: Callable[[], "xr.Dataset"]
    inputs: Mapping[str, str] = field(default_factory=dict)
    """The SHA-256 of each file or object that the run read. Release 1.0.0 stored none."""
    _as_of: str = RESULTS_AS_OF
    """The `RESULTS_AS_OF` of the release that computed it, or that began a resumed job."""

    @cached_property
    def data(self) -> "xr.Dataset":
        """Every array, with its `units` and `long_name`. The dataset is built on first use."""
        return self._build_data()


def dataset_of(variables: Variables) -> "xr.Dataset":
    """Build an xarray dataset from `variables`.

    Dates become coordinates, so that they stay attached to every array that runs along them.
    """
    import xarray as xr

    arrays = {
        name: (dims.split(), values, ({"units": units} if units else {}) | {"long_name": meaning})
        for name, (dims, values, units, meaning) in variables.items()
    }
    return xr.Dataset(arrays).set_coords([key for key in variables if not variables[key].units])
