"""`evaluate`: agents on the benchmarks' weeks, against the most that hindsight allows."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from prosumer_agents.battery.observing.observation import HOME, MEAN_FIELD
from prosumer_env.errors import InputError
from prosumer_env.findings import Facts, Findings, Variable, Variables
from prosumer_env.jobs.result import Result, claim, result_of, store
from prosumer_env.jobs.running import by_label
from prosumer_env.progress import Progress, silent
from prosumer_env.registration import SCENARIOS
from prosumer_env.results.folder import Folder
from prosumer_env.rl.evaluation.scores import WeeklyScores, best_daily_saving
from prosumer_env.rl.evaluation.week_runs import foresees
from prosumer_env.rl.tasks.mean_field import AGENTS, MeanFieldTask, open_mean_field, task_named
from prosumer_env.rl.tasks.weekly import PRICES, Prices, WeeklyTask
from prosumer_env.rl.tasks.weeks import weeks_of
from prosumer_env.scenarios.loading import ScenarioLike
from prosumer_env.studies.prosumers.agents import resolve
from prosumer_env.studies.prosumers.findings.months import describe_approximation
from prosumer_env.studies.prosumers.scoring import best_saving_in
from prosumer_env.studies.study import Agents


def evaluate(
    agent: Agents | Sequence[Agents] | Mapping[str, Agents],
    scenario: ScenarioLike | None = None,
    weeks: str = "test",
    *,
    prices: Prices = "without-storage",
    live: bool = False,
    task: str | None = None,
    agents: int = AGENTS,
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
        A name, a path or a `Scenario`, of homes with batteries. The default is the task's own.
    weeks
        `"train"`, `"validation"`, `"test"` or `"all"`.
    prices
        The LMPs `"without-storage"`, those of the `"equilibrium"`, or your own per MWh, as [hour]
        or [hour, bus] for the whole run. A day's or a week's are repeated.
    live
        Plays `Crowd-v0` in place of `Home-v0`: all batteries run the agent, and move the prices.
    task
        `"Home-v0"`, `"Crowd-v0"` or `"MeanField-v0"`. The last two are live.
    agents
        How many agents each episode of `MeanField-v0` draws.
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
        In a live task, `saving_share` is `daily_saving` over `best_daily_saving`: the fall in the
        cost of generation, over the most that hindsight allows. `exploitability` and
        `exploitability_no_foresight` bracket what one device could gain by leaving the crowd. Each
        share has a 95% interval over the weeks, such as `saving_share_interval`. `MeanField-v0`
        adds `large_fleet_saving_share` and, on a grid, `congested_saving_share`.

    Examples
    --------
    >>> import prosumer_env
    >>> month = prosumer_env.load_scenario("ieee14-homes", {"days": 28})
    >>> result = prosumer_env.evaluate("idle", month)
    >>> result.profit_share, result.episodes
    (0.0, 132)
    """
    live = (name := task_named(task, live)) != HOME
    if live and not (isinstance(prices, str) and prices == PRICES[0]):
        raise InputError("With live, the agents make the prices. Leave prices out.")
    if agents != AGENTS and name != MEAN_FIELD:
        raise InputError(f"Only {MEAN_FIELD} draws its agents. Leave agents out.")
    scenario = SCENARIOS[name] if scenario is None else scenario
    own = (
        open_mean_field(scenario, agents)
        if name == MEAN_FIELD
        else WeeklyTask.open(scenario, prices, live=live)
    )
    numbers = weeks_of(weeks, own.scenario.days)
    kinds = {label: resolve(each, own.model) for label, each in by_label(agent).items()}
    with claim(out, own.scenario.study, force=force) as folder:
        plays, results = list[WeeklyScores](), dict[str, Facts]()
        parts = own.other_parts if isinstance(own, MeanFieldTask) else {}
        for label, kind in kinds.items():
            plays.append(WeeklyScores(own, weeks, kind, partial(progress, label), bracketed=True))
            results[label] = {
                **plays[-1].summary(),
                "episodes": len(numbers) * (1 if live else own.count),
                "knows_future": any(foresees(owners, kind) for owners in own.owners),
            }
            for prefix, part in parts.items():
                report = partial(progress, f"{label}, {prefix.replace('_', ' ').strip()}")
                results[label] |= WeeklyScores(part, weeks, kind, report).saving_facts(prefix)
        is_lone = not isinstance(agent, list | tuple | Mapping)
        summary: Facts = {
            **(next(iter(results.values())) if is_lone else {}),
            "weeks": weeks,
            "task": name,
        }
        variables = {
            "agents": Variable("agents", list(kinds), "1", "Kind of agent"),
            "week": Variable("week", numbers, "1", "Week of the run, from 0"),
            "home": Variable("home", np.arange(own.count), "1", "By population, bus and column"),
            **_profits(plays, live),
        }
        if live:
            summary |= {"live": True, "best_daily_saving": best_daily_saving(own, numbers)}
            variables |= _savings(plays)
        summary |= describe_approximation(own.model, own.lmp, hindsight=True)
        findings = Findings(summary | {"results": results}, variables)
        result = result_of("evaluate", own.scenario, findings)
        store(result, folder)
    return result


def _profits(plays: Sequence[WeeklyScores], live: bool) -> Variables:
    """Lay out the profits. In a live market, the best depends on the prices that each kind made."""
    earned, best = [each.profits.earned for each in plays], [each.profits.best for each in plays]
    axes, most = ("agents week home", np.array(best)) if live else ("week home", best[0])
    return {
        "profit": Variable("agents week home", earned, "$", "Fall in the bill, less wear"),
        "best_profit": Variable(axes, most, "$", "The most that hindsight allows"),
    }


def _savings(plays: Sequence[WeeklyScores]) -> Variables:
    saved = np.array([each.saving for each in plays])
    gross_mw, net_mw = (
        [each.peaks[key] for each in plays] for key in ("peak_rise_mw", "net_peak_rise_mw")
    )
    best = np.array([best_saving_in([scorer]) for scorer in plays[0].scorers], float)
    return {
        "saving": Variable("agents week", saved, "$", "Generation cost saved"),
        "best_saving": Variable("week", best, "$", "The most that could be saved"),
        "peak_rise": Variable("agents week", gross_mw, "MW", "Rise in the week's highest demand"),
        "net_peak_rise": Variable("agents week", net_mw, "MW", "The same, in net demand"),
    }
