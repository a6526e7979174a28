import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test
from stable_baselines3 import PPO
from stable_baselines3.common import env_checker
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from prosumer_agents.battery.observing.observation import FEATURES
from prosumer_env import InputError, parallel_env, shape_reward, simulate, solve, vec_env
from support import by_hour, coarse

each_id = pytest.mark.parametrize("name", ["Market-v0", "Prosumer-v0", "Aggregator-v0"])
SCRIPT = np.random.default_rng(0).uniform(-1, 1, (48, 420)).astype(np.float32)


def make(name, scenario=None, **options):
    return gymnasium.make(f"prosumer_env/{name}", scenario=scenario or coarse(), **options)


class Scripted:
    def act(self, view):
        return SCRIPT[view.step]


@each_id
@pytest.mark.filterwarnings("error")
def test_both_checkers_pass_without_a_warning(name):
    check_env(make(name, render_mode="rgb_array").unwrapped)
    env_checker.check_env(make(name).unwrapped)


def test_the_full_market_passes_the_checker():
    env = make("Market-v0", "ieee14").unwrapped
    check_env(env, skip_render_check=True)
    assert env.action_space.shape == (42_000,)


@each_id
@pytest.mark.parametrize("mode", ["sync", "async"])
def test_make_vec_runs_through_the_end_of_an_episode(name, mode):
    envs = gymnasium.make_vec(f"prosumer_env/{name}", 2, mode, scenario=coarse(days=1))
    envs.reset(seed=0)
    steps = [envs.step(envs.action_space.sample()) for _ in range(26)]
    envs.close()
    assert [hour for hour, step in enumerate(steps) if step[3].all()] == [23]
    assert not any(step[2].any() for step in steps)
    assert all(step[0] in envs.observation_space for step in steps)


def test_every_interface_gives_the_prices_and_bills_of_simulate():
    scenario = coarse("ieee14-shocks", seed=5, **{"shock.0.per_day": 1})
    expected = simulate(scenario, Scripted)
    market, vector, parallel = (
        make("Market-v0", scenario),
        vec_env(scenario),
        parallel_env(scenario),
    )
    market.reset(seed=5)
    vector.seed(5)
    vector.reset()
    parallel.reset(seed=5)
    paid = 0
    for actions, prices in zip(SCRIPT, expected.data["lmp"].values[0], strict=True):
        _, reward, _, _, info = market.step(actions)
        _, rewards, _, infos = vector.step(actions[:, None])
        _, by_agent, _, _, told = parallel.step(
            dict(zip(parallel.agents, actions[:, None], strict=True))
        )
        for each in (info, infos[-1], told["prosumers_bus3_0"]):
            assert np.array_equal(each["lmp"], prices)
        assert list(by_agent.values()) == pytest.approx(rewards, rel=1e-6)
        paid -= reward
    assert paid / 420 / 2 == pytest.approx(expected.daily_bill["prosumers"])


def test_the_aggregator_gives_the_prices_of_simulate():
    class AtBus3:
        def act(self, view):
            return np.where(view.bus == 2, SCRIPT[view.step, 0], 0)

    env = make("Aggregator-v0", coarse(**{"population.prosumers.agent": "idle"}), bus=3)
    env.reset(seed=coarse().seed)
    prices = [env.step(actions[:1])[4]["lmp"] for actions in SCRIPT]
    assert np.array_equal(prices, simulate(coarse(), AtBus3).data["lmp"][0])
    assert not np.allclose(prices, simulate(coarse(), "idle").data["lmp"][0], atol=0.1)


def test_the_price_taker_meets_the_equilibriums_prices():
    env = make("Prosumer-v0", coarse("ieee14-congested"), bus=9)
    env.reset()
    prices = [env.step(actions[:1])[4]["lmp"] for actions in SCRIPT]
    assert prices == pytest.approx(
        np.tile(by_hour(solve("ieee14-congested").lmp), (2, 1)), abs=1e-6
    )


def test_no_observation_holds_a_price_that_has_not_cleared():
    def observations(rise):
        shock = {"target": "wind", "hours": [10], "size": [rise] * 3, "per_day": 1}
        env = vec_env(coarse(shock=[shock]))
        env.seed(0)
        return [env.reset(), *(env.step(actions[:, None])[0] for actions in SCRIPT[:12])]

    same = [np.array_equal(*pair) for pair in zip(observations(0), observations(2), strict=True)]
    assert same == [True] * 11 + [False] * 2


def test_observations_stay_in_bounds_at_extreme_prices():
    env = vec_env(
        coarse(
            **{"population.consumers.load.peak_kw": 160, "population.prosumers.solar.peak_kw": 900}
        )
    )
    env.seed(0)
    env.reset()
    steps = [env.step(actions[:, None]) for actions in SCRIPT]
    prices = [step[3][0]["lmp"] for step in steps]
    assert (np.min(prices), np.max(prices)) == pytest.approx((0, 10_000), abs=1e-6)
    assert all(row in env.observation_space for step in steps for row in step[0][::20])


@pytest.mark.filterwarnings("ignore:reset.. ignores its options")
def test_the_parallel_environment_passes_pettingzoos_tests():
    parallel_api_test(parallel_env(coarse(split=0.001)), num_cycles=60)
    parallel_seed_test(lambda: parallel_env(coarse(split=0.001)), num_cycles=30)


def test_the_vector_environment_keeps_sb3s_contract():
    env = vec_env(coarse(days=1))
    env.seed(3)
    first = env.reset()
    steps = [env.step(np.ones((420, 1))) for _ in range(24)]
    observations, _, _, infos = steps[-1]
    assert [step[2].all() for step in steps] == [False] * 23 + [True]
    assert infos[7]["TimeLimit.truncated"]
    assert "terminal_observation" not in steps[0][3][7]
    assert infos[7]["terminal_observation"][FEATURES.index("charge")] == 1
    assert observations[:, 0].max() < 1
    assert not np.array_equal(observations, first)
    env.seed(3)
    assert np.array_equal(env.reset(), first)


def test_stock_ppo_and_wrappers_run_on_it():
    env = VecNormalize(VecMonitor(vec_env(coarse(days=1))))
    model = PPO("MlpPolicy", env, n_steps=24, batch_size=2520, n_epochs=1, seed=0).learn(10_000)
    assert {episode["l"] for episode in model.ep_info_buffer} == {24}


def test_shaping_drops_the_bill_and_values_stored_energy():
    env = shape_reward(make("Prosumer-v0", "ieee14"), scale=2)
    charge = env.reset(seed=1)[0][0]
    prices = np.array(solve("ieee14").lmp["1"])
    step = -min(0.25, charge)
    expected = 0.06 * step * (prices.mean() - prices[0] * (0.99 + 0.05 * step))
    assert env.step(np.array([-0.5]))[1] == pytest.approx(2 * expected, rel=1e-4)
    assert env.step(np.array([0.0]))[1] == 0


@each_id
def test_bad_actions_get_clear_errors_and_wide_ones_are_clipped(name):
    env = make(name, coarse(days=1)).unwrapped
    shape = env.action_space.shape
    with pytest.raises(InputError, match="reset"):
        env.step(np.zeros(shape))
    env.reset(seed=0)
    for action, word in (np.zeros(3), "shape"), (np.full(shape, np.nan), "NaN"), ("up", "numbers"):
        with pytest.raises(ValueError, match=word):
            env.step(action)
    wide = env.step(np.full(shape, -7.0))[1]
    env.reset(seed=0)
    assert [env.step(-np.ones(shape))[1] for _ in range(24)][0] == wide  # noqa: RUF015
    with pytest.raises(InputError, match="ended"):
        env.step(np.zeros(shape))


def test_a_wrong_bus_or_study_is_refused():
    with pytest.raises(InputError, match="Choose from: 2, 21"):
        make("Prosumer-v0", "case30-two-fleets", population="shops", bus=7)
    with pytest.raises(InputError, match="batteries on a grid"):
        make("Market-v0", "gb-storage")


def test_the_picture_grows_through_the_day():
    env = make("Aggregator-v0", render_mode="rgb_array")
    env.reset(seed=0)
    coloured = []
    for actions in SCRIPT[:25]:
        env.step(actions[:1])
        coloured.append((np.ptp(env.render(), axis=2) > 100).sum())
    assert coloured[0] < coloured[11] < coloured[23] > coloured[24]


def test_make_vec_still_takes_wrappers_for_a_released_id():
    wrappers = [gymnasium.wrappers.ClipAction]
    envs = gymnasium.make_vec("prosumer_env/Prosumer-v0", 2, wrappers=wrappers, days=1)
    assert len(envs.envs) == 2
