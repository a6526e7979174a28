"""`sweep`: every seed under every setting, each saved as it arrives."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prosumer_env.errors import InputError, require_extra
from prosumer_env.findings import Facts, Findings, Summary, Variable
from prosumer_env.jobs import load_scenario
from prosumer_env.jobs.result import Result, claim, load_result, result_of, store
from prosumer_env.progress import Progress, silent
from prosumer_env.results.files import write_together
from prosumer_env.results.folder import Folder
from prosumer_env.scenarios.fields import Scenario, require_at_most
from prosumer_env.scenarios.loading import ScenarioLike
from prosumer_env.scenarios.overrides import as_toml_value
from prosumer_env.sweeps.cluster import Outcome, run_all
from prosumer_env.sweeps.statistics import over_seeds

MOST_RUNS = 100_000


@dataclass(frozen=True)
class Run:
    """One seed under one setting. Its key names its file, and follows from its scenario."""

    settings: dict[str, Any]
    seed: int
    key: str

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.settings.items()) or "as given"


def sweep(
    scenario: ScenarioLike = "ieee14",
    seeds: int = 1,
    vary: Mapping[str, Sequence[Any]] | None = None,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    out: Folder | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> Result:
    """Simulate `seeds` seeds, counting up from the scenario's, for each combination in `vary`.

    Runs go to the Dask scheduler at `scheduler`, or to a new cluster on this machine. With `out`,
    each is saved as it finishes, and skipped if it is there already. Failures are listed in the
    result's `failed`, and stop nothing.
    """
    require_extra("cluster", "sweep", "distributed")
    base = load_scenario(scenario)
    runs, scenarios, outcomes = _plan(base, seeds, vary or {})
    with claim(out, base.study, force=force, resume=True) as folder:
        identity, shelf = f"sweep {base.fingerprint()}", folder.path / "runs" if folder else None
        if folder and shelf:
            if folder.checkpoint_path.exists() and not force:
                raise InputError(
                    f"{folder.path} holds an unfinished simulation. Choose another folder, or add "
                    "--force to drop it."
                )
            folder.require_same_job(identity)
            shelf.mkdir(exist_ok=True)
            outcomes |= {} if force else _saved(shelf, scenarios)
        waiting = {key: each for key, each in scenarios.items() if key not in outcomes}
        skipped = len(scenarios) - len(waiting)
        progress("runs", skipped, len(scenarios))
        arrivals = run_all(waiting, scheduler, workers, shelf is not None) if waiting else ()
        for done, (key, outcome) in enumerate(arrivals, skipped + 1):
            if shelf and outcome.netcdf:
                write_together({shelf / f"{key}.nc": outcome.netcdf})
            outcomes[key] = Outcome(outcome.summary, b"", outcome.error, outcome.status)
            progress("runs", done, len(scenarios))
        result = result_of("sweep", base, _findings(runs, outcomes, skipped), identity)
        store(result, folder)
    return result


def _plan(
    base: Scenario, seeds: int, vary: Mapping[str, Sequence[Any]]
) -> tuple[list[Run], dict[str, Scenario], dict[str, Outcome]]:
    """Every run, the scenarios of those that can start, and the failures of those that cannot."""
    if seeds < 1 or not all(len(values) for values in vary.values()):
        raise InputError("There is nothing to run. Give 1 seed or more, and a value for each key.")
    count = seeds * math.prod(len(values) for values in vary.values())
    require_at_most(count, MOST_RUNS, "runs", "Split the sweep.")
    runs, scenarios, failures = [], {}, {}
    for index, values in enumerate(itertools.product(*vary.values())):
        settings = {key: as_toml_value(key, value) for key, value in zip(vary, values, strict=True)}
        try:
            varied = load_scenario(base, settings)
        except InputError as error:
            failures[str(index)] = Outcome.of(error)
            runs += [Run(settings, base.seed + offset, str(index)) for offset in range(seeds)]
            continue
        fingerprint = varied.model_copy(update={"seed": 0}).fingerprint()[:16]
        for seed in range(varied.seed, varied.seed + seeds):
            runs.append(Run(settings, seed, f"{fingerprint}-seed{seed}"))
            scenarios[runs[-1].key] = varied.model_copy(update={"seed": seed})
    if not scenarios:
        raise InputError(failures["0"].error)
    return runs, scenarios, failures


def _saved(shelf: Path, scenarios: Mapping[str, Scenario]) -> dict[str, Outcome]:
    paths = {key: shelf / f"{key}.nc" for key in scenarios}
    return {key: Outcome(load_result(path).summary) for key, path in paths.items() if path.exists()}


def _findings(runs: list[Run], outcomes: Mapping[str, Outcome], skipped: int) -> Findings:
    finished: list[Summary] = []
    failed: list[Summary] = []
    groups: dict[str, list[Run]] = {}
    for run in runs:
        outcome, which = outcomes[run.key], {"seed": run.seed, "settings": run.settings}
        if outcome.error:
            cause = {"label": run.label, "error": outcome.error, "status": outcome.status}
            failed.append(which | cause)
        else:
            finished.append(outcome.summary | which | {"key": run.key})
            groups.setdefault(run.label, []).append(run)
    by_setting: list[Summary] = [
        {"label": label, "settings": group[0].settings}
        | over_seeds([outcomes[run.key].summary for run in group])
        for label, group in groups.items()
    ]
    summary: Facts = {
        "runs": finished,
        "failed": failed,
        "skipped": skipped,
        "by_setting": by_setting,
    }
    seeds = [run.seed for group in groups.values() for run in group]
    return Findings(summary, {"run_seed": Variable("run", seeds, "1", "Each finished run's seed")})
