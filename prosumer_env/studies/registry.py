"""Which studies exist. Nothing else in the project asks which study it is running.

Each is imported when it is first needed, since some bring a solver of their own.
"""

from pkgutil import resolve_name

from prosumer_env.errors import InputError, suggest
from prosumer_env.scenarios.fields import Scenario
from prosumer_env.studies.study import Study

DEFAULT_STUDY = "prosumers"
STUDIES = {
    "prosumers": "prosumer_env.studies.prosumers.study:ProsumerStudy",
    "storage": "prosumer_env.studies.storage.study:StorageStudy",
    "thermostats": "prosumer_env.studies.thermostats.study:ThermostatStudy",
    "vehicles": "prosumer_env.studies.vehicles.study:VehicleStudy",
}
"""The module and the class of each study, by the name that a scenario gives it."""


def study_named(name: str) -> type[Study[Scenario]]:
    if name not in STUDIES:
        raise InputError(f"study: none is named '{name}'. {suggest(name, STUDIES)}")
    return resolve_name(STUDIES[name])
