"""The day-ahead market and the kinds that plan on it, against CVXPY."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from oracles.dated import least_bill, planner_optimum
from oracles.rolling import bidders_problem, on_one_day, read_on
from prosumer_env import compare, load_scenario, simulate
from prosumer_env.jobs import open_study
from prosumer_env.scenarios.forecasts import corrected
from prosumer_env.scenarios.sources import BUILT_IN_FOLDER
from prosumer_env.studies.prosumers import day_ahead
from prosumer_env.studies.prosumers.scoring import played_in

ACTUAL, FORECAST = (
    pd.read_csv(BUILT_IN_FOLDER / f"southwest-2020{name}.csv", index_col=0, parse_dates=True)
    for name in ("", "-day-ahead")
)
PROFILES = "grid.load", "grid.solar.0", "grid.solar.1", "grid.wind.0"
PERFECT = {f"{key}.profile.forecast.file": "southwest-2020.csv" for key in PROFILES}
FORTNIGHTS = "2020-01-15", "2020-04-10", "2020-07-15", "2020-10-14"


def crowd(start="2020-07-15", days=2, base="ieee14-crowd", **changes):
    return load_scenario(base, {"start": start, "days": days, "split": 1e-3} | changes)


@pytest.mark.parametrize("has_forecasts", [True, False])
def test_with_idle_batteries_the_published_prices_are_cvxpys_at_the_forecasts(has_forecasts):
    def day_of(profile):
        column = ACTUAL[profile.column]
        usual = column["2020-07-09":"2020-07-15"].to_numpy().reshape(7, 24).mean(axis=0)
        given = FORECAST.loc["2020-07-16", profile.column].to_numpy()
        return (given if has_forecasts else usual) / column.max()

    plain = {
        f"{key}.profile": {"file": "southwest-2020.csv", "column": key.split(".")[1]}
        for key in PROFILES
    }
    scenario = crowd(**({} if has_forecasts else plain | {"day_ahead": {}}))
    expected = planner_optimum(on_one_day(scenario, day_of), batteries=False).lmp
    found = simulate(scenario, "idle").data["day_ahead_lmp"].values[0, 24:]
    assert found == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("start", ["2020-04-10", "2020-07-15"])
def test_the_bidders_equilibrium_is_cvxpys_and_they_draw_what_they_bid(start):
    scenario = crowd(start, **PERFECT)
    study = open_study(scenario)
    run = study.simulation("bidding")
    for _ in range(24):
        run.step()
    charge = run.populations[0].charge.reshape(11, -1).mean(axis=1)
    run.run()
    problem, optimum = bidders_problem(scenario, read_on(scenario, corrected, 1), charge)
    problem.solve(cp.CLARABEL)
    planned = np.hstack([plan.prices for plan in run.populations[0].policy.awarded])
    expected = optimum().lmp[:, study.model.fleet_buses]
    effect = np.abs(
        study.model.cycle.base_prices[24:, study.model.fleet_buses] - expected[:24]
    ).max()
    assert effect > 10
    assert planned == pytest.approx(expected, abs=0.005 * effect)
    assert run.prices[24:] == pytest.approx(run.operator.published(1), abs=0.01)


@pytest.mark.parametrize("kind", ["day-ahead", "bidding"])
def test_where_energy_is_forecast_to_be_free_batteries_do_not_churn(kind):
    sunny = {"grid.solar.0.peak_mw": 6000, "grid.line_limit_mw": 1e5}
    data = simulate(crowd("2020-04-10", 3, **sunny), kind).data.isel(agents=0, time=slice(24, None))
    free = np.abs(data["day_ahead_lmp"].values).max(axis=1) < 1e-6
    draw_mw = data["storage"].values.sum(axis=1)[free]
    assert free.sum() > 10
    assert draw_mw.min() > -1e-3 * draw_mw.max()
    assert draw_mw.max() < 0.5 * 198_000 * 5 / 1000


def test_a_day_ahead_home_pays_the_least_bill_at_the_published_prices():
    tariff = {"buy": {"day_ahead": 1, "price": 30}, "sell": {"day_ahead": 1}}
    home = {"profile": [1, 1, 2, 4, 3, 2], "peak_kw": 3}
    own = {"tariff": "own", "load": home, "buses": [3], "agents": 1}
    scenario = crowd(
        days=1, **{"tariffs.own": tariff}, **{f"population.homes.{k}": v for k, v in own.items()}
    )
    study = open_study(scenario)
    run = study.simulation("day-ahead")
    (batteries,), first = run.populations, run.populations[0].charge[0]
    run.run()
    published = run.operator.published(0)[:, 2]
    net_kw = np.repeat(home["profile"], 4) * 3 / 4
    idle = (published + 30) @ net_kw / 1000
    ends = first, batteries.charge[0]
    battery = scenario.population[0].battery
    least, _ = least_bill(battery, net_kw, published + 30, published, ends=ends)
    assert batteries.accounts.earnings[0] == pytest.approx(idle - least, abs=2e-3)
    assert idle - least > 0.1
    assert simulate(scenario, "day-ahead").daily_bill["homes"] == pytest.approx(least, abs=2e-3)


def test_the_operator_expects_the_mean_draw_of_the_last_days():
    scenario = crowd(days=4, **PERFECT, **{"day_ahead.expects_days": 2})

    class Steady:
        def act(self, view):
            return np.full_like(view.charge, {3: 0.3, 19: -0.3}.get(view.hour, 0.0))

    study = open_study(scenario)
    run = study.simulation(Steady)
    run.populations[0].charge[:] = 0.5
    run.run()
    errors = np.abs(run.operator.all_published() - run.prices).reshape(4, -1)
    assert errors[:2].max(axis=1).min() > 0.5
    assert errors[2:].max() < 1e-6


def saving_shares(kinds, agents, **changes):
    saved, best = np.zeros(len(kinds)), 0.0
    for start in FORTNIGHTS:
        study = open_study(crowd(start, 14, **{"population.homes.agents": agents}, **changes))
        for place, kind in enumerate(kinds):
            (run := study.simulation(kind)).run()
            saved[place] += study.scorer.saving(played_in(run)).sum()
        best += study.scorer.best_saving.sum()
    return saved / best


@pytest.mark.parametrize(("agents", "shares"), [(6000, (0.954, 0.85)), (18_000, (0.946, 0.58))])
@pytest.mark.no_cover
def test_the_published_shares_of_the_four_fortnights(agents, shares):
    bidding, day_ahead = saving_shares(["bidding", "day-ahead"], agents)
    assert bidding == pytest.approx(shares[0], abs=0.002)
    assert day_ahead == pytest.approx(shares[1], abs=0.005)


def test_smoothing_lifts_the_followers_of_the_four_fortnights():
    (share,) = saving_shares(["day-ahead"], 18_000, **{"population.homes.smoothing": 20})
    assert share == pytest.approx(0.83, abs=0.005)


@pytest.mark.no_cover
def test_on_perfect_forecasts_bidders_save_nearly_all():
    assert saving_shares(["bidding"], 18_000, **PERFECT) == pytest.approx([0.990], abs=0.002)


NEGATIVE = PERFECT | {"grid.curtailment_price": -40, "grid.solar.0.peak_mw": 3000}
FEW = {"population.homes.buses": [3, 9]}


@pytest.mark.parametrize(
    ("base", "changes"),
    [
        ("ieee14-homes", FEW | {"population.homes.tariff": "time-of-use"}),
        ("ieee14-homes", FEW | {"population.homes.export_limit_kw": 1.0}),
        ("ieee14-crowd", NEGATIVE | {"population.homes.agents": 100}),
    ],
)
@pytest.mark.no_cover
def test_a_few_batteries_of_either_kind_earn_most_of_what_hindsight_allows(base, changes):
    scenario = crowd("2020-04-10", 4, base, scored_days=3, **changes)
    results = compare(scenario, ["day-ahead", "bidding"]).results
    assert results["bidding"]["unconverged_days"] == 0
    assert min(run["profit_share"] for run in results.values()) > 0.9


@pytest.mark.parametrize(
    ("base", "changes"), [("ieee14-crowd", NEGATIVE), ("case30-two-fleets", {})]
)
def test_many_bidders_save_most_at_negative_prices_and_in_unlike_fleets(base, changes):
    scenario = crowd("2020-04-10", 4, base, scored_days=3, **changes)
    results = compare(scenario, ["day-ahead", "bidding"]).results
    assert results["bidding"]["unconverged_days"] == 0
    assert results["bidding"]["saving_share"] > 0.9 > results["day-ahead"]["saving_share"]


def test_a_day_whose_bids_did_not_converge_is_counted():
    with pytest.warns(UserWarning, match="did not converge on 2 days of 2"):
        assert simulate(crowd(**{"solver.max_iterations": 3}), "bidding").unconverged_days == 2


@pytest.mark.parametrize("agent", ["day-ahead", "bidding"])
@pytest.mark.no_cover
def test_a_run_resumes_exactly(tmp_path, agent):
    homes = crowd(base="ieee14-homes").to_table()["population"][0] | {"buses": [3]}
    others = homes | {"name": "others", "agent": "belief"}
    scenario = crowd(
        days=3,
        base="ieee14-homes",
        population=[others, homes | {"agent": agent}],
        **{"day_ahead.expects_days": 1, "tariffs.dynamic.buy": {"day_ahead": 1, "price": 50}},
    )

    def crash(task, done, total):
        if done > 30:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        simulate(scenario, out=tmp_path, progress=crash)
    steps = []
    resumed = simulate(scenario, out=tmp_path, resume=True, progress=lambda *a: steps.append(a[1]))
    assert steps[0] == 24
    assert resumed.data.equals(simulate(scenario).data)


def test_compare_runs_both_kinds_where_there_are_forecasts_and_draws_them():
    result = compare(crowd())
    assert list(result.results)[-2:] == ["day-ahead", "bidding"]
    assert result.data["day_ahead_lmp"].shape == result.data["lmp"].shape
    peaks = {name: run["peak_demand_mw"] for name, run in result.results.items()}
    assert result.results["bidding"]["peak_rise_mw"] == pytest.approx(
        peaks["bidding"] - peaks["idle"]
    )
    assert [trace.name for trace in result.figures()["published"].data][:2] == [
        "cleared",
        "published",
    ]
    assert max(result.figures()["peak"].data[-1].y) == pytest.approx(peaks["idle"])
    assert "day_ahead_lmp" not in simulate(crowd(days=1, base="ieee14"), "idle").data


@pytest.mark.parametrize(("limit_kw", "least"), [(None, 1e-6), (2, 0.02)])
def test_bids_under_an_import_limit_stiffen_no_more_than_the_equilibriums(
    limit_kw, least, monkeypatch
):
    games, solver = [], day_ahead.find_equilibrium
    monkeypatch.setattr(day_ahead, "find_equilibrium", lambda g: games.append(g) or solver(g))
    limit = {"population.homes.import_limit_kw": limit_kw} if limit_kw else {}
    simulate(scenario := crowd(days=1, **limit), "bidding")
    assert [game.least_softness for game in (*games, open_study(scenario).game())] == [least] * 2
