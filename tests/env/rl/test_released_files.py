"""Users' models and specs hold module paths. Those of release 1.1.0 keep opening."""

import json

import gymnasium
import pytest
from gymnasium.envs.registration import EnvSpec
from stable_baselines3 import PPO

from prosumer_env import evaluate, load_scenario, shape_reward
from support import ROOT

STORED = ROOT / "tests" / "stored" / "1.1.0"
SPECS = json.loads((STORED / "specs.json").read_text("utf-8"))


def test_a_saved_model_and_its_policy_earn_what_they_did():
    then = json.loads((STORED / "facts.json").read_text("utf-8"))["profit_share"]
    agents = [PPO.load(STORED / "model.zip"), STORED / "policy.npz"]
    for run in evaluate(agents, load_scenario("ieee14-homes", {"days": 28})).results.values():
        assert run["profit_share"] == pytest.approx(then, abs=1e-6)


@pytest.mark.parametrize("name", SPECS)
def test_a_saved_spec_makes_its_environment(name):
    spec = EnvSpec.from_json(json.dumps(SPECS[name]))
    env = (gymnasium.make_vec if "vector" in name else gymnasium.make)(spec)
    env.reset(seed=0)
    assert env.step(env.action_space.sample())[0] in env.observation_space
    assert env.spec.max_episode_steps == spec.max_episode_steps


def test_specs_name_the_shaping_wrapper_by_its_released_path():
    env = shape_reward(gymnasium.make("prosumer_env/Market-v0", days=1, split=0.001))
    assert env.spec.additional_wrappers[0].entry_point == "prosumer_env.rl.shaping:ShapedReward"
