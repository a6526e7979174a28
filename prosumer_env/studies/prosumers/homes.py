"""Measured homes: a column of load, and perhaps one of solar, for each."""

from functools import cached_property

import numpy as np
from pydantic import Field

from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError, suggest
from prosumer_env.scenarios.fields import Section, Share, blaming
from prosumer_env.scenarios.lineup import LineUp
from prosumer_env.scenarios.profiles import Columns, check_generation


class MeasuredHomes(Section):
    """Homes whose columns are matched by name. Each has an equal share of every bus."""

    load: Columns = Field(description="A column for each home, in kW unless it has a `unit`")
    solar: Columns | None = Field(None, description="The same. A home with no column has no solar")
    columns: list[str] | None = Field(None, min_length=1, description="The homes to use; else all")
    noise: Share = Field(0.0, description="Half-width of each agent's hourly triangular factor")

    @cached_property
    def names(self) -> list[str]:
        """In the order of `columns`, or else of the file of loads."""
        return self.columns or self.load.names

    def check(self, key: str) -> None:
        with blaming(f"{key}.columns"):
            if len(set(self.names)) < len(self.names):
                raise InputError("a home is listed twice. List each once.")
        with blaming(f"{key}.load"):
            self.load.require_unit("power")
            self.load.read(self.names)
        if self.solar:
            with blaming(f"{key}.solar"):
                self.solar.require_unit("power")
                loads = set(map(_plain, self.load.names))
                for name in self.solar.names:
                    if _plain(name) not in loads:
                        raise InputError(
                            f"column '{name}' of {self.solar.file} has no matching load in "
                            f"{self.load.file}. Rename it or remove it. "
                            f"{suggest(name, self.load.names)}"
                        )
                check_generation(self.solar, self.solar.read(list(self._solar_columns.values())))

    def cycles_kw(self, lineup: LineUp) -> tuple[Array, Array]:
        """Load and solar, each as [hour, home]."""
        load_kw = np.column_stack(list(lineup.table(self.load, self.names).values()))
        if not (self.solar and self._solar_columns):
            return load_kw, np.zeros_like(load_kw)
        columns = lineup.table(self.solar, list(self._solar_columns.values()))
        solar_kw = np.zeros((len(next(iter(columns.values()))), len(self.names)))
        solar_kw[:, list(self._solar_columns)] = np.column_stack(list(columns.values()))
        return load_kw, np.maximum(solar_kw, 0)

    @cached_property
    def _solar_columns(self) -> dict[int, str]:
        """By the place of each home that has one."""
        columns = {_plain(name): name for name in self.solar.names} if self.solar else {}
        pairs = enumerate(map(_plain, self.names))
        return {home: columns[name] for home, name in pairs if name in columns}


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())
