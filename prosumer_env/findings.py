"""Results in the making, and finished: plain values for JSON, and labelled arrays for netCDF."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import xarray as xr

Json: TypeAlias = "bool | int | float | str | Sequence[Json] | Mapping[str, Json] | None"
Facts = dict[str, Json]
"""A summary as it is written."""
Summary = Mapping[str, Any]
"""A summary as it is read, perhaps from the file of another release."""

RESULTS_AS_OF = "1.2.0"
"""The last release that corrected a result. It marks all that is saved, to tell a mixture by."""
UNMARKED = "1.1.0 or earlier"


class Variable(NamedTuple):
    """An array, its dimensions separated by spaces, its units and what it is."""

    dims: str
    values: ArrayLike
    units: str | None
    """None for dates, whose units netCDF keeps for itself."""
    meaning: str


Variables = dict[str, Variable]


@dataclass(frozen=True)
class Findings:
    """A part of a result. Parts join with `|`."""

    summary: Mapping[str, Json] = field(default_factory=dict)
    variables: Variables = field(default_factory=dict)

    def __or__(self, other: "Findings") -> "Findings":
        return Findings({**self.summary, **other.summary}, self.variables | other.variables)


@dataclass(frozen=True, repr=False)
class Record:
    """All that a job found, as it is stored and drawn."""

    command: str
    study: str
    scenario_toml: str
    seed: int
    summary: dict[str, Any]
    _identity: str
    _build_data: Callable[[], "xr.Dataset"]
    inputs: Mapping[str, str] = field(default_factory=dict)
    """The SHA-256 of each file or object that the run read. Release 1.0.0 stored none."""
    _as_of: str = RESULTS_AS_OF
    """The mark of the release that computed it, or that began to."""

    @cached_property
    def data(self) -> "xr.Dataset":
        """Every array, with its `units` and `long_name`. The dataset is built on first use."""
        return self._build_data()


def dataset_of(variables: Variables) -> "xr.Dataset":
    """Dates become coordinates, so that they follow every array that runs along them."""
    import xarray as xr

    arrays = {
        name: (dims.split(), values, ({"units": units} if units else {}) | {"long_name": meaning})
        for name, (dims, values, units, meaning) in variables.items()
    }
    return xr.Dataset(arrays).set_coords([key for key in variables if not variables[key].units])
