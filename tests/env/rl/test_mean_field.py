"""`MeanField-v0` in all its forms, its best-response problem, and its suite."""

import copy
import pickle
import re
import warnings

import cvxpy as cp
import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from pettingzoo.test import parallel_api_test, parallel_seed_test
from stable_baselines3 import PPO

from futures import with_future
from histories import history_of, on_history, records
from homes import MEAN_FIELD, few_homes, mixed, small_crowd, small_fleet
from oracles.dated import planner_problem
from oracles.prosumers import battery_flows
from prosumer_agents.battery.observing.observation import layout, observe
from prosumer_agents.battery.physics import Battery
from prosumer_agents.battery.view import known_in
from prosumer_env import (
    InputError,
    evaluate,
    export_policy,
    load_policy,
    load_result,
    load_scenario,
    mean_field_parallel_env,
    mean_field_vec_env,
    observations,
    shape_reward,
    simulate,
)
from prosumer_env.results.files import unpack
from prosumer_env.rl.evaluation.scores import WeeklyScores
from prosumer_env.rl.tasks.mean_field import MeanFieldTask
from prosumer_env.rl.tasks.weeks import weeks_of
from prosumer_env.scenarios.sources import BUILT_IN_FOLDER
from prosumer_env.studies.prosumers.agents import resolve
from support import ROOT

NAMES = list(layout("MeanField-v0", has_meters=False))
IS_VEHICLE, LIMIT = NAMES.index("is_vehicle"), NAMES.index("power_limit")
BUSES = np.array([3, 4, 9, 14, *np.repeat([2, 3, 4, 9], 60)]) - 1
"""The bus of each row of `ieee14-vehicles`: four of batteries, and four times sixty vehicles."""
V2G = {"power_kw": 5, "depth_kwh": 15, "round_trip": 0.85}


def with_cars(scenario, **fields):
    """Add the drivers of `ieee14-vehicles` to a scenario, at its first population's buses."""
    first, *others = scenario.to_table()["population"]
    drivers = small_fleet().to_table()["population"][1] | {"buses": first["buses"], "agents": 6000}
    drivers["vehicle"]["v2g"] = V2G
    return load_scenario(scenario, {"population": [first, *others, drivers | fields]})


def _behind_meters():
    homes = few_homes().to_table()["population"][0]["homes"]
    own = {"homes": homes, "import_limit_kw": 6, "export_limit_kw": 1, "tariff": "evening-demand"}
    return with_cars(mixed(), **own)


SCENARIOS = {
    "vehicles": small_fleet,
    "batteries alone": small_crowd,
    "vehicles alone": lambda: small_fleet(**{"population.homes.agents": 0}),
    "meters, noise and a demand charge": _behind_meters,
    "published prices": lambda: with_cars(
        load_scenario(few_homes(28), {"tariffs.dynamic.buy": {"day_ahead": 1, "price": 120}}),
        tariff="dynamic",
    ),
    "a history": lambda: with_cars(on_history(history_of(records(days=28)), days=28)),
}


def wobbly(seen):
    """A policy that uses most of what it observes."""
    return np.sin(seen @ np.linspace(-1, 2, seen.shape[1]))


def play(env, policy, **reset):
    seen, steps = [env.reset(**reset)[0]], []
    for _ in range(168):
        steps.append(env.step(policy(seen[-1])))
        seen.append(steps[-1][0])
    _, rewards, terminated, truncated, infos = zip(*steps, strict=True)
    assert (terminated, any(truncated)) == ((False,) * 167 + (True,), False)
    return np.array(seen), np.array(rewards), infos


def sessions_in(week, vehicle):
    """Each session's energy, and the most that it can take in each hour, from the file itself."""
    log = pd.read_csv(BUILT_IN_FOLDER / "vehicles-2020.csv", parse_dates=[1, 2])
    log = log[log.iloc[:, 0] == log.iloc[:, 0].unique()[vehicle]]
    start = pd.Timestamp("2020-01-01") + pd.Timedelta(weeks=week)
    for _, arrival, departure, kwh in log.itertuples(index=False):
        on, off = ((time - start) / pd.Timedelta(hours=1) for time in (arrival, departure))
        most = 7.4 * (np.minimum(off, np.arange(1, 169)) - np.maximum(on, np.arange(168))).clip(0)
        if most.any():
            yield min(kwh / (off - on) / 7.4, 1) * most.sum(), most


def in_turn(kwh, most):
    return np.diff(np.minimum(most.cumsum(), kwh), prepend=0)


def week_cost(draw, draws_kw, constraints=()):
    """CVXPY's least cost of a draw's week and weather, with a draw in kW for each agent."""
    year = pd.read_csv(BUILT_IN_FOLDER / "southwest-2020.csv", index_col=0, parse_dates=True)
    for name, week in zip(("wind", "solar"), draw.weather, strict=True):
        year[name] = np.roll(year[name], 168 * (draw.week - week))
    farms = {"grid.wind.0": "wind", "grid.solar.0": "solar", "grid.solar.1": "solar"}
    changes = {f"{key}.profile": {"file": year, "column": name} for key, name in farms.items()}
    start = str(year.index[168 * draw.week].date())
    week = load_scenario("ieee14-crowd", changes | {"start": start, "days": 7})
    problem, _ = planner_problem(week, batteries=False)
    balance, *others = problem.constraints
    is_car = draw.rows >= 4
    each = draw.fleet_size * np.where(is_car, 330_000 / is_car.sum(), 66_000 / (~is_car).sum())
    draw_mw = cp.vstack(draws_kw).T @ (each[:, None] * np.eye(14)[BUSES[draw.rows]]) / 1000
    constraints = [balance.expr + draw_mw == 0, *others, *constraints]
    return 168 * cp.Problem(problem.objective, constraints).solve(cp.CLARABEL)


def charging_kw(draw, plan):
    """Each agent's draw if `plan` lays out each session, and batteries are idle."""
    cars = [sessions_in(draw.week, (row - 4) % 60) if row >= 4 else () for row in draw.rows]
    return [sum((plan(*session) for session in car), np.zeros(168)) for car in cars]


def test_rewards_add_up_to_cvxpys_saving_for_the_same_draws():
    env = gymnasium.make(MEAN_FIELD, scenario=small_fleet(70), agents=18)
    seen, rewards, infos = play(env, lambda o: np.where(o[:, IS_VEHICLE], -1, wobbly(o)), seed=0)
    draw = env.unwrapped.batch.groups.draws[0]
    assert len({draw.week, *draw.weather}) == 3
    idle, own = (
        charging_kw(draw, in_turn),
        charging_kw(draw, lambda e, m: in_turn(e, m[::-1])[::-1]),
    )
    steps = np.diff(seen[:, :3, 0].astype(float), axis=0)
    drawn = np.where(steps > 0, steps / (0.96 - 0.03 * steps), steps * (0.96 + 0.03 * steps))
    own[:3] = (drawn * 5 / seen[0, :3, LIMIT]).T
    assert rewards.sum() == pytest.approx(week_cost(draw, idle) - week_cost(draw, own), rel=1e-4)
    lmp = np.array([info["lmp"] for info in infos])[:, BUSES[draw.rows]]
    paid = draw.fleet_size * 22 * lmp * np.subtract(idle, own).T
    assert np.array([info["battery_profit"] for info in infos]) == pytest.approx(paid, abs=0.05)


@pytest.mark.no_cover
def test_the_best_saving_of_the_suite_is_cvxpys_optimum():
    task, constraints = MeanFieldTask(small_fleet(), 18), []
    draw = task.suite_draw(3)

    def free(kwh, most):
        constraints.extend([(kw := cp.Variable(168, nonneg=True)) <= most, cp.sum(kw) == kwh])
        return kw

    best = charging_kw(draw, free)
    for agent in range(3):
        battery = Battery(13.5 * draw.capacity[agent], 5, 0.96, 0.03, 0.03)
        flows, _ = battery_flows(battery, 168, 1, constraints, ends=(draw.charge[agent], None))
        best[agent] = battery.capacity_kwh * flows[:, 0]
    most = week_cost(draw, charging_kw(draw, in_turn)) - week_cost(draw, best, constraints)
    found = evaluate("value-iteration", task.scenario, task="MeanField-v0", agents=18)
    assert 7 * found.best_daily_saving == pytest.approx(most, rel=3e-4)
    shares = found.saving_share, found.large_fleet_saving_share, found.congested_saving_share
    assert shares == pytest.approx([1, 1, 1], abs=1e-3)


def test_a_seed_draws_the_agents_the_fleet_and_the_weather_as_the_manual_says():
    task, generator = MeanFieldTask(small_fleet(366), 256), np.random.default_rng(0)
    draws = [task.draw(generator, 20, in_training=True) for _ in range(400)]
    rows, capacity, charge = (np.array([each[part] for each in draws]) for part in (3, 4, 5))
    assert ({*rows[:, :43].flat}, {*rows[:, 43:].flat}) == ({*range(4)}, {*range(4, 244)})
    assert [task.weights[:43].sum(), task.weights[43:].sum()] == pytest.approx([66e3, 330e3])
    shares = [0, 0.25, 0.5, 0.75, 1]
    assert np.quantile(capacity[:, :43], shares) - 0.5 == pytest.approx(shares, abs=0.02)
    assert np.quantile(charge[:, :43], shares) == pytest.approx(shares, abs=0.02)
    sizes = np.log([3 * each.fleet_size for each in draws]) / np.log(6)
    assert np.quantile(sizes, shares) == pytest.approx(shares, abs=0.06)
    wind, sun = map(set, zip(*(each.weather for each in draws), strict=True))
    assert (wind, sun) == ({*weeks_of("train", 366)}, {16, 18, 20, 21, 22, 24})


@pytest.mark.parametrize(
    ("name", "weeks", "is_drawn"),
    [("vehicles", "train", True), ("vehicles", "all", False), ("a history", "train", False)],
)
def test_only_training_on_a_grid_draws_the_weather(name, weeks, is_drawn):
    days = {"days": 70} if name == "vehicles" else {}
    env = gymnasium.make(MEAN_FIELD, scenario=SCENARIOS[name](), weeks=weeks, agents=4, **days)
    error = NAMES.index("forecast_error")
    signs = {np.sign(env.reset(seed=n, options={"week": 2})[0][0, error]) for n in range(12)}
    assert (len(signs) > 1) == is_drawn


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.no_cover
def test_a_view_shows_what_the_environment_does_and_is_scored_alike(name):
    """The environment and the runs that play built-in kinds are two engines for one episode."""
    task, viewed, given = MeanFieldTask(SCENARIOS[name](), 9), [], []
    # In a run the devices also move the prices of the weeks before, so those features differ.
    own = [n for n, key in enumerate(task.bounds) if not key.startswith(("buy", "sell", "tariff"))]

    class Viewer:
        def act(self, view):
            seen = observe(known_in(view), tuple(task.bounds))[:, own]
            viewed.extend([seen] * (view.step >= 336))
            return np.full(len(seen), np.sin(view.step - 336))

    def function(seen):
        given.append(seen[:, own])
        return np.full(len(seen), np.sin(len(given) - 1))

    by_view, by_function = (
        WeeklyScores(task, "test", resolve(kind, task.model)) for kind in (Viewer, function)
    )
    assert np.concatenate(viewed) == pytest.approx(np.concatenate(given), abs=1e-4)
    assert by_view.saving == pytest.approx(by_function.saving, rel=1e-6)
    assert by_view.profits.earned == pytest.approx(by_function.profits.earned, abs=1e-5)
    assert (by_function.profits.earned <= by_function.profits.best + 1e-3).all()


def test_no_feature_repeats_another_and_all_keep_their_bounds():
    env = gymnasium.make(MEAN_FIELD, scenario=small_fleet(70), agents=32)
    seen = np.concatenate([play(env, wobbly, seed=seed)[0] for seed in range(3)])
    assert all(hour in env.observation_space for hour in seen)
    alike = np.abs(np.corrcoef(seen.reshape(-1, len(NAMES)).T)) - np.eye(len(NAMES))
    devices = [LIMIT, LIMIT + 1, IS_VEHICLE]  # With two populations, these are much alike.
    assert np.delete(alike, devices, axis=0).max() < 0.9999
    assert seen[..., -10:].sum(axis=2) == pytest.approx(1)


@pytest.mark.parametrize("market", ["grid", "history"])
def test_nothing_that_is_observed_depends_on_later_data(market):
    seen = []
    for changed_from in None, 24 * 23 + 5:
        scenario = with_future(changed_from, days=28, past_days=21, market=market)
        with warnings.catch_warnings(action="ignore"):  # Random prices reveal no supply curve.
            env = gymnasium.make(MEAN_FIELD, scenario=scenario, weeks="test", agents=6)
        seen.append(play(env, wobbly, seed=0)[0])
    assert np.flatnonzero((seen[0] != seen[1]).any(axis=(1, 2)))[0] == 48 + 6


def test_a_policy_that_draws_at_random_has_a_score_that_settles_as_the_agents_grow():
    def savings(agents):
        env = gymnasium.make_vec(MEAN_FIELD, 6, scenario=small_fleet(), weeks="test", agents=agents)
        env.reset(seed=[5] * 6)
        generator = np.random.default_rng(agents)
        return sum(env.step(generator.uniform(-1, 1, (6, agents)))[1] for _ in range(168))

    few, many, most = savings(16), savings(512), savings(2048)
    assert most.std() < few.std() / 4
    assert abs(most.mean() - many.mean()) < abs(most.mean() - few.mean()) / 4


def test_against_a_crowd_the_callers_have_no_weight_and_earn_their_own_profit():
    own = {"scenario": small_fleet(), "agents": 12}
    _, savings, crowd = play(gymnasium.make(MEAN_FIELD, **own), wobbly, seed=3)
    env = gymnasium.make(MEAN_FIELD, against=wobbly, **own)
    for policy in wobbly, lambda seen: -np.ones(12):
        seen, rewards, infos = play(env, policy, seed=3)
        assert [info["lmp"] for info in infos] == pytest.approx(np.array([i["lmp"] for i in crowd]))
        assert rewards == pytest.approx([info["battery_profit"].mean() for info in infos])
    steps, draws = np.diff(seen[:, :2, 0].astype(float), axis=0), env.unwrapped.batch.groups
    sold_kwh = -steps * (0.96 + 0.03 * steps) * 5 / seen[0, :2, LIMIT]
    lmp = np.array([info["lmp"] for info in infos]).ravel()[
        14 * np.arange(168)[:, None] + draws.cells[12:14]
    ]
    profits = np.array([info["battery_profit"][:2] for info in infos])
    assert profits == pytest.approx(lmp * sold_kwh / 1000, abs=1e-6)
    game = mean_field_parallel_env(against=wobbly, **own)
    game.reset(seed=3)
    _, paid, _, _, told = game.step(dict.fromkeys(game.agents, -np.ones(1)))
    assert [*paid.values()] == pytest.approx(infos[0]["battery_profit"])
    assert told["homes_0"]["saving"] == pytest.approx(savings[0])


def test_a_list_of_policies_shares_the_crowd_equally_and_each_is_told_of_new_episodes():
    class Counter:
        def __init__(self):
            self.kinds, self.episodes = [], 0

        def new_episode(self):
            self.episodes += 1

        def __call__(self, seen):
            self.kinds.append(np.bincount(seen[:, IS_VEHICLE].astype(int)).tolist())
            return wobbly(seen)

    policies = [Counter() for _ in range(3)]
    env = mean_field_vec_env(1, small_fleet(), agents=36, against=policies)
    env.reset()
    for _ in range(170):
        env.step(np.zeros((36, 1)))
    assert all((each.kinds, each.episodes) == ([[2, 10]] * 170, 2) for each in policies)


@pytest.mark.parametrize("against", [None, wobbly])
def test_each_form_passes_its_librarys_checker(against):
    own = {"scenario": small_fleet(), "render_mode": "rgb_array", "agents": 6, "against": against}
    with warnings.catch_warnings(action="error"):
        check_env(gymnasium.make(MEAN_FIELD, **own).unwrapped)
    with pytest.warns(UserWarning, match="ignores its options"):
        parallel_api_test(mean_field_parallel_env(**own), num_cycles=170)
    parallel_seed_test(lambda: mean_field_parallel_env(**own), num_cycles=30)
    shaped = shape_reward(gymnasium.make(MEAN_FIELD, **own))
    plain = play(gymnasium.make(MEAN_FIELD, **own), wobbly, seed=2)[1]
    assert play(shaped, wobbly, seed=2)[1].sum() == pytest.approx(plain.sum())


@pytest.mark.parametrize(
    ("mode", "against"), [*((mode, None) for mode in AutoresetMode), ("SameStep", [wobbly] * 2)]
)
def test_each_week_of_the_vector_matches_a_single_one(mode, against):
    own = {"scenario": _behind_meters(), "agents": 7, "against": against}
    ours = gymnasium.make_vec(MEAN_FIELD, 2, autoreset_mode=mode, **own)
    theirs = gymnasium.make_vec(MEAN_FIELD, 2, "sync", {"autoreset_mode": mode}, **own)
    assert data_equivalence(ours.reset(seed=7), theirs.reset(seed=7))
    for hour, actions in enumerate(np.random.default_rng(0).uniform(-1.2, 1.2, (174, 2, 7))):
        step, expected = ours.step(actions)[:4], theirs.step(actions)[:4]
        for mine, other in zip(step, expected, strict=True):
            np.testing.assert_allclose(mine, other, rtol=1e-5, atol=1e-4)
        mask = step[2] & (mode == AutoresetMode.DISABLED) | (np.arange(2) < 1) & (hour == 2)
        for env in (ours, theirs) if mask.any() else ():
            env.reset(options={"reset_mask": mask})


def test_a_copy_plays_on_alike_and_a_spec_makes_it_again():
    env = gymnasium.make(MEAN_FIELD, scenario=small_fleet(), agents=5)
    seen = env.reset(seed=4)[0]
    again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    assert np.array_equal(again.reset(seed=4)[0], seen)
    twins = copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env
    assert len({each.step(wobbly(seen))[1] for each in twins}) == 1


def test_a_model_is_saved_in_format_4_and_runs_in_a_simulation(tmp_path):
    model = PPO("MlpPolicy", env := mean_field_vec_env(1, small_fleet(), agents=6), seed=0)
    policy = load_policy(path := export_policy(model, tmp_path / "policy.npz"))
    assert unpack(path, "policy", 4, "")[0]["format_version"] == 4
    seen = env.reset()
    assert policy(seen) == pytest.approx(model.predict(seen, deterministic=True)[0][:, 0], abs=1e-5)

    class Viewer:
        def act(self, view):
            return policy(observations(view, "MeanField-v0"))

    saved, viewed = (simulate(small_fleet(2), kind).data["storage"] for kind in (path, Viewer))
    assert saved.values == pytest.approx(viewed.values, abs=1e-3)
    with pytest.raises(ValueError, match="observes 67 features"):
        policy(seen[:, 1:])


@pytest.mark.no_cover
def test_the_suite_has_its_parts_and_intervals_and_a_history_has_no_congested_part():
    found = evaluate([wobbly, "idle"], small_fleet(56), task="MeanField-v0", agents=8)
    own, idle = found.results.values()
    for key in "saving_share", "large_fleet_saving_share", "congested_saving_share":
        low, high = own[f"{key}_interval"]
        assert low < own[key] < high
        assert [idle[key], *idle[f"{key}_interval"]] == pytest.approx([0, 0, 0], abs=1e-9)
    # With two weeks, a quarter of the resamples hold only the one, and a quarter only the other.
    by_week = np.sort((found.data["saving"][0] / found.data["best_saving"]).values)
    assert own["saving_share_interval"] == pytest.approx(by_week)
    assert len({own[key] for key in own if key.endswith("saving_share")}) == 3
    on_a_history = evaluate("timer", SCENARIOS["a history"](), task="MeanField-v0", agents=8)
    assert on_a_history.saving_share_interval is None
    assert "congested_saving_share" not in on_a_history.summary


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"agents": 1}, "agents is 1. Give 2 or more"),
        ({"agents": 2.5}, "agents is 2.5"),
        ({"against": []}, "against takes 1 to 256 policies"),
        ({"against": "bidding"}, "A built-in kind will not do"),
        ({"against": wobbly, "action": "departure"}, "action='departure'"),
        ({"days": 14}, "Set days to 21 or more"),
    ],
)
def test_bad_arguments_get_one_clear_error(arguments, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make(MEAN_FIELD, scenario=small_fleet(), **arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"task": "Meanfield"}, "No task is named 'Meanfield'.*MeanField-v0"),
        ({"task": "Home-v0", "live": True}, "Home-v0 is not live"),
        ({"live": True, "agents": 16}, "Only MeanField-v0 draws its agents"),
        ({"scenario": "ieee14-vehicles", "live": True}, "or use MeanField-v0"),
    ],
)
def test_evaluate_refuses_a_task_that_does_not_fit(arguments, message):
    with pytest.raises(InputError, match=message):
        evaluate("idle", **arguments)


def test_the_command_states_the_intervals_and_both_bounds_and_saves_them(cli, tmp_path):
    scenario = "ieee14-crowd", "--days", 84, "--set", "split=1e-6"
    said = cli("evaluate", *scenario, "--live", "--agents", "idle", "--out", tmp_path).out
    run, (_, row) = (
        load_result(tmp_path).results["idle"],
        next(pd.read_csv(tmp_path / "scores.csv").iterrows()),
    )
    bounds = f"idle {run['exploitability_no_foresight']:.3f} to {run['exploitability']:.3f}"
    assert bounds in " ".join(said.split())
    assert "over the choice of weeks: idle 0.0% to 0.0%" in said
    assert [row[f"saving_share_interval.{end}"] for end in ("low", "high")] == pytest.approx(
        [0, 0], abs=1e-9
    )


@pytest.mark.no_cover  # A whole year would slow down under it, and add few lines.
def test_the_gradient_learners_in_the_mean_field_keep_their_published_share():
    task = MeanFieldTask(load_scenario("ieee14-vehicles", {"solver.charge_points": 101}))
    policies = sorted((ROOT / "tests" / "env" / "rl" / "policies").glob("mean-field-*.npz"))
    seeds = [WeeklyScores(task, "test", resolve(p, task.model)).saving_share for p in policies]
    board = (ROOT / "docs" / "benchmark.md").read_text("utf-8").partition("| MeanField-v0 |")[2]
    published = float(re.search(r"Gradient.*?\| (\S+)", board)[1])
    assert (np.mean(seeds), len(seeds)) == pytest.approx((published, 3), abs=0.002)
