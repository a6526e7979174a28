"""The net peak, who gains, emissions, one real home's figures, and the remedies for herding."""

import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from oracles import dated
from prosumer_env import InputError, compare, load_scenario, simulate, solve
from prosumer_env.jobs import open_study
from prosumer_env.scenarios.sources import BUILT_IN_FOLDER

JULY = {"start": "2020-07-15", "days": 3, "split": 1e-6}
HOMES = JULY | {"population.homes.homes.columns": ["home1", "home4"]}
WINDY = {"start": "2020-04-10", "grid.curtailment_price": -15, "grid.wind.0.peak_mw": 1500}
SHORT = {"grid.generators.oil.capacity_mw": 0, "grid.load.scale": 23, "grid.lost_load_price": 400}
BATTERY = {"capacity_kwh": 10, "power_kw": 5, "efficiency": 0.95}


class Charging:
    def act(self, view):
        return np.ones_like(view.charge)


def two_populations(first=9000, second=9000):
    both = [
        {"name": name, "buses": [3, 9], "agents": agents, "battery": BATTERY, "agent": kind}
        for name, agents, kind in (("a", first, "day-ahead"), ("b", second, "bidding"))
    ]
    return load_scenario("ieee14-crowd", JULY | {"population": both})


@pytest.mark.filterwarnings("ignore:With idle devices")
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("ieee14-crowd", JULY | {"grid.generators.gas steam.min_mw": 150}),
        ("ieee14-crowd", JULY | SHORT),
        ("ieee14-year", JULY | WINDY),
        ("ieee14-homes", HOMES),
    ],
    ids=["a least output", "shedding", "curtailment", "a fee"],
)
def test_each_partys_gain_and_each_plants_output_are_the_planners(name, changes):
    scenario = load_scenario(name, changes | {"solver.tolerance": 1e-6})
    idle, best = (dated.planner_optimum(scenario, batteries=each) for each in (False, True))
    result = solve(scenario)
    gains = dict(result.daily_gains)
    assert sum(gains.values()) == pytest.approx(result.daily_saving)
    assert (abs(gains["retailers"]) > 1) == (name == "ieee14-homes")
    gains["meters"] = gains.pop("homes") + gains.pop("retailers")
    expected = {key: best.daily_surplus[key] - idle.daily_surplus[key] for key in gains}
    assert gains == pytest.approx(expected, abs=0.003 * max(map(abs, expected.values())))
    assert result.data["equilibrium_plant_output"].values == pytest.approx(best.output_mw, abs=1)
    rates = [plant.co2_t_per_mwh for plant in scenario.grid.generators]
    change_t = ((best.output_mw - idle.output_mw) @ rates).sum() / 3
    assert result.daily_co2_change_t == pytest.approx(change_t, abs=1)
    assert result.daily_co2_t == pytest.approx((best.output_mw @ rates).sum() / 3, abs=1)


@pytest.mark.parametrize("tariff", ["dynamic", "capacity", "time-of-use"])
def test_the_homes_gain_is_the_fall_in_their_bills_from_an_idle_run(tariff):
    scenario = load_scenario(
        "ieee14-homes", HOMES | {"population.homes.tariff": tariff, "scored_days": 2}
    )
    result = compare(scenario, ["idle", "self-consumption"])
    idle, own = result.results.values()
    assert list(idle["daily_gains"].values()) == pytest.approx([0] * 6, abs=1e-5)
    bills = [run["populations"]["homes"]["daily_bill"] * 66_000 for run in (idle, own)]
    stored = own["daily_saving"] - idle["daily_generation_cost"] + own["daily_generation_cost"]
    assert own["daily_gains"]["homes"] == pytest.approx(bills[0] - bills[1] + stored)


def test_the_net_peak_and_the_ramp_are_those_of_demand_less_sun_and_wind():
    result = simulate(load_scenario("ieee14-crowd", JULY), "day-ahead")
    year = pd.read_csv(BUILT_IN_FOLDER / "southwest-2020.csv", index_col=0, parse_dates=True)
    days = (year / year.max())["2020-07-15":"2020-07-17"]
    idle_mw = (17 * 259 * days.load - 2400 * days.solar - 600 * days.wind).to_numpy()
    net_mw = idle_mw + result.data["population_draw"].values[0, :, 0]
    assert result.net_peak_without_storage_mw == pytest.approx(idle_mw.max())
    assert result.net_peak_mw == pytest.approx(net_mw.max())
    assert result.net_peak_rise_mw == pytest.approx(net_mw.max() - idle_mw.max())
    assert result.largest_ramp_mw == pytest.approx(np.diff(net_mw).max())
    assert result.largest_ramp_without_storage_mw == pytest.approx(np.diff(idle_mw).max())
    assert "daily_gains" not in result.summary


def test_one_real_homes_figures_do_not_depend_on_split():
    costs = {
        "population.homes.battery.cost_per_kwh": 400,
        "population.homes.battery.wear_per_kwh": 0.01,
    }
    found = [solve(load_scenario("ieee14-homes", HOMES | costs | {"split": s})) for s in (1, 0.002)]
    whole, coarse = (each.populations["homes"] for each in found)
    assert coarse == pytest.approx(whole, rel=1e-4)
    assert whole["devices"] == 66_000
    assert whole["daily_bill"] == pytest.approx(found[0].daily_bill["homes"])
    assert 0 < whole["yearly_gain"] < 365 * (whole["idle_daily_bill"] - whole["daily_bill"]) - 10
    assert whole["payback_years"] == pytest.approx(400 * 13.5 / whole["yearly_gain"])


def test_each_population_has_its_own_profit_share():
    run = compare(two_populations(), {"mixed": {"a": "idle"}}).results["mixed"]
    shares = {name: own["profit_share"] for name, own in run["populations"].items()}
    assert shares["a"] == pytest.approx(0, abs=1e-9)
    assert shares["b"] > 0.7
    assert run["profit_share"] == pytest.approx(shares["b"] / 2, rel=0.05)


def test_a_grid_that_sheds_load_with_idle_devices_gets_one_warning():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        compare(load_scenario("ieee14-crowd", JULY | SHORT), ["idle", "belief"])
    assert ["sheds" in str(each.message) for each in caught] == [True]


def test_a_named_plant_takes_an_availability_and_no_rate_gives_no_emissions():
    plants = [
        {"name": "hydro", "bus": 1, "capacity_mw": 10, "linear": 1},
        {"bus": 1, "capacity_mw": 9000, "linear": 30},
    ]
    hydro = pd.DataFrame(
        {"hydro": np.arange(72.0)}, pd.date_range("2020-07-15", periods=72, freq="h")
    )
    fields = {
        "grid.generators": plants,
        "grid.availability": [{"file": hydro}],
        "grid.line_limit_mw": 9000,
    }
    result = simulate(load_scenario("ieee14-crowd", JULY | fields), "idle")
    output = result.data["plant_output"].isel(agents=0)
    assert output["plant"].values.tolist() == ["hydro", "plant 1 at bus 1"]
    assert output.sel(plant="hydro").values == pytest.approx(np.arange(72.0), abs=1e-6)
    assert (result.daily_co2_t, result.daily_co2_change_t) == (None, None)


@pytest.mark.parametrize(
    ("plant", "said"), [({"min_mw": 2000}, "min_mw above"), ({"name": "coal"}, "two are named")]
)
def test_a_plant_that_cannot_be_is_refused(plant, said):
    with pytest.raises(InputError, match=said):
        load_scenario("ieee14-crowd", {f"grid.generators.0.{k}": v for k, v in plant.items()})


@pytest.mark.parametrize("kind", ["day-ahead", "bidding"])
def test_a_small_battery_with_smoothing_takes_the_plan_that_cvxpy_gives(kind):
    own = {"name": "a", "buses": [3], "agents": 1, "battery": BATTERY, "smoothing": 20}
    days_alike = {"grid.load.profile": "caiso-load", "grid.solar": [], "grid.wind": []}
    fields = JULY | days_alike | {"days": 1, "population": [own]}
    run = open_study(load_scenario("ieee14-crowd", fields)).simulation(kind)
    run.populations[0].charge[:] = 0.5
    run.run()
    prices, up, down = (
        np.tile(run.operator.published(0)[:, 2], 2),
        *(cp.Variable(48, nonneg=True) for _ in range(2)),
    )
    draw_kw, stored_kwh = up / 0.95 - 0.95 * down, 5 + cp.cumsum(up - down)
    cost = prices @ draw_kw + 20 * cp.sum_squares(up - down) / (2 * 5)
    limits = [up <= 5, down <= 5, stored_kwh >= 0, stored_kwh <= 10]
    cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL)
    assert 1000 * run.demand_mw[0][:, 0] == pytest.approx(draw_kw.value[:24], abs=0.02)


def test_smoothing_changes_neither_the_equilibrium_nor_the_best_saving():
    plain, smooth = (
        compare(load_scenario("ieee14-crowd", JULY | {"population.homes.smoothing": s}), ["idle"])
        for s in (0, 20)
    )
    assert smooth.best_daily_saving == plain.best_daily_saving
    assert smooth.equilibrium["daily_saving"] == plain.equilibrium["daily_saving"]


@pytest.mark.filterwarnings("ignore:These agents have no state")
def test_an_agent_replaces_only_the_population_that_it_is_named_for(tmp_path):
    result = simulate(two_populations(), {"a": Charging}, out=tmp_path)
    draws = result.data["population_draw"].sel(agents="a: Charging")
    assert draws.sel(population="a").min() == 0
    assert draws.sel(population="b").min() < -10
    assert simulate(two_populations(), {"a": Charging}, out=tmp_path, resume=True).lmp == result.lmp
    with pytest.raises(InputError, match=r"another|already"):
        simulate(two_populations(), {"b": Charging}, out=tmp_path, resume=True)
    with pytest.raises(InputError, match="No population with a device is named 'c'"):
        simulate(two_populations(), {"c": Charging})


def test_a_population_with_no_agents_takes_no_part():
    run = compare(two_populations(first=0), ["scenario"]).results["scenario"]
    alone = compare(two_populations(first=0), ["bidding"]).results["bidding"]
    assert run["daily_saving"] == alone["daily_saving"] > 0
    assert run["populations"]["a"] == dict.fromkeys(run["populations"]["b"]) | {"devices": 0}
    assert simulate(two_populations(0, 0)).peak_rise_mw == 0


def test_a_dated_run_with_no_forecasts_is_compared_with_followers_and_bidders():
    scenario = load_scenario("ieee14", {"start": "2024-01-01", "days": 1, "split": 0.001})
    assert {"day-ahead", "bidding"} < set(compare(scenario).results)
