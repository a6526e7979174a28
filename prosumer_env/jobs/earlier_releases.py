"""Recognise and resume work that an earlier release saved."""

import warnings
from pathlib import Path

from prosumer_env.findings import RESULTS_AS_OF, Findings
from prosumer_env.scenarios.fields import Scenario, Table, fingerprint_of
from prosumer_env.scenarios.sources import BUILT_IN_FOLDER, SeriesSource

_ADDED_FORECAST = {"file": SeriesSource(BUILT_IN_FOLDER / "southwest-2020-day-ahead.csv")}
_ADDED_TARIFFS = ("capacity", "evening-demand")


def unmarked_fingerprint(scenario: Scenario) -> str:
    """Compute the fingerprint that release 1.1.0 or earlier gave to this scenario.

    The built-in scenarios have since gained a forecast and two tariffs, which are left out here. No
    run of those releases can have used them. So this fingerprint is valid for files whose release
    is `UNMARKED`, and for no others.
    """
    return fingerprint_of(scenario, _undo_additions)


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


def _undo_additions(table: Table) -> None:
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
