"""Rewards against bills worked out from meter readings, and the fast paths against the general."""

from functools import cache

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import data_equivalence

from prosumer_env import InputError, load_scenario, parallel_env, vec_env
from prosumer_env.rl.batches.base import MONEY_KEYS
from prosumer_env.rl.batches.episode import Commanded, Episode
from prosumer_env.rl.batches.picture import draw_day
from prosumer_env.rl.batches.prosumer import Prosumers
from prosumer_env.rl.batches.seeds import EpisodeSeeds
from prosumer_env.rl.tasks.runs import RunTask, published_without_storage, spread_over_fleets
from prosumer_env.scenarios.sources import BUILT_IN_FOLDER
from prosumer_env.studies.prosumers.model import Model
from prosumer_env.studies.prosumers.window import Window
from support import coarse

HOURS, HOMES, SIZE = 48, 12, 500
"""At each bus, one agent stands for 500 real copies of each of the twelve measured homes."""
LIMIT_KW, WEAR_PER_KWH, DAILY_CHARGE = 1.5, 0.02, 0.6
SCRIPT = np.random.default_rng(1).uniform(-1.2, 1.2, (HOURS, 2 * HOMES))
PROSUMER = "prosumer_env/Prosumer-v0"


@cache
def homes():
    """A Friday and a Saturday, under a tariff that has every kind of term."""
    peak = {"price": 300, "hours": [17, 18, 19], "weekdays": ["fri"]}
    changes = {
        "start": "2020-04-10",
        "days": 2,
        "split": 1 / SIZE,
        "tariffs.own": {
            "buy": {"lmp": 1, "price": [peak, {"price": 100}]},
            "sell": {"lmp": 0.5},
            "daily_charge": DAILY_CHARGE,
        },
        "population.homes.buses": [3, 9],
        "population.homes.tariff": "own",
        "population.homes.agent": "self-consumption",
        "population.homes.export_limit_kw": LIMIT_KW,
        "population.homes.battery.wear_per_kwh": WEAR_PER_KWH,
    }
    return load_scenario("ieee14-homes", changes)


@cache
def net_load_kw():
    load, solar = (
        pd.read_csv(BUILT_IN_FOLDER / f"homes-{part}-2020.csv", index_col=0).loc["2020-04-10":]
        for part in ("load", "solar")
    )
    return (load - solar).to_numpy()[:HOURS]


def by_hand(hour, charge, action, lmp):
    """For the first homes of a bus: what they pay with a battery and without, and their charge."""
    net_kw = net_load_kw()[hour, : len(charge)]
    step = np.clip(np.clip(action, -1, 1) * 5 / 13.5, -charge, 1 - charge)
    draw_kw = 13.5 * np.where(step > 0, step / (0.96 - 0.03 * step), step * (0.96 + 0.03 * step))

    def bill(meter_kw):
        buy, sell = lmp + (300 if hour in (17, 18, 19) else 100), lmp / 2
        imported, exported = np.maximum(meter_kw, 0), np.clip(-meter_kw, 0, LIMIT_KW)
        return SIZE * ((buy * imported - sell * exported) / 1000 + DAILY_CHARGE / 24)

    wear = SIZE * WEAR_PER_KWH * 13.5 * np.maximum(-step, 0)
    return bill(net_kw + draw_kw) + wear, bill(net_kw), charge + step


def test_the_days_billed_by_hand_reach_every_term():
    assert net_load_kw()[:, 0].min() < -LIMIT_KW < 0 < net_load_kw()[:, 0].max()


def test_every_live_interface_pays_minus_the_bill_and_the_wear():
    market = gymnasium.make("prosumer_env/Market-v0", scenario=homes())
    vector, parallel = vec_env(homes()), parallel_env(homes())
    charges = market.reset(seed=2)[0][: 2 * HOMES].astype(float).reshape(2, HOMES)
    vector.seed(2)
    vector.reset()
    parallel.reset(seed=2)
    for hour, actions in enumerate(SCRIPT):
        observation, reward, _, _, info = market.step(actions)
        lmp = info["lmp"][[2, 8], None]
        paid, idle, charges = map(
            np.array,
            zip(*map(by_hand, [hour] * 2, charges, actions.reshape(2, -1), lmp), strict=True),
        )
        by_agent = parallel.step(dict(zip(parallel.agents, actions[:, None], strict=True)))[1]
        assert observation in market.observation_space
        assert reward == pytest.approx(-paid.sum(), abs=1e-3)
        assert info["battery_profit"] == pytest.approx((idle - paid).sum(), abs=1e-3)
        assert list(by_agent.values()) == pytest.approx(-paid.ravel(), abs=1e-3)
        assert vector.step(actions[:, None])[1] == pytest.approx(-paid.ravel(), abs=1e-3)


@pytest.mark.parametrize(("name", "count"), [("Prosumer-v0", 1), ("Aggregator-v0", HOMES)])
def test_one_bus_pays_minus_the_bill_and_the_wear(name, count):
    env = gymnasium.make(f"prosumer_env/{name}", scenario=homes(), bus=9)
    env.reset(seed=2)
    first = HOMES if name == "Aggregator-v0" else 0
    charge = Model(homes(), 2).owners[0].first_charges()
    charge = charge[first : first + count]
    for hour, actions in enumerate(SCRIPT[:, :1]):
        observation, reward, _, _, info = env.step(actions)
        paid, idle, charge = by_hand(hour, charge, actions, info["lmp"][8])
        assert observation in env.observation_space
        assert observation[0] == pytest.approx(charge.mean(), abs=1e-6)
        assert reward == pytest.approx(-paid.sum(), abs=1e-8)
        assert info["battery_profit"] == pytest.approx((idle - paid).sum(), abs=1e-8)


NET_METERING = {
    "tariffs.own": {"buy": {"lmp": 1, "price": list(range(24))}, "sell": "buy"},
    "population.prosumers.tariff": "own",
}
SCENARIOS = {
    "shocks": lambda: (coarse("ieee14-shocks", **{"shock.0.per_day": 0.6}), None, 9),
    "two fleets": lambda: (coarse("case30-two-fleets"), "shops", 21),
    "dated": lambda: (coarse("ieee14-year", start="2020-07-01"), None, None),
    "net metering": lambda: (coarse(**NET_METERING), None, 3),
    "published": lambda: (load_scenario(homes(), {"tariffs.own.buy.day_ahead": 0.5}), None, 9),
    "homes": lambda: (homes(), None, 9),
    "noisy homes": lambda: (load_scenario(homes(), {"population.homes.homes.noise": 0.3}), None, 3),
}


def in_the_hourly_loop(task, seed, owners_of):
    """Price-takers as a `Simulation` of the run with this seed."""
    prices, before = task.equilibrium_prices()
    seeded = RunTask(load_scenario(task.scenario, {"seed": seed}))
    model = seeded.study.model
    window = Window(model, owners_of(seeded), model.calendar, 0, False, prices, False, before)
    run = window.simulation(lambda owners: Commanded(slice(0, owners.count)), recorded=False)
    return Episode(run, prices, published_without_storage(model))


@pytest.mark.parametrize("name", ["two fleets", "noisy homes"])
def test_the_price_takers_that_train_play_the_general_simulation(name):
    task = RunTask(SCENARIOS[name]()[0])
    batch = Prosumers(task, spread_over_fleets(task.study.model, 48))
    batch.start({0: EpisodeSeeds(None, 5)}, {})
    general = in_the_hourly_loop(task, 5, lambda each: spread_over_fleets(each.study.model, 48))
    for actions in np.random.default_rng(0).uniform(-1, 1, (30, batch.learners)):
        observations, paid, _ = batch.step(actions)
        assert paid == pytest.approx(general.step(actions)[1], rel=1e-10, abs=1e-9)
        assert observations == pytest.approx(general.observations(), abs=1e-6)


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_price_taker_plays_the_general_simulation_step_for_step(name):
    scenario, population, bus = SCENARIOS[name]()
    env = gymnasium.make(
        PROSUMER, scenario=scenario, population=population, bus=bus, render_mode="rgb_array"
    )
    task = RunTask(scenario)
    for seed in 3, 2**62:
        general = in_the_hourly_loop(task, seed, lambda each: [each.first_owner(population, bus)])
        assert env.reset(seed=seed)[0] == pytest.approx(general.observations()[0], abs=1e-6)
        for hour, actions in enumerate(SCRIPT[:, :1]):
            observation, reward, _, truncated, info = env.step(actions)
            lmp, paid = general.step(actions)
            money = [reward, *(info[key] for key in MONEY_KEYS)]
            assert observation == pytest.approx(general.observations()[0], abs=1e-6)
            assert money == pytest.approx(paid.ravel(), rel=1e-10, abs=1e-9)
            assert np.array_equal(info["lmp"], lmp)
            assert truncated == general.run.finished
            if hour == 30:
                assert np.array_equal(env.render(), draw_day(31, *np.transpose(general.today)))


@pytest.mark.parametrize("name", ["shocks", "dated", "homes"])
def test_the_aggregator_observes_the_mean_of_its_fleet(name):
    scenario, population, bus = SCENARIOS[name]()
    env = gymnasium.make(
        "prosumer_env/Aggregator-v0", scenario=scenario, population=population, bus=bus
    )
    env.reset(seed=0)
    episode = env.unwrapped.batch.episode
    for action in SCRIPT[:13, 0]:
        episode.step(np.full(episode.count, action))
        mean = episode.observations().mean(axis=0, dtype=float)
        assert episode.mean_observation() == pytest.approx(mean, abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"max_episode_steps": 10}, {"max_episode_steps": None}])
def test_the_native_vector_plays_as_the_synchronous_one(options):
    options = options | {"scenario": coarse(days=1), "bus": 9, "render_mode": "rgb_array"}
    native, sync = (
        gymnasium.make_vec("prosumer_env/ProsumerBatch-v0", 3, mode, **options)
        for mode in (None, "sync")
    )
    assert not isinstance(native, type(sync))
    assert (native.observation_space, native.action_space) == (
        sync.observation_space,
        sync.action_space,
    )

    def play(envs):
        played = [envs.reset(seed=[4, 9, 2])]
        for hour, actions in enumerate(np.vstack([SCRIPT, SCRIPT[:9]])):
            played.append(envs.step(actions[:3, None]))
            if hour in (5, 33):  # From here on, the copies' episodes end at different steps.
                mask = np.array([False, True, False])
                seed = 7 if hour == 33 else None
                played.append(envs.reset(seed=seed, options={"reset_mask": mask}))
        return [*played, envs.render()]

    for mine, theirs in zip(play(native), play(sync), strict=True):
        assert data_equivalence(mine, theirs, exact=True)


def test_the_native_vector_refuses_bad_calls():
    envs = gymnasium.make_vec("prosumer_env/ProsumerBatch-v0", 3, days=1)
    with pytest.raises(InputError, match="reset"):
        envs.step(np.zeros((3, 1)))
    with pytest.raises(InputError, match="3 copies"):
        envs.reset(seed=[1, 2])
    envs.reset()
    for actions, word in (np.zeros((4, 1)), "shape"), (np.full((3, 1), np.nan), "NaN"):
        with pytest.raises(ValueError, match=word):
            envs.step(actions)
    with pytest.raises(InputError, match="1 or more"):
        gymnasium.make_vec("prosumer_env/ProsumerBatch-v0", 0)
