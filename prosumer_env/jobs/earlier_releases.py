"""Taking up what an earlier release saved."""

import warnings
from pathlib import Path

from prosumer_env.findings import RESULTS_AS_OF, Findings
from prosumer_env.scenarios.fields import Scenario, Table, fingerprint_of
from prosumer_env.scenarios.sources import BUILT_IN_FOLDER, SeriesSource

_ADDED_FORECAST = {"file": SeriesSource(BUILT_IN_FOLDER / "southwest-2020-day-ahead.csv")}
_ADDED_TARIFFS = ("capacity", "evening-demand")


def unmarked_fingerprint(scenario: Scenario) -> str:
    """Its fingerprint without what the built-ins have gained since the last unmarked release.

    No run of that release can have used those, so this holds for its files, and for no others.
    """
    return fingerprint_of(scenario, _undo_additions)


def check_release(path: Path, as_of: str) -> Findings:
    """Warn if saved work that a job takes up is of another release, and say so in its result."""
    if as_of == RESULTS_AS_OF:
        return Findings()
    warnings.warn(
        f"{path} holds work of release {as_of}. Some results were corrected between that and "
        "this one, as docs/changes.md lists, and that work is kept as it is. To compute it all "
        "anew, add --force and leave out any --resume.",
        stacklevel=4,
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
