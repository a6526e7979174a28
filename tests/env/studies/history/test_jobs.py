"""What runs on a grid runs on a history, and what needs a grid is refused or left out."""

import warnings

import gymnasium
import numpy as np
import pytest
import xarray as xr
from gymnasium.envs.registration import EnvSpec

import prosumer_env
from histories import history_of, on_history, records
from prosumer_env import compare, load_result, load_scenario, simulate, solve

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture
def saved(tmp_path):
    """A backtest of three days, in files."""
    records(days=3).to_csv(tmp_path / "market.csv")
    history = history_of(str(tmp_path / "market.csv"), backtest=True)
    (tmp_path / "market.toml").write_text(on_history(history, days=3).to_toml())
    return tmp_path / "market.toml"


def test_a_stored_result_holds_its_curves_and_a_scenario_that_gives_it_again(saved, tmp_path):
    result = solve(load_scenario(saved, {"currency": "€"}), out=tmp_path / "out")
    stored = load_result(tmp_path / "out")
    assert (stored.backtest, stored.currency) == (result.backtest, "€")
    assert np.array_equal(stored.data["curve_price"], result.data["curve_price"])
    (tmp_path / "again.toml").write_text(stored.scenario_toml, "utf-8")
    assert solve(tmp_path / "again.toml").summary == result.summary


def test_a_resumed_run_of_bidders_is_the_unbroken_one(saved, tmp_path):
    scenario, steps = load_scenario(saved), []

    def stop(task, done, total):
        if done == 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulate(scenario, "bidding", out=tmp_path / "out", progress=stop)
    resumed = simulate(
        scenario, "bidding", out=tmp_path / "out", resume=True, progress=lambda *a: steps.append(a)
    )
    assert steps[0][1] >= 24
    xr.testing.assert_equal(resumed.data, simulate(scenario, "bidding").data)


def test_results_leave_out_what_only_a_grid_has(saved):
    result = compare(saved, ["idle"])
    names = [*result.equilibrium, *result.results["idle"], *map(str, result.data.variables)]
    words = "generation_cost", "shed_", "spilled", "curtailed", "plant", "line", "shadow", "binding"
    assert [name for name in names if any(word in name for word in words)] == []


def test_commands_that_need_a_grid_refuse_a_history(cli, saved):
    assert cli("simulate", saved, "--ac-check", 18).refused("history", "grid.ac_check")
    assert cli("clear", saved).refused("market.toml is neither a MATPOWER")


def test_the_mean_day_of_a_history_whose_days_are_alike_is_each_of_them():
    table = records(days=2)
    table[:] = np.tile(table[:24], (len(table) // 24, 1))
    scenario = on_history(history_of(table), days=2)
    run, day = solve(scenario), solve(load_scenario(scenario, {"solver.horizon": "day"}))
    assert day.daily_saving == pytest.approx(run.daily_saving, rel=1e-3)
    assert day.lmp["1"] == pytest.approx(run.lmp["1"][:24], abs=0.05)


def test_a_shock_raises_the_load_and_the_price_but_not_the_published_one():
    table = records(days=1)
    shock = {"target": "load", "hours": [18], "size": [0.1, 0.1, 0.1], "per_day": 1}
    table["price"] = 0.02 * table["net"]
    changes = {"shock": [shock], "history.curve": [[0, 0], [1000, 20]]}
    scenario = on_history(history_of(table, forecasts=False), changes, days=1)
    data, day = simulate(scenario, "idle").data.squeeze(), table[-24:]
    rise = np.where(np.arange(24) == 18, 0.02 * 0.1 * day["load"], 0)
    assert data["lmp"].values == pytest.approx(day["price"].values + rise)
    assert data["day_ahead_lmp"].values == pytest.approx(day["price"].values)


def test_the_homes_own_load_is_part_of_the_markets_already():
    table = records(days=1)
    changes = {"population.homes.load": {"peak_kw": 2.0}}
    result = simulate(on_history(history_of(table, forecasts=False), changes, days=1), "idle")
    assert result.data["demand"].values[0] == pytest.approx(table["load"][-24:].values)
    assert result.populations["homes"]["daily_bill"] == pytest.approx(
        2 * table["price"][-24:].sum() / 1000
    )


def test_bidders_in_a_benchmarks_week_save_most_of_the_best():
    scenario = on_history(history_of(records(days=28)), days=28)
    live = prosumer_env.evaluate(["bidding", "idle"], scenario, live=True).results
    assert live["idle"]["saving_share"] == 0
    assert 0.8 < live["bidding"]["saving_share"] <= 1


def test_an_environments_saved_spec_makes_it_again(saved):
    env = gymnasium.make("prosumer_env/Market-v0", scenario=load_scenario(saved))
    again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    assert np.array_equal(again.reset(seed=0)[0], env.reset(seed=0)[0])


@pytest.mark.no_cover
def test_training_on_days_from_a_history_saves_a_policy_that_plays_in_it(tmp_path):
    pytest.importorskip("stable_baselines3")
    scenario = on_history(history_of(records(days=12)), {"solver.horizon": "day"}, days=12)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No trained policy beat")
        trained = prosumer_env.train(scenario, steps=1, out=tmp_path)
    (run,) = compare(scenario, [trained.policy]).results.values()
    assert np.isfinite(run["profit_share"])
    assert run["profit_share"] <= 1
