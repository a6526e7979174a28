"""From a name or a file to a scenario, and on to its study."""

from collections.abc import Mapping

from prosumer_env.progress import Progress, silent
from prosumer_env.scenarios.fields import Scenario
from prosumer_env.scenarios.loading import ScenarioLike, read_scenario
from prosumer_env.studies.registry import DEFAULT_STUDY, study_named
from prosumer_env.studies.study import Study


def load_scenario(
    scenario: ScenarioLike = "ieee14", overrides: Mapping[str, object] | None = None
) -> Scenario:
    """Read a built-in scenario or a TOML file, and change the fields that `overrides` names.

    Keys are dotted, as in `{"population.prosumers.battery.power_kw": 20}`. A `Scenario` may be
    given too. Anything wrong raises `InputError`, with the field and the remedy.
    """
    return read_scenario(
        scenario, overrides or {}, lambda study: study_named(study).schema, DEFAULT_STUDY
    )


def open_study(scenario: ScenarioLike, progress: Progress = silent) -> Study[Scenario]:
    loaded = load_scenario(scenario)
    return study_named(loaded.study)(loaded, progress)
