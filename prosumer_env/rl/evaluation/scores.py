"""One kind of agent in every week of a split, and its scores."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import chain, repeat

import numpy as np

from prosumer_agents.calendar import WEEK_DAYS, WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.errors import count_of, warn
from prosumer_env.findings import Facts
from prosumer_env.rl.batches.crowd import Groups
from prosumer_env.rl.batches.home import Homes
from prosumer_env.rl.batches.mean_field import live_batch
from prosumer_env.rl.evaluation.week_runs import WeekRun
from prosumer_env.rl.tasks.weekly import WeeklyTask
from prosumer_env.rl.tasks.weeks import hours_of, weeks_of
from prosumer_env.saved_policies.models import Observer, observer_in
from prosumer_env.studies.prosumers.agents import Kinds
from prosumer_env.studies.prosumers.findings.system import describe_peaks
from prosumer_env.studies.prosumers.price_forecast import forecast_prices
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
_RESAMPLES = 10_000


class WeeklyScores:
    """Plays every week of a split with one kind of agent. Each score is found on first use.

    Only with `bracketed` does it find `exploitability_no_foresight`. That rests on the training
    week before each, so there is none when training weeks are scored.
    """

    def __init__(
        self,
        task: WeeklyTask,
        split: str,
        kind: Kinds,
        report: Report = lambda *_: None,
        *,
        bracketed: bool = False,
    ) -> None:
        weeks, self._task = np.array(weeks_of(split, task.scenario.days)), task
        self.scorers, self.unconverged_days = [task.scorer(week) for week in weeks.tolist()], 0
        bracketed = bracketed and task.is_live and split in ("validation", "test")
        self._plays, self._records = list[Played](), list[Array]()
        if observer := observer_in(kind, list(task.bounds)):
            self._plays += _all_at_once(task, weeks, observer)
            earlier = _all_at_once(task, weeks - 1, observer) if bracketed else ()
            for week, before, played in zip(weeks, earlier, self._plays, strict=False):
                published = task.published[hours_of([week - 1, week])]
                self._records.append(np.array([np.r_[before.lmp, played.lmp], published]))
        for week in weeks[len(self._plays) :].tolist():
            run = WeekRun(task, week, kind).play()
            self._plays.append(played_in(run))
            self._records += [run.price_record()[:, -2 * WEEK_HOURS :]] if bracketed else []
            self.unconverged_days += int(run.operator.unconverged[-WEEK_DAYS:].sum())
            report(len(self._plays), len(weeks))
        if days := self.unconverged_days:
            warn(f"The bids did not converge on {count_of(days, 'day')}.")

    @cached_property
    def profits(self) -> Profits:
        """One device's profits in dollars, as [week, home]."""
        forecasts = chain(forecast_prices(self._records, WEEK_HOURS), repeat(None))
        by_week = map(Scorer.profits, self.scorers, self._plays, forecasts)
        (profits := Profits(*np.stack(list(by_week), axis=1))).warn_if_beaten()
        return profits

    @cached_property
    def saving(self) -> Array:
        """What the devices of a live task saved in each week, in dollars."""
        return np.array([each.sum() for each in map(Scorer.saving, self.scorers, self._plays)])

    @cached_property
    def peaks(self) -> dict[str, list[float]]:
        """Each week's figures of `describe_peaks`, in a live task."""
        pairs = zip(self.scorers, self._plays, strict=True)
        peaks = [describe_peaks(s.window.market, played.storage_mw) for s, played in pairs]
        return {key: [week[key] for week in peaks] for key in peaks[0]}

    @property
    def saving_share(self) -> float | None:
        return saving_share(self.scorers, self.saving.sum())

    @property
    def profit_share(self) -> float | None:
        return self.profits.share

    def saving_facts(self, part: str = "") -> Facts:
        """Give the saving share and its interval, under the name of a `part` of the suite."""
        share, best = self.saving_share, [best_saving_in([each]) for each in self.scorers]
        interval = None if share is None else _interval(self.saving, np.array(best))
        return {f"{part}saving_share": share, f"{part}saving_share_interval": interval}

    def summary(self) -> Facts:
        """Sum the weeks up. In a live market, each agent counts by its number of devices."""
        profits, share = self.profits, self.profit_share
        by_week = (np.sum(each * profits.weight, axis=1) for each in (profits.earned, profits.best))
        facts: Facts = {
            "profit_share": share,
            "profit_share_interval": None if share is None else _interval(*by_week),
            "daily_profit": profits.daily(profits.earned),
            "best_daily_profit": profits.daily(profits.best),
        }
        if not self._task.is_live:
            return facts
        return {
            **self.saving_facts(),
            "daily_saving": float(self.saving.mean() / WEEK_DAYS),
            **{key: float(np.mean(by_week)) for key, by_week in self.peaks.items()},
            **facts,
            "exploitability": profits.exploitability,
            "exploitability_no_foresight": profits.exploitability_no_foresight,
            "unconverged_days": self.unconverged_days,
        }


def best_daily_saving(task: WeeklyTask, weeks: Sequence[int]) -> float | None:
    """Find the most that a live task's batteries could save on a mean day of these weeks."""
    most = best_saving_in([task.scorer(week) for week in weeks])
    return None if most is None else most / (WEEK_DAYS * len(weeks))


def _interval(own: Array, best: Array) -> list[float] | None:
    """Find the 95% interval of Σown/Σbest, by resampling the weeks. One week has none."""
    weeks = np.random.default_rng(0).integers(len(own), size=(_RESAMPLES, len(own)))
    weeks = weeks[best[weeks].sum(axis=1) > 0]
    shares = own[weeks].sum(axis=1) / best[weeks].sum(axis=1)
    return np.quantile(shares, [0.025, 0.975]).tolist() if len(own) > 1 else None


def _all_at_once(task: WeeklyTask, weeks: Array, observer: Observer) -> Iterator[Played]:
    """Play a policy of observations in the environment itself, with the weeks side by side."""
    batch: Homes | Groups
    if task.is_live:
        batch = live_batch(task, "all", len(weeks), observer.action)
        batch.play(weeks, np.arange(batch.size))
    else:
        batch = Homes(task, "all", len(weeks) * task.count, observer.action)
        slots = np.arange(batch.size)
        batch.play(slots % task.count, weeks.repeat(task.count), slots)
    lmp = task.lmp[hours_of(weeks)].reshape(len(weeks), WEEK_HOURS, -1)
    observations, storage_mw = batch.observe(), np.zeros_like(lmp)
    observer = observer.begun(len(observations))
    for hour in range(WEEK_HOURS):
        observations, _, _ = batch.step(observer.actions(observations))
        if isinstance(batch, Groups):
            lmp[:, hour], storage_mw[:, hour] = batch.lmp, batch.storage_mw
    money = np.array([batch.earned, getattr(batch, "shortfall", 0 * batch.earned)])
    for place, own in enumerate(np.split(money, len(weeks), axis=1)):
        owners = task.scorer(int(weeks[place])).window.owners
        parts = np.split(own, np.cumsum([each.count for each in owners])[:-1], axis=1)
        holdings = [Holdings.of_episode(*part) for part in parts]
        published = task.prices_in(hours_of(weeks[[place]]))[1]
        yield Played(lmp[place], published, storage_mw[place], holdings)
