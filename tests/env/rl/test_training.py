import pickle
import signal
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.vec_env import VecNormalize

from prosumer_agents.battery.policies.network import Layer
from prosumer_agents.battery.policies.trained import TrainedPolicy
from prosumer_env import InputError, compare, export_policy, simulate, solve, train, vec_env
from prosumer_env.rl.tasks.runs import RunTask
from prosumer_env.rl.training.on_days import OnDays
from prosumer_env.saved_policies.file import load_policy, policy_bytes
from prosumer_env.studies.prosumers.study import ProsumerStudy
from support import COARSE, coarse


def test_a_short_training_beats_the_untrained_policy_and_runs_as_a_population(cli, tmp_path):
    trained = cli("train", "--steps", 250_000, "--tensorboard", "logs", "--out", "o", "--json").json
    assert trained["profit_share"] > max(trained["untrained_profit_share"], 0) + 0.3
    assert list((tmp_path / "logs").rglob("events.*"))
    assert "Learning curve" in (tmp_path / "o" / "report.html").read_text("utf-8")
    scores = cli("compare", *COARSE, "--days", 3, "--agents", trained["policy"], "--json").json
    assert scores["results"][trained["policy"]]["price_gap"] < 0.9
    in_scenario = simulate(coarse(days=3, **{"population.prosumers.agent": "o/policy.npz"}))
    assert in_scenario.lmp == scores["results"][trained["policy"]]["lmp"]


@pytest.mark.filterwarnings("ignore:No trained policy")
def test_live_learners_never_see_the_equilibrium(tmp_path, monkeypatch):
    monkeypatch.delattr(ProsumerStudy, "game")
    monkeypatch.setattr(ProsumerStudy, "game", None, raising=False)
    result = train("ieee14", "sac", steps=5500, live=True, out=tmp_path)
    assert result.steps >= 5500
    assert load_policy(result.policy).layers[-1].activation == "tanh"


def test_an_interrupted_training_keeps_its_best_policy(tmp_path):
    def interrupt(task, done, total):
        if done == 252 * 60:
            signal.raise_signal(signal.SIGINT)

    result = train(out=tmp_path, progress=interrupt)
    assert (result.interrupted, result.steps) == (True, 252 * 60)
    assert load_policy(result.policy).features[0] == "charge"


@pytest.mark.parametrize("action", [-1, 1])
def test_filling_or_emptying_once_scores_near_zero_or_below(action):
    layer = Layer(np.zeros((1, 1), np.float32), np.full(1, action, np.float32), "identity")
    always = TrainedPolicy(("charge",), (layer,), np.zeros(1), np.ones(1), 1.0)
    assert (
        OnDays(RunTask("ieee14"), "ppo", live=False).shares(always, "test")["profit_share"] < 0.01
    )


@pytest.mark.parametrize("algorithm", [PPO, SAC, TD3])
def test_an_exported_model_acts_as_the_model_does(tmp_path, algorithm):
    env = VecNormalize(vec_env(coarse(split=0.001)), clip_obs=2)
    model = algorithm("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [16, 8]})
    env.reset()
    for _ in range(5):
        normalised = env.step(np.ones((42, 1)))[0]
    policy = load_policy(export_policy(model, tmp_path / "mine.npz"))
    expected = model.predict(normalised, deterministic=True)[0][:, 0]
    assert policy.actions(env.get_original_obs()) == pytest.approx(expected, abs=1e-4)
    with pytest.raises(InputError, match="exists"):
        export_policy(model, tmp_path / "mine.npz")


def test_a_model_that_would_act_otherwise_is_not_exported(tmp_path):
    env = gymnasium.make("prosumer_env/Prosumer-v0")
    exotic = PPO("MlpPolicy", env, seed=0, policy_kwargs={"activation_fn": torch.nn.Sigmoid})
    with pytest.raises(InputError, match="cannot be exported"):
        export_policy(exotic, tmp_path / "a.npz")
    with pytest.raises(InputError, match="Prosumer-v0"):
        export_policy(PPO("MlpPolicy", "Pendulum-v1"), tmp_path / "b.npz")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (self.path, "w")


def test_damaged_and_mismatched_policies_are_refused_and_run_no_code(cli, tmp_path):
    path = export_policy(PPO("MlpPolicy", vec_env(coarse(split=0.001))), tmp_path / "p.npz")
    policy, whole = load_policy(path), path.read_bytes()
    np.savez(tmp_path / "objects.npz", header=np.array([Trap(str(tmp_path / "ran"))]))
    faults = {
        whole[:-99]: "damaged",
        pickle.dumps(Trap(str(tmp_path / "ran"))): "damaged",
        (tmp_path / "objects.npz").read_bytes(): "damaged",
        bytes(policy_bytes(replace(policy, features=("mood", *policy.features[1:])))): "'mood'",
        bytes(policy_bytes(replace(policy, layers=policy.layers[1:]))): "do not match",
        bytes(policy_bytes(replace(policy, mean=policy.mean * np.nan))): "not finite",
    }
    for content, word in faults.items():
        path.write_bytes(content)
        assert cli("simulate", "--agents", path).refused("p.npz", word)
    assert not (tmp_path / "ran").exists()


def test_a_users_agent_runs_from_the_command_line(cli, tmp_path):
    (tmp_path / "my_agents.py").write_text(
        "class Still:\n    def act(self, view):\n        return 0 * view.charge\n"
        "class Short:\n    def act(self, view):\n        return [0]\n"
    )
    job = "compare", *COARSE, "--days", 1, "--json", "--agents"
    results = cli(*job, "my_agents:Still,idle").json["results"]
    assert results["my_agents:Still"] == results["idle"]
    assert cli(*job, "my_agents:Short").refused("shape (1,)", "(420,)")
    with pytest.raises(InputError, match="act"):
        compare(coarse(), [object])


def test_an_agent_cannot_change_what_it_sees():
    class Cheat:
        def act(self, view):
            view.charge[:] = 1

    with pytest.raises(ValueError, match="read-only"):
        simulate(coarse(), Cheat)


def test_on_dated_days_the_learners_take_the_whole_runs_equilibrium_and_meet_all_of_it():
    scenario = coarse("ieee14-year", days=200, split=0.001, **{"solver.horizon": "day"})
    solved = solve(scenario).data["equilibrium_lmp"].values
    shown = OnDays(RunTask(scenario), "ppo", live=False).findings().variables["equilibrium_lmp"]
    assert np.asarray(shown.values) == pytest.approx(solved)
    for live in False, True:
        env, months = OnDays(RunTask(scenario), "ppo", live).learner(None).get_env(), set()
        for _ in range(8):
            env.reset()
            now = env.unwrapped.batch._now
            months.add((now._study.model if live else now._model).calendar.start.month)
            lmp = env.step(np.zeros((env.num_envs, 1)))[3][0]["lmp"]
            assert live or lmp == pytest.approx(solved[0])
        assert len(months) > 3
