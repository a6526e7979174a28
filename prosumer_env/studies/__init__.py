"""The registry of studies. Nothing else in the project asks which study it is running."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from prosumer_env.errors import InputError, suggest

if TYPE_CHECKING:
    from prosumer_env.studies.study import Study

DEFAULT_STUDY = "prosumers"
STUDIES = {
    "prosumers": "ProsumerStudy",
    "storage": "StorageStudy",
    "thermostats": "ThermostatStudy",
    "vehicles": "VehicleStudy",
}
"""Each study's folder, and the class in its `study.py`."""


def study_named(name: str) -> "type[Study[Any]]":
    """Import a study. Each waits until it is needed, since some bring a solver of their own."""
    if name not in STUDIES:
        raise InputError(f"study: none is named '{name}'. {suggest(name, STUDIES)}")
    return getattr(import_module(f"{__name__}.{name}.study"), STUDIES[name])
