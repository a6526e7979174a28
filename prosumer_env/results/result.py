"""The one kind of result, which every job returns."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prosumer_env.results.findings import Findings, Variables
from prosumer_env.scenarios.fields import Scenario
from prosumer_env.studies import study_named
from prosumer_env.studies.study import Presentation

if TYPE_CHECKING:
    import xarray as xr
    from plotly.graph_objects import Figure


@dataclass(frozen=True, repr=False)
class Result:
    """What a job found.

    `summary` is what `--json` prints, and its keys are attributes too, as in `result.lmp`.
    `data` holds every array, with its units.
    """

    command: str
    study: str
    scenario_toml: str
    seed: int
    summary: dict[str, Any]
    _identity: str
    _build_data: Callable[[], "xr.Dataset"]

    @cached_property
    def data(self) -> "xr.Dataset":
        """The arrays, as an xarray dataset."""
        return self._build_data()

    def figures(self, **choices: object) -> dict[str, "Figure"]:
        """The report's charts as Plotly figures by name. Choose as in `figures(bus=3, hour=18)`."""
        from prosumer_env.report.contents import charts

        return {chart.name: chart.figure(choices.get(chart.control)) for chart in charts(self)}

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write `results.nc`, `report.html` and the CSV files, as `--out` does."""
        from prosumer_env.results.folder import OutputFolder

        with OutputFolder(Path(folder), force=force) as output:
            output.save(self)

    def __getattr__(self, key: str) -> Any:
        summary = self.__dict__.get("summary", {})
        if key not in summary:
            raise AttributeError(f"This result has no '{key}'. It has: {', '.join(summary)}.")
        return summary[key]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.summary]

    def __repr__(self) -> str:
        return f"<Result of {self.command}, with {', '.join(self.summary)}>"


def result_of(command: str, scenario: Scenario, findings: Findings, identity: str = "") -> Result:
    """Wrap what a job found. xarray is slow to import, so the dataset waits until it is wanted."""
    return Result(
        command,
        scenario.study,
        scenario.to_toml(),
        scenario.seed,
        findings.summary,
        identity,
        partial(_dataset, findings.variables),
    )


def presentation_of(result: Result) -> Presentation:
    return study_named(result.study).presentation


def _dataset(variables: Variables) -> "xr.Dataset":
    import xarray as xr

    return xr.Dataset(
        {
            name: (dims.split(), values, {"units": units, "long_name": meaning})
            for name, (dims, values, units, meaning) in variables.items()
        }
    )
