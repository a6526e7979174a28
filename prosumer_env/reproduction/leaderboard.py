"""The learning benchmark's leaderboard. Finished runs are kept in the folder, and not run again."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

from prosumer_env.errors import ConvergenceError
from prosumer_env.jobs import load_scenario
from prosumer_env.progress import Progress
from prosumer_env.registration import HOMES_SCENARIO
from prosumer_env.report.tables import Table
from prosumer_env.reproduction.page import Page
from prosumer_env.results.files import write_together
from prosumer_env.results.folder import POLICY_NAME
from prosumer_env.rl.evaluation.job import evaluate
from prosumer_env.rl.tasks.stage import with_batteries
from prosumer_env.rl.training.job import ALGORITHMS, train
from prosumer_env.rl.training.on_weeks import STEPS
from prosumer_env.studies.prosumers.fields import KINDS, ProsumerScenario
from prosumer_env.studies.prosumers.study import ProsumerStudy
from prosumer_env.sweeps.statistics import mean_and_half_width
from prosumer_env.version import __version__

TARIFFS = ("wholesale", "dynamic", "time-of-use")


class Plan(NamedTuple):
    """How much the leaderboard runs."""

    seeds: int
    steps: Mapping[str, int]
    changes: Mapping[str, object]
    """To the scenario."""
    live: Mapping[str, object]
    """Further changes for the live market, which has one agent for each home at each bus."""


_COARSE = {"solver.charge_points": 101}
FULL = Plan(5, STEPS, _COARSE, {"start": "2020-03-18", "days": 105, "scored_days": 91})
QUICK = Plan(
    2,
    {"ppo": 1, "sac": 1},
    _COARSE
    | {"days": 70, "population.homes.buses": [2], "population.homes.homes.columns": ["home1"]},
    {"days": 3, "scored_days": 2},
)


@dataclass
class _Column:
    """The runs under one tariff."""

    tariff: str
    plan: Plan
    folder: Path
    progress: Progress

    def profit_share(self, agent: str, seed: int | None) -> float:
        scenario = self._scenario({"seed": seed or 0})
        if seed is None:
            job = partial(evaluate, agent, scenario, progress=self.progress)
        else:
            job = partial(
                train,
                scenario,
                agent,
                steps=self.plan.steps[agent],
                out=self._folder_of(agent, seed),
                force=True,
                progress=self.progress,
            )
        return self._kept(agent, seed, "profit_share", scenario, lambda: job().profit_share)

    def saving_share(self, agent: str, seed: int | None) -> float:
        """As `compare` finds it, without the scores that the table does not show."""

        def run_live() -> float:
            policy = self._folder_of(agent, seed) / POLICY_NAME
            run, best = (
                self.live.simulation(agent if seed is None else policy),
                self.live.best_cycle,
            )
            run.run(lambda: self.progress(f"{agent}, {self.tariff}", run.time, len(run.prices)))
            if best.saving is None:
                raise ConvergenceError("The search for the best saving did not converge.")
            return float(best.saving_of(run).sum() / best.saving.sum())

        return self._kept(agent, seed, "saving_share", self.live.scenario, run_live)

    @cached_property
    def live(self) -> ProsumerStudy:
        return ProsumerStudy(self._scenario({**self.plan.live, "split": 1e-6}), self.progress)

    def _scenario(self, changes: Mapping[str, object]) -> ProsumerScenario:
        own = {"population.homes.tariff": self.tariff, **self.plan.changes, **changes}
        return with_batteries(load_scenario(HOMES_SCENARIO, own))

    def _folder_of(self, agent: str, seed: int | None) -> Path:
        return self.folder / self.tariff / (agent if seed is None else f"{agent}-{seed}")

    def _kept(
        self,
        agent: str,
        seed: int | None,
        name: str,
        scenario: ProsumerScenario,
        find: Callable[[], float],
    ) -> float:
        """A score from the folder, if it was found for the same settings."""
        path = self._folder_of(agent, seed) / f"{name}.json"
        settings = [__version__, scenario.fingerprint(), self.plan.steps.get(agent)]
        with suppress(OSError, ValueError, KeyError, TypeError):
            if (kept := json.loads(path.read_bytes()))["settings"] == settings:
                return float(kept[name])
        score = find()
        path.parent.mkdir(parents=True, exist_ok=True)
        write_together({path: json.dumps({"settings": settings, name: score}).encode()})
        return score


def reproduce(folder: Path, quick: bool, progress: Progress) -> Page:
    plan = QUICK if quick else FULL
    columns = [_Column(tariff, plan, folder, progress) for tariff in TARIFFS]
    rows = []
    for agent in (*ALGORITHMS, *KINDS):
        seeds = range(plan.seeds) if agent in ALGORITHMS else [None]
        cells = [
            _cell([score(agent, seed) for seed in seeds])
            for column in columns
            for score in (column.profit_share, column.saving_share)
        ]
        rows.append([_name(agent, plan), *cells])
    rows.sort(key=lambda row: -sum(float(cell.split()[0]) for cell in row[1::2]))
    header = ["Agent", *(f"{name}: {share}" for name in TARIFFS for share in ("profit", "saving"))]
    live = columns[0].live.scenario
    answer = (
        f"Profit shares are over the test weeks. Saving shares are over the last "
        f"{live.scored_days} days of a live run of {live.days} from {live.calendar.start}, with "
        "one agent for each home at each bus. Those days include training weeks. Learners show the "
        f"mean of seeds 0 to {plan.seeds - 1} and its 95% confidence interval. The other rows are "
        "one run each, with seed 0."
    )
    return Page("The learning benchmark", answer, [Table("Leaderboard", header, rows)])


def _name(agent: str, plan: Plan) -> str:
    if agent in ALGORITHMS:
        return f"{agent.upper()}, {plan.steps[agent]:,} steps"
    return agent + " (knows the future)" * (agent == "value-iteration")


def _cell(scores: list[float]) -> str:
    mean, half_width = mean_and_half_width(scores)
    return f"{mean:z.3f}" + ("" if half_width is None else f" ± {half_width:.3f}")
