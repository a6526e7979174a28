"""One kind of agent in every week of a split, and its scores."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.policies.trained import TrainedPolicy
from prosumer_agents.battery.price_takers import PROFIT
from prosumer_agents.calendar import WEEK_DAYS, WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.errors import count_of
from prosumer_env.rl.batches.crowd import Groups
from prosumer_env.rl.batches.home import Homes
from prosumer_env.rl.evaluation.week_runs import WeekRun, profits_of
from prosumer_env.rl.tasks.crowd import CrowdTask
from prosumer_env.rl.tasks.homes import HomeTask
from prosumer_env.rl.tasks.weeks import HISTORY_HOURS, hours_of, weeks_of
from prosumer_env.saved_policies.models import Reactive
from prosumer_env.studies.prosumers.agents import Kind
from prosumer_env.studies.prosumers.findings.scores import peak_rise_mw

Report = Callable[[int, int], None]
_NOTHING_TO_EARN = 1e-9
"""Dollars for a home in a day."""


class Played(NamedTuple):
    """In dollars. Profits are one battery's, as [week, home]. The rest is for a live market."""

    profit: Array
    best_profit: Array
    saving: Array
    """By week."""
    peak_rise_mw: Array
    unconverged_days: int = 0


def play(task: HomeTask, split: str, kind: Kind | None, report: Report = lambda *_: None) -> Played:
    weeks = weeks_of(split, task.scenario.days)
    if isinstance(kind, Reactive) and kind.features is None:
        kind = Reactive(kind.function, tuple(task.bounds))
    if isinstance(kind, TrainedPolicy | Reactive) and set(kind.features or ()) <= set(task.bounds):
        return _all_at_once(task, split, kind)
    runs = []
    for week in weeks:
        runs.append(WeekRun(task, week, kind).play())
        report(len(runs), len(weeks))
    profit = np.array([profits_of(run) for run in runs])
    if not isinstance(task, CrowdTask):
        return Played(profit, task.best_profits_in(weeks), np.zeros(0), np.zeros(0))
    operators = [task.model.day_ahead_of(run) for run in runs]
    storage_mw = np.concatenate([run.total_demand_mw()[HISTORY_HOURS:] for run in runs])
    published = None
    if task.pays_published:
        published = np.concatenate([each.all_published()[HISTORY_HOURS:] for each in operators])
    if unconverged := sum(int(each.unconverged[-WEEK_DAYS:].sum()) for each in operators):
        warnings.warn(f"The bids did not converge on {count_of(unconverged, 'day')}.", stacklevel=1)
    return _in_the_market(task, weeks, profit, storage_mw, published, unconverged)


def scores_of(task: HomeTask, split: str, played: Played) -> dict[str, float | None]:
    """In a live market, each group counts by its number of batteries."""
    weights = task.sizes if isinstance(task, CrowdTask) else None
    earned, best = (
        float(np.average(each.mean(axis=0), weights=weights)) / WEEK_DAYS for each in played[:2]
    )
    profits = {
        "profit_share": earned / best if best > _NOTHING_TO_EARN else None,
        "daily_profit": earned,
        "best_daily_profit": best,
    }
    if not isinstance(task, CrowdTask):
        return profits
    saved = float(played.saving.mean() / WEEK_DAYS)
    return {
        "saving_share": task.saving_share(weeks_of(split, task.scenario.days), saved),
        "daily_saving": saved,
        "peak_rise_mw": float(played.peak_rise_mw.mean()),
        **profits,
    }


def _all_at_once(task: HomeTask, split: str, kind: TrainedPolicy | Reactive) -> Played:
    """A policy with no memory plays in the environment itself."""
    weeks = weeks_of(split, task.scenario.days)
    batch: Homes | Groups
    if isinstance(task, CrowdTask):
        batch = Groups(task, split, len(weeks), kind.action)
        batch.play(np.array(weeks), np.arange(batch.size))
    else:
        batch = Homes(task, split, len(weeks) * task.count, kind.action)
        batch.play(task.episodes(weeks), np.arange(batch.size))
    columns = [list(task.bounds).index(name) for name in kind.features or ()]
    observations, earned, storage_mw = batch.observe(), np.zeros(len(weeks) * task.count), []
    for _ in range(WEEK_HOURS):
        observations, paid, _ = batch.step(kind.actions(observations.take(columns, axis=1)))
        earned += paid[PROFIT]
        if isinstance(batch, Groups):
            storage_mw.append(batch.storage_mw)
    profit = earned.reshape(len(weeks), -1)
    if not isinstance(task, CrowdTask):
        return Played(profit, task.best_profits_in(weeks), np.zeros(0), np.zeros(0))
    by_hour = np.concatenate(np.swapaxes(storage_mw, 0, 1))
    return _in_the_market(task, weeks, profit / task.sizes, by_hour)


def _in_the_market(
    task: CrowdTask,
    weeks: Sequence[int],
    profit: Array,
    storage_mw: Array,
    published: Array | None = None,
    unconverged_days: int = 0,
) -> Played:
    """From the batteries' draw through the weeks, as [hour, bus]."""
    hours, shape = hours_of(weeks), (len(weeks), -1)
    lmp, saving = task.clear(hours, storage_mw)
    best = task.best_profits(task.episodes(weeks), task.rates_with(hours, lmp, published))
    drawn_mw = storage_mw.sum(axis=1).reshape(shape)
    load_mw = task.whole_run.conditions.load_mw[hours].sum(axis=1).reshape(shape) + drawn_mw
    rises_mw = np.array(list(map(peak_rise_mw, load_mw, drawn_mw)))
    savings = saving.reshape(shape).sum(axis=1)
    return Played(profit, best.reshape(shape), savings, rises_mw, unconverged_days)
