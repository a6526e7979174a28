"""Change the data after an hour, and nothing that any environment gives before it changes."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import prosumer_env
from futures import with_future
from prosumer_env.rl.tasks.runs import RunTask
from prosumer_env.studies.prosumers.fields import KINDS

WEEK_2 = 336


def gymnasiums(name, make=gymnasium.make, **arguments):
    return lambda scenario: make(f"prosumer_env/{name}-v0", scenario=scenario, **arguments)


RUNS = {
    "Market-v0": gymnasiums("Market"),
    "Aggregator-v0": gymnasiums("Aggregator", overrides={"population.homes.agent": "bidding"}),
    "Prosumer-v0": gymnasiums("Prosumer"),
    "ProsumerBatch-v0": gymnasiums("ProsumerBatch", gymnasium.make_vec),
    "vec_env": prosumer_env.vec_env,
    "parallel_env": prosumer_env.parallel_env,
}
WEEKS = {
    "Home-v0": gymnasiums("Home"),
    "Home-v0's vector": gymnasiums("Home", gymnasium.make_vec),
    "home_vec_env": lambda scenario: prosumer_env.home_vec_env(2, scenario),
    "Crowd-v0": gymnasiums("Crowd"),
    "Crowd-v0's vector": gymnasiums("Crowd", gymnasium.make_vec),
    "crowd_vec_env": lambda scenario: prosumer_env.crowd_vec_env(2, scenario),
    "crowd_parallel_env": prosumer_env.crowd_parallel_env,
}


def played(env, hours):
    """What `reset` and each step return."""
    if hasattr(env, "step_async"):
        env.seed(0)
        steps, shape = [env.reset()], (env.num_envs, 1)
    else:
        steps, shape = [env.reset(seed=0)], getattr(env.action_space, "shape", None)
    for action in np.sin(np.arange(hours)):
        actions = np.full(shape, action) if shape else dict.fromkeys(env.agents, (action,))
        steps.append(env.step(actions))
    return steps


@pytest.mark.parametrize(
    ("name", "seed", "market"),
    [(name, seed, "grid") for name in RUNS | WEEKS for seed in range(2)]
    + [(name, 1, "history") for name in RUNS | WEEKS if name.endswith("-v0")],
)
def test_no_environment_depends_on_later_data(name, seed, market, monkeypatch):
    hour, first = [5, 47][seed], WEEK_2 * (name in WEEKS)
    own = {"days": 21 if first else 3, "published": ["after", "ahead"][seed], "seed": seed}
    own |= {"forecasts": bool(seed), "solver.horizon": ["day", "run"][seed]}
    own |= {"market": market, "past_days": 3 if market == "grid" else 14}
    if name.startswith("Prosumer"):  # An equilibrium's prices hang on the future by definition.
        fixed, real = RunTask(with_future(**own)).study, RunTask.equilibrium_prices

        def at_the_same_prices(task):
            task._whole = fixed
            return real(task)

        monkeypatch.setattr(RunTask, "equilibrium_prices", at_the_same_prices)
    one, other = (
        played((RUNS | WEEKS)[name](with_future(changed_from, **own)), hour + 2)
        for changed_from in (None, first + hour)
    )
    same = [data_equivalence(*pair, exact=True) for pair in zip(one, other, strict=True)]
    assert same == [True] * (hour + 1) + [False] * 2


@pytest.mark.parametrize("live", [False, True])
def test_no_weeks_score_depends_on_the_days_after_it(live):
    kinds = [kind for kind in KINDS if kind != "value-iteration"]
    own = {"days": 28, "solver.charge_points": 21, "population.homes.buses": [9]}
    one, other = (
        prosumer_env.evaluate(kinds, with_future(changed_from, **own), "train", live=live)
        for changed_from in (None, WEEK_2 + 168)
    )
    assert one.results == other.results
