"""The benchmarks' leaderboards. Finished runs are kept in the folder, and not run again."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from prosumer_env.jobs import Result, load_scenario
from prosumer_env.progress import Progress
from prosumer_env.registration import CROWD_SCENARIO, HOMES_SCENARIO
from prosumer_env.report.tables import TextTable
from prosumer_env.reproduction.page import Page
from prosumer_env.results.files import write_together
from prosumer_env.results.folder import POLICY_NAME
from prosumer_env.rl.evaluation.job import evaluate
from prosumer_env.rl.training.job import ALGORITHMS, train
from prosumer_env.rl.training.on_weeks import LIVE_STEPS, STEPS
from prosumer_env.scenarios.fields import Scenario
from prosumer_env.studies.prosumers.fields import KINDS
from prosumer_env.sweeps.statistics import mean_and_half_width
from prosumer_env.version import __version__

TARIFFS = ("wholesale", "dynamic", "time-of-use")
_LIVE_SCORES = {
    "saving_share": ("Saving share", 3),
    "profit_share": ("Profit share", 3),
    "net_peak_rise_mw": ("Net peak rise (MW)", 0),
    "peak_rise_mw": ("Gross peak rise (MW)", 0),
    "largest_ramp_mw": ("Largest ramp (MW)", 0),
}
"""The scores that are kept from a run, each with its heading and the number of decimals to show."""
_A_THIRD = {"population.homes.agents": 6000}


class Entrant(NamedTuple):
    """A row of a leaderboard: a built-in kind of agent, or an algorithm that trains for `steps`."""

    name: str
    steps: int | None = None
    live: bool = False

    def label(self, in_crowd: bool) -> str:
        if self.steps is None:
            return self.name + " (knows the future)" * (self.name == "value-iteration")
        where = (" trained live" if self.live else " trained as a price-taker") * in_crowd
        return f"{self.name.upper()}{where}, {self.steps:,} steps"


_BUILT_IN = [Entrant(kind) for kind in KINDS]
HOME_ENTRANTS = [*(Entrant(name, STEPS[name]) for name in ALGORITHMS), *_BUILT_IN]
CROWD_ENTRANTS = [
    *(Entrant(name, LIVE_STEPS[name], live=True) for name in ALGORITHMS),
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
        whole = [self._live_scores(each, "scores", {}) for each in entrants]
        third = [self._live_scores(each, "third", _A_THIRD) for each in entrants]
        rows = [
            [
                each.label(True),
                *(_cell(runs, key, decimals) for key, (_, decimals) in _LIVE_SCORES.items()),
                _cell(fewer, "saving_share"),
            ]
            for each, runs, fewer in zip(entrants, whole, third, strict=True)
        ]
        rows.sort(key=lambda row: -_mean_in(row[1]))
        scores = *(heading for heading, _ in _LIVE_SCORES.values()), "Saving share, at a third"
        return TextTable("Crowd-v0", ["Crowd-v0", *scores], rows)

    def _home_cell(self, entrant: Entrant, tariff: str) -> str:
        own: dict[str, object] = {"population.homes.tariff": tariff}
        if self.quick:
            own |= {"population.homes.buses": [2], "population.homes.homes.columns": ["home1"]}
        scenario = self._scenario(HOMES_SCENARIO, own)
        if entrant.steps is None:
            path = self.folder / tariff / entrant.name / "scores.json"
            runs = [self._scores(path, entrant, entrant.name, scenario, live=False)]
        else:
            runs = [self._trained(tariff, entrant, scenario, seed)[1] for seed in range(self.seeds)]
        return _cell(runs, "profit_share")

    def _live_scores(
        self, entrant: Entrant, name: str, changes: Mapping[str, object]
    ) -> list[dict[str, float]]:
        """Score an entrant on `Crowd-v0` with `changes`: once, or for each seed of a learner.

        Learners train on the unchanged scenario, whatever the `changes`.
        """
        scenario = self._scenario(CROWD_SCENARIO, {})
        changed = load_scenario(scenario, changes)
        if entrant.steps is None:
            path = self.folder / "crowd" / entrant.name / f"{name}.json"
            return [self._scores(path, entrant, entrant.name, changed, live=True)]
        folders = [self._trained("crowd", entrant, scenario, seed)[0] for seed in range(self.seeds)]
        return [
            self._scores(each / f"{name}.json", entrant, each / POLICY_NAME, changed, live=True)
            for each in folders
        ]

    def _scenario(self, name: str, changes: Mapping[str, object]) -> Scenario:
        fewer = {"days": 70} if self.quick else {}
        return load_scenario(name, {"solver.charge_points": 101, **fewer, **changes})

    def _trained(
        self, column: str, entrant: Entrant, scenario: Scenario, seed: int
    ) -> tuple[Path, dict[str, float]]:
        folder = self.folder / column / f"{entrant.name}{'-live' * entrant.live}-{seed}"
        seeded, steps = load_scenario(scenario, {"seed": seed}), 1 if self.quick else entrant.steps
        job = partial(train, seeded, entrant.name, steps=steps, live=entrant.live, out=folder)
        run = partial(job, force=True, progress=self.progress)
        return folder, _cached_scores(folder / "training.json", entrant, seeded, run)

    def _scores(
        self, path: Path, entrant: Entrant, agent: str | Path, scenario: Scenario, *, live: bool
    ) -> dict[str, float]:
        run = partial(evaluate, agent, scenario, live=live, progress=self.progress)
        return _cached_scores(path, entrant, scenario, run)


def reproduce(folder: Path, quick: bool, progress: Progress) -> Page:
    """Build the page of both leaderboards, running whatever `folder` does not yet hold."""
    board = Board(folder, quick, progress)
    answer = (
        "All scores are over the test weeks. Learners show the mean of seeds 0 to "
        f"{board.seeds - 1} and its 95% confidence interval, which covers the luck of training "
        "and not the choice of weeks. The other rows are one run each, with seed 0."
    )
    tables = board.crowd_table(CROWD_ENTRANTS), board.home_table(HOME_ENTRANTS)
    return Page("The learning benchmarks", answer, [*tables])


def _cached_scores(
    path: Path, entrant: Entrant, scenario: Scenario, run: Callable[[], Result]
) -> dict[str, float]:
    """Read scores from `path` if they are for the same settings, or else `run` and save them."""
    settings = [__version__, scenario.fingerprint(), entrant.steps]
    with suppress(OSError, ValueError, KeyError, TypeError):
        if (kept := json.loads(path.read_bytes()))["settings"] == settings:
            return dict(kept["scores"])
    summary = run().summary
    scores = {key: summary[key] for key in _LIVE_SCORES if key in summary}
    path.parent.mkdir(parents=True, exist_ok=True)
    write_together({path: json.dumps({"settings": settings, "scores": scores}).encode()})
    return scores


def _cell(runs: Sequence[Mapping[str, float]], key: str, decimals: int = 3) -> str:
    mean, half_width = mean_and_half_width([run[key] for run in runs])
    return f"{mean:z.{decimals}f}" + ("" if half_width is None else f" ± {half_width:.{decimals}f}")


def _mean_in(cell: str) -> float:
    return float(cell.split()[0])
