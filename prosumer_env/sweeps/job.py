"""`sweep`: every seed under every setting, each saved as it arrives."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from prosumer_env.errors import InputError, count_of, require_extra
from prosumer_env.jobs import load_scenario
from prosumer_env.jobs.result import Result, claim, load_result, result_of, store
from prosumer_env.progress import Progress, silent
from prosumer_env.results.files import write_together
from prosumer_env.results.folder import Folder, OutputFolder
from prosumer_env.scenarios.loading import ScenarioLike
from prosumer_env.sweeps.cluster import Cluster
from prosumer_env.sweeps.plan import named_for, plan_runs
from prosumer_env.sweeps.summary import abridged, findings_of
from prosumer_env.sweeps.task import Outcome, run_one
from prosumer_env.sweeps.watch import ClusterError


def sweep(
    scenario: ScenarioLike = "ieee14",
    seeds: int = 1,
    vary: Mapping[str, Sequence[object]] | None = None,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    out: Folder | None = None,
    force: bool = False,
    progress: Progress = silent,
    wait_s: float = 30.0,
    job: str = "simulate",
) -> Result:
    """Run a job for several seeds and settings, in parallel on a Dask cluster.

    It needs the `cluster` extra. A run that fails is listed in the result, and stops nothing. In a
    script, call it under `if __name__ == "__main__":`, since local workers import the script.

    Parameters
    ----------
    scenario
        A built-in scenario's name, the path of a TOML file, or a `Scenario`.
    seeds
        How many seeds to run for each setting, counting up from the scenario's.
    vary
        Lists of values by dotted key. Every combination is one setting.
    scheduler
        The address of a Dask scheduler. By default, a new cluster starts on this machine.
    workers
        How many workers that new cluster has.
    out
        A folder in which each run is saved as it finishes. Runs already there are skipped.
    force
        Whether to replace what `out` holds.
    progress
        Called with `"runs"`, the number finished and the total.
    wait_s
        How many seconds the scheduler may be without a worker.
    job
        `"solve"`, `"simulate"` or `"compare"`.

    Returns
    -------
    Result
        `runs` holds each run's summary with its `seed` and `settings`, and `failed` each error.
        `by_setting` holds means over the seeds, and the half-widths of their intervals.

    Raises
    ------
    InputError
        If an argument is wrong, the extra is missing, or the cluster cannot be used.

    Examples
    --------
    >>> from prosumer_env import sweep
    >>> result = sweep("ev-wardrop", seeds=2, job="solve", workers=1)
    >>> [(run["seed"], run["converged"]) for run in result.runs], result.failed
    ([(0, True), (1, True)], [])
    """
    require_extra("cluster", "sweep", "distributed")
    base, cluster = load_scenario(scenario), Cluster(scheduler, workers, wait_s)
    plan = plan_runs(job, base, seeds, vary or {})
    with claim(out, base.study, force=force, resume=True) as folder:
        identity = named_for(job, f"sweep {base.fingerprint()}")
        shelf = _shelf_in(folder, identity, force) if folder else None
        outcomes = _saved(shelf, plan.scenarios) if shelf and not force else {}
        skipped, total = len(outcomes), len(plan.scenarios)
        tasks = {
            key: partial(run_one, job, each, shelf is not None)
            for key, each in plan.scenarios.items()
            if key not in outcomes
        }
        progress("runs", skipped, total)
        try:
            with closing(cluster.run(tasks)) as arrivals:
                for key, outcome in arrivals:
                    if shelf and outcome.netcdf:
                        write_together({shelf / f"{key}.nc": outcome.netcdf})
                    outcomes[key] = replace(outcome, netcdf=b"")
                    progress("runs", len(outcomes), total)
        except ClusterError as error:
            raise InputError(f"{error}{_what_is_kept(shelf, outcomes.values())}") from None
        findings = findings_of(job, plan.runs, outcomes | plan.failures, skipped)
        result = result_of("sweep", base, findings, identity)
        store(result if job == "simulate" else _abridged(result), folder)
    return result


def _shelf_in(folder: OutputFolder, identity: str, force: bool) -> Path:
    """Where the runs' own files go."""
    if folder.checkpoint_path.exists() and not force:
        raise InputError(
            f"{folder.path} holds an unfinished simulation. Choose another folder, or add "
            "--force to drop it."
        )
    folder.require_same_job(identity)
    shelf = folder.path / "runs"
    shelf.mkdir(exist_ok=True)
    return shelf


def _saved(shelf: Path, keys: Iterable[str]) -> dict[str, Outcome]:
    paths = {key: shelf / f"{key}.nc" for key in keys}
    return {key: Outcome(load_result(path).summary) for key, path in paths.items() if path.exists()}


def _what_is_kept(shelf: Path | None, outcomes: Iterable[Outcome]) -> str:
    finished = sum(not outcome.error for outcome in outcomes)
    if not (shelf and finished):
        return ""
    return f" {shelf} keeps {count_of(finished, 'finished run')}, which the same sweep will skip."


def _abridged(result: Result) -> Result:
    """An equilibrium may hold every hour of a year, and the sweep's file need not repeat them."""
    runs = [abridged(run) for run in result.summary["runs"]]
    return replace(result, summary=result.summary | {"runs": runs})
