"""A model that was saved and loaded is its true policy, or is refused, or is doubted aloud."""

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import NormalizeObservation, RescaleAction, TransformObservation
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

from homes import HOME, few_homes
from prosumer_env import InputError, evaluate, export_policy, home_vec_env
from support import ROOT

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
STORED = ROOT / "tests" / "stored" / "1.1.0"
SETTINGS = {PPO: {"n_steps": 16, "batch_size": 16, "n_epochs": 1}, SAC: {"buffer_size": 64}}
either = pytest.mark.parametrize("algorithm", SETTINGS)


@pytest.fixture(scope="module")
def few():
    return few_homes(28)


@pytest.fixture
def trained(tmp_path):
    def train(algorithm, env):
        small = {"policy_kwargs": {"net_arch": [4]}, **SETTINGS[algorithm]}
        model = algorithm("MlpPolicy", env, seed=0, **small).learn(32)
        model.save(tmp_path / "model.zip")
        return model, lambda *env, **how: algorithm.load(tmp_path / "model.zip", *env, **how)

    return train


@pytest.fixture
def exported(tmp_path):
    def export(model):
        with np.load(export_policy(model, tmp_path / "p.npz", force=True)) as arrays:
            return {name: array.tolist() for name, array in arrays.items()}

    return export


def stepped(env, steps):
    env.reset()
    for _ in range(steps):
        env.step(np.zeros((env.num_envs, 1), "f"))
    return env


@either
def test_with_its_own_statistics_it_is_the_same_policy(algorithm, few, trained, exported, tmp_path):
    model, load = trained(algorithm, VecNormalize(home_vec_env(2, few)))
    model.get_env().save(tmp_path / "statistics.pkl")
    for training in True, False:
        env = VecNormalize.load(tmp_path / "statistics.pkl", home_vec_env(3, few))
        env.training = training
        assert exported(load(env)) == exported(model)
    env.norm_obs = False
    with pytest.raises(InputError, match="norm_obs"):
        exported(load(env))


@either
def test_new_statistics_are_refused_or_doubted(algorithm, few, trained, exported):
    _, load = trained(algorithm, VecNormalize(home_vec_env(2, few)))

    def new(**options):
        return VecNormalize(home_vec_env(2, few), **options)

    for env in new(), new(training=False), stepped(new(), 3):
        for force_reset in True, False:
            with pytest.raises(InputError, match="not its own"):
                exported(load(env, force_reset=force_reset))
    with pytest.warns(UserWarning, match="32 steps.* 202 observations"):
        exported(load(stepped(new(), 100)))
    with pytest.warns(UserWarning, match="load it alone"):
        exported(load(new(norm_obs=False)))


@either
def test_a_model_that_had_no_statistics_is_refused_behind_some(algorithm, few, trained):
    _, load = trained(algorithm, home_vec_env(2, few))
    with pytest.raises(InputError, match="VecNormalize"):
        evaluate(load(VecNormalize(home_vec_env(2, few))), few)


def test_an_off_policy_model_is_refused_alone_and_doubted_on_a_bare_environment(few, trained):
    _, load = trained(SAC, VecNormalize(home_vec_env(2, few)))
    with pytest.raises(InputError, match="trained behind VecNormalize"):
        evaluate(load(), few)
    with pytest.warns(UserWarning, match=r"SAC\.load\(path\)"):
        evaluate(load(home_vec_env(2, few)), few)


@either
@pytest.mark.parametrize("wrap", [lambda env: env, lambda env: VecNormalize(env, norm_obs=False)])
def test_a_model_of_bare_observations_needs_no_environment(algorithm, wrap, few, trained, exported):
    model, load = trained(algorithm, wrap(home_vec_env(2, few)))
    assert exported(load()) == exported(model)


def test_statistics_that_were_frozen_before_training_are_its_own(few, trained, exported):
    env = stepped(VecNormalize(home_vec_env(2, few)), 3)
    env.training = False
    assert exported(trained(PPO, env)[0])["mean"] == pytest.approx(env.obs_rms.mean)


def test_gymnasiums_wrappers_leave_traces_too(few, trained, exported):
    def make():
        return gymnasium.make(HOME, scenario=few)

    _, load = trained(PPO, NormalizeObservation(make()))
    with pytest.raises(InputError, match="NormalizeObservation rest on 0 observations"):
        exported(load(NormalizeObservation(make())))
    _, load = trained(PPO, TransformObservation(make(), lambda seen: seen / 2, None))
    with pytest.raises(InputError, match="a wrapper that changes observations"):
        exported(load())


@pytest.mark.parametrize(("own", "other"), [("power", "departure"), ("departure", "power")])
def test_an_environment_of_the_other_action_is_refused_or_doubted(
    own, other, few, trained, exported
):
    def rescaled(action):
        env = gymnasium.make(HOME, scenario=few, action=action)
        return RescaleAction(env, np.float32(0), np.float32(4))

    model, load = trained(PPO, home_vec_env(2, few, action=own))
    assert exported(load(home_vec_env(2, few, action=own))) == exported(model)
    with pytest.raises(InputError, match=f"Make that with action='{own}'"):
        exported(load(home_vec_env(2, few, action=other)))
    _, load = trained(PPO, rescaled(own))
    with pytest.warns(UserWarning, match=f"action='{other}'"):
        exported(load(rescaled(other)))


def test_weights_from_set_parameters_are_doubted(few, trained, exported):
    model, _ = trained(PPO, VecNormalize(home_vec_env(2, few)))
    new = PPO("MlpPolicy", home_vec_env(2, few), policy_kwargs={"net_arch": [4]})
    new.set_parameters(model.get_parameters())
    with pytest.warns(UserWarning, match="set_parameters"):
        exported(new)


def test_a_model_scores_the_same_once_its_processes_are_closed(few, trained):
    remote = SubprocVecEnv([lambda: gymnasium.make(HOME, scenario=few, action="departure")], "fork")
    try:
        model, _ = trained(PPO, VecNormalize(remote))
        before = evaluate(model, few).profit_share
    finally:
        remote.close()
    with pytest.warns(UserWarning, match="is closed"):
        assert evaluate(model, few).profit_share == before


def test_the_model_of_release_1_1_0_exports_as_it_did(exported):
    with np.load(STORED / "policy.npz") as stored:
        now = exported(PPO.load(STORED / "model.zip"))
        assert all(now[name] == stored[name].tolist() for name in stored if name != "header")
