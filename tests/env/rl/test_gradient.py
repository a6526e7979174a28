"""The learner that follows the market's gradient."""

import subprocess
import sys

import numpy as np
import pytest
import torch

from homes import few_homes, small_crowd, small_fleet
from prosumer_env import InputError, evaluate, load_policy, train
from prosumer_env.rl.batches.mean_field import live_batch
from prosumer_env.rl.tasks.mean_field import MeanFieldTask
from prosumer_env.rl.tasks.weekly import WeeklyTask
from prosumer_env.rl.training.gradient import GradientLearner
from prosumer_env.saved_policies.wrappers import Wrapping

RULE = {"charge": -0.3, "hour_sin": 0.03, "published_ahead_0": -0.02}
"""With a bias of 0.15, these weights keep every battery clear of its bounds."""


@pytest.mark.parametrize("name", RULE)
@pytest.mark.parametrize(
    "make",
    [lambda: WeeklyTask.open(small_crowd(), live=True), lambda: MeanFieldTask(small_crowd(), 16)],
    ids=["Crowd-v0", "MeanField-v0"],
)
def test_the_gradient_is_that_of_finite_differences_of_the_saving(make, name):
    task = make()
    names = list(task.bounds)
    plain = Wrapping(np.zeros(len(names), np.float32), np.ones(len(names), np.float32))

    def played(nudge):
        learner = GradientLearner(live_batch(task, "train", 2, "power"), names, plain, (), 0, None)
        ((weights, bias),) = learner._layers
        with torch.no_grad():
            weights[:, 0] = torch.tensor([RULE.get(n, 0) + nudge * (n == name) for n in names])
            bias[:] = 0.15
        return learner.add_gradient(), -float(weights.grad[names.index(name), 0])

    by_differences = (played(1e-4)[0] - played(-1e-4)[0]) / 2e-4
    assert played(0)[1] == pytest.approx(by_differences, rel=0.01)


@pytest.mark.no_cover
def test_a_short_training_in_the_crowd_nears_bidding_and_its_policy_needs_no_pytorch(tmp_path):
    scenario = small_crowd(70)
    result = train(scenario, "gradient", steps=1_000_000, live=True, out=tmp_path)
    assert (
        result.saving_share
        == evaluate(load_policy(result.policy), scenario, live=True).saving_share
    )
    assert result.saving_share > 0.85
    script = f"""
import sys, prosumer_env
week = prosumer_env.load_scenario("ieee14-crowd", {{"days": 7, "split": 1e-6}})
(scores,) = prosumer_env.compare(week, [{result.policy!r}]).results.values()
assert scores["saving_share"] > 0.5 and "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.no_cover
def test_a_linear_policy_for_batteries_and_vehicles_learns_to_beat_day_ahead(tmp_path):
    scenario = small_fleet(70)
    result = train(scenario, "linear", steps=3_000_000, task="MeanField-v0", out=tmp_path)
    follower = evaluate("day-ahead", scenario, task="MeanField-v0")
    assert result.saving_share > follower.saving_share
    assert len(load_policy(result.policy).layers) == 1


def test_with_no_live_market_there_is_no_gradient(tmp_path):
    with pytest.raises(InputError, match="Add --live or --task MeanField-v0"):
        train(few_homes(), "gradient", out=tmp_path)
