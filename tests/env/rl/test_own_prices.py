"""`Home-v0` at prices that the user gives as an array."""

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec

from homes import HOME, few_homes
from prosumer_env import InputError, evaluate, home_vec_env
from prosumer_env.rl.tasks.weekly import WeeklyTask

HOURS, WEEK = 28 * 24, slice(2 * 168, 3 * 168)
LMP = np.random.default_rng(0).uniform(-10, 200, (HOURS, 14))


@pytest.fixture(scope="module")
def few():
    return few_homes(28, tariff="wholesale")


def prices_met(env):
    """The LMPs of week 2 for home 2, which is at the ninth bus."""
    env.reset(options={"home": 2, "week": 2})
    return [env.step(np.zeros(1))[4]["lmp"] for _ in range(168)]


@pytest.mark.parametrize(
    ("prices", "expected"),
    [
        (LMP, LMP[WEEK, 8]),
        (pd.Series(LMP[:, 0]), LMP[WEEK, 0]),
        (LMP[:168], LMP[:168, 8]),
        (list(range(24)), np.tile(np.arange(24), 7)),
    ],
)
def test_a_home_meets_the_prices_that_it_is_given(few, prices, expected):
    assert prices_met(gymnasium.make(HOME, scenario=few, prices=prices)) == pytest.approx(expected)


def test_the_array_is_copied_and_each_change_to_it_counts(few):
    prices = LMP.copy()
    first = home_vec_env(1, few, prices=prices).batch
    prices[WEEK.start, 8] += 1  # NumPy's text of an array leaves its middle out.
    second = home_vec_env(1, few, prices=prices).batch
    met = []
    for batch in first, second:
        batch.play(np.array([2]), np.array([2]), np.array([0]))
        met.append(batch.step(np.zeros(1))[1][1, 0])
    assert met == pytest.approx(LMP[WEEK.start, 8] + np.arange(2))


def test_the_spec_keeps_the_prices(few):
    spec = gymnasium.make(HOME, scenario=few, prices=LMP).spec
    again = gymnasium.make(EnvSpec.from_json(spec.to_json()))
    assert prices_met(again) == pytest.approx(LMP[WEEK, 8])


def test_evaluate_scores_at_the_given_prices(few):
    usual = evaluate("self-consumption", few)
    doubled = evaluate("self-consumption", few, prices=2 * WeeklyTask.open(few).lmp)
    assert doubled.daily_profit == pytest.approx(2 * usual.daily_profit)
    assert doubled.best_daily_profit == pytest.approx(2 * usual.best_daily_profit)
    with pytest.raises(InputError, match="Leave prices out"):
        evaluate("idle", few, prices=LMP, live=True)


@pytest.mark.parametrize(
    "prices", [LMP[:100], LMP[:, :3], LMP.T, LMP[..., None], LMP * np.nan, 30.0, None, ["a"] * 24]
)
def test_other_prices_are_refused_with_the_shapes_that_fit(few, prices):
    with pytest.raises(InputError, match=r"\(672,\) or \(672, 14\)"):
        gymnasium.make(HOME, scenario=few, prices=prices)
