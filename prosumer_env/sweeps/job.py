"""The job `sweep`, which runs every seed under every setting and saves each run as it finishes."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

from prosumer_env.errors import InputError, require_extra
from prosumer_env.findings import Findings
from prosumer_env.jobs import load_scenario
from prosumer_env.jobs.result import Result, claim, result_of, store
from prosumer_env.progress import Progress, silent
from prosumer_env.results.folder import Folder
from prosumer_env.scenarios.loading import ScenarioLike
from prosumer_env.sweeps.cluster import Cluster
from prosumer_env.sweeps.monitor import ClusterError
from prosumer_env.sweeps.plan import SweepRun, plan_runs
from prosumer_env.sweeps.saved_runs import SavedRuns
from prosumer_env.sweeps.summary import abridged, findings_of
from prosumer_env.sweeps.task import AgentChoice, Outcome, job_of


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
    agents: AgentChoice = None,
) -> Result:
    """Run a job for several seeds and settings, in parallel on a Dask cluster.

    It needs the `cluster` extra. A run that fails is listed in the result, and stops nothing. Runs'
    warnings are given here, each once. In a script, call it under `if __name__ == "__main__":`,
    since local workers import the script.

    Parameters
    ----------
    scenario
        A built-in scenario's name, the path of a TOML file, or a `Scenario`.
    seeds
        How many seeds to run for each setting, counting up from the scenario's.
    vary
        Lists of values by dotted key. Every combination is one setting. Keys that a plus joins
        move together, as in `{"days+scored_days": [(14, 7), (28, 21)]}`.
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
    agents
        As that job takes them. Each run gets a copy of its own.

    Returns
    -------
    Result
        `runs` holds each run's summary with its `seed` and `settings`, and `failed` each error.
        `by_setting` holds means over the seeds, and the half-widths of their 95% confidence
        intervals, which cover the random draws alone.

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
    work = job_of(job, base, agents)
    plan = plan_runs(work, base, seeds, vary or {})
    with claim(out, base.study, force=force, resume=True) as folder:
        saved = SavedRuns(folder, work, base, force) if folder else None
        outcomes = saved.outcomes(plan.scenarios) if saved and not force else {}
        resumed = saved.check_releases(outcomes.values()) if saved else Findings()
        skipped, total = len(outcomes), len(plan.scenarios)
        work = work.resuming(plan.scenarios, outcomes) if skipped < total else work
        tasks = {
            key: partial(work.run, each, saved is not None)
            for key, each in plan.scenarios.items()
            if key not in outcomes
        }
        runs, shown = {run.key: run for run in plan.runs}, set[str]()
        progress("runs", skipped, total)
        try:
            with closing(cluster.run(tasks)) as arrivals:
                for key, outcome in arrivals:
                    if saved and outcome.netcdf:
                        saved.save(key, outcome.netcdf)
                    outcomes[key] = replace(outcome, netcdf=b"")
                    _pass_on_warnings(outcome, runs[key], shown)
                    progress("runs", len(outcomes), total)
        except ClusterError as error:
            raise InputError(f"{error}{saved.hint(outcomes.values()) if saved else ''}") from None
        findings = findings_of(job, plan.runs, outcomes | plan.failures, skipped) | resumed
        result = result_of("sweep", base, findings, work.identity(base.fingerprint()))
        store(result if job == "simulate" else _abridged(result), folder)
    return result


def _pass_on_warnings(outcome: Outcome, run: SweepRun, shown: set[str]) -> None:
    """Repeat a run's warnings in this process, except those already `shown`."""
    which = f"{run.label}, seed {run.seed}" if run.settings else f"seed {run.seed}"
    for text, category in outcome.warnings.items():
        if text not in shown:
            shown.add(text)
            warnings.warn(f"{text} (First with {which}.)", category, stacklevel=3)


def _abridged(result: Result) -> Result:
    """Drop the long series from the runs' summaries, since each run's own file has them.

    An equilibrium may hold every hour of a year, which the sweep's file need not repeat.
    """
    runs = [abridged(run) for run in result.summary["runs"]]
    return replace(result, summary=result.summary | {"runs": runs})
