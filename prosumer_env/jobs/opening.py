"""Load a scenario from its name or its file, and create the study that runs it."""

from collections.abc import Mapping

from prosumer_env.progress import Progress, silent
from prosumer_env.scenarios.fields import Scenario
from prosumer_env.scenarios.loading import ScenarioLike, read_scenario
from prosumer_env.studies.registry import DEFAULT_STUDY, study_named
from prosumer_env.studies.study import Study


def load_scenario(
    scenario: ScenarioLike = "ieee14", overrides: Mapping[str, object] | None = None
) -> Scenario:
    """Read a built-in scenario or a TOML file, change some of its fields, and check it.

    Parameters
    ----------
    scenario
        A built-in scenario's name, the path of a TOML file, or a `Scenario`. Paths inside a file
        are relative to that file.
    overrides
        New values by dotted key, as in `{"population.prosumers.battery.power_kw": 20}`. The value
        for `grid.case` may be a `pandapowerNet`.

    Returns
    -------
    Scenario
        The checked scenario. One that was passed in is left unchanged.

    Raises
    ------
    InputError
        If anything is wrong. The message names the field and the remedy.

    Examples
    --------
    >>> from prosumer_env import load_scenario
    >>> scenario = load_scenario("ieee14", {"population.prosumers.battery.power_kw": 20})
    >>> scenario.days, scenario.population[1].battery.power_kw
    (100, 20.0)
    """
    return read_scenario(
        scenario, overrides or {}, lambda study: study_named(study).schema, DEFAULT_STUDY
    )


def open_study(scenario: ScenarioLike, progress: Progress = silent) -> Study[Scenario]:
    """Load a scenario, and create the study that its field `study` names."""
    loaded = load_scenario(scenario)
    return study_named(loaded.study)(loaded, progress)
