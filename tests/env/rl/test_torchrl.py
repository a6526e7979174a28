"""TorchRL's own wrappers, around each form of the environments.

TorchRL is imported inside the tests, so that only the worker which runs them waits for it.
"""

from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from homes import CROWD, HOME, MEAN_FIELD, small_crowd, small_fleet
from prosumer_env import crowd_parallel_env, mean_field_parallel_env, parallel_env, shape_reward
from support import coarse

pytestmark = pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL is tested")
BATCH, HOURS = "prosumer_env/ProsumerBatch-v0", 5


@pytest.fixture(scope="module")
def scenarios():
    crowd = small_crowd()
    return {HOME: crowd, CROWD: crowd, MEAN_FIELD: small_fleet(), BATCH: coarse(days=1, split=1e-4)}


@pytest.mark.parametrize("mode", [AutoresetMode.SAME_STEP, AutoresetMode.DISABLED])
@pytest.mark.parametrize(
    ("name", "form"),
    [
        (HOME, "own"),
        (CROWD, "own"),
        (MEAN_FIELD, "own"),
        (BATCH, "own"),
        (HOME, "sync"),
        (HOME, "shaped"),
    ],
)
def test_a_rollout_through_a_vector_is_what_the_vector_plays(scenarios, name, form, mode):
    from torchrl.envs import GymWrapper, check_env_specs

    def make():
        own = {"scenario": scenarios[name], "max_episode_steps": HOURS}
        if form == "sync":
            return gymnasium.make_vec(name, 2, "sync", {"autoreset_mode": mode}, **own)
        vector = gymnasium.make_vec(name, 2, autoreset_mode=mode, **own)
        return shape_reward(vector) if form == "shaped" else vector

    wrapped, plain = GymWrapper(make()), make()
    check_env_specs(wrapped)
    first = wrapped.reset(seed=3)
    played = wrapped.rollout(
        2 * HOURS + 1, break_when_any_done=False, auto_reset=False, tensordict=first
    )
    seen, _ = plain.reset(seed=3)
    for step in played.unbind(1):
        assert np.array_equal(step["observation"], seen)
        seen, rewards, _, ended, info = plain.step(step["action"].numpy())
        assert step["next", "reward"][:, 0].numpy() == pytest.approx(rewards)
        assert np.array_equal(step["next", "truncated"][:, 0], ended)
        assert np.array_equal(step["next", "observation"], np.stack(info.get("final_obs", seen)))
        if ended.all():  # TorchRL then resets in either mode.
            seen, _ = plain.reset()
    assert played["next", "done"].sum() == 4


def test_torchrl_is_told_of_the_mode_that_it_cannot_follow(scenarios):
    from torchrl.envs import GymWrapper

    with pytest.raises(RuntimeError, match="SAME_STEP or DISABLED"):
        GymWrapper(gymnasium.make_vec(HOME, 2, scenario=scenarios[HOME]))


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (crowd_parallel_env, CROWD),
        (partial(mean_field_parallel_env, agents=8), MEAN_FIELD),
        (parallel_env, BATCH),
    ],
)
def test_a_rollout_through_a_parallel_environment_is_what_it_plays(scenarios, make, name):
    from torchrl.envs import PettingZooWrapper, check_env_specs

    plain = make(scenarios[name])
    agents = plain.possible_agents
    wrapped = PettingZooWrapper(make(scenarios[name]), True, {"all": agents})
    check_env_specs(wrapped)
    played = wrapped.rollout(HOURS, auto_reset=False, tensordict=wrapped.reset(seed=3))
    plain.reset(seed=3)
    for step in played.unbind(0):
        actions = dict(zip(agents, step["all", "action"].numpy(), strict=True))
        _, rewards, _, _, infos = plain.step(actions)
        after = step["next", "all"]
        assert after["reward"][:, 0].numpy() == pytest.approx([*rewards.values()])
        assert np.array_equal(step["next", "state"], plain.state())
        for key in ("week", "saving") if name != BATCH else ():
            assert after["info", key].numpy() == pytest.approx([infos[a][key] for a in agents])


def test_each_step_repeats_what_reset_told_in_arrays_of_its_own(scenarios):
    homes = gymnasium.make_vec(HOME, 2, scenario=scenarios[HOME])
    _, info = homes.reset(options={"home": [4, 7], "week": 2})
    for _ in range(2):
        info["home"][:] = 0
        info = homes.step(np.zeros((2, 1)))[4]
        assert (info["home"].tolist(), info["week"].tolist()) == ([4, 7], [2, 2])
