import os
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from prosumer_agents.draws import Stream
from prosumer_env import compare, load_scenario, observations, simulate
from prosumer_env.jobs import open_study
from prosumer_env.studies.network.fields import Shock
from prosumer_env.studies.network.shocks import ShockCalendar
from support import COMMAND, by_hour, coarse, reference


def test_belief_agents_score_less_where_prices_jump():
    (run,) = compare(load_scenario("linear-costs", {"split": 0.05}), ["belief"]).results.values()
    assert (run["price_gap"], run["profit_share"]) == pytest.approx((0.23, 0.82), abs=0.01)


def test_without_noise_both_planning_agents_reach_the_equilibrium():
    results = compare(
        load_scenario("deep-storage", {"split": 0.05}), ["belief", "value-iteration"]
    ).results
    scores = [run[key] for run in results.values() for key in ("price_gap", "profit_share")]
    assert scores == pytest.approx([0.003, 0.988, 0, 0.997], abs=1e-3)
    expected = by_hour(reference("deep-storage")["lmp"])
    assert by_hour(results["value-iteration"]["lmp"]) == pytest.approx(expected, abs=0.1)


def test_without_noise_or_impatience_value_iteration_earns_all_that_it_could():
    patient = coarse("deep-storage", days=30, discount=0.999999)
    (run,) = compare(patient, ["value-iteration"]).results.values()
    assert run["profit_share"] > 0.999


def test_agents_that_trust_yesterday_herd_and_lose_money():
    herd, idle = compare(coarse(days=20), ["value-iteration-yesterday", "idle"]).results.values()
    assert herd["profit_share"] < 0
    assert herd["mean_volatility"] > idle["mean_volatility"]
    assert herd["reached_on_day"] is None


def test_the_papers_tabular_planner_behaves_like_the_exact_one():
    exact, table = (
        simulate(coarse(split=0.002, **{"population.prosumers.belief.planner": planner}))
        .data["storage"]
        .sum("bus")
        for planner in ("exact", "value-iteration")
    )
    assert 0 < np.abs(exact - table).mean() < 0.05 * np.abs(exact).mean()


@pytest.mark.parametrize(
    ("changes", "lowest"),
    [
        ({}, 150),
        ({"population.prosumers.solar.peak_kw": 300}, 0),
        ({"grid.curtailment_price": -50, "population.prosumers.solar.peak_kw": 300}, -50),
    ],
    ids=["positive prices", "zero prices", "negative prices"],
)
def test_energy_balances_every_hour_against_each_agents_own_load(changes, lowest):
    study = open_study(coarse("ieee14-shocks", split=0.003, **changes))
    model, run = study.model, study.simulation(None)
    for step in range(48):
        run.step()
        hour, (batteries,) = run.market.latest, run.populations
        load_kw = sum(homes.net_load_kw(step).sum() for homes in model.households)
        demand_mw = (load_kw + batteries.bank.draw_kw.sum()) / 1000
        wind_mw = model.exogenous.hour(step, model.shocks).farms_mw.sum()
        supply_mw = (
            hour.generation_mw.sum() + wind_mw + hour.shed_mw - hour.curtailed_mw - hour.spilled_mw
        )
        assert supply_mw == pytest.approx(demand_mw, abs=1e-6)
    assert run.prices.min() > lowest if lowest > 0 else run.prices.min() == pytest.approx(lowest)


@pytest.mark.no_cover
def test_the_thread_count_changes_no_result():
    def printed(threads, *flags):
        command = [*COMMAND, "simulate", "ieee14-shocks", "--days", "3", "--json", *flags]
        environment = os.environ | {"NUMBA_NUM_THREADS": str(threads)}
        return subprocess.run(command, env=environment, check=True, capture_output=True).stdout

    assert printed(1) == printed(2) == printed(3) != printed(1, "--seed", "1")


def test_every_kind_of_agent_meets_the_same_days():
    data = compare(coarse("ieee14-shocks", days=15), ["belief", "idle"]).data
    inflexible = (data["demand"] - data["storage"].sum("bus")).values
    assert inflexible[0] == pytest.approx(inflexible[1], abs=1e-8)


def test_split_keeps_each_buss_totals():
    whole, split = (
        simulate(coarse("deep-storage", split=factor), "idle") for factor in (1, 0.00123)
    )
    assert (whole.agents, split.agents) == (84_000, 2 * 14 * 4)
    assert by_hour(split.lmp) == pytest.approx(by_hour(whole.lmp), abs=1e-8)


@pytest.mark.no_cover
def test_both_engines_give_the_same_prices():
    fast, slow = (
        simulate(load_scenario("ieee14-congested", {"days": 2, "grid.engine": engine}))
        .data["lmp"]
        .values
        for engine in ("fast", "pandapower")
    )
    assert np.ptp(fast, axis=2).max() > 1
    assert slow == pytest.approx(fast, abs=0.01)


def test_the_ac_check_reports_a_flow_or_that_there_is_none(cli):
    (flow,) = cli("simulate", "case30-two-fleets", "--days", 1, "--ac-check", 18, "--json").json[
        "ac_check"
    ]
    assert flow["converged"]
    assert 0.9 < min(flow["voltage_pu"].values()) < 1.01
    assert 0 < flow["losses_mw"] < 10
    assert "did not converge" in cli("simulate", "--days", 1, "--ac-check", 18).out


def test_storage_cuts_volatility_under_shocks():
    belief, idle = compare(
        coarse("ieee14-shocks", split=0.1, days=100), ["belief", "idle"]
    ).results.values()
    assert belief["volatility"]["3"] <= 0.8 * idle["volatility"]["3"]


def test_shocks_have_their_frequency_size_and_hours():
    shock = Shock(target="load", hours=[18, 19, 20], size=[0.3, 0.35, 0.5], per_day=0.1)
    calendar = ShockCalendar([shock], 30_000, Stream(0))
    rises = calendar.factors["load"].reshape(-1, 24)[:-1][calendar.struck[0]] - 1
    assert calendar.struck_days.mean() == pytest.approx(0.1, abs=0.006)
    assert np.flatnonzero(rises.any(axis=0)).tolist() == [18, 19, 20]
    assert rises[:, 18].mean() == pytest.approx((0.3 + 0.35 + 0.5) / 3, abs=0.003)
    assert (calendar.factors["wind"] == 1).all()


@pytest.mark.parametrize(("hours", "heard"), [([18, 19], [17, 18, 19]), ([0, 1], [0, 1, 23])])
def test_notice_comes_an_hour_ahead_and_ends_with_the_shock(hours, heard):
    calendar = ShockCalendar(
        [Shock(target="wind", hours=hours, size=[0.1] * 3, per_day=1.0)], 3, Stream(0)
    )
    assert [hour for hour in range(24) if calendar.announced(24 + hour)] == heard
    assert calendar.announced(24 + hours[0] - 1) == {hours[0]: 0, hours[1]: 1}


def test_a_shock_crosses_midnight_on_the_day_after_it_strikes():
    shock = Shock(target="load", hours=[23, 24, 25], size=[0.2, 0.3, 0.4], per_day=0.2)
    calendar = ShockCalendar([shock], 60, Stream(1))
    nights = np.flatnonzero(calendar.struck[0])
    rises = calendar.factors["load"] - 1
    assert np.flatnonzero(rises).tolist() == [24 * day + h for day in nights for h in shock.hours]
    assert rises[24 * nights + 23] == pytest.approx(rises[24 * nights + 25])
    assert set(np.flatnonzero(calendar.struck_days)) == {*nights, *(nights + 1)} & {*range(60)}
    heard = [calendar.announced(24 * nights[0] + hour) for hour in (21, 22, 24, 25, 26)]
    assert heard == [{}, {23: 0, 0: 1, 1: 2}, {0: 1, 1: 2}, {1: 2}, {}]


def test_hours_that_wrap_round_keep_their_meaning_and_say_how_to_cross_midnight():
    with pytest.warns(UserWarning, match=r"both ends of one day.*\[23, 24\]"):
        shock = Shock(target="load", hours=[23, 0], size=[0.1] * 3, per_day=1.0)
    assert np.flatnonzero(ShockCalendar([shock], 1, Stream(0)).factors["load"] - 1)[
        :2
    ].tolist() == [0, 23]


def test_notice_changes_nothing_until_an_hour_before_the_first_shock():
    def storage(notice):
        changes = {
            "population.prosumers.belief": {
                "notice": notice,
                "initial": [200, 200],
                "regeneration": 0,
            }
        }
        return simulate(coarse("ieee14-shocks", days=3, **changes, **{"shock.0.per_day": 1})).data[
            "storage"
        ][0]

    differs = np.flatnonzero(np.abs(storage(True) - storage(False)).sum("bus") > 1e-9)
    assert differs[0] >= 17


def test_a_year_of_hourly_data_plays_in_order(tmp_path):
    load = np.random.default_rng(0).uniform(50, 100, 8760).round(2)
    stamps = np.datetime64("2021-01-01T00:00") + np.arange(8760) * np.timedelta64(60, "m")
    (tmp_path / "year.csv").write_text(
        "time,load\n" + "".join(f"{t},{mw}\n" for t, mw in zip(stamps, load, strict=True))
    )
    profile = {"file": tmp_path / "year.csv", "column": "load"}
    fields = {
        "days": 365,
        "population": [],
        "grid": {"case": "case14", "load": {"profile": profile}},
    }
    demand = simulate(load_scenario("ieee14", fields)).data["demand"].values[0]
    assert demand == pytest.approx(259 * load / load.max())


def test_a_view_whose_charge_was_replaced_is_observed_with_that_charge():
    class Supposing:
        def act(self, view):
            self.seen = observations(replace(view, charge=np.full_like(view.charge, 0.25)))
            return 0 * view.charge

    simulate(coarse(days=1), agent := Supposing())
    assert (agent.seen[:, 0] == 0.25).all()
