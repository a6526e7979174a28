import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import DictInfoToList
from pettingzoo.utils import BaseParallelWrapper
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper

from prosumer_env import InputError, load_scenario, parallel_env, shape_reward, vec_env
from support import coarse

PROSUMER = "prosumer_env/Prosumer-v0"
HOURS = np.arange(24)
POLICIES = [
    np.zeros(24),
    np.ones(24),
    np.where(HOURS < 20, -1.0, 1.0),
    *(size * np.sin((HOURS - 6) * np.pi / 12) for size in (0.1, 0.3, 1.0)),
]


def make(name="Prosumer-v0"):
    return gymnasium.make(f"prosumer_env/{name}", scenario=coarse(days=1, split=0.001))


def rewards(env, actions, seed=0):
    env.reset(seed=seed)
    return np.array([env.step(np.full(env.action_space.shape, a))[1] for a in actions])


class Twice(gymnasium.Wrapper):
    def step(self, action):
        first = self.env.step(action)[1]
        observation, second, *rest = self.env.step(action)
        return observation, first + second, *rest


class WithoutTotals(gymnasium.Wrapper):
    """Makes an environment that tells only each step's amounts."""

    def step(self, action):
        *rest, info = self.env.step(action)
        return *rest, {key: info[key] for key in ("battery_profit", "stored_value")}


@pytest.mark.parametrize("name", ["Market-v0", "Aggregator-v0", "Prosumer-v0"])
def test_shaping_adds_the_same_amount_to_every_policys_money(name):
    env = make(name)
    money = np.array([rewards(env, policy).sum() for policy in POLICIES])
    shaped = np.array([rewards(shape_reward(env, 2), policy).sum() for policy in POLICIES])
    assert np.ptp(shaped / 2 - money) < 1e-9 * np.ptp(money)


def test_without_settling_the_energy_that_is_left_keeps_its_worth():
    env = make()
    charge = env.reset(seed=0)[0][0]
    mean_price = np.mean([env.step([0.0])[4]["lmp"][0] for _ in HOURS])
    kept, settled = (rewards(shape_reward(env, settle=s), np.ones(24)) for s in (False, True))
    assert np.array_equal(kept[:-1], settled[:-1])
    assert kept[-1] - settled[-1] == pytest.approx(60 * (1 - charge) * mean_price, rel=1e-6)


def test_the_potential_follows_the_mean_price_while_the_battery_rests():
    env = make("Market-v0")
    env.reset(seed=0)
    infos = [env.step(np.zeros(42))[4] for _ in HOURS]
    assert all(info["stored_value"] == info["battery_profit"] == 0 for info in infos)
    assert len({info["potential"] for info in infos}) == 24


def test_outside_a_wrapper_that_repeats_actions_it_pays_for_every_step():
    actions = POLICIES[4][::2]
    outside = rewards(shape_reward(Twice(make("Market-v0"))), actions)
    assert outside == pytest.approx(rewards(Twice(shape_reward(make("Market-v0"))), actions))


def test_without_totals_it_refuses_a_wrapper_that_may_repeat_actions():
    with pytest.raises(InputError, match="put Twice around"):
        rewards(shape_reward(Twice(WithoutTotals(make()))), [0.0])


@pytest.mark.parametrize(
    ("mode", "autoreset", "wrappers"),
    [
        ("vector_entry_point", None, []),
        ("async", None, []),
        ("sync", None, [WithoutTotals]),
        ("sync", AutoresetMode.SAME_STEP, []),
        ("sync", AutoresetMode.SAME_STEP, [WithoutTotals]),
        ("sync", AutoresetMode.DISABLED, []),
    ],
)
def test_each_copy_of_make_vec_is_paid_as_a_single_environment(mode, autoreset, wrappers):
    options = {"autoreset_mode": autoreset} if autoreset else {}
    scenario, scales = coarse(days=1, split=0.001), np.array([1.0, 3.0])
    envs = shape_reward(
        gymnasium.make_vec(
            "prosumer_env/ProsumerBatch-v0", 2, mode, options, wrappers, scenario=scenario
        ),
        scales,
    )
    singles, ended = [shape_reward(make(), scale) for scale in scales], np.zeros(2, bool)
    envs.reset(seed=5)
    for seed, single in enumerate(singles, 5):
        single.reset(seed=seed)
    for hour, actions in enumerate(np.random.default_rng(0).uniform(-1, 1, (60, 2, 1))):
        restarting = ended & (autoreset is None)
        by_hand = np.array([False, hour == 7]) | ended & (autoreset is AutoresetMode.DISABLED)
        if by_hand.any():
            envs.reset(options={"reset_mask": by_hand})
        for copy in np.flatnonzero(ended | by_hand):
            singles[copy].reset()
        _, paid, _, ended, _ = envs.step(actions)
        due = [0 if restarting[c] else singles[c].step(actions[c])[1] for c in range(2)]
        assert paid == pytest.approx(due, abs=1e-8)
    envs.close()


def test_the_homes_of_a_vector_rank_as_their_money_does():
    scenario = load_scenario("ieee14-homes", {"days": 28})
    envs = gymnasium.make_vec("prosumer_env/Home-v0", 3, scenario=scenario)
    shaped, weeks = shape_reward(envs), [np.tile(policy, 7) for policy in POLICIES]
    added = [rewards(shaped, week).sum(axis=0) - rewards(envs, week).sum(axis=0) for week in weeks]
    assert np.ptp(added, axis=0).max() < 1e-9
    assert np.abs(added).min() > 0.1


def test_the_prosumers_of_one_market_share_its_shaped_reward():
    class BothSteps(BaseParallelWrapper):
        def step(self, actions):
            self.env.step(actions)
            return self.env.step(actions)

    scenario = coarse(days=1, split=0.001)
    market, parallel = shape_reward(Twice(make("Market-v0"))), BothSteps(parallel_env(scenario))
    parallel, vector = shape_reward(parallel), shape_reward(vec_env(scenario), settle=True)
    vector.seed(1)
    vector.reset()
    for seed in 1, None:
        market.reset(seed=seed)
        parallel.reset(seed=seed)
        for actions in np.random.default_rng(0).uniform(-1, 1, (12, 42, 1)):
            by_agent = parallel.step(dict(zip(parallel.agents, actions, strict=True)))[1]
            assert sum(by_agent.values()) == pytest.approx(market.step(actions[:, 0])[1])
            both = vector.step(actions)[1] + vector.step(actions)[1]
            assert both == pytest.approx(list(by_agent.values()), abs=0.01)


def test_a_vec_env_does_not_settle_since_its_learners_bootstrap():
    env = shape_reward(DummyVecEnv([make]))
    env.seed(0)
    env.reset()
    paid = [env.step(np.ones((1, 1)))[1][0] for _ in HOURS]
    assert paid == pytest.approx(rewards(shape_reward(make(), settle=False), np.ones(24)))


def test_by_default_the_prosumers_of_vec_env_are_paid_as_price_takers():
    class Repeats(VecEnvWrapper):
        def reset(self):
            return self.venv.reset()

        def step_wait(self):
            self.venv.step_wait()
            return self.venv.step_wait()

    inner, actions = vec_env(coarse(days=1, split=0.001)), np.full((42, 1), 0.1)
    env = shape_reward(inner, 2)
    env.reset()
    for _ in range(25):
        _, paid, _, infos = env.step(actions)
        assert paid / 2 == pytest.approx([i["battery_profit"] + i["stored_value"] for i in infos])
    with pytest.raises(InputError, match="repeats actions"):
        shape_reward(Repeats(inner)).step(actions)


def test_what_cannot_be_shaped_is_refused():
    with pytest.raises(InputError, match="cannot wrap a str"):
        shape_reward(PROSUMER)
    for env in gymnasium.make("Pendulum-v1"), gymnasium.make_vec("Pendulum-v1", 2):
        with pytest.raises(InputError, match="finds no battery_profit"):
            rewards(shape_reward(env), [np.float32(0)])
    with pytest.raises(InputError, match="dictionary of arrays"):
        rewards(
            shape_reward(
                DictInfoToList(gymnasium.make_vec("prosumer_env/ProsumerBatch-v0", 2, days=1))
            ),
            [0.0],
        )
