"""Recognise and resume work that an earlier release saved."""

import warnings
from itertools import product
from pathlib import Path

from prosumer_env.findings import RESULTS_AS_OF, UNMARKED, Findings
from prosumer_env.scenarios.fields import Scenario, Table, fingerprint_of
from prosumer_env.scenarios.sources import BUILT_IN_FOLDER, SeriesSource

EARLIER_MARKS = ("1.2.0", UNMARKED)
_ADDED_FORECAST = {"file": SeriesSource(BUILT_IN_FOLDER / "southwest-2020-day-ahead.csv")}
_ADDED_TARIFFS = ("capacity", "evening-demand")


def fingerprint_as_of(scenario: Scenario, as_of: str) -> str:
    """Compute the fingerprint that this scenario had in the release whose mark is `as_of`.

    The built-in scenarios gained a forecast and two tariffs in release 1.2.0, and their plants'
    names and rates of emissions in 1.3.0. No earlier run can have used those, so they are left out
    here. The result is valid for files with that mark, and for no others.
    """
    return fingerprint_of(scenario, lambda table: _undo_additions(table, as_of))


def check_release(path: Path, as_of: str, stacklevel: int = 4) -> Findings:
    """Warn if the work saved at `path` dates from before a correction to the results.

    `as_of` is the saved work's `RESULTS_AS_OF`. If it differs from this release's, the findings
    that are returned record it as `resumed_from`. Otherwise they are empty. The default
    `stacklevel` points at the job's caller if one function lies between the job and this one.
    """
    if as_of == RESULTS_AS_OF:
        return Findings()
    warnings.warn(
        f"{path} holds work of release {as_of}. Some results were corrected between that and "
        "this one, as docs/changes.md lists, and that work is kept as it is. To compute it all "
        "anew, add --force and leave out any --resume.",
        stacklevel=stacklevel,
    )
    return Findings({"resumed_from": as_of})


def _undo_additions(table: Table, as_of: str) -> None:
    if as_of in EARLIER_MARKS and isinstance(grid := table.get("grid"), dict):
        for plant, key in product(grid.get("generators", []), ("name", "co2_t_per_mwh")):
            plant.pop(key, None)
    if as_of != UNMARKED:
        return
    tariffs, groups = table.get("tariffs"), table.get("population", [])
    if isinstance(tariffs, dict) and isinstance(groups, list):
        for name in set(_ADDED_TARIFFS) - {group.get("tariff") for group in groups}:
            if "demand" in tariffs.get(name, {}):  # Else it is the user's own, of the same name.
                del tariffs[name]
    _drop_forecasts(table)


def _drop_forecasts(part: object) -> None:
    if isinstance(part, dict):
        if part.get("forecast") == _ADDED_FORECAST:
            del part["forecast"]
        part = list(part.values())
    for each in part if isinstance(part, list) else ():
        _drop_forecasts(each)
