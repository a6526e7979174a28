"""Models of sb3-contrib, and models that were trained through SuperSuit."""

import signal

import numpy as np
import pytest
import supersuit
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from homes import few_homes, mixed, small_crowd
from prosumer_env import (
    InputError,
    compare,
    crowd_parallel_env,
    evaluate,
    export_policy,
    home_vec_env,
    observations,
    shape_reward,
    simulate,
    vec_env,
)
from prosumer_env.saved_policies.models import agent_of


def recurrent(env):
    """An untrained model whose actions depend strongly on what it has seen."""
    shape = {"net_arch": [], "lstm_hidden_size": 4}
    model = RecurrentPPO("MlpLstmPolicy", env, n_steps=2, batch_size=2, seed=0, policy_kwargs=shape)
    model.policy.action_net.weight.data *= 300
    model.policy.lstm_actor.bias_hh_l0.data[4:8] = 8  # The gate that forgets stays shut.
    return model


def by_hand(model, first=0):
    """The model as a user's class of agent, whose memory is blank at the step `first`."""

    class ByHand:
        memory = None

        def act(self, view):
            if view.step < first:
                return 0 * view.charge
            seen = observations(view, "Prosumer-v0")
            actions, self.memory = model.predict(seen, self.memory, deterministic=True)
            return actions[:, 0]

    return ByHand


@pytest.fixture(scope="module")
def few():
    return few_homes(28)


@pytest.fixture(scope="module")
def market():
    return mixed(2, split=0.01)


def test_evaluate_gives_a_recurrent_model_a_blank_memory_in_each_week(few):
    model = recurrent(home_vec_env(1, few))
    env = home_vec_env(8, few, "all")
    env.set_options([{"home": home, "week": week} for week in (2, 3) for home in range(4)])
    seen, memory, earned = env.reset(), None, np.zeros(8)
    for _ in range(168):
        actions, memory = model.predict(seen, memory, deterministic=True)
        seen, _, _, infos = env.step(actions)
        earned += [info["battery_profit"] for info in infos]

    def forgetful(seen):
        return model.predict(seen, deterministic=True)[0]

    agent = agent_of(model)
    agents = {"model": model, "once": agent, "twice": agent, "forgetful": forgetful}
    *profits, without = evaluate(agents, few, "all").data["profit"].values.reshape(4, 8)
    assert np.array(profits) == pytest.approx(np.tile(earned, (3, 1)))
    assert without != pytest.approx(earned, rel=0.1)


def test_a_recurrent_model_of_other_features_remembers_nothing_of_the_history(few, market):
    model = recurrent(vec_env(market))
    ours, theirs = evaluate([model, by_hand(model, 2 * 168)], few).data["profit"].values
    assert ours.any()
    assert ours == pytest.approx(theirs)


def test_in_a_run_each_population_has_a_memory_of_its_own_which_resumes(market, tmp_path):
    def interrupt(task, done, total):
        if done == 30:
            signal.raise_signal(signal.SIGINT)

    model, steps = recurrent(vec_env(market)), []
    scores = compare(market, {"model": model, "by hand": by_hand(model)}).results
    assert scores["model"]["daily_saving"] == scores["by hand"]["daily_saving"] != 0
    with pytest.raises(KeyboardInterrupt):
        simulate(market, model, out=tmp_path, progress=interrupt)
    resumed = simulate(
        market, model, out=tmp_path, resume=True, progress=lambda *at: steps.append(at[1])
    )
    assert steps[0] >= 24
    assert np.array_equal(resumed.data["lmp"], simulate(market, model).data["lmp"])
    with pytest.raises(InputError, match="cannot be exported"):
        export_policy(model, tmp_path / "policy.npz")


def through_supersuit(env, processes=1):
    vector = supersuit.pettingzoo_env_to_vec_env_v1(env)
    return supersuit.concat_vec_envs_v1(vector, processes, processes, "stable_baselines3")


def small_ppo(env):
    shape = {"net_arch": [4]}
    return PPO("MlpPolicy", env, n_steps=4, batch_size=44, n_epochs=1, policy_kwargs=shape)


def test_a_model_trained_through_supersuit_earns_what_it_does_there():
    crowd = small_crowd()
    game = crowd_parallel_env(crowd, "test", action="departure")
    inner = through_supersuit(supersuit.black_death_v3(shape_reward(game)))
    env = VecNormalize(VecMonitor(inner))
    set_random_seed(0)
    model = small_ppo(env).learn(44)
    model.policy.action_net.weight.data *= 60
    env.training, earned = False, np.zeros(env.num_envs)
    seen = env.reset()
    for _ in range(168):
        seen, _, _, infos = env.step(model.predict(seen, deterministic=True)[0])
        earned += [info["saving"] for info in infos]
    assert infos[0]["saving"] != 0  # SuperSuit has written the next reset's `info` over it.
    assert evaluate(model, crowd, live=True).daily_saving == pytest.approx(earned[0] / 7, rel=1e-4)


def test_a_wrapper_of_supersuits_that_changes_what_is_seen_is_refused(few):
    game = supersuit.observation_lambda_v0(
        crowd_parallel_env(small_crowd()), lambda seen, space: -seen, lambda space: space
    )
    with pytest.raises(InputError, match="may change observations or actions"):
        evaluate(small_ppo(through_supersuit(game)), few)


def test_supersuits_other_processes_are_taken_on_trust_with_a_warning(tmp_path):
    env = through_supersuit(crowd_parallel_env(small_crowd()), processes=2)
    try:
        with pytest.warns(UserWarning, match="num_cpus=1"):
            export_policy(small_ppo(env), tmp_path / "policy.npz")
    finally:
        env.close()
