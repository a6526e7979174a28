"""The scenario's section for measured homes, each with a series of load and perhaps of solar."""

from functools import cached_property

import numpy as np
from pydantic import Field

from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError, suggest, warn
from prosumer_env.scenarios.alignment import AlignedSeries
from prosumer_env.scenarios.fields import Section, Share, blaming
from prosumer_env.scenarios.files import Homes, Label
from prosumer_env.scenarios.profiles import check_generation

_LARGEST_HOME_KW = 50
_MOST_NAMES = 20


class MeasuredHomes(Section):
    """Homes whose columns are matched by name. Each has an equal share of every bus."""

    load: Homes = Field(
        description="A column for each home, in kW unless its header or `unit` says otherwise"
    )
    solar: Homes | None = Field(None, description="The same. A home with no column has no solar")
    columns: list[Label] | None = Field(
        None, min_length=1, description="The homes to use; else all"
    )
    noise: Share = Field(0.0, description="Half-width of each agent's hourly triangular factor")

    @cached_property
    def names(self) -> list[str]:
        """The names of the homes, in the order of `columns`, or else of the file of loads."""
        return self.columns or self.load.names

    def check(self, key: str) -> None:
        """Read both files, and raise an `InputError` under the dotted `key` if they do not fit."""
        with blaming(f"{key}.columns"):
            if len(set(self.names)) < len(self.names):
                raise InputError("a home is listed twice. List each once.")
        with blaming(f"{key}.load"):
            self.load.require_unit("power")
            loads = {name: each.values for name, each in self.load.read(self.names).items()}
        self._warn_of_strays(key, loads)
        if not self.solar:
            return
        with blaming(f"{key}.solar"):
            self.solar.require_unit("power")
            for name in self.solar.names:
                if name not in self._solar_of_loads.values():
                    raise InputError(
                        f"column '{name}' of {self.solar.file} has no matching load in "
                        f"{self.load.file}. Rename it or remove it. "
                        f"{suggest(name, self.load.names)}"
                    )
            solar = self.solar.read(list(self._solar_columns.values()))
            for home, name in self._solar_columns.items():
                load_kw = loads[self.names[home]]
                if load_kw.any() and np.array_equal(load_kw, solar[name].values):
                    raise InputError(
                        f"'{name}' of {self.solar.file} is also that home's load, so the two would "
                        "cancel. If one file holds both, give each its own `column` or `where`, as "
                        'in solar = { file = "…", column = "PV" }.'
                    )
            check_generation(self.solar, solar)

    def cycles_kw(self, aligned: AlignedSeries) -> tuple[Array, Array]:
        """Return the homes' load and their solar in kW, each as [hour, home]."""
        load_kw = np.column_stack(list(aligned.table(self.load, self.names).values()))
        if not (self.solar and self._solar_columns):
            return load_kw, np.zeros_like(load_kw)
        columns = aligned.table(self.solar, list(self._solar_columns.values()))
        solar_kw = np.zeros((len(next(iter(columns.values()))), len(self.names)))
        solar_kw[:, list(self._solar_columns)] = np.column_stack(list(columns.values()))
        return load_kw, np.maximum(solar_kw, 0)

    @cached_property
    def _solar_of_loads(self) -> dict[str, str]:
        """The name of each home's solar column, by the name of its load column.

        Names are matched ignoring case and spacing, and then also ignoring any unit in them.
        """
        from prosumer_env.series.cells.names import without_unit

        if not self.solar:
            return {}
        loads, panels = self.load.names, self.solar.names
        if len(panels) == 1 and (self.solar.is_one_home or self.load.is_one_home):
            homes = loads if len(loads) == 1 else self._load_names
            if len(homes) == 1:
                return {homes[0]: panels[0]}
        found: dict[str, str] = {}
        for spelling in _plain, lambda name: _plain(without_unit(name)):
            free = {spelling(name): name for name in panels if name not in found.values()}
            for load in loads:
                if load not in found and spelling(load) in free:
                    found[load] = free.pop(spelling(load))
        return found

    @cached_property
    def _load_names(self) -> list[str]:
        """The homes' `names`, as the file of loads spells them."""
        return [self.load.own_name(name) for name in self.names]

    @cached_property
    def _solar_columns(self) -> dict[int, str]:
        """The solar column's name for each home that has one, by the home's index in `names`."""
        solar = self._solar_of_loads
        return {home: solar[name] for home, name in enumerate(self._load_names) if name in solar}

    def _warn_of_strays(self, key: str, loads: dict[str, Array]) -> None:
        """Warn if the loads look like watts, or if some column does not look like a home."""
        from prosumer_env.series.columns.suspects import suspects

        file, usual_kw = self.load.file.name, np.median([kw.mean() for kw in loads.values()])
        if usual_kw > _LARGEST_HOME_KW and not self.load.unit:
            warn(
                f"{file}: the homes draw about {usual_kw:,.0f} kW each. If the values are watts, "
                'set unit = "W". If they are right, set unit = "kW".'
            )
        if not self.columns and (found := suspects(loads)):
            reasons = "; ".join(f"'{name}' {why}" for name, why in [*found.items()][:_MOST_NAMES])
            more = ", …" if self.names[_MOST_NAMES:] else ""
            homes = ", ".join(self.names[:_MOST_NAMES]) + more
            warn(
                f"{file}: {reasons}. It may be no home, but all of these are read as homes: "
                f"{homes}. List the right ones in {key}.columns."
            )


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())
