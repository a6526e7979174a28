"""`Result`, which every job returns, and the functions that save and load it."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prosumer_env.errors import suggest, writable
from prosumer_env.findings import RESULTS_AS_OF, Findings, Record, dataset_of
from prosumer_env.report.contents import charts
from prosumer_env.report.presentation import Presentation, currency_of
from prosumer_env.results import netcdf
from prosumer_env.results.files import write_together
from prosumer_env.results.folder import REPORT_NAME, Folder, OutputFolder
from prosumer_env.results.spreadsheet import SCORES_NAME, csv_files, scores_csv
from prosumer_env.scenarios.fields import Scenario, path_of
from prosumer_env.studies.registry import STUDIES, study_named

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_SELECTORS = "bus", "curve", "hour", "fleet", "week", "setting", "agents"


class Result(Record):
    """The outcome of a job, such as `solve`, `simulate` or `compare`.

    Attributes
    ----------
    summary : dict
        The plain values that `--json` prints. Its keys are attributes too, as in `result.lmp`.
    data : xarray.Dataset
        Every array, with its `units` and `long_name`.
    command, study : str
        The job that was run, and the scenario's study.
    scenario_toml : str
        The scenario, with every default filled in.
    seed : int
        The scenario's seed.
    inputs : Mapping
        The SHA-256 of each file or object that the run read, by name.

    Examples
    --------
    >>> from prosumer_env import solve
    >>> result = solve("ev-wardrop")
    >>> result.command, result.study, result.summary["converged"]
    ('solve', 'vehicles', True)
    >>> [round(kwh) for kwh in result.charging]
    [3, 7, 0, 39]
    >>> result.data["demand_residual"].dims, result.data["demand_residual"].units
    (('round',), 'MW')
    """

    def figures(self, **choices: object) -> dict[str, "Figure"]:
        """Draw the report's charts as Plotly figures.

        Parameters
        ----------
        **choices
            A value for any of the report's selectors: `bus`, `hour`, `fleet`, `week`, `agents`, a
            history's `curve` or a sweep's `setting`, as in `figures(bus=3, hour=18)`. A chart with
            no such selector ignores it.

        Returns
        -------
        dict
            The figures by name. Which there are depends on the study and the job. With the package
            `kaleido`, a figure's `write_image("name.svg")` saves it as an image.

        Examples
        --------
        >>> from prosumer_env import solve
        >>> figures = solve("ev-wardrop").figures()
        >>> sorted(figures)
        ['charge', 'charging', 'convergence', 'price']
        """
        for name in choices.keys() - _SELECTORS:
            message = f"No chart has a selector '{name}'. {suggest(name, _SELECTORS)}"
            warnings.warn(message, stacklevel=2)
        shown, week = charts(self, presentation_of(self.study)), choices.get("week")
        return {chart.name: chart.figure(choices.get(chart.control), week) for chart in shown}

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write `results.nc`, `report.html` and the CSV files, as `--out` does.

        Parameters
        ----------
        folder
            Where to write. It is made if it does not exist.
        force
            Whether to replace results that are already there.

        Raises
        ------
        InputError
            If the folder cannot be written, or holds results and `force` is False.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> from prosumer_env import solve
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     solve("ev-wardrop").save(folder)
        ...     [path.name for path in pathlib.Path(folder).glob("*.html")]
        ['report.html']
        """
        with claim(folder, self.study, force=force) as output:
            store(self, output)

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
    """Build a job's `Result`. xarray is slow to import, so the dataset is built on first use."""
    if (currency := getattr(scenario, "currency", "$")) != "$":
        findings |= Findings({"currency": currency})
    if supply := getattr(scenario, "supply", None):  # Every job on a history rests on its curves.
        findings |= Findings(supply.facts())
    sign = currency_of(findings.summary)
    variables = {
        name: each._replace(units=each.units and each.units.replace("$", sign))
        for name, each in findings.variables.items()
    }
    return Result(
        command,
        scenario.study,
        scenario.to_toml(),
        scenario.seed,
        dict(findings.summary),
        identity,
        partial(dataset_of, variables),
        scenario.inputs(),
        str(findings.summary.get("resumed_from", RESULTS_AS_OF)),
    )


def as_result(record: Record) -> Result:
    return Result(*(getattr(record, field.name) for field in fields(record)))


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Open a result that `out=`, `--out` or `Result.save` wrote.

    Parameters
    ----------
    folder
        The folder, or the path of the netCDF file in it.

    Raises
    ------
    InputError
        If there is no readable result, or a later release wrote it in a newer format.

    Examples
    --------
    >>> import tempfile
    >>> from prosumer_env import load_result, solve
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     saved = solve("ev-wardrop", out=folder)
    ...     load_result(folder).charging == saved.charging
    True
    """
    return as_result(netcdf.read_record(path_of(folder)))


def presentation_of(study: str) -> Presentation:
    return study_named(study).presentation


def exports_of(study: str) -> Mapping[str, Sequence[str]]:
    """Return a study's CSV files with their variables, or none if the study is unknown."""
    return {**presentation_of(study).exports, SCORES_NAME: ()} if study in STUDIES else {}


@contextmanager
def claim(
    out: Folder | None, study: str, *, force: bool, resume: bool = False
) -> Iterator[OutputFolder | None]:
    """Lock the output folder before any work is done, and yield it. Yield None if `out` is None."""
    if out is None:
        yield None
        return
    with OutputFolder(path_of(out), exports_of(study), force=force, resume=resume) as folder:
        yield folder


def store(
    result: Result, folder: OutputFolder | None, extras: Mapping[str, bytes | memoryview] = {}
) -> None:
    """Save a result with its page and its CSV files, and drop the results of earlier jobs."""
    if folder is None:
        return
    tables = csv_files(result.data, exports_of(result.study))
    if result.command in ("compare", "evaluate", "sweep"):
        tables[SCORES_NAME] = scores_csv(result.summary, result.seed)
    # `results.nc` is written last, since it marks the job as finished.
    own = {REPORT_NAME: _page(result), netcdf.FILE_NAME: netcdf.to_netcdf(result)}
    folder.save({**extras, **tables, **own}, exports_of)


def rebuild_report(folder: Path) -> Path:
    """Write the page again from `results.nc`, and return its path."""
    page = _page(load_result(folder))
    path = (folder.parent if folder.is_file() else folder) / REPORT_NAME
    write_together({path: page})
    return path


def _page(result: Result) -> bytes:
    from prosumer_env.report.page import render  # Jinja is slow to import.

    return writable(render(result, presentation_of(result.study))).encode()
