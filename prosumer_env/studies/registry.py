"""Which studies exist. Nothing else in the project asks which study it is running.

Each is imported when it is first needed, since some bring a solver of their own.
"""

from collections.abc import Callable

from prosumer_env.errors import InputError, suggest
from prosumer_env.scenarios.fields import Scenario
from prosumer_env.studies.study import Study

Kind = type[Study[Scenario]]


def _prosumers() -> Kind:
    from prosumer_env.studies.prosumers.study import ProsumerStudy

    return ProsumerStudy


def _storage() -> Kind:
    from prosumer_env.studies.storage.study import StorageStudy

    return StorageStudy


def _thermostats() -> Kind:
    from prosumer_env.studies.thermostats.study import ThermostatStudy

    return ThermostatStudy


def _vehicles() -> Kind:
    from prosumer_env.studies.vehicles.study import VehicleStudy

    return VehicleStudy


DEFAULT_STUDY = "prosumers"
STUDIES: dict[str, Callable[[], Kind]] = {
    "prosumers": _prosumers,
    "storage": _storage,
    "thermostats": _thermostats,
    "vehicles": _vehicles,
}


def study_named(name: str) -> Kind:
    if name not in STUDIES:
        raise InputError(f"study: none is named '{name}'. {suggest(name, STUDIES)}")
    return STUDIES[name]()
