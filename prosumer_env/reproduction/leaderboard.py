"""The benchmarks' leaderboards. Finished runs are kept in the folder, and not run again."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from prosumer_agents.battery.observing.observation import CROWD, HOME, MEAN_FIELD
from prosumer_env.findings import Summary
from prosumer_env.jobs import Result, load_scenario
from prosumer_env.progress import Progress
from prosumer_env.registration import HOMES_SCENARIO, SCENARIOS
from prosumer_env.report.tables import TextTable
from prosumer_env.reproduction.page import Page
from prosumer_env.results.files import write_together
from prosumer_env.results.folder import POLICY_NAME
from prosumer_env.rl.evaluation.job import evaluate
from prosumer_env.rl.training.job import train
from prosumer_env.rl.training.on_weeks import LIVE_STEPS, MEAN_FIELD_STEPS, STEPS, WIDTHS
from prosumer_env.scenarios.fields import Scenario
from prosumer_env.studies.prosumers.fields import KINDS
from prosumer_env.sweeps.statistics import mean_and_half_width
from prosumer_env.version import __version__

_MOST_SEEDS = {CROWD: 5, MEAN_FIELD: 3}
TARIFFS = ("wholesale", "dynamic", "time-of-use")
_LIVE_SCORES = {
    "profit_share": ("Profit share", 3),
    "net_peak_rise_mw": ("Net peak rise (MW)", 0),
    "peak_rise_mw": ("Gross peak rise (MW)", 0),
    "largest_ramp_mw": ("Largest ramp (MW)", 0),
}
"""The scores that follow the saving share on `Crowd-v0`, each with its heading and its decimals."""
_MEAN_FIELD_SCORES = {
    "saving_share": "Saving share",
    "large_fleet_saving_share": "With three times the fleet",
    "congested_saving_share": "With lines of 400 MW",
    "exploitability_no_foresight": "Exploitability, at least",
    "exploitability": "At most",
}
_A_THIRD = {"population.homes.agents": 6000}


class Entrant(NamedTuple):
    """A row of a leaderboard: a built-in kind of agent, or an algorithm that trains for `steps`."""

    name: str
    steps: int | None = None
    task: str = HOME
    """The environment in which it trains."""

    def label(self, in_crowd: bool) -> str:
        if self.steps is None:
            return self.name + " (knows the future)" * (self.name == "value-iteration")
        where = (" trained live" if self.task != HOME else " trained as a price-taker") * in_crowd
        name = self.name.capitalize() if self.name in WIDTHS else self.name.upper()
        return f"{name}{where}, {self.steps:,} steps"


_BUILT_IN = [Entrant(kind) for kind in KINDS if kind != "timer"]
HOME_ENTRANTS = [*(Entrant(name, steps) for name, steps in STEPS.items()), *_BUILT_IN]
MEAN_FIELD_ENTRANTS = [
    *(Entrant(name, MEAN_FIELD_STEPS[name], MEAN_FIELD) for name in ("ppo", *WIDTHS)),
    *map(Entrant, ("bidding", "day-ahead", "belief", "timer")),
]
CROWD_ENTRANTS = [
    *(Entrant(name, steps, CROWD) for name, steps in LIVE_STEPS.items()),
    Entrant("ppo", STEPS["ppo"]),
    *(each for each in _BUILT_IN if each.name not in ("idle", "self-consumption")),
]


@dataclass(frozen=True)
class Board:
    """Trains and scores the entrants, keeps each run in `folder`, and tabulates the scores."""

    folder: Path
    quick: bool
    progress: Progress

    @property
    def seeds(self) -> int:
        return 2 if self.quick else 5

    def home_table(self, entrants: Sequence[Entrant]) -> TextTable:
        """Tabulate each entrant's profit share on `Home-v0` under each tariff, best first."""
        rows = [
            [each.label(False), *(self._home_cell(each, tariff) for tariff in TARIFFS)]
            for each in entrants
        ]
        rows.sort(key=lambda row: -sum(map(_mean_in, row[1:])))
        return TextTable("Home-v0", ["Home-v0: profit share", *TARIFFS], rows)

    def crowd_table(self, entrants: Sequence[Entrant]) -> TextTable:
        """Tabulate each entrant's scores on `Crowd-v0`, best saving share first."""
        # All rows of one size run together, since they share its best saving.
        whole = [self._live_scores(each, CROWD) for each in entrants]
        third = [self._live_scores(each, CROWD, _A_THIRD) for each in entrants]
        rows = [
            [
                each.label(True),
                _over_weeks(runs, "saving_share"),
                *(_cell(runs, key, decimals) for key, (_, decimals) in _LIVE_SCORES.items()),
                _cell(fewer, "saving_share"),
            ]
            for each, runs, fewer in zip(entrants, whole, third, strict=True)
        ]
        rows.sort(key=lambda row: -_mean_in(row[1]))
        scores = "Saving share", *(heading for heading, _ in _LIVE_SCORES.values())
        return TextTable(CROWD, [CROWD, *scores, "Saving share, at a third"], rows)

    def mean_field_table(self, entrants: Sequence[Entrant]) -> TextTable:
        """Tabulate each entrant's scores on `MeanField-v0`, best saving share first."""
        rows = [
            [each.label(False), *(_over_weeks(runs, key) for key in _MEAN_FIELD_SCORES)]
            for each in entrants
            for runs in [self._live_scores(each, MEAN_FIELD)]
        ]
        rows.sort(key=lambda row: -_mean_in(row[1]))
        return TextTable(MEAN_FIELD, [MEAN_FIELD, *_MEAN_FIELD_SCORES.values()], rows)

    def _home_cell(self, entrant: Entrant, tariff: str) -> str:
        own: dict[str, object] = {"population.homes.tariff": tariff}
        if self.quick:
            own |= {"population.homes.buses": [2], "population.homes.homes.columns": ["home1"]}
        scenario = self._scenario(HOMES_SCENARIO, own)
        if entrant.steps is None:
            path = self.folder / tariff / entrant.name / "scores.json"
            runs = [self._scores(path, entrant, entrant.name, scenario, HOME)]
        else:
            runs = [self._trained(tariff, entrant, scenario, seed)[1] for seed in range(self.seeds)]
        return _cell(runs, "profit_share")

    def _live_scores(
        self, entrant: Entrant, task: str, changes: Mapping[str, object] | None = None
    ) -> list[Summary]:
        """Score an entrant in a live task with `changes`: once, or for each seed of a learner.

        Learners train on the unchanged scenario, whatever the `changes`.
        """
        scenario = self._scenario(SCENARIOS[task], {})
        name = "third.json" if changes else "scores.json"
        changed, seeds = load_scenario(scenario, changes), range(min(self.seeds, _MOST_SEEDS[task]))
        if entrant.steps is None:
            path = self.folder / task / entrant.name / name
            return [self._scores(path, entrant, entrant.name, changed, task)]
        folders = [self._trained(task, entrant, scenario, seed)[0] for seed in seeds]
        return [self._scores(f / name, entrant, f / POLICY_NAME, changed, task) for f in folders]

    def _scenario(self, name: str, changes: Mapping[str, object]) -> Scenario:
        fewer = {"days": 70} if self.quick else {}
        return load_scenario(name, {"solver.charge_points": 101, **fewer, **changes})

    def _trained(
        self, column: str, entrant: Entrant, scenario: Scenario, seed: int
    ) -> tuple[Path, Summary]:
        folder = self.folder / column / f"{entrant.name}{'-live' * (entrant.task != HOME)}-{seed}"
        seeded, steps = load_scenario(scenario, {"seed": seed}), 1 if self.quick else entrant.steps
        job = partial(train, seeded, entrant.name, steps=steps, task=entrant.task, out=folder)
        run = partial(job, force=True, progress=self.progress)
        return folder, _cached_scores(folder / "training.json", entrant, seeded, run)

    def _scores(
        self, path: Path, entrant: Entrant, agent: str | Path, scenario: Scenario, task: str
    ) -> Summary:
        run = partial(evaluate, agent, scenario, task=task, progress=self.progress)
        return _cached_scores(path, entrant, scenario, run)


def reproduce(folder: Path, quick: bool, progress: Progress) -> Page:
    """Build the page of the leaderboards, running whatever `folder` does not yet hold."""
    board = Board(folder, quick, progress)
    answer = (
        f"All scores are over the test weeks. A learner's is the mean of {board.seeds} seeds, and "
        f"of at most {_MOST_SEEDS[MEAN_FIELD]} in {MEAN_FIELD}. "
        "A ± is that mean's 95% confidence interval, which covers the luck of training. A range in "
        "brackets is the 95% interval over the choice of weeks."
    )
    live = board.mean_field_table(MEAN_FIELD_ENTRANTS), board.crowd_table(CROWD_ENTRANTS)
    return Page("The learning benchmarks", answer, [*live, board.home_table(HOME_ENTRANTS)])


def _cached_scores(
    path: Path, entrant: Entrant, scenario: Scenario, run: Callable[[], Result]
) -> Summary:
    """Read scores from `path` if they are for the same settings, or else `run` and save them."""
    settings = [__version__, scenario.fingerprint(), entrant.steps]
    with suppress(OSError, ValueError, KeyError, TypeError):
        if (kept := json.loads(path.read_bytes()))["settings"] == settings:
            return dict(kept["scores"])
    summary = run().summary
    scores = {key: summary[key] for key in summary if key != "results"}
    path.parent.mkdir(parents=True, exist_ok=True)
    write_together({path: json.dumps({"settings": settings, "scores": scores}).encode()})
    return scores


def _cell(runs: Sequence[Summary], key: str, decimals: int = 3) -> str:
    mean, half_width = mean_and_half_width([run[key] for run in runs])
    return f"{mean:z.{decimals}f}" + ("" if half_width is None else f" ± {half_width:.{decimals}f}")


def _over_weeks(runs: Sequence[Summary], key: str) -> str:
    """Give a score's mean over seeds, and the mean of its intervals over weeks."""
    if runs[0][key] is None:
        return "–"
    ends = zip(*(run.get(f"{key}_interval") or () for run in runs), strict=True)
    span = " to ".join(f"{fmean(end):z.2f}" for end in ends)
    return _cell(runs, key) + f" ({span})" * bool(span)


def _mean_in(cell: str) -> float:
    return float(cell.split()[0])
