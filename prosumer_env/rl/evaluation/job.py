"""`evaluate`: agents on `Home-v0`'s weeks, against the most that hindsight allows."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from prosumer_agents.battery.observing.features import HOME_FEATURES
from prosumer_agents.battery.policies.trained import TrainedPolicy
from prosumer_agents.battery.price_takers import PROFIT
from prosumer_agents.calendar import WEEK_DAYS, WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.findings import Facts, Findings, Variable
from prosumer_env.jobs.result import Result, claim, result_of, store
from prosumer_env.jobs.running import by_label
from prosumer_env.progress import Progress, silent
from prosumer_env.registration import HOMES_SCENARIO
from prosumer_env.results.folder import Folder
from prosumer_env.rl.batches.home import Homes
from prosumer_env.rl.evaluation.week_runs import WeekRun, foresees, profits_of
from prosumer_env.rl.tasks.homes import HomeTask, open_task
from prosumer_env.rl.tasks.weeks import weeks_of
from prosumer_env.saved_policies.models import Reactive
from prosumer_env.scenarios.loading import ScenarioLike
from prosumer_env.studies.prosumers.agents import Kind, resolve
from prosumer_env.studies.study import Agents

_NOTHING_TO_EARN = 1e-9
"""Dollars for a home in a day."""


def evaluate(
    agent: Agents | Sequence[Agents] | Mapping[str, Agents],
    scenario: ScenarioLike = HOMES_SCENARIO,
    weeks: str = "test",
    *,
    prices: str = "without-storage",
    out: Folder | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> Result:
    """Run every home through every week of a split, against the most that hindsight allows.

    Parameters
    ----------
    agent
        A kind's name, a policy's path, an `Agent`, a Stable-Baselines3 model, or a function from
        observations as [home, feature] to actions as [home], from -1 to 1. It may also be a list of
        those, or a dictionary of them by name.
    scenario
        A name, a path or a `Scenario`, of homes with batteries.
    weeks
        `"train"`, `"validation"`, `"test"` or `"all"`.
    prices
        The LMPs `"without-storage"`, or those of the `"equilibrium"`.
    out
        A folder for the result and its report. By default nothing is written.
    force
        Replaces the results that `out` holds.
    progress
        Is called with an agent's name, the weeks done and their number.

    Returns
    -------
    Result
        `results` holds each agent's scores, and a lone agent's are attributes too. `profit_share`
        is the total fall in the bills, less wear, over the most that hindsight allows.
        `daily_profit` and `best_daily_profit` are those two in dollars, for a home in a day.

    Examples
    --------
    >>> import prosumer_env
    >>> month = prosumer_env.load_scenario("ieee14-homes", {"days": 28})
    >>> result = prosumer_env.evaluate("idle", month)
    >>> result.profit_share, result.episodes
    (0.0, 132)
    """
    task = open_task(scenario, prices)
    numbers = weeks_of(weeks, task.scenario.days)
    kinds = {label: resolve(each) for label, each in by_label(agent).items()}
    with claim(out, task.scenario.study, force=force) as folder:
        earned, results = [], dict[str, Facts]()
        best = task.best_profits_in(numbers)
        for label, kind in kinds.items():
            earned.append(profits(task, weeks, kind, partial(progress, label)))
            results[label] = {
                "profit_share": share_of(earned[-1], best),
                "daily_profit": float(earned[-1].mean() / WEEK_DAYS),
                "best_daily_profit": float(best.mean() / WEEK_DAYS),
                "episodes": best.size,
                "knows_future": any(foresees(owners, kind) for owners in task.owners),
            }
        is_lone = not isinstance(agent, list | tuple | Mapping)
        lone = next(iter(results.values())) if is_lone else {}
        variables = {
            "agents": Variable("agents", list(kinds), "1", "Kind of agent"),
            "week": Variable("week", numbers, "1", "Week of the run, from 0"),
            "home": Variable("home", np.arange(task.count), "1", "By population, bus and column"),
            "profit": Variable("agents week home", earned, "$", "Fall in the bill, less wear"),
            "best_profit": Variable("week home", best, "$", "The most that hindsight allows"),
        }
        summary: Facts = {**lone, "weeks": weeks, "results": results}
        result = result_of("evaluate", task.scenario, Findings(summary, variables))
        store(result, folder)
    return result


def profits(
    task: HomeTask,
    split: str,
    kind: Kind | None,
    report: Callable[[int, int], None] = lambda *_: None,
) -> Array:
    """What each home earns, in dollars, as [week, home]."""
    weeks = weeks_of(split, task.scenario.days)
    if isinstance(kind, TrainedPolicy | Reactive) and kind.features == HOME_FEATURES:
        batch = Homes(task, split, len(weeks) * task.count, kind.action)
        batch.play(task.episodes(weeks), np.arange(batch.size))
        observations, earned = batch.observe(), np.zeros(batch.size)
        for _ in range(WEEK_HOURS):
            observations, paid, _ = batch.step(kind.actions(observations))
            earned += paid[PROFIT]
        return earned.reshape(len(weeks), -1)
    rows = []
    for week in weeks:
        rows.append(profits_of(WeekRun(task, week).play(kind)))
        report(len(rows), len(weeks))
    return np.array(rows)


def share_of(earned: Array, best: Array) -> float | None:
    return float(earned.sum() / best.sum()) if best.mean() > WEEK_DAYS * _NOTHING_TO_EARN else None
