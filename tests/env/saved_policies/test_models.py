"""Stable-Baselines3 models as agents, and the policies that they are saved as."""

import signal
from dataclasses import replace

import gymnasium
import numba
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from homes import HOME, few_homes, mixed
from prosumer_agents.battery.observing.features import HOME_FEATURES
from prosumer_agents.battery.observing.observation import FEATURES, observe
from prosumer_agents.battery.policies.network import ACTIVATIONS, Layer
from prosumer_agents.battery.policies.trained import TrainedPolicy
from prosumer_agents.battery.view import known_in
from prosumer_env import (
    InputError,
    compare,
    evaluate,
    export_policy,
    home_vec_env,
    shape_reward,
    simulate,
    vec_env,
)
from prosumer_env.results.files import pack, unpack
from prosumer_env.saved_policies.file import load_policy, policy_bytes
from support import ROOT, coarse

STORED = ROOT / "tests" / "stored"
IN_NUMPY = {
    "identity": lambda x: x,
    "tanh": np.tanh,
    "relu": lambda x: np.maximum(x, 0),
    "leaky_relu": lambda x: np.maximum(x, 0.01 * x),
    "elu": lambda x: np.where(x > 0, x, np.expm1(x)),
}


@pytest.fixture(scope="module")
def few():
    return few_homes(28)


def lively(env, algorithm=PPO, **settings):
    """An untrained model whose actions depend strongly on what it sees."""
    model = algorithm("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [8], **settings})
    if algorithm is PPO:
        model.policy.action_net.weight.data *= 60
        model.policy.action_net.bias.data += (
            float(model.action_space.high[0] + model.action_space.low[0]) / 2
        )
    return model


def random_policy(features, activation="tanh", widths=(7, 10, 1)):
    generator, sizes = np.random.default_rng(0), (len(features), *widths)
    layers = tuple(
        Layer(*(generator.normal(0, 0.3, shape).astype("f") for shape in ((a, b), b)), activation)
        for a, b in zip(sizes, widths, strict=False)
    )
    mean, scale = generator.uniform(0.2, 1, (2, len(features))).astype("f")
    return TrainedPolicy(features, layers, mean, scale, 2.0)


def in_double_precision(policy, seen):
    signal = np.clip((seen.astype(float) - policy.mean) / policy.scale, -policy.clip, policy.clip)
    for weights, bias, activation in policy.layers:
        signal = IN_NUMPY[activation](signal @ weights + bias)
    return np.clip(signal[:, 0], -1, 1)


@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_the_kernel_is_right_to_single_precision_on_any_number_of_threads(activation, monkeypatch):
    policy, results = random_policy(FEATURES, activation), []
    seen = np.random.default_rng(1).normal(size=(13_001, len(FEATURES))).astype("f")
    for threads in 1, 3:
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        results.append(policy.actions(seen))
    np.testing.assert_array_equal(*results)
    assert results[0] == pytest.approx(in_double_precision(policy, seen), abs=3e-6)


def test_tanh_is_right_over_its_whole_range():
    one, zero = np.ones(1, "f"), np.zeros(1, "f")
    policy = TrainedPolicy(("charge",), (Layer(one[None], zero, "tanh"),), zero, one, 1e9)
    points = np.r_[np.linspace(-12, 12, 100_001), 1e-20, 1e8].astype("f")
    assert policy.actions(points[:, None]) == pytest.approx(np.tanh(points.astype(float)), rel=1e-6)


@pytest.mark.parametrize("features", [FEATURES, HOME_FEATURES, ("buy_ahead_3", "price_2")])
def test_sharing_a_buss_features_changes_no_action(features):
    policy = random_policy(features)

    class Checker:
        def act(self, view):
            expected = in_double_precision(policy, observe(known_in(view), features))
            assert policy.act(view) == pytest.approx(expected, abs=3e-6)
            return expected

    simulate(coarse(split=0.1), Checker)


def test_a_run_of_a_policy_that_reads_history_resumes_exactly(tmp_path):
    def interrupt(task, done, total):
        if done == 200:
            signal.raise_signal(signal.SIGINT)

    scenario, policy = mixed(11, split=0.01), STORED / "2" / "policy.npz"
    with pytest.raises(KeyboardInterrupt):
        simulate(scenario, policy, out=tmp_path, progress=interrupt)
    steps = []
    resumed = simulate(
        scenario, policy, out=tmp_path, resume=True, progress=lambda *at: steps.append(at[1])
    )
    assert steps[0] > 168
    np.testing.assert_array_equal(resumed.data["lmp"], simulate(scenario, policy).data["lmp"])


def test_a_policy_is_saved_in_the_oldest_format_that_holds_it(tmp_path):
    path, first = tmp_path / "p.npz", load_policy(STORED / "1" / "policy.npz")
    for policy, version in [
        (first, 1),
        (replace(first, action="departure"), 2),
        (random_policy(HOME_FEATURES), 2),
    ]:
        path.write_bytes(policy_bytes(policy))
        header, arrays = unpack(path, "policy", 2, "")
        assert (header["format_version"], load_policy(path).action) == (version, policy.action)
    for change, words in ({"action": "kw"}, "'kw'"), ({"format_version": 5}, "Upgrade"):
        path.write_bytes(pack(header | change, arrays))
        with pytest.raises(InputError, match=words):
            load_policy(path)


def test_the_stored_policy_of_version_2_still_beats_self_consumption():
    results = evaluate({"ppo": STORED / "2" / "policy.npz", "rule": "self-consumption"}).results
    assert results["ppo"]["profit_share"] > results["rule"]["profit_share"] + 0.01


def normalised(env):
    return wrappers.NormalizeObservation(env)


def rescaled(env):
    return wrappers.RescaleAction(env, np.float32(0), np.float32(4))


class Bonus(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward + 1, *rest


@pytest.mark.parametrize(
    ("algorithm", "action", "wrap"),
    [
        (PPO, "departure", Bonus),
        (PPO, "power", normalised),
        (PPO, "departure", lambda env: rescaled(shape_reward(env))),
        (SAC, "power", lambda env: normalised(rescaled(env))),
    ],
)
def test_a_model_earns_what_it_does_behind_its_own_wrappers(few, tmp_path, algorithm, action, wrap):
    env = wrap(gymnasium.make(HOME, scenario=few, weeks="test", action=action))
    is_bare = env.observation_space.is_bounded()
    outer = VecNormalize(VecMonitor(DummyVecEnv([lambda: env])), norm_obs=is_bare, clip_obs=1.5)
    model = lively(outer, algorithm)
    outer.reset()
    for _ in range(50):
        outer.step([env.action_space.sample()])
    outer.training = False
    env.set_wrapper_attr("update_running_mean", False)
    outer.set_options({"home": 2, "week": 3})
    seen = outer.reset()
    for _ in range(168):
        seen, _, _, (info,) = outer.step(model.predict(seen, deterministic=True)[0])
    saved = export_policy(model, tmp_path / "new" / "folder" / "p.npz")
    profits = evaluate([model, saved], few).data["profit"].sel(week=3, home=2).values
    assert abs(info["total_gain"]) > 0.1
    assert profits == pytest.approx(info["total_gain"], abs=2e-3)


class Halved(gymnasium.Wrapper):
    def step(self, action):
        return self.env.step(action / 2)


@pytest.mark.parametrize(
    ("wrap", "name"),
    [
        (Halved, "Halved"),
        (lambda env: wrappers.TransformObservation(env, np.tanh, None), "TransformObservation"),
        (lambda env: wrappers.DelayObservation(env, 1), "DelayObservation"),
        (lambda env: wrappers.StickyAction(env, 0.3), "StickyAction"),
        (wrappers.TimeAwareObservation, "TimeAwareObservation"),
        (lambda env: VecFrameStack(DummyVecEnv([lambda: env]), 2), "VecFrameStack"),
    ],
)
def test_a_wrapper_that_cannot_be_carried_is_refused_by_name(few, tmp_path, wrap, name):
    model = lively(wrap(gymnasium.make(HOME, scenario=few)))
    for job in (
        lambda: export_policy(model, tmp_path / "a" / "p.npz"),
        lambda: compare(few, [model]),
    ):
        with pytest.raises(InputError, match=name):
            job()
    assert not list(tmp_path.iterdir())


def test_statistics_that_are_out_of_reach_are_never_dropped(few, tmp_path):
    def make():
        return normalised(gymnasium.make(HOME, scenario=few))

    apart, remote = DummyVecEnv([make] * 2), SubprocVecEnv([make], "fork")
    apart.set_options([{"home": 0}, {"home": 1}])
    apart.reset()
    try:
        for env in apart, remote:
            with pytest.raises(InputError, match="NormalizeObservation"):
                export_policy(lively(env), tmp_path / "p.npz")
    finally:
        remote.close()
    for env, name in (VecNormalize(home_vec_env(2, few)), "VecNormalize"), (make(), "NormalizeObs"):
        model = PPO("MlpPolicy", env, n_steps=4, batch_size=4, n_epochs=1).learn(1)
        model.save(tmp_path / "model.zip")
        for bare in None, home_vec_env(2, few) if name == "VecNormalize" else None:
            with pytest.raises(InputError, match=name):
                export_policy(PPO.load(tmp_path / "model.zip", bare), tmp_path / "p.npz")
        loaded = PPO.load(tmp_path / "model.zip", env)
        assert load_policy(export_policy(loaded, tmp_path / f"{name}.npz")).mean.any()


def test_an_off_policy_model_is_refused_only_if_it_lost_statistics(few, tmp_path):
    path = tmp_path / "model.zip"
    trained = lively(home_vec_env(2, few), SAC).learn(6)
    trained.save(path)
    for model in trained, SAC.load(path):
        export_policy(model, tmp_path / "p.npz", force=True)
    with pytest.warns(UserWarning, match="load it alone"):
        export_policy(SAC.load(path, home_vec_env(2, few)), tmp_path / "p.npz", force=True)
    lively(VecNormalize(home_vec_env(2, few)), SAC).learn(6).save(path)
    with pytest.raises(InputError, match="VecNormalize"):
        export_policy(SAC.load(path), tmp_path / "q.npz")


def test_a_loaded_model_keeps_its_kind_of_action_and_its_file_is_refused(few, tmp_path):
    lively(home_vec_env(2, few, action="departure")).save(tmp_path / "model.zip")
    loaded = PPO.load(tmp_path / "model.zip")
    assert load_policy(export_policy(loaded, tmp_path / "p.npz")).action == "departure"
    with pytest.raises(InputError, match="departure"):
        evaluate(PPO.load(tmp_path / "model.zip", home_vec_env(2, few)), few)
    with pytest.raises(InputError, match="pass the model itself"):
        compare(few, [tmp_path / "model.zip"])


def test_unsupported_models_get_one_clear_error(few, tmp_path):
    class Joined(gymnasium.ObservationWrapper):
        observation_space = gymnasium.spaces.Dict({"all": gymnasium.spaces.Box(-5, 5, (55,))})

    for model, words in [
        (DQN("MlpPolicy", "CartPole-v1", buffer_size=1), "Discrete actions"),
        (PPO("MultiInputPolicy", Joined(gymnasium.make(HOME, scenario=few))), "Joined"),
        (lively(home_vec_env(2, few)).policy, "not a Stable-Baselines3 model"),
        ("model.zip", "not a Stable-Baselines3 model"),
    ]:
        with pytest.raises(InputError, match=words):
            export_policy(model, tmp_path / "p.npz")
    with pytest.raises(InputError, match="is a folder"):
        export_policy(lively(home_vec_env(2, few)), tmp_path, force=True)


def test_models_of_either_environment_run_in_the_live_market(few, tmp_path):
    scenario = few_homes(2)
    for env in home_vec_env(2, few), vec_env(coarse(split=0.001)):
        model = lively(env)
        saved = export_policy(model, tmp_path / "p.npz", force=True)
        by_model, by_file = compare(scenario, [model, saved]).results.values()
        assert by_model == by_file
    exotic = lively(home_vec_env(2, few), activation_fn=torch.nn.Sigmoid)
    by_hand = simulate(scenario, lambda seen: exotic.predict(seen, deterministic=True)[0])
    assert simulate(scenario, exotic).lmp == by_hand.lmp


def test_a_model_is_known_by_its_weights(few):
    one, other = (lively(home_vec_env(2, few)) for _ in range(2))

    def fingerprint(model):
        return simulate(few_homes(1), model).agent_fingerprint

    assert fingerprint(one) == fingerprint(other)
    other.policy.action_net.bias.data += 0.1
    assert fingerprint(one) != fingerprint(other)
