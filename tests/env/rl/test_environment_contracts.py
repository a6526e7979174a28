"""What users of Gymnasium, PettingZoo and Stable-Baselines3 rely on: seeds, copies and specs."""

import copy
import json
import pickle

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from pettingzoo.test.state_test import test_parallel_env as check_parallel_state

import released_episodes
from homes import few_homes
from prosumer_env import InputError, parallel_env, shape_reward, vec_env
from support import coarse, reference

IDS = ["Market-v0", "Prosumer-v0", "Aggregator-v0"]
each_id = pytest.mark.parametrize("name", IDS)
each_form = pytest.mark.parametrize("form", [*IDS, "make_vec", "vec_env", "parallel_env"])


def small(**changes):
    return coarse(**{"split": 0.001, "days": 1} | changes)


def make(form, scenario=None, **options):
    scenario = scenario or small()
    if form in IDS:
        return gymnasium.make(f"prosumer_env/{form}", scenario=scenario, **options)
    if form == "make_vec":
        return gymnasium.make_vec("prosumer_env/ProsumerBatch-v0", 2, scenario=scenario, **options)
    return {"vec_env": vec_env, "parallel_env": parallel_env}[form](scenario, **options)


def reset(env, seed=None, options=None):
    if not hasattr(env, "step_async"):
        return env.reset(seed=seed, options=options)[0]
    if seed is not None:
        env.seed(seed)
    env.set_options(options)
    return env.reset()


def step(env, action):
    if hasattr(env, "possible_agents"):
        return env.step({agent: [action] for agent in env.agents})
    shape = (env.num_envs, 1) if hasattr(env, "num_envs") else env.action_space.shape
    return env.step(np.full(shape, action, np.float32))


def same(first, second):
    return data_equivalence(first, second, exact=True)


@pytest.mark.parametrize("case", released_episodes.CASES)
def test_seeded_episodes_and_those_after_them_are_those_of_release_1_0_0(case):
    # That release only approached the equilibrium, and belief agents plan in single precision.
    exact = case in ("Market-v0", "vec_env", "parallel_env")
    then, now = reference("episodes-1.0.0")[case], released_episodes.played(case)
    for key, values in then.items():
        tolerance = (1e-9 if exact else 1e-5) * np.abs(values).max()
        assert np.array(now[key]) == pytest.approx(np.array(values), abs=tolerance), key


@each_form
def test_copies_that_were_never_seeded_meet_days_of_their_own(form):
    env = make(form)
    first, second = (reset(pickle.loads(pickle.dumps(env))) for _ in range(2))
    assert not same(first, second)
    assert not same(first, reset(env, seed=small().seed))


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_the_unseeded_copies_of_make_vec_differ(mode):
    observations = reset(make("make_vec", vectorization_mode=mode))
    assert observations[0, 0] != observations[1, 0]


@each_form
def test_setting_the_generator_decides_the_episodes_even_after_a_seed(form):
    env, episodes = make(form), []
    for seed, generator_seed in (1, 5), (2, 5), (1, 6):
        reset(env, seed)
        env.np_random = np.random.default_rng(generator_seed)
        episodes.append([reset(env), reset(env)])
    assert same(episodes[0], episodes[1])
    assert not same(episodes[0], episodes[2])
    assert not same(*episodes[0])


@each_form
def test_a_wrapper_that_draws_from_the_generator_changes_no_seeded_episode(form):
    env = make(form)
    reset(env, seed=3)
    undisturbed = reset(env)
    reset(env, seed=3)
    env.np_random.random()
    assert same(reset(env), undisturbed)


@each_form
def test_a_copy_made_in_mid_episode_plays_on_alike(form):
    env = shape_reward(make(form, small(**{"population.prosumers.agent": "belief"})))
    reset(env, seed=0)
    step(env, 0.4)
    # PettingZoo's and Stable-Baselines3's wrappers are theirs to make copyable.
    env = {"vec_env": lambda: env.venv, "parallel_env": lambda: env.env}.get(form, lambda: env)()
    copies = [pickle.loads(pickle.dumps(env)), copy.deepcopy(env), env]
    played = [[*(step(each, a) for a in (-0.7, 0.2, 1.0)), reset(each)] for each in copies]
    assert same(played[0], played[2])
    assert same(played[1], played[2])


@each_form
def test_options_get_a_warning_and_change_nothing(form):
    env = make(form)
    with pytest.warns(UserWarning, match=r"ignores its options \(week\)"):
        observation = reset(env, seed=0, options={"week": 3})
    assert same(observation, reset(env, seed=0))


@each_id
def test_days_sets_the_length_of_the_episode_and_of_the_spec(name):
    env = make(name, days=2)
    env.reset()
    assert env.spec.max_episode_steps == 48
    assert [step(env, 0)[3] for _ in range(48)] == [False] * 47 + [True]


def test_no_spec_cuts_a_longer_episode_short():
    usual = gymnasium.make("prosumer_env/Prosumer-v0")
    days = usual.spec.max_episode_steps // 24 + 1
    for env in make("Prosumer-v0", "ieee14", days=days), usual.spec.make(days=days):
        env.reset()
        assert [step(env, 0)[3] for _ in range(24 * days)].index(True) == 24 * days - 1
    assert make("Prosumer-v0", max_episode_steps=7).spec.max_episode_steps == 7


@each_form
def test_any_field_but_the_seed_can_be_changed(form):
    changes = {"population.prosumers.battery.power_kw": 7}
    changed = make(form, "ieee14", split=0.001, overrides=changes)
    assert same(reset(changed, seed=0), reset(make(form, small(**changes)), seed=0))
    assert not same(reset(changed, seed=0), reset(make(form), seed=0))
    with pytest.raises(InputError, match=r"reset\(seed="):
        make(form, seed=3)
    with pytest.raises(InputError, match=r"unknown key 'dayz'.*days"):
        make(form, dayz=3)


@each_id
def test_a_spec_with_a_scenario_survives_json(name):
    scenario = small(start="2020-03-01", **{"population.prosumers.battery.power_kw": 7})
    env = shape_reward(make(name, scenario, days=np.int64(2)), 3.0)
    spec = EnvSpec.from_json(env.spec.to_json())
    again = gymnasium.make(spec)
    assert env.spec.kwargs["scenario"] == scenario
    assert again.spec == spec == env.spec != make(name).spec
    assert same([reset(again, seed=1), step(again, 1)], [reset(env, seed=1), step(env, 1)])


def test_a_vectors_spec_survives_json():
    env = make("make_vec")
    again = gymnasium.make_vec(EnvSpec.from_json(env.spec.to_json()))
    assert again.spec.max_episode_steps == 24
    assert same(reset(again, seed=1), reset(env, seed=1))


def test_json_names_a_series_that_it_cannot_hold():
    series = pd.Series(np.arange(24.0), pd.date_range("2020-01-01", periods=24, freq="h"))
    env = make("Market-v0", overrides={"grid.load.profile": {"file": series}})
    assert same(reset(env.spec.make(), seed=0), reset(env, seed=0))
    text = env.spec.to_json()
    assert json.loads(text)["kwargs"]["scenario"]["split"] == 0.001
    with pytest.raises(InputError, match=r"^scenario: grid\.load\.profile.*Pass it again"):
        gymnasium.make(EnvSpec.from_json(text))


def test_the_parallel_state_is_what_the_market_observes():
    env, market = make("parallel_env"), make("Market-v0")
    with pytest.raises(InputError, match="reset"):
        env.state()
    check_parallel_state(env)
    for each in env, market:
        reset(each, seed=4)
    step(env, 0.5)
    assert np.array_equal(env.state(), step(market, 0.5)[0])
    assert env.state_space == market.observation_space


@pytest.mark.parametrize("form", ["vec_env", "parallel_env"])
def test_no_learner_can_change_the_prices_of_another(form):
    env = make(form)
    reset(env)
    infos = step(env, 0)[-1]
    with pytest.raises(ValueError, match="read-only"):
        infos[0 if form == "vec_env" else "prosumers_bus3_0"]["lmp"][0] = 0


def test_changing_the_price_takers_info_changes_no_later_price():
    env = make("Prosumer-v0")
    env.reset()
    step(env, 0)[4]["lmp"][:] = 0
    env.reset()
    assert step(env, 0)[4]["lmp"].min() > 0


def test_set_attr_keeps_to_its_indices():
    env = make("vec_env")
    env.set_attr("label", "all")
    env.set_attr("label", "some", [1, -1])
    assert env.get_attr("label", [0, 1, 2, env.num_envs - 1]) == ["all", "some", "all", "some"]
    env.set_attr("label", "again")
    assert set(env.get_attr("label")) == {"again"}
    with pytest.raises(InputError, match="without indices"):
        env.set_attr("render_mode", "rgb_array", 0)


@pytest.mark.parametrize("mode", [None, "rgb_array"])
def test_the_vec_envs_ways_to_render_agree(mode):
    env = make("vec_env", render_mode=mode)
    reset(env)
    assert env.metadata["render_modes"] == ["rgb_array"]
    pictures = [env.render(), env.render(mode), env.get_images()[3], env.env_method("render")[3]]
    assert {np.shape(each) for each in pictures} == {(400, 640, 3) if mode else ()}
    with pytest.warns(UserWarning, match="cannot render as"):
        assert env.render("human" if mode else "rgb_array") is None


@pytest.mark.parametrize("name", ["Home-v0", "ProsumerBatch-v0"])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_vector_takes_any_autoreset_mode_and_no_limit_and_its_spec_survives_json(name, mode):
    scenario = few_homes(21) if name == "Home-v0" else small()
    own = {"scenario": scenario, "max_episode_steps": None}
    env = gymnasium.make_vec(f"prosumer_env/{name}", 2, autoreset_mode=mode, **own)
    ours = gymnasium.make_vec(EnvSpec.from_json(env.spec.to_json()))
    sync = gymnasium.make_vec(f"prosumer_env/{name}", 2, "sync", {"autoreset_mode": mode}, **own)
    assert ours.metadata["autoreset_mode"] == mode
    assert same(ours.reset(seed=1), sync.reset(seed=1))
    for _ in range(ours.spec.max_episode_steps + (mode != AutoresetMode.DISABLED)):
        assert same(step(ours, 0.3), step(sync, 0.3))
