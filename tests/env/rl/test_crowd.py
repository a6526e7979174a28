"""`Crowd-v0` in all its forms, and `evaluate` in its live market."""

import copy
import pickle
import warnings

import cvxpy as cp
import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from pettingzoo.test import parallel_api_test, parallel_seed_test
from pettingzoo.test.state_test import test_parallel_env as check_parallel_state
from stable_baselines3 import PPO
from stable_baselines3.common import env_checker

from homes import CROWD, HOME, few_homes, mixed, small_crowd
from oracles.dated import planner_problem
from oracles.prosumers import battery_flows, spread_over
from prosumer_env import (
    InputError,
    crowd_parallel_env,
    crowd_vec_env,
    evaluate,
    export_policy,
    load_scenario,
    observations,
    shape_reward,
    simulate,
)
from prosumer_env.results.files import unpack
from prosumer_env.scenarios.fields import Solver
from prosumer_env.studies.prosumers import window
from support import ROOT

SCRIPT = np.random.default_rng(0).uniform(-1, 1, (168, 11))
PUBLISHED = {"tariffs.dynamic.buy": {"lmp": 0.3, "day_ahead": 0.7, "price": 120}}
SCENARIOS = {
    "crowd": small_crowd,
    "published prices": lambda: load_scenario(few_homes(28, export_limit_kw=1), PUBLISHED),
    "noisy weather": lambda: load_scenario("ieee14-shocks", {"days": 28, "split": 1e-6}),
}


def play(env, week=3):
    """The observations, rewards and infos of one scripted episode."""
    first, _ = env.reset(options={"week": week})
    steps = [env.step(np.resize(actions, env.action_space.shape)) for actions in SCRIPT]
    seen, rewards, terminated, truncated, infos = zip(*steps, strict=True)
    assert (terminated, any(truncated)) == ((False,) * 167 + (True,), False)
    return np.array([first, *seen]), np.array(rewards), infos


def week_cost(scenario, draw_mw, constraints=()):
    """CVXPY's least cost of test week 3, with a draw as [hour, group]."""
    week = load_scenario(scenario, {"start": "2020-01-22", "days": 7})
    problem, _ = planner_problem(week, batteries=False)
    balance, *others = problem.constraints
    at_bus = spread_over(week.grid.positions(week.population[0].buses), 14)
    constraints = [balance.expr + draw_mw @ at_bus == 0, *others, *constraints]
    return 168 * cp.Problem(problem.objective, constraints).solve(cp.CLARABEL)


def test_rewards_add_up_to_cvxpys_saving_for_the_same_draws_and_the_best_is_its_optimum():
    scenario, capacity_mwh, constraints = small_crowd(), 18_000 * 13.5 / 1000, []
    seen, rewards, infos = play(gymnasium.make(CROWD, scenario=scenario, weeks="test"))
    steps = np.diff(seen[:, :, 0].astype(float), axis=0)
    draws = np.where(steps > 0, steps / (0.96 - 0.03 * steps), steps * (0.96 + 0.03 * steps))
    idle = week_cost(scenario, 0 * draws)
    assert rewards.sum() == pytest.approx(
        idle - week_cost(scenario, capacity_mwh * draws), rel=1e-5
    )
    lmp = np.array([info["lmp"] for info in infos])[:, [1, 2, 3, 4, 5, 8, 9, 10, 11, 12, 13]]
    profits = np.array([info["battery_profit"] for info in infos])
    assert profits == pytest.approx(-lmp * capacity_mwh * draws, abs=0.05)
    best, _ = battery_flows(scenario.population[0].battery, 168, 11, constraints)
    most = idle - week_cost(scenario, capacity_mwh * best, constraints)
    assert 7 * evaluate("idle", scenario, live=True).best_daily_saving == pytest.approx(
        most, rel=2e-4
    )


def published(name):
    """The means in a row of the manual's leaderboard."""
    board = (ROOT / "docs" / "benchmark.md").read_text("utf-8").partition("| Crowd-v0 |")[2]
    row = next(line for line in board.splitlines() if line.startswith(f"| {name}"))
    return [float(cell.split()[0]) for cell in row.split("|")[2:-1]]


@pytest.mark.no_cover
def test_the_best_saving_is_cvxpys_and_bidding_and_saved_policies_keep_their_published_rows():
    policies = sorted((ROOT / "tests" / "env" / "rl" / "policies").glob("crowd-ppo-*.npz"))
    result = evaluate(["bidding", *policies], live=True)
    assert result.best_daily_saving == pytest.approx(66_281.9, rel=0.002)
    keys = "saving_share", "profit_share", "net_peak_rise_mw", "peak_rise_mw", "largest_ramp_mw"
    bidding, *seeds = ([run[key] for key in keys] for run in result.results.values())
    for name, scores in ("bidding", bidding), ("PPO trained live", np.mean(seeds, axis=0)):
        assert (np.abs(np.subtract(scores, published(name)[:5])) <= [0.001, 0.002, 1, 1, 1]).all()
    assert (bidding[0] > 0.91, min(seeds)[0] > 0.88, len(seeds)) == (True, True, 5)
    third = load_scenario("ieee14-crowd", {"population.homes.agents": 6000})
    shares = [run["saving_share"] for run in evaluate(policies, third, live=True).results.values()]
    assert np.mean(shares) == pytest.approx(published("PPO trained live")[5], abs=0.001)


@pytest.mark.parametrize("name", SCENARIOS)
def test_it_plays_the_hours_that_simulate_plays(name):
    scenario, seen = SCENARIOS[name](), []

    class Scripted:
        def act(self, view):
            if view.step >= 504:
                seen.append(observations(view, "Crowd-v0"))
                return np.resize(SCRIPT[view.step - 504], len(view.charge))
            return -np.ones(len(view.charge))

    lmp = simulate(scenario, Scripted).data["lmp"].values[0, 504:]
    env = gymnasium.make(CROWD, scenario=scenario, weeks="test")
    shown, _, infos = play(env)
    assert np.array([info["lmp"] for info in infos]) == pytest.approx(lmp, abs=1e-5)
    np.testing.assert_allclose(shown[:-1, :, :-1], np.array(seen)[..., :-1], atol=1e-4)
    assert (np.diff(shown[:-1, 0, -1]) < 0).all(), "Only a week has an end to count down to."
    assert all(map(env.observation_space.contains, shown))


def test_an_idle_group_sees_what_its_home_does_in_home_v0():
    scenario = few_homes(28)
    market, home = (gymnasium.make(name, scenario=scenario) for name in (CROWD, HOME))
    market.reset(options={"week": 2})
    home.reset(options={"week": 2, "home": 3})
    for _ in range(30):
        groups, saving, *_ = market.step(np.zeros(4))
        assert groups[3, :55] == pytest.approx(home.step([0.0])[0], abs=1e-5)
        assert saving == pytest.approx(0, abs=1e-6)


def test_each_form_passes_its_librarys_checker():
    own = {"scenario": small_crowd(), "render_mode": "rgb_array"}
    with warnings.catch_warnings(action="error"):
        check_env(gymnasium.make(CROWD, **own).unwrapped)
    with pytest.warns(UserWarning, match="unconventional shape"):
        env_checker.check_env(gymnasium.make(CROWD, **own))
    with pytest.warns(UserWarning, match="ignores its options"):
        parallel_api_test(crowd_parallel_env(**own), num_cycles=170)
    parallel_seed_test(lambda: crowd_parallel_env(**own), num_cycles=30)
    check_parallel_state(crowd_parallel_env(**own))


@pytest.mark.parametrize("mode", AutoresetMode)
def test_each_week_of_the_vector_matches_a_single_one(mode):
    own, generator = {"scenario": mixed(35)}, np.random.default_rng(0)
    ours = gymnasium.make_vec(CROWD, 3, autoreset_mode=mode, **own)
    theirs = gymnasium.make_vec(CROWD, 3, "sync", {"autoreset_mode": mode}, **own)
    assert data_equivalence(ours.reset(seed=7), theirs.reset(seed=7))
    for hour in range(172):
        actions = generator.uniform(-1.2, 1.2, (3, 6)).astype(np.float32)
        (*step, info), (*expected, told) = ours.step(actions), theirs.step(actions)
        assert info.keys() == told.keys()
        for mine, other in zip(
            [*step, info.get("lmp", 0)], [*expected, told.get("lmp", 0)], strict=True
        ):
            np.testing.assert_allclose(mine, other, atol=1e-5)
        mask = step[2] & (mode == AutoresetMode.DISABLED) | (np.arange(3) < 1) & (hour == 2)
        for env in (ours, theirs) if mask.any() else ():
            env.reset(options={"reset_mask": mask})


def test_groups_that_learn_apart_are_paid_their_own_profit_and_draw_the_same_week():
    own = {"scenario": mixed(), "weeks": "test", "render_mode": "rgb_array"}
    whole, vector, parallel = (
        gymnasium.make(CROWD, **own),
        crowd_vec_env(1, **own),
        crowd_parallel_env(**own),
    )
    for env in whole, vector, parallel:
        env.reset()
    for hour, actions in enumerate(SCRIPT[:, :6]):
        seen, saving, _, _, info = whole.step(actions)
        _, rewards, ended, infos = vector.step(actions[:, None])
        by_agent = parallel.step(dict(zip(parallel.agents, actions[:, None], strict=True)))
        assert list(by_agent[1].values()) == info["battery_profit"].tolist()
        assert rewards == pytest.approx(info["battery_profit"], rel=1e-6)
        assert infos[5]["saving"] == saving
        assert np.array_equal(parallel.state(), seen)
        if hour == 99:
            assert (np.ptp(whole.render(), axis=2) > 100).sum() > 1000
            assert all(np.array_equal(env.render(), whole.render()) for env in (vector, parallel))
    assert (ended.all(), infos[0]["TimeLimit.truncated"]) == (True, False)
    assert (all(by_agent[2].values()), any(by_agent[3].values())) == (True, False)


def test_copies_and_saved_specs_carry_on_alike():
    own, names = {"scenario": small_crowd(35)}, crowd_parallel_env(small_crowd(35)).possible_agents
    single = gymnasium.make(CROWD, **own)
    rebuilt = gymnasium.make(EnvSpec.from_json(single.spec.to_json()))
    assert data_equivalence(rebuilt.reset(seed=3), single.reset(seed=3), exact=True)
    for env, action in [
        (single, SCRIPT[0]),
        (gymnasium.make_vec(CROWD, 2, **own), SCRIPT[:2]),
        (crowd_vec_env(1, **own), SCRIPT[:1].T),
        (crowd_parallel_env(**own), dict(zip(names, SCRIPT[:1].T, strict=True))),
    ]:
        env.reset()
        env.step(action)
        twins = pickle.loads(pickle.dumps(env)), copy.deepcopy(env), env
        played = [(each.step(action), each.reset()) for each in twins]
        assert all(data_equivalence(each, played[2], exact=True) for each in played[:2])


def test_shaping_keeps_the_sum_of_a_weeks_rewards():
    env = gymnasium.make(CROWD, scenario=small_crowd(), weeks="test")
    plain, shaped = play(env)[1], play(shape_reward(env))[1]
    assert shaped.sum() == pytest.approx(plain.sum())
    assert shaped.std() < plain.std()


@pytest.mark.parametrize("name", ["crowd", "published prices"])
def test_a_function_saves_what_it_does_in_the_environment_and_as_an_agent(name):
    def rule(seen):
        return -0.3 * seen[:, 56] - 0.1 * seen[:, 35] - (seen[:, -1] < 0.1)

    class SameRule:
        def act(self, view):
            return rule(observations(view, "Crowd-v0"))

    scenario = SCENARIOS[name]()
    env, saved = gymnasium.make(CROWD, scenario=scenario, weeks="test"), 0
    seen, _ = env.reset()
    for _ in range(168):
        seen, saving, *_ = env.step(rule(seen))
        saved += saving
    by_function, by_agent = evaluate([rule, SameRule], scenario, live=True).results.values()
    assert by_function["daily_saving"] == pytest.approx(saved / 7)
    assert by_agent.keys() == by_function.keys()
    for key, score in by_function.items():
        assert by_agent[key] == (score and pytest.approx(score, rel=1e-5)), key


def test_every_kind_of_agent_is_scored_live_and_none_beats_hindsight():
    stored = [ROOT / "tests" / "stored" / release / "policy.npz" for release in ("1", "1.1.0")]
    kinds = ["idle", "belief", "day-ahead", "bidding", "self-consumption", None]
    agents = dict(zip("abcdefghi", [*kinds, *stored, "value-iteration"], strict=True))
    results = evaluate(agents, small_crowd(), live=True).results
    shares = {label: run["saving_share"] for label, run in results.items()}
    assert (shares.pop("a"), shares["f"]) == (pytest.approx(0, abs=1e-9), shares["b"])
    assert 1.001 > shares.pop("i") > 0.99 > max(shares.values()) == shares["d"]
    assert (
        1
        > results["i"]["profit_share"]
        > results["d"]["profit_share"]
        > results["c"]["profit_share"]
    )
    assert results["c"]["peak_rise_mw"] > results["d"]["peak_rise_mw"]
    assert [run["knows_future"] for run in results.values()] == [False] * 8 + [True]


def test_a_users_model_is_exported_in_a_new_format_and_runs_in_simulate(tmp_path):
    scenario = small_crowd()
    model = PPO("MlpPolicy", shape_reward(crowd_vec_env(2, scenario), 1e-4), n_steps=32, seed=0)
    path = export_policy(model.learn(704), tmp_path / "policy.npz")
    assert unpack(path, "policy", 3, "")[0]["format_version"] == 3
    by_model, by_file = evaluate([model, path], scenario, live=True).results.values()
    assert by_model == by_file
    assert abs(simulate(small_crowd(2), path).data["storage"]).max() > 0


def test_bad_input_is_refused_with_its_remedy():
    env = gymnasium.make(CROWD, scenario=small_crowd()).unwrapped
    with pytest.raises(InputError, match="not among the weeks of 'train'"):
        env.reset(options={"week": 3})
    env.reset()
    for action, words in (np.full(11, np.nan), "NaN"), (np.zeros(1), "shape"):
        with pytest.raises(ValueError, match=words):
            env.step(action)
    with pytest.raises(InputError, match="Leave prices out"):
        evaluate("idle", live=True, prices="equilibrium")


def test_a_best_saving_that_was_not_found_gives_no_share(monkeypatch):
    monkeypatch.setattr(window, "_EXACTING", Solver(max_iterations=1))
    with pytest.warns(UserWarning, match="did not converge in week 3"):
        result = evaluate("idle", small_crowd(29), live=True)
    assert (result.best_daily_saving, result.saving_share) == (None, None)
