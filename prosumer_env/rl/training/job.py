"""The job `train`, which trains one policy for all prosumers and saves its best version."""

import warnings
from pathlib import Path
from time import perf_counter

import numpy as np

from prosumer_agents.battery.observing.observation import HOME
from prosumer_agents.battery.policies.trained import TrainedPolicy
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError, require_extra, suggest
from prosumer_env.findings import Facts, Findings, Variable
from prosumer_env.jobs.result import Result, claim, result_of, store
from prosumer_env.progress import Progress, silent
from prosumer_env.registration import SCENARIOS
from prosumer_env.results.checkpoint import deferred_interrupt
from prosumer_env.results.folder import POLICY_NAME, Folder, new_run_folder
from prosumer_env.rl.tasks.mean_field import task_named
from prosumer_env.rl.tasks.runs import DEFAULT_SCENARIO, RunTask, with_devices
from prosumer_env.rl.training.on_days import OnDays
from prosumer_env.rl.training.on_weeks import WIDTHS, OnWeeks
from prosumer_env.saved_policies.file import policy_bytes
from prosumer_env.scenarios.loading import ScenarioLike

ALGORITHMS = ("ppo", "sac", *WIDTHS)
_NO_GAIN = (
    "No trained policy beat the untrained one in validation, so the untrained one is saved. "
    "Train for more steps."
)


class LearningCurve:
    """The policies that were validated during training, with their steps and their scores.

    `goal` names the score by which the best is picked, such as "profit_share".
    """

    def __init__(self, goal: str) -> None:
        self.goal, self.steps, self.policies = goal, list[int](), list[TrainedPolicy]()
        self.shares: list[dict[str, float | None]] = []

    def add(self, steps: int, policy: TrainedPolicy, shares: dict[str, float | None]) -> None:
        self.steps.append(steps)
        self.policies.append(policy)
        self.shares.append(shares)

    def curve(self, key: str) -> Array:
        """Return the score `key` of each policy, with NaN where it has none."""
        return np.array([each[key] for each in self.shares], float)

    @property
    def best(self) -> int:
        """The index of the best policy. Ties go to the first, so it is 0 if nothing was gained."""
        return int(np.nan_to_num(self.curve(self.goal), nan=-np.inf).argmax())


def train(
    scenario: ScenarioLike | None = None,
    algorithm: str = "ppo",
    *,
    steps: int | None = None,
    live: bool = False,
    task: str | None = None,
    tensorboard: Folder | None = None,
    out: Folder | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> Result:
    """Train one policy for all devices, and save the best that it reaches.

    If the scenario's horizon is `"run"`, it trains on `Home-v0`'s training weeks, picks by the
    validation weeks, and reports the test weeks' `profit_share`. Otherwise the learners take the
    equilibrium's prices. Ctrl-C stops early and still saves.

    Parameters
    ----------
    scenario
        A name, a path or a `Scenario`, of prosumers with batteries. Its `seed` seeds the training.
        The default is the `task`'s own, or else `ieee14`.
    algorithm
        `"ppo"` or `"sac"`. In a live task it may be `"gradient"`, which follows the gradient that
        the LMPs give, or `"linear"`, which does that with no hidden layer.
    steps
        How many to train for, over all learners. The default suits the algorithm and the horizon.
    live
        Makes the learners all the prosumers of a market whose prices they move. With the horizon
        `"run"` that is `Crowd-v0`, and the policy is picked by its `saving_share`.
    task
        `"Home-v0"`, `"Crowd-v0"` or `"MeanField-v0"`, on whose weeks to train at any horizon.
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
    ...     pathlib.Path(train("ieee14", steps=20_000, out=folder).policy).name
    'policy.npz'
    """
    if algorithm not in ALGORITHMS:
        raise InputError(f"No algorithm is named '{algorithm}'. {suggest(algorithm, ALGORITHMS)}")
    if steps is not None and steps < 1:
        raise InputError(f"--steps is {steps}. Give 1 or more.")
    require_extra("rl", "train", "stable_baselines3", *(["tensorboard"] if tensorboard else []))
    live = (name := task_named(task, live)) != HOME
    if algorithm in WIDTHS and not live:
        raise InputError(
            f"'{algorithm}' learns from a live market's prices. Add --live or --task MeanField-v0."
        )
    loaded = with_devices(scenario or (SCENARIOS[name] if task else DEFAULT_SCENARIO))
    by_weeks = task or algorithm in WIDTHS or loaded.solver.horizon == "run"
    setup = (
        OnWeeks(loaded, algorithm, name) if by_weeks else OnDays(RunTask(loaded), algorithm, live)
    )
    out = Path(out) if out else new_run_folder()
    with claim(out, loaded.study, force=force) as folder:
        started = perf_counter()
        label, steps = f"training {algorithm}", steps or setup.steps
        record, interrupted = _learn(setup, label, steps, tensorboard, progress)
        policy, picked = record.policies[record.best], record.shares[record.best]
        summary: Facts = {
            "algorithm": algorithm,
            "live": live,
            **({"task": name} if by_weeks else {}),
            **setup.shares(policy, "test"),
            **{f"untrained_{k}": v for k, v in setup.shares(record.policies[0], "test").items()},
            **{f"validation_{key}": share for key, share in picked.items()},
            "steps": record.steps[-1],
            "picked_at_step": record.steps[record.best],
            "seconds": perf_counter() - started,
            "interrupted": interrupted,
            "policy": str((out / POLICY_NAME).absolute()),
        }
        if not record.best and picked[setup.goal] is not None:
            warnings.warn(_NO_GAIN, stacklevel=2)
        variables = {
            "steps": Variable("steps", record.steps, "1", "Steps of training"),
            "learning_curve": Variable("steps", record.curve("profit_share"), "1", "Profit share"),
        }
        if "saving_share" in picked:
            curve = record.curve("saving_share")
            variables["saving_curve"] = Variable("steps", curve, "1", "Saving share")
        findings = Findings(summary, variables) | setup.findings()
        result = result_of("train", loaded, findings)
        store(result, folder, {POLICY_NAME: policy_bytes(policy)})
    return result


def _learn(
    setup: OnDays | OnWeeks,
    label: str,
    steps: int,
    tensorboard: Folder | None,
    progress: Progress,
) -> tuple[LearningCurve, bool]:
    """Train, validating at intervals. Return the curve, and whether Ctrl-C stopped the training."""
    from prosumer_env.rl.training.learners import learn, on_one_thread

    record = LearningCurve(setup.goal)

    def evaluate(done: int) -> None:
        policy = setup.policy(model)  # type: ignore[arg-type]
        record.add(done, policy, setup.shares(policy, "validation"))

    def keep_going(done: int) -> bool:
        progress(label, min(done, steps), steps)
        if done >= record.steps[-1] + max(steps / setup.evaluations, 10_000):
            evaluate(done)
            for key, share in record.shares[-1].items():
                model.logger.record(f"eval/{key}", np.nan if share is None else share)
        return not interrupted.is_set()

    with on_one_thread():
        model = setup.learner(str(tensorboard) if tensorboard else None)
        with deferred_interrupt() as interrupted:
            evaluate(0)
            learn(model, steps, keep_going)
            evaluate(model.num_timesteps)
    return record, interrupted.is_set()
