import pickle
import shutil
import subprocess
import sys
import warnings

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from stable_baselines3.common import env_checker
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv

import prosumer_env
from homes import HOME, few_homes, mixed
from prosumer_agents import DeviceError
from prosumer_agents.battery.observing.features import HOME_FEATURES
from prosumer_env import InputError, home_vec_env, load_scenario, shape_reward
from prosumer_env.rl.evaluation.week_runs import WeekRun
from prosumer_env.rl.tasks.weekly import WeeklyTask
from prosumer_env.rl.tasks.weeks import weeks_of
from prosumer_env.studies.prosumers.model import Model
from support import ROOT

MAKERS = gymnasium.make, gymnasium.make_vec


@pytest.fixture(scope="module")
def few():
    return few_homes()


def play(env, actions, **options):
    """The observations, rewards and infos of one episode."""
    first, _ = env.reset(options=options)
    seen, rewards, _, _, infos = zip(*(env.step(np.array([a])) for a in actions), strict=True)
    return np.array([first, *seen]), np.array(rewards), infos


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert set(ours) == set(theirs)
        ours, theirs = [ours[key] for key in theirs], list(theirs.values())
    if isinstance(theirs, list | tuple) or getattr(theirs, "dtype", None) == np.dtype(object):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("action", ["power", "departure"])
def test_both_checkers_pass_without_a_warning(few, action):
    with warnings.catch_warnings(action="error"):
        check_env(gymnasium.make(HOME, scenario=few, action=action).unwrapped)
        env_checker.check_env(gymnasium.make(HOME, scenario=few, action=action))


def test_the_splits_of_a_year():
    assert weeks_of("test", 366) == list(range(3, 52, 4))
    assert weeks_of("validation", 366) == [9, 17, 25, 33, 41, 49]
    every = [week for split in ("train", "validation", "test") for week in weeks_of(split, 366)]
    assert sorted(every) == weeks_of("all", 366) == list(range(2, 52))


@pytest.mark.parametrize("mode", AutoresetMode)
def test_each_home_of_the_vector_matches_a_single_one(mode):
    scenario, generator = mixed(35), np.random.default_rng(0)
    ours = gymnasium.make_vec(HOME, 5, scenario=scenario, autoreset_mode=mode)
    theirs = gymnasium.make_vec(HOME, 5, "sync", {"autoreset_mode": mode}, scenario=scenario)
    assert not isinstance(ours, type(theirs))
    assert_same(ours.reset(seed=7), theirs.reset(seed=7))
    for hour in range(360):
        actions = generator.uniform(-1.2, 1.2, (5, 1)).astype(np.float32)
        step = ours.step(actions)
        assert_same(step, theirs.step(actions))
        mask = step[3] & (mode == AutoresetMode.DISABLED) | (np.arange(5) < 2) & (hour == 30)
        if mask.any():
            assert_same(*(env.reset(options={"reset_mask": mask}) for env in (ours, theirs)))


def test_the_stable_baselines_form_matches_single_homes(few):
    ours = home_vec_env(3, few, action="departure")
    theirs = DummyVecEnv([lambda: gymnasium.make(HOME, scenario=few, action="departure")] * 3)
    for env in ours, theirs:
        env.seed(4)
        env.set_options([{}, {"home": 1, "week": 8}, {}])
    assert_same(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).uniform(-1, 1, (180, 3, 1)):
        assert_same(ours.step(actions), theirs.step(actions))
    assert ours.reset_infos == theirs.reset_infos


def test_no_observation_depends_on_later_data(tmp_path):
    """Every series is shuffled after one hour, which keeps its peak."""
    for name in ("ieee14-homes.toml", "*-2020.csv"):
        for path in (ROOT / "prosumer_env" / "scenarios" / "builtin").glob(name):
            shutil.copy(path, tmp_path)
    hour, actions = 100, np.random.default_rng(0).uniform(-1, 1, 168)

    def observed():
        changes = {"days": 35, "population.homes.buses": [9]}
        env = gymnasium.make(HOME, scenario=tmp_path / "ieee14-homes.toml", overrides=changes)
        return play(env, actions, home=4, week=4)[0]

    before, later = observed(), 4 * 168 + hour + 1
    for path in tmp_path.glob("*.csv"):
        table = pd.read_csv(path, index_col=0)
        table.iloc[later:] = np.random.default_rng(1).permutation(table.iloc[later:].to_numpy())
        table.to_csv(path)
    after = observed()
    np.testing.assert_array_equal(after[: hour + 1], before[: hour + 1])
    changed = {HOME_FEATURES[i] for i in np.flatnonzero(after[hour + 1] != before[hour + 1])}
    assert changed == {"net_load"}, "An hour's price is not seen until it has cleared."
    assert (after[hour + 2] != before[hour + 2]).sum() > 20


def test_an_agent_in_a_run_sees_what_home_v0_shows():
    scenario, seen = mixed(), []

    class Spy:
        def act(self, view):
            if view.step >= 336:
                seen.append(prosumer_env.observations(view))
            return np.full(len(view.charge), np.sin(view.step))

    WeekRun(WeeklyTask.open(scenario), 3, Spy).play()
    by_hour = [np.vstack(pair) for pair in zip(seen[::2], seen[1::2], strict=True)]
    env = gymnasium.make(HOME, scenario=scenario, weeks="test")
    for home in range(6):
        shown = play(env, np.sin(np.arange(336, 504)), home=home, week=3)[0]
        np.testing.assert_array_equal(np.array(by_hour)[:, home], shown[:-1])


def test_idle_agents_in_the_live_market_see_what_home_v0_shows():
    """Idle batteries leave the prices as they are without storage."""
    scenario, seen = few_homes(21), []

    def idle(observations):
        seen.append(observations)
        return np.zeros(len(observations))

    prosumer_env.simulate(scenario, idle)
    env = gymnasium.make(HOME, scenario=scenario)
    for home in range(4):
        shown = play(env, np.zeros(168), home=home, week=2)[0]
        np.testing.assert_allclose(np.array(seen)[336:, home, 1:], shown[:-1, 1:], atol=1e-4)
    assert all(env.observation_space.contains(row) for row in np.vstack(seen))


def test_a_view_holds_the_last_week():
    views = {}

    class Spy:
        def act(self, view):
            views[view.step] = view
            return 0 * view.charge

    scenario = few_homes(9)
    lmp = prosumer_env.simulate(scenario, Spy).data["lmp"].sel(bus=[3, 9]).values[0]
    net_kw = np.array([view.net_load_kw for view in views.values()])
    for step in 200, 0, 5, 190:
        view, hours = views[step], slice(max(step - 168, 0), step)
        assert view.recent_buy_prices == pytest.approx(lmp[hours] + 120)
        assert view.recent_sell_prices == pytest.approx(lmp[hours])
        assert view.recent_net_load_kw == pytest.approx(net_kw[hours], rel=1e-6)


def test_the_reward_is_minus_a_real_homes_bill_and_wear():
    env = gymnasium.make(HOME, scenario=mixed())
    actions = np.random.default_rng(0).uniform(-1, 1, 168)
    seen, rewards, infos = play(env, actions, home=5, week=2)
    stored_kwh, squashed = np.diff(seen[:, 0].astype(float)) * 8, seen[:-1, 1].astype(float)
    net_kw = 4 * squashed / (1 - np.abs(squashed))
    assert net_kw[:9] == pytest.approx(np.array([1, 2, 4, 3] * 3)[:9] / 2, rel=0.3)
    buy = np.where(np.isin(np.arange(168) % 24, range(15, 20)), 0.5, 0.21)

    def bill(kwh):
        return np.where(kwh > 0, buy * kwh, 0.05 * np.maximum(kwh, -1.5)) + 0.6 / 24

    drawn_kwh = np.where(stored_kwh > 0, stored_kwh / 0.9, stored_kwh * 0.9)
    paid = bill(net_kw + drawn_kwh) + 0.02 * np.maximum(-stored_kwh, 0)
    assert seen[0, 0] == 0
    assert rewards == pytest.approx(-paid, abs=1e-5)
    assert [info["battery_profit"] for info in infos] == pytest.approx(
        bill(net_kw) - paid, abs=1e-5
    )
    shaped = play(shape_reward(env), actions, home=5, week=2)[1]
    assert shaped.sum() == pytest.approx((bill(net_kw) - paid).sum(), abs=1e-3)


def test_shaping_pays_the_profit_in_both_vector_forms(few):
    envs = gymnasium.make_vec(HOME, 4, scenario=few), home_vec_env(4, few)
    native, baselines = (shape_reward(env, settle=True) for env in envs)
    native.reset(seed=0)
    baselines.seed(0)
    baselines.reset()
    actions = np.random.default_rng(0).uniform(-1, 1, (168, 4, 1))
    steps = [native.step(action) for action in actions]
    profit = sum(step[4]["battery_profit"] for step in steps)
    assert sum(step[1] for step in steps) == pytest.approx(profit)
    assert sum(baselines.step(action)[1] for action in actions) == pytest.approx(profit, abs=1e-4)


def test_departures_hold_the_meter_at_zero_or_the_battery_still(few):
    env = gymnasium.make(HOME, scenario=few, action="departure")
    seen, rewards, _ = play(env, [1, 1, 0.09, -0.09, 0.35, -0.35, -1], home=0, week=2)
    assert (seen[:-1, 1] > 0).all(), "The night has no solar."
    steps = np.diff(seen[:, 0])
    assert steps[[0, 4, 6]] == pytest.approx([5 / 13.5, 0, -5 / 13.5])
    assert rewards[[2, 3, 5]] == pytest.approx(0, abs=1e-12)


def test_the_prices_are_those_without_storage_or_the_equilibriums():
    scenario = few_homes(21, tariff="wholesale")
    for prices, expected in {
        "without-storage": Model(scenario, 0).cycle.base_prices[:, 8],
        "equilibrium": np.array(prosumer_env.solve(scenario).lmp["9"]),
    }.items():
        env = gymnasium.make(HOME, scenario=scenario, prices=prices)
        infos = play(env, np.zeros(168), home=2, week=2)[2]
        assert [info["lmp"] for info in infos] == pytest.approx(expected[336:], abs=1e-4)


def test_seeds_follow_gymnasiums_convention(few):
    def episodes(env, **seed):
        return [env.reset(**seed)[1], *(env.reset()[1] for _ in range(20))]

    one, other = (gymnasium.make(HOME, scenario=few) for _ in range(2))
    assert episodes(one) != episodes(other)
    assert episodes(one, seed=1) == episodes(other, seed=1)
    vector = gymnasium.make_vec(HOME, 30, scenario=few)
    assert len(set(vector.reset()[1]["week"])) > 1
    for env in one, vector:
        draws = []
        for _ in range(2):
            env.unwrapped.np_random = np.random.default_rng(5)
            draws.append(episodes(env))
        assert_same(*draws)


def test_copies_and_saved_specs_carry_on_alike(few):
    env, vector = gymnasium.make(HOME, scenario=few, weeks="test"), gymnasium.make_vec(HOME, 2)
    assert env.spec.max_episode_steps == vector.spec.max_episode_steps == 168
    rebuilt = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    assert_same(rebuilt.reset(seed=3), env.reset(seed=3))
    vector.reset(seed=0)
    for original in env, vector:
        twin, action = pickle.loads(pickle.dumps(original)), original.action_space.sample()
        assert_same(twin.step(action), original.step(action))
        assert_same(twin.reset(), original.reset())


def test_an_undated_scenario_plays_too():
    env = gymnasium.make(HOME, scenario="ieee14", days=21)
    seen = play(env, np.ones(168), home=13)[0]
    assert all(map(env.observation_space.contains, seen))
    assert seen[-1, 0] == 1


def test_bad_input_is_refused_with_its_remedy(few):
    for arguments, words in [
        ({"days": 20}, "Set days to 21 or more"),
        ({"days": 69, "weeks": "validation"}, "Set days to 70 or more"),
        ({"weeks": "tests"}, "Did you mean 'test'"),
        ({"prices": "live"}, "without-storage, equilibrium"),
        ({"action": "kw"}, "power, departure"),
        ({"scenario": load_scenario("gb-storage")}, "such as ieee14-homes"),
    ]:
        with pytest.raises(InputError, match=words):
            gymnasium.make(HOME, **{"scenario": few} | arguments)
    env = gymnasium.make(HOME, scenario=few).unwrapped
    for options, words in [
        ({"week": 3}, "not among the weeks of 'train'"),
        ({"home": 4}, "from 0 to 3"),
        ({"home": 0.5}, "whole number"),
        ({"hom": 0}, "Did you mean 'home'"),
    ]:
        with pytest.raises(InputError, match=words):
            env.reset(options=options)
    env.reset()
    for action, words in (np.array([np.nan]), "NaN"), (np.zeros(2), "shape"), ("up", "numbers"):
        with pytest.raises(DeviceError, match=words):
            env.step(action)
    assert [env.step([0])[3] for _ in range(168)] == [False] * 167 + [True]
    with pytest.raises(InputError, match="reset"):
        env.step([0])


def test_it_needs_no_pytorch():
    script = """
import sys, gymnasium, prosumer_env
sys.modules["torch"] = sys.modules["stable_baselines3"] = None
scenario = prosumer_env.load_scenario("ieee14-homes", {"days": 28, "population.homes.buses": [2]})
gymnasium.make_vec("prosumer_env/Home-v0", 2, scenario=scenario).reset()
prosumer_env.evaluate(lambda seen: -seen[:, 1], scenario)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_stable_baselines_usual_first_line_works_and_draws_the_week(few):
    env = make_vec_env(HOME, 2, seed=0, env_kwargs={"scenario": few})
    ours = home_vec_env(2, few, render_mode="rgb_array")
    ours.seed(0)
    coloured = []
    for each in env, ours:
        each.reset()
        for hour in range(160):
            each.step(np.full((2, 1), np.sin(hour / 4)))
            if hour % 50 == 0:
                coloured.append((np.ptp(each.get_images()[0], axis=2) > 100).sum())
    assert coloured[:4] == coloured[4:] == sorted(set(coloured))
    assert np.array_equal(env.render(), ours.render())


def test_a_week_can_end_as_terminated_in_every_form(few):
    single, vector = (make(HOME, scenario=few, terminate=True) for make in MAKERS)
    limited = gymnasium.make_vec(HOME, scenario=few, terminate=True, max_episode_steps=100)
    sync = gymnasium.make_vec(HOME, 1, "sync", scenario=few, terminate=True)
    endings = [(env, 168, (1, 0)) for env in (single, vector, sync)]
    endings += [(limited, 100, (0, 1)), (gymnasium.make(HOME, scenario=few), 168, (0, 1))]
    for env, hours, flags in endings:
        env.reset()
        steps = [env.step(env.action_space.sample()) for _ in range(hours)]
        assert steps[-1][2:4] == flags
    for terminate in False, True:
        env = home_vec_env(1, few, terminate=terminate)
        env.reset()
        _, _, ended, (info,) = [env.step(np.zeros((1, 1))) for _ in range(168)][-1]
        assert (ended[0], info["TimeLimit.truncated"]) == (True, not terminate)


@pytest.mark.parametrize("form", ["native", "make_vec_env"])
def test_by_default_shaped_weeks_rank_as_their_money_does(few, form):
    inner = home_vec_env(3, few)
    if form == "make_vec_env":
        inner = make_vec_env(HOME, 3, env_kwargs={"scenario": few})
    env = shape_reward(inner)
    env.set_options({"home": 0, "week": 2})
    env.reset()
    last_hours = np.array([[0.0], [0.3], [1.0]])
    steps = [env.step(last_hours * (hour > 164)) for hour in range(168)]
    profit = [info["total_gain"] for info in steps[-1][3]]
    assert profit[0] > profit[1] > profit[2]
    assert sum(step[1] for step in steps) == pytest.approx(profit, abs=1e-5)
