"""Build a sweep's summary from the outcomes of its runs."""

from collections.abc import Mapping, Sequence

from prosumer_env.findings import RESULTS_AS_OF, Facts, Findings, Json, Summary, Variable
from prosumer_env.sweeps.plan import SweepRun
from prosumer_env.sweeps.statistics import over_seeds
from prosumer_env.sweeps.task import Outcome

MOST_STORED_NUMBERS = 10_000


def findings_of(
    job: str, runs: Sequence[SweepRun], outcomes: Mapping[str, Outcome], skipped: int
) -> Findings:
    """List the finished and the failed runs, and average each setting over its seeds.

    `outcomes` is keyed by each run's key. `skipped` counts the runs that were already saved.
    """
    finished: list[Facts] = []
    failed: list[Facts] = []
    groups: dict[str, list[SweepRun]] = {}
    for run in runs:
        outcome = outcomes[run.key]
        which: Facts = {"seed": run.seed, "settings": run.settings}
        if outcome.error:
            cause: Facts = {"label": run.label, "error": outcome.error, "status": outcome.status}
            failed.append(which | cause)
        else:
            kept = {} if outcome.as_of == RESULTS_AS_OF else {"resumed_from": outcome.as_of}
            finished.append({**outcome.summary, **which, "key": outcome.key or run.key, **kept})
            groups.setdefault(run.label, []).append(run)
    by_setting: list[Facts] = []
    for label, group in groups.items():
        statistics = over_seeds([outcomes[run.key].summary for run in group])
        by_setting.append({"label": label, "settings": group[0].settings, **statistics})
    summary: Facts = {
        "runs": finished,
        "failed": failed,
        "skipped": skipped,
        "by_setting": by_setting,
        "job": job,
    }
    seeds = [run.seed for group in groups.values() for run in group]
    return Findings(summary, {"run_seed": Variable("run", seeds, "1", "Each finished run's seed")})


def abridged(summary: Summary) -> Facts:
    """Drop the long series from a run's summary, and list their keys under `left_out`.

    The run's own file still has them.
    """
    kept: Facts = {}
    left_out = []
    for key, value in summary.items():
        if _count(value) <= MOST_STORED_NUMBERS:
            kept[key] = value
        elif isinstance(value, Mapping) and not all(isinstance(v, list) for v in value.values()):
            kept[key] = abridged(value)
        else:
            left_out.append(key)
    return kept | ({"left_out": left_out} if left_out else {})


def _count(value: Json) -> int:
    if isinstance(value, Mapping):
        return sum(map(_count, value.values()))
    return len(value) if isinstance(value, list) else 1
