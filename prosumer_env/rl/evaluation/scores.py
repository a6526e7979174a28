"""One kind of agent in every week of a split, and its scores."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.policies.trained import TrainedPolicy
from prosumer_agents.calendar import WEEK_DAYS, WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.errors import count_of
from prosumer_env.rl.batches.crowd import Groups
from prosumer_env.rl.batches.home import Homes
from prosumer_env.rl.evaluation.week_runs import WeekRun
from prosumer_env.rl.tasks.weekly import WeeklyTask
from prosumer_env.rl.tasks.weeks import hours_of, weeks_of
from prosumer_env.saved_policies.models import Reactive, Recurrent
from prosumer_env.studies.prosumers.agents import Kinds
from prosumer_env.studies.prosumers.findings.system import describe_peaks
from prosumer_env.studies.prosumers.scoring import (
    Holdings,
    Played,
    Profits,
    Scorer,
    best_saving_in,
    played_in,
    saving_share,
)

Report = Callable[[int, int], None]


class WeeklyScores(NamedTuple):
    """How one kind of agent did in each of some weeks."""

    scorers: Sequence[Scorer]
    profits: Profits
    """One battery's profits in dollars, as [week, home]."""
    saving: Array | None
    """What the batteries saved in each week, in dollars, or None if they took their prices."""
    peaks: Mapping[str, list[float]]
    """Each week's figures of `describe_peaks`, if the market was live."""
    unconverged_days: int

    def summary(self) -> dict[str, float | None]:
        """Sum the weeks up. In a live market, each group counts by its number of batteries."""
        profits = {
            "profit_share": self.profits.share,
            "daily_profit": self.profits.daily(self.profits.earned),
            "best_daily_profit": self.profits.daily(self.profits.best),
        }
        if self.saving is None:
            return profits
        return {
            "saving_share": saving_share(self.scorers, self.saving.sum()),
            "daily_saving": float(self.saving.mean() / WEEK_DAYS),
            **{key: float(np.mean(by_week)) for key, by_week in self.peaks.items()},
            **profits,
        }


def best_daily_saving(task: WeeklyTask, weeks: Sequence[int]) -> float | None:
    """Find the most that a live task's batteries could save on a mean day of these weeks."""
    most = best_saving_in([task.scorer(week) for week in weeks])
    return None if most is None else most / (WEEK_DAYS * len(weeks))


def play(
    task: WeeklyTask, split: str, kind: Kinds, report: Report = lambda *_: None
) -> WeeklyScores:
    """Play every week of a split with one kind of agent, and score each."""
    weeks, plays, unconverged = weeks_of(split, task.scenario.days), list[Played](), 0
    if isinstance(kind, Reactive) and kind.features is None:
        kind = Reactive(kind.function, tuple(task.bounds))
    if isinstance(kind, TrainedPolicy | Reactive) and set(kind.features or ()) <= set(task.bounds):
        plays += _all_at_once(task, split, kind)
    for week in weeks[len(plays) :]:
        run = WeekRun(task, week, kind).play()
        plays.append(played_in(run))
        unconverged += int(run.operator.unconverged[-WEEK_DAYS:].sum())
        report(len(plays), len(weeks))
    if unconverged:
        warnings.warn(f"The bids did not converge on {count_of(unconverged, 'day')}.", stacklevel=1)
    scorers = [task.scorer(week) for week in weeks]
    pairs = list(zip(scorers, plays, strict=True))
    profits = Profits(*np.stack([scorer.profits(played) for scorer, played in pairs], axis=1))
    profits.warn_if_beaten()
    if not task.is_live:
        return WeeklyScores(scorers, profits, None, {}, 0)
    saving = np.array([scorer.saving(played).sum() for scorer, played in pairs])
    peaks = [describe_peaks(s.window.market, played.storage_mw) for s, played in pairs]
    by_key = {key: [week[key] for week in peaks] for key in peaks[0]}
    return WeeklyScores(scorers, profits, saving, by_key, unconverged)


def _all_at_once(task: WeeklyTask, split: str, kind: TrainedPolicy | Reactive) -> Iterator[Played]:
    """Play a policy of observations in the environment itself, with the weeks side by side."""
    weeks = np.array(weeks_of(split, task.scenario.days))
    batch: Homes | Groups
    if task.is_live:
        batch = Groups(task, split, len(weeks), kind.action)
        batch.play(weeks, np.arange(batch.size))
    else:
        batch = Homes(task, split, len(weeks) * task.count, kind.action)
        slots = np.arange(batch.size)
        batch.play(slots % task.count, weeks.repeat(task.count), slots)
    columns = [list(task.bounds).index(name) for name in kind.features or ()]
    lmp = task.lmp[hours_of(weeks)].reshape(len(weeks), WEEK_HOURS, -1)
    observations, storage_mw = batch.observe(), np.zeros_like(lmp)
    if isinstance(kind, Recurrent):
        kind = kind.begun(len(observations))
    for hour in range(WEEK_HOURS):
        observations, _, _ = batch.step(kind.actions(observations.take(columns, axis=1)))
        if isinstance(batch, Groups):
            lmp[:, hour], storage_mw[:, hour] = batch.lmp, batch.storage_mw
    cuts = np.cumsum([owners.count for owners in task.owners])[:-1]
    for place, earned in enumerate(batch.earned.reshape(len(weeks), -1)):
        holdings = list(map(Holdings.of_episode, np.split(earned, cuts)))
        published = task.prices_in(hours_of(weeks[[place]]))[1]
        yield Played(lmp[place], published, storage_mw[place], holdings)
