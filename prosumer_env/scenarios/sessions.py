"""The field that names a file of charging sessions, with the options that say how to read it."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from prosumer_env.errors import InputError
from prosumer_env.scenarios.files import DataFile, Label
from prosumer_env.scenarios.sources import is_in_memory

if TYPE_CHECKING:
    from prosumer_env.series.sessions import Sessions


class SessionsFile(DataFile):
    """A file with a row for each charging session. Columns that are not named are guessed."""

    measures = "energy"

    vehicle: Label | None = Field(None, description="The column that says whose session it is")
    arrival: Label | None = Field(None, description="The column of plugging in, or `date, time`")
    departure: Label | None = Field(None, description="The column of unplugging, or `date, time`")
    energy: Label | None = Field(None, description="The column of each session's energy")
    unit: Literal["kWh", "Wh", "MWh"] | None = Field(None, description="Else the header's, or kWh")  # type: ignore[assignment]

    @field_validator("file", mode="before")
    @classmethod
    def _with_any_index(cls, file: Any) -> object:
        """Give a pandas table the index of times that sources need, and keep its own as columns."""
        if not is_in_memory(file):
            return file
        named = [name for name in file.index.names if name and name not in file]
        return file.reset_index(named).set_axis(np.zeros(len(file), "M8[s]"))

    @cached_property
    def _read(self) -> "list[Sessions]":
        return []

    @property
    def vehicles(self) -> int:
        """How many vehicles the file has, which no time zone changes."""
        return len((self._read[0] if self._read else self.read(None)).vehicles)

    def read(self, run_zone: str | None) -> "Sessions":
        """Return the sessions in the standard time of the run's zone, or else of the file's clock.

        The first use reads the file and gives its warnings, but none about the dropped rows.
        """
        from prosumer_env.series.sessions import parse_sessions

        for name in ("time_column", "stamps", "step_minutes", "repeat", "values", "missing"):
            if getattr(self, name):
                raise InputError(f"{self.file}: {name} has no meaning for sessions. Remove it.")
        key, contents = repr((self, run_zone)), self.file.contents
        if key not in contents.logs:
            contents.logs[key] = parse_sessions(contents.source, self.options, vars(self), run_zone)
            for warning in contents.logs[key].warnings:
                self.warn(warning)
        self._read[:] = [contents.logs[key]]
        return contents.logs[key]
