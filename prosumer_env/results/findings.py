"""Results in the making: plain values for JSON, and labelled arrays for netCDF."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import ArrayLike


class Variable(NamedTuple):
    """An array, its dimensions separated by spaces, its units and what it is."""

    dims: str
    values: ArrayLike
    units: str
    meaning: str


Variables = dict[str, Variable]


@dataclass(frozen=True)
class Findings:
    """A part of a result. Parts join with `|`."""

    summary: dict[str, Any] = field(default_factory=dict)
    variables: Variables = field(default_factory=dict)

    def __or__(self, other: "Findings") -> "Findings":
        return Findings(self.summary | other.summary, self.variables | other.variables)
