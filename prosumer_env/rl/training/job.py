"""`train`: one policy for all prosumers, kept at its best."""

from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter

import numpy as np

from prosumer_agents.battery.policies.trained import TrainedPolicy
from prosumer_env.errors import InputError, require_extra, suggest
from prosumer_env.findings import Facts, Findings, Variable
from prosumer_env.jobs.result import Result, claim, result_of, store
from prosumer_env.progress import Progress, silent
from prosumer_env.results.checkpoint import deferred_interrupt
from prosumer_env.results.folder import POLICY_NAME, Folder, new_run_folder
from prosumer_env.rl.tasks.stage import Stage
from prosumer_env.rl.training.on_days import OnDays
from prosumer_env.rl.training.on_weeks import OnWeeks
from prosumer_env.saved_policies.file import policy_bytes
from prosumer_env.scenarios.loading import ScenarioLike

ALGORITHMS = ("ppo", "sac")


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

    If the scenario's horizon is `"run"`, it trains on `Home-v0`'s training weeks, picks by the
    validation weeks, and reports the test weeks' `profit_share`. Otherwise the learners take the
    equilibrium's prices. Ctrl-C stops early and still saves.

    Parameters
    ----------
    scenario
        A name, a path or a `Scenario`, of prosumers with batteries. Its `seed` seeds the training.
    algorithm
        `"ppo"` or `"sac"`.
    steps
        How many to train for, over all learners. The default suits the algorithm and the horizon.
    live
        Makes the learners all the prosumers of a market whose prices they move.
    tensorboard
        A folder for TensorBoard's logs. By default there are none.
    out
        The folder for the policy, the result and its report. The default is a new one in `runs/`.
    force
        Replaces the results that `out` holds.
    progress
        Is called with the task's name, the steps done and their number.

    Returns
    -------
    Result
        Its `policy` is the saved file's path.

    Examples
    --------
    A good policy takes the default `steps`.

    >>> import pathlib, tempfile
    >>> from prosumer_env import train
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pathlib.Path(train("ieee14", steps=1, out=folder).policy).name
    'policy.npz'
    """
    if algorithm not in ALGORITHMS:
        raise InputError(f"No algorithm is named '{algorithm}'. {suggest(algorithm, ALGORITHMS)}")
    if steps is not None and steps < 1:
        raise InputError(f"--steps is {steps}. Give 1 or more.")
    require_extra("rl", "train", "stable_baselines3", *(["tensorboard"] if tensorboard else []))
    stage = Stage(scenario)
    is_dated = stage.scenario.solver.horizon == "run"
    course = (
        OnWeeks(stage.scenario, algorithm, live) if is_dated else OnDays(stage, algorithm, live)
    )
    out = Path(out) if out else new_run_folder()
    with claim(out, stage.scenario.study, force=force) as folder:
        started = perf_counter()
        task, steps = f"training {algorithm}", steps or course.steps
        record, interrupted = _learn(course, task, steps, tensorboard, progress)
        assert record.best is not None
        best = float(np.fmax.reduce(record.shares))
        summary: Facts = {
            "algorithm": algorithm,
            "live": live,
            "profit_share": course.profit_share(record.best, "test"),
            "untrained_profit_share": None if np.isnan(record.shares[0]) else record.shares[0],
            "validation_profit_share": None if np.isnan(best) else best,
            "steps": record.steps[-1],
            "seconds": perf_counter() - started,
            "interrupted": interrupted,
            "policy": str((out / POLICY_NAME).absolute()),
        }
        variables = {
            "steps": Variable("steps", record.steps, "1", "Steps of training"),
            "learning_curve": Variable("steps", record.shares, "1", "Profit share"),
        }
        result = result_of(
            "train", stage.scenario, Findings(summary, variables) | course.findings()
        )
        store(result, folder, {POLICY_NAME: policy_bytes(record.best)})
    return result


def _learn(
    course: OnDays | OnWeeks,
    task: str,
    steps: int,
    tensorboard: Folder | None,
    progress: Progress,
) -> tuple[Record, bool]:
    from prosumer_env.rl.training.learners import learn, on_one_thread

    record = Record()

    def evaluate(done: int) -> None:
        policy = course.policy(model)
        record.add(done, policy, course.profit_share(policy, "validation"))

    def keep_going(done: int) -> bool:
        progress(task, min(done, steps), steps)
        if done >= record.steps[-1] + max(steps / course.evaluations, 10_000):
            evaluate(done)
            model.logger.record("eval/profit_share", record.shares[-1])
        return not interrupted.is_set()

    with on_one_thread():
        model = course.learner(str(tensorboard) if tensorboard else None)
        with deferred_interrupt() as interrupted:
            evaluate(0)
            learn(model, steps, keep_going)
            evaluate(model.num_timesteps)
    return record, interrupted.is_set()
