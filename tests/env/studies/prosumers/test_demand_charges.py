"""Monthly tariffs and import limits in the market: the equilibrium, the agents and the results."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from oracles import dated
from prosumer_env import InputError, bill, compare, load_scenario, simulate, solve
from prosumer_env.jobs import open_study
from prosumer_env.studies.prosumers.scoring import played_in

ACROSS_MONTHS = {"start": "2020-08-28", "days": 7, "scored_days": 7, "discount": 0.999999}
EVENING = [200 if 15 <= hour <= 19 else 100 for hour in range(24)]
TRIAL = {"buy": {"price": EVENING}, "sell": {"price": 40}, "demand": [{"per_kw": 12}]}
TIERED = {
    "buy": {"price": [{"price": 100, "tiers": [{"above_kwh_daily": 5, "price": 180}]}]},
    "sell": {"price": 120},
    "demand": [{"per_kw": 4, "floor_kw": 2}],
    "monthly_charge": 9,
    "daily_charge": 0.1,
    "monthly_minimum": 30,
}
PLANNERS = "belief", "value-iteration-learned", "value-iteration-yesterday", "day-ahead", "bidding"


def homes(tariff, changes=ACROSS_MONTHS, **fields):
    """Keywords are fields of the population. Each home at each bus is one agent."""
    own = {"tariffs.own": tariff} if isinstance(tariff, dict) else {}
    fields = {"tariff": "own" if own else tariff, "buses": [3]} | fields
    population = {f"population.homes.{key}": value for key, value in fields.items()}
    return load_scenario("ieee14-homes", {"split": 1e-6} | own | population | changes)


def one_home(tariff, changes=ACROSS_MONTHS, **fields):
    return homes(tariff, changes, agents=1, **{"homes.columns": ["home1"]}, **fields)


def meter_kw(result):
    home = result.data.isel(agents=0, owners=0)
    return pd.Series((home.home_net_load + home.home_battery).values, home.datetime.values)


def profit_share(scenario, kind):
    run = (study := open_study(scenario)).simulation(kind)
    run.run()
    return study.scorer.profits(played_in(run)).share


@pytest.mark.parametrize(
    ("tariff", "limit", "daily_bill", "daily_saving"),
    [
        ("capacity", {}, 1.7297, 13_897.79),
        ("evening-demand", {}, 1.7468, 16_028.51),
        ("wholesale", {"import_limit_kw": 2}, 0.6705, 24_279.94),
    ],
)
@pytest.mark.no_cover
def test_a_week_across_two_months_gives_the_answers_of_cvxpy(
    tariff, limit, daily_bill, daily_saving
):
    result = solve(
        homes(tariff, ACROSS_MONTHS | {"split": 1}, buses=[3, 9, 14], agents=18_000, **limit)
    )
    assert result.daily_bill["homes"] == pytest.approx(daily_bill, abs=0.001)
    assert result.daily_saving == pytest.approx(daily_saving, rel=0.002)
    assert not result.optimum_is_approximate
    months = result.monthly_bill["homes"]
    assert list(months) == ["2020-08", "2020-09"]
    assert sum(month["total"] for month in months.values()) == pytest.approx(
        7 * daily_bill, abs=0.01
    )


@pytest.mark.parametrize("fade", [0.0, 0.03])
def test_charges_and_a_limit_together_give_the_planners_saving(fade):
    battery = {"battery.charge_fade": fade, "battery.discharge_fade": fade}
    few = {"homes.columns": ["home1", "home4", "home10"], "agents": 30_000}
    scenario = homes("evening-demand", import_limit_kw=2.5, **few | battery)
    idle, best = (dated.planner_optimum(scenario, batteries=b).daily_cost for b in (False, True))
    assert solve(scenario).daily_saving == pytest.approx(idle - best, rel=0.005)


@pytest.mark.parametrize("tariff", [TRIAL, TIERED, TIERED | {"netting": "month"}])
def test_a_runs_bill_is_that_of_its_meter(tariff):
    result = simulate(one_home(tariff), "belief")
    expected = bill(meter_kw(result), tariff)
    assert result.data.monthly_bill.values[0, 0] == pytest.approx(expected.to_numpy()[:, :3])
    assert 7 * result.daily_bill["homes"] == pytest.approx(expected.total.sum())


def test_scored_days_bear_their_share_of_a_months_charge():
    days = {"start": "2020-09-01", "days": 10, "scored_days": 4}
    result = simulate(one_home({"buy": {}, "demand": [{"per_kw": 6}]}, days), "idle")
    assert result.daily_bill["homes"] == pytest.approx(6 * meter_kw(result).max() / 30)


def test_split_and_a_missing_battery_change_no_homes_bill():
    alone = simulate(one_home(TIERED), "idle").daily_bill["homes"]
    table = one_home(TIERED).to_table()["population"][0] | {"agents": 50}
    del table["battery"]
    merged = load_scenario(one_home(TIERED), {"population": [table]})
    assert simulate(merged).daily_bill["homes"] == pytest.approx(50 * alone)


def test_a_run_pays_a_selling_price_above_the_buying_price_and_agents_see_it_capped():
    class Watching:
        def act(self, view):
            assert (view.sell_prices == 20).all()
            return np.full_like(view.charge, 1.0 if view.hour < 6 else -1.0)

    scenario = one_home({"buy": {"price": 20}, "sell": {"price": 80}})
    result = simulate(scenario, Watching)
    read_kw = meter_kw(result)
    expected = 0.02 * read_kw.clip(lower=0).sum() + 0.08 * read_kw.clip(upper=0).sum()
    assert 7 * result.daily_bill["homes"] == pytest.approx(expected)
    assert solve(scenario).approximate_because == "a selling price above the buying price"


@pytest.mark.parametrize(("demand", "limit"), [(TRIAL["demand"], None), ([], 1.0)])
def test_the_best_profit_in_hindsight_is_that_of_cvxpy(demand, limit):
    fields = {"import_limit_kw": limit} if limit else {}
    scenario = one_home(TRIAL | {"demand": demand}, **fields)
    run = (study := open_study(scenario)).simulation("self-consumption")
    run.run()
    (batteries,), (group,), times = run.populations, scenario.population, dated.run_hours(scenario)

    def cost(kw):
        energy = 40 * cp.sum(kw) + (np.tile(EVENING, 7) - 40) @ cp.pos(kw)
        return energy / 1000 + dated.demand_charges(demand, times, kw)

    net_kw, ends = (
        dated.homes_kw(scenario, group)[:, 0],
        (*batteries.first_charge, *batteries.charge),
    )
    best = cost(net_kw).value - dated.least_cost(group.battery.scaled(), net_kw, cost, ends, limit)
    found = study.scorer.profits(played_in(run)).best[0]
    assert found == pytest.approx(best, rel=0.002)


def test_the_learned_planner_earns_most_of_the_best_under_a_demand_charge():
    scenario = homes(TRIAL, {"start": "2020-09-01", "days": 61, "scored_days": 61})
    assert profit_share(scenario, "value-iteration-learned") >= 0.72


@pytest.mark.parametrize("kind", [*PLANNERS, "value-iteration"])
def test_every_planner_shaves_a_charged_peak(kind):
    days, few = {"start": "2020-09-01", "days": 8}, {"homes.columns": ["home1", "home3"]}
    charged, free = (
        simulate(homes(TRIAL | {"demand": demand, "monthly_charge": 1}, days, **few), kind)
        for demand in (TRIAL["demand"], [])
    )
    assert charged.home_peak_kw["homes"] < 0.75 * free.home_peak_kw["homes"]
    assert charged.joint_peak_kw["homes"] <= charged.home_peak_kw["homes"]


def test_no_agent_charges_above_the_import_limit_and_load_above_it_is_counted():
    class Greedy:
        def act(self, view):
            assert view.import_limit_kw == 2
            return np.full_like(view.charge, -1.0 if view.hour in (9, 10) else 1.0)

    result = simulate(one_home("wholesale", import_limit_kw=2), Greedy)
    read_kw, net_kw = meter_kw(result), result.data.home_net_load.values[0, 0]
    assert (read_kw <= np.maximum(net_kw, 2) + 1e-9).all()
    assert np.isclose(read_kw, 2).any()
    assert 7 * result.daily_hours_over_limit["homes"] == pytest.approx((read_kw > 2.001).sum())
    assert 7 * result.daily_kwh_over_limit["homes"] == pytest.approx((read_kw - 2).clip(0).sum())


def test_a_view_shows_the_months_state():
    seen = {}

    class Noting:
        def act(self, view):
            seen[view.step] = view.peaks_kw[0], view.peak_kw[0], view.month_import_kwh[0]
            assert list(view.demand_prices) == [12, 2]
            assert view.demand_hours[:, 0].sum() == 5 * (view.date.weekday() < 5)
            return 0 * view.charge

    read_kw = meter_kw(simulate(one_home("evening-demand"), Noting)).to_numpy()
    assert seen[17][0] == pytest.approx([max(0, *read_kw[15:17]), read_kw[:17].max()])
    assert seen[17][1] == min(seen[17][0])
    assert seen[22][1] == pytest.approx(read_kw[:22].max())
    assert seen[95][2] == pytest.approx(read_kw[:95].clip(0).sum())
    assert not seen[96][0].any()
    assert not seen[96][2]


@pytest.mark.parametrize("kind", ["belief", "bidding"])
def test_a_run_under_a_demand_charge_resumes_exactly(kind):
    scenario = one_home("evening-demand", import_limit_kw=3)
    whole, resumed = (open_study(scenario).simulation(kind) for _ in range(2))
    for _ in range(48):
        whole.step()
    for name, array in resumed.state().items():
        array[...] = whole.state()[name]
    whole.run(), resumed.run()
    for name, array in whole.state().items():
        np.testing.assert_array_equal(resumed.state()[name], array, name)


def test_the_local_clock_moves_a_summer_period_an_hour_earlier():
    tariff = {"buy": {"price": EVENING}, "clock": "local"}
    days = {"start": "2020-10-31", "days": 3, "timezone": "America/Los_Angeles"}
    prices = homes(tariff, days).priced_tariffs["own"].buy.fixed.reshape(3, 24)
    assert list(prices.argmax(axis=1)) == [14, 15, 15]
    with pytest.raises(InputError, match=r"own\.clock.*Set timezone"):
        homes(tariff)


def test_a_mean_day_cannot_hold_a_month():
    scenario = one_home("capacity", ACROSS_MONTHS | {"solver.horizon": "day"})
    with pytest.raises(InputError, match=r'tariffs\.capacity.*Set solver\.horizon = "run"'):
        solve(scenario)
    undated = {"tariffs.own": TRIAL, "population.prosumers.tariff": "own"}
    with pytest.raises(InputError, match=r"tariffs\.own is billed by the month.*Set start"):
        load_scenario("ieee14", undated)


def test_a_run_warns_of_the_peaks_that_its_hours_hide():
    times = pd.date_range("2020-08-28", periods=7 * 48, freq="30min")
    load_kw = pd.DataFrame({"a": np.where(times.minute, 3.0, 5.0) + np.sin(times.day) / 100}, times)
    with pytest.warns(UserWarning, match="20% lower by the hour than by its steps of 30 minutes"):
        homes("capacity", homes={"load": load_kw})


def test_the_report_draws_months_and_peaks(tmp_path):
    result = compare(one_home(TIERED), ["self-consumption"], out=tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert 'id="monthly_bills"' in page
    assert 'id="home_peaks"' in page
    assert "a minimum" in page
    assert result.summary["equilibrium"]["optimum_is_approximate"]
    assert len(pd.read_csv(tmp_path / "monthly_bills.csv")) == 2 * 3


@pytest.mark.parametrize("kind", PLANNERS)
def test_a_ceiling_knows_no_later_load(kind):
    times = pd.date_range("2020-08-21", periods=24 * 14, freq="h")
    load_kw = pd.DataFrame({"a": np.random.default_rng(0).gamma(2, 1, len(times))}, times)
    later = load_kw.mul(np.where(times >= "2020-09-01 18:00", 3, 1), axis=0)
    one, other = (
        simulate(homes(TRIAL, agents=1, homes={"load": kw}), kind).data.home_battery[0, 0]
        for kw in (load_kw, later)
    )
    assert np.flatnonzero((one != other).values)[0] >= 4 * 24 + 18


def test_it_converges_where_all_meters_are_at_their_ceilings_and_the_price_is_on_a_jump():
    april = {"start": "2020-04-01", "days": 30, "solver.max_iterations": 150, "split": 1}
    assert solve(homes("capacity", april, buses=[3, 14], agents=33_000)).exploitability < 1e-5


def test_the_change_in_stored_energy_accounts_for_a_first_charge_that_was_free():
    tariff = {"buy": {"price": 200}, "sell": "buy"}
    lossless = {"battery.efficiency": 1, "battery.charge_fade": 0, "battery.discharge_fade": 0}
    result = simulate(one_home(tariff, **lossless), "self-consumption")
    kwh, dollars = result.daily_stored_kwh["homes"], result.daily_stored_value["homes"]
    assert abs(kwh) > 0.1
    assert kwh == pytest.approx(float(result.data.home_battery.sum()) / 7)
    assert result.daily_bill["homes"] - dollars == pytest.approx(result.idle_daily_bill["homes"])


def test_ceilings_do_not_depend_on_how_soon_after_a_months_start_the_run_ends():
    def first_week_kw(days):
        scenario = one_home("evening-demand", ACROSS_MONTHS | {"days": days})
        return meter_kw(simulate(scenario, "value-iteration-learned")).to_numpy()[: 7 * 24]

    assert first_week_kw(7) == pytest.approx(first_week_kw(14), abs=1e-9)
