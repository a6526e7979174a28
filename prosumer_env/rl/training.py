"""`train`: one policy for all prosumers, kept at its best."""

from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.observation import FEATURES
from prosumer_agents.battery.trained import TrainedPolicy
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError, require_extra, suggest
from prosumer_env.findings import Facts, Findings, Variable
from prosumer_env.jobs import load_scenario
from prosumer_env.jobs.result import Result, claim, result_of, store
from prosumer_env.jobs.running import equilibrium_findings
from prosumer_env.progress import Progress, silent
from prosumer_env.results.checkpoint import deferred_interrupt
from prosumer_env.results.folder import POLICY_NAME, Folder, new_run_folder
from prosumer_env.rl.episode import Episode, Stage
from prosumer_env.rl.export import policy_of
from prosumer_env.scenarios.loading import ScenarioLike
from prosumer_env.studies.prosumers.policy_file import policy_bytes
from prosumer_env.studies.prosumers.scores import profits


class Budget(NamedTuple):
    steps: int
    learners: int


BUDGETS = {"ppo": Budget(1_200_000, 256), "sac": Budget(250_000, 56)}
_EVALUATIONS = 25
_DAYS = 10


@dataclass
class Arena:
    """Where the learners act: at the equilibrium's prices, or all together in the live market."""

    stage: Stage
    live: bool
    learners: int

    def start(self, seed: int) -> Episode:
        return (
            self.stage.market(seed) if self.live else self.stage.price_takers(seed, self.learners)
        )

    def profit_share(self, policy: TrainedPolicy, seed: int) -> float | None:
        """Over the last ten days of an episode, which starts from fresh charges."""
        episode = self.start(seed)
        while not episode.run.finished:
            episode.step(policy.actions(episode.observations(policy.features)))
        return profits(episode.run.populations, episode.run.prices[-DAY_HOURS * _DAYS :]).share

    def reward_scale(self) -> Array:
        """For each learner, what brings a good hour's arbitrage near 1."""
        scales = [
            4000 / view.battery.capacity_kwh / _price_deviation(view.past_prices)[view.bus]
            for view, _ in self.start(0).views()
        ]
        return np.concatenate(scales)


@dataclass
class Record:
    """The learning curve, and the best policy on it."""

    steps: list[int] = field(default_factory=list)
    shares: list[float] = field(default_factory=list)
    best: TrainedPolicy | None = None

    def add(self, steps: int, policy: TrainedPolicy, share: float | None) -> None:
        value = np.nan if share is None else share
        if self.best is None or not value < np.fmax.reduce(self.shares):
            self.best = policy
        self.steps.append(steps)
        self.shares.append(value)


def train(
    scenario: ScenarioLike = "ieee14",
    algorithm: str = "ppo",
    *,
    steps: int | None = None,
    live: bool = False,
    tensorboard: Folder | None = None,
    out: Folder | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> Result:
    """Train one policy with `"ppo"` or `"sac"`, and save the best that it reaches.

    The learners are price-takers at the equilibrium's prices. With `live`, they are all the
    prosumers of a market whose prices they move, and the equilibrium is never solved. The policy
    goes to `out`, or else to a new folder under `runs/`. Ctrl-C stops early and still saves.
    """
    if algorithm not in BUDGETS:
        raise InputError(f"No algorithm is named '{algorithm}'. {suggest(algorithm, BUDGETS)}")
    if steps is not None and steps < 1:
        raise InputError(f"--steps is {steps}. Give 1 or more.")
    require_extra("rl", "train", "stable_baselines3", *(["tensorboard"] if tensorboard else []))
    stage = Stage(scenario)
    arena = _arena(stage, live, BUDGETS[algorithm].learners)
    out = Path(out) if out else new_run_folder()
    with claim(out, stage.scenario.study, force=force) as folder:
        started = perf_counter()
        steps = steps or BUDGETS[algorithm].steps
        record, interrupted = _learn(arena, algorithm, steps, tensorboard, progress)
        assert record.best is not None
        summary: Facts = {
            "algorithm": algorithm,
            "live": live,
            "profit_share": arena.profit_share(record.best, _seed(arena, "test")),
            "untrained_profit_share": None if np.isnan(record.shares[0]) else record.shares[0],
            "steps": record.steps[-1],
            "seconds": perf_counter() - started,
            "interrupted": interrupted,
            "policy": str((out / POLICY_NAME).absolute()),
        }
        variables = {
            "steps": Variable("steps", record.steps, "1", "Steps of training"),
            "learning_curve": Variable("steps", record.shares, "1", "Profit share"),
        }
        if not live:
            study = arena.stage.study
            variables |= study.axes() | equilibrium_findings(study).variables
        result = result_of("train", stage.scenario, Findings(summary, variables))
        store(result, folder, {POLICY_NAME: policy_bytes(record.best)})
    return result


def _arena(stage: Stage, live: bool, learners: int) -> Arena:
    if not live:
        return Arena(Stage(load_scenario(stage.scenario, _short_run(_DAYS))), live, learners)
    batteries = sum(owners.count for owners in stage.study.model.owners)
    split = stage.scenario.split * min(1.0, learners / batteries)
    # The first two days let the prices in the observation become the learners' own.
    coarse = load_scenario(stage.scenario, _short_run(_DAYS + 2) | {"split": split})
    return Arena(Stage(coarse), live, learners)


def _short_run(days: int) -> dict[str, object]:
    return {"days": days, "scored_days": _DAYS, "grid.ac_check": []}


def _learn(
    arena: Arena, algorithm: str, steps: int, tensorboard: Folder | None, progress: Progress
) -> tuple[Record, bool]:
    from prosumer_env.rl import learners
    from prosumer_env.rl.vector import ProsumersVecEnv, VecShapedReward

    seed, record = _seed(arena, "training"), Record()
    env = VecShapedReward(ProsumersVecEnv(arena.start, seed), arena.reward_scale())
    log = str(tensorboard) if tensorboard else None
    model = getattr(learners, algorithm)(env, seed=seed, device="cpu", tensorboard_log=log)

    def evaluate(done: int) -> None:
        policy = policy_of(model, FEATURES)
        record.add(done, policy, arena.profit_share(policy, _seed(arena, "validation")))

    def keep_going(done: int) -> bool:
        progress(f"training {algorithm}", min(done, steps), steps)
        if done >= record.steps[-1] + max(steps / _EVALUATIONS, 10_000):
            evaluate(done)
            model.logger.record("eval/profit_share", record.shares[-1])
        return not interrupted.is_set()

    with deferred_interrupt() as interrupted:
        evaluate(0)
        learners.learn(model, steps, keep_going)
        evaluate(model.num_timesteps)
    return record, interrupted.is_set()


def _seed(arena: Arena, purpose: str) -> int:
    """Training, the choice of the best policy and its final score each meet days of their own."""
    return int(arena.stage.study.stream.child(purpose).at().integers(2**31))


def _price_deviation(prices: Array) -> Array:
    return np.maximum(prices.std(axis=0), 1e-3 * np.abs(prices).mean(axis=0) + 1e-9)
