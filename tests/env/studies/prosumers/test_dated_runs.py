"""The calendar, the equilibrium of a whole run, and the scores that rank agents."""

import datetime

import numpy as np
import pandas as pd
import pytest

from oracles.dated import planner_optimum
from oracles.random_scenarios import random_dated_scenario
from prosumer_env import ConvergenceError, compare, load_result, load_scenario, simulate, solve
from support import SHARED, by_hour, coarse, dated_answers, needs_public_files, price_error


@pytest.mark.parametrize("answer", dated_answers("ieee14-year"), ids=lambda a: a["start"])
def test_a_fortnight_matches_the_reference(answer):
    result = solve(load_scenario("ieee14-year", {key: answer[key] for key in ("start", "days")}))
    assert result.daily_saving == pytest.approx(answer["daily_saving"], rel=1e-4)
    assert result.idle_daily_generation_cost == pytest.approx(answer["idle_daily_generation_cost"])
    assert result.daily_bill["homes"] == pytest.approx(answer["daily_bill"], abs=1e-3)
    assert price_error(result, answer) <= 0.005


@needs_public_files
@pytest.mark.no_cover
def test_rts_gmlc_runs_from_its_own_files():
    (answer,), path = dated_answers("rts-gmlc"), SHARED / "reference" / "dated" / "rts-gmlc.toml"
    result = compare(load_scenario(path, {"split": 0.002}), ["value-iteration", "idle"])
    found = result.equilibrium
    assert found["daily_saving"] == pytest.approx(answer["daily_saving"], rel=1e-4)
    assert price_error(solve(path), answer) <= 0.005
    idle = result.results["idle"]["daily_generation_cost"]
    assert idle == pytest.approx(answer["idle_daily_generation_cost"])
    assert 0.95 < result.results["value-iteration"]["saving_share"] < 1.002


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    "kind",
    [{}, {"fade": False}, {"fade": False, "linear": True}, {"sun": 2.0}, {"load": 2.2}],
    ids=["plain", "no fade", "no fade and linear costs", "curtailment", "shortage"],
)
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_random_dated_scenarios_match_the_planner(seed, kind):
    scenario = random_dated_scenario(seed, **kind)
    result, best = solve(scenario), planner_optimum(scenario)
    idle = planner_optimum(scenario, batteries=False)
    assert result.daily_saving == pytest.approx(idle.daily_cost - best.daily_cost, rel=5e-4)
    effect = np.linalg.norm(best.lmp - idle.lmp)
    assert np.linalg.norm(by_hour(result.lmp) - best.lmp) <= 0.005 * effect
    assert result.daily_curtailed_mwh > 100 or "sun" not in kind
    assert idle.lmp.max() == pytest.approx(10_000) or "load" not in kind


def rises_mw(*runs):
    return [run[key] for run in runs for key in ("net_peak_rise_mw", "peak_rise_mw")]


@pytest.mark.no_cover
def test_over_a_year_198000_followers_raise_both_peaks_and_lose_money_and_bidders_do_neither():
    result = compare(load_scenario("ieee14-crowd", {"split": 1e-6}), ["day-ahead", "bidding"])
    runs = list(result.results.values())
    assert [run["saving_share"] for run in runs] == pytest.approx([0.567, 0.942], abs=0.002)
    assert rises_mw(*runs) == pytest.approx([22, 464, -527, -219], abs=1)
    gains = [run["populations"]["homes"]["yearly_gain"] for run in runs]
    assert gains == pytest.approx([-15, 76], abs=1)


@pytest.mark.no_cover
def test_the_whole_year_is_solved_scored_and_ranked():
    kinds = ["belief", "value-iteration", "idle", "day-ahead", "bidding"]
    result = compare(load_scenario("ieee14-year", {"split": 0.02}), kinds)
    assert result.equilibrium["daily_saving"] == pytest.approx(27_344.0, rel=1e-4)
    assert result.best_daily_saving == pytest.approx(27_344.0, rel=1e-4)
    belief, planned, idle, *ahead = result.results.values()
    assert [run["saving_share"] for run in ahead] == pytest.approx([0.835, 0.943], abs=0.002)
    assert ahead[1]["unconverged_days"] == 0
    assert rises_mw(*ahead) == pytest.approx([-167, 47, -251, -93], abs=1)
    assert 0.999 <= planned["saving_share"] <= 1.002
    assert belief["saving_share"] == pytest.approx(0.901, abs=0.002)
    assert idle["saving_share"] == 0
    assert [run["knows_future"] for run in (belief, planned)] == [False, True]
    assert [run["scored_while_learning"] for run in (belief, planned)] == [True, False]
    assert result.data["price_gap"].sel(agents="value-iteration").median() < 0.03
    assert planned["reached_on_day"] is None
    assert sum(result.data[name].nbytes for name in ("value", "policy", "density")) < 1e6
    assert result.data["density"].sum("charge").values == pytest.approx(1)


def test_a_run_of_one_repeating_day_has_the_days_equilibrium():
    day, run = (
        by_hour(solve(load_scenario("deep-storage", {"days": 3, "solver.horizon": horizon})).lmp)
        for horizon in ("day", "run")
    )
    assert run == pytest.approx(np.tile(day, (3, 1)), abs=0.02)


def test_a_run_that_stops_short_says_so():
    with pytest.raises(ConvergenceError, match="3 rounds"):
        solve(load_scenario("ieee14-year", {"days": 7, "solver.max_iterations": 3}))


def test_a_window_carries_its_dates_through_the_leap_day(cli, tmp_path):
    flags = "--set", "start=2020-02-28", "--days", 3, "--set", "split=0.001", "--out", "run"
    assert cli("simulate", "ieee14-year", *flags, "--json").json["start"] == "2020-02-28"
    data = load_result(tmp_path / "run").data
    assert [str(day)[5:10] for day in data["date"].values] == ["02-28", "02-29", "03-01"]
    table = pd.read_csv(tmp_path / "run" / "prices.csv", parse_dates=["datetime"])
    assert table["datetime"].iloc[29] == datetime.datetime(2020, 2, 29, 5)
    whole = simulate(load_scenario("ieee14-year", {"days": 61, "split": 0.001}), "idle").data
    inflexible = (data["demand"] - data["storage"].sum("bus")).values
    assert inflexible == pytest.approx(whole["demand"].values[:, -72:])


@pytest.mark.parametrize("flags", [("--days", 367), ("--set", "start=2019-12-31")])
def test_a_run_outside_its_files_gets_their_span(cli, flags):
    assert cli("solve", "ieee14-year", *flags).refused("2020-01-01", "2020-12-31", "repeat")


def two_files(folder, first, second, **fields):
    """A scenario whose load and solar are these two series, written to files."""
    folder.mkdir()
    for name, series in ("load", first), ("sun", second):
        series.rename("mw").to_csv(folder / f"{name}.csv", index_label="time")
    grid = load_scenario("ieee14-year").to_table()["grid"] | {"wind": []}
    grid["load"]["profile"] = {"file": folder / "load.csv"}
    grid["solar"] = [{"bus": 5, "peak_mw": 900, "profile": {"file": folder / "sun.csv"}}]
    population = load_scenario("ieee14-year").to_table()["population"]
    return load_scenario(
        "ieee14", {"grid": grid, "population": population, "split": 0.001} | fields
    )


@pytest.mark.parametrize("horizon", ["day", "run"])
def test_a_file_that_starts_later_is_lined_up_by_date(tmp_path, horizon):
    stamps = pd.date_range("2023-04-01", periods=24 * 20, freq="h")
    series = pd.Series(np.random.default_rng(0).uniform(50, 90, len(stamps)), stamps)
    series.iloc[-1], fields = 100, {"days": 4, "solver.horizon": horizon}
    cut = two_files(tmp_path / "cut", series, series[120:], **fields)
    whole = two_files(tmp_path / "whole", series, series, start="2023-04-06", **fields)
    kinds = ["belief", "value-iteration", "self-consumption"]  # These read no earlier days.
    assert compare(cut, kinds).summary == compare(whole, kinds).summary


def test_a_file_in_utc_and_its_local_twin_give_the_same_run(tmp_path):
    stamps = pd.date_range("2023-03-01 08:00", periods=24 * 260, freq="h", tz="UTC")
    in_utc = pd.Series(np.random.default_rng(0).uniform(50, 90, len(stamps)), stamps)
    local = in_utc.tz_convert("America/Los_Angeles").tz_localize(None)
    fields = {"days": 258, "timezone": "America/Los_Angeles"}
    first, second = (
        simulate(two_files(tmp_path / name, each, in_utc, **fields), "idle").data["lmp"]
        for name, each in (("utc", in_utc), ("local", local))
    )
    assert first.identical(second)


def test_loads_by_bus_replace_the_cases_and_other_buses_keep_their_profile():
    hours = pd.date_range("2023-01-01", periods=48, freq="h")
    buses = pd.DataFrame({"3": np.arange(48.0), "8": 5.0}, hours)
    load = {"scale": 0.5, "buses": buses}
    fields = {"days": 2, "population": [], "grid": {"case": "case14", "load": load}}
    demand = simulate(load_scenario("ieee14", fields)).data["demand"].values[0]
    assert demand == pytest.approx(0.5 * (259 - 94.2) + np.arange(48) + 5)
    load["buses"] = buses.rename(columns={"8": "total"})
    with pytest.raises(ValueError, match="'total' is not the number of any bus"):
        load_scenario("ieee14", fields)


class Churning:
    def act(self, view):
        return np.where((np.arange(len(view.charge)) + view.step) % 2, 1.0, -1.0)


class FillsThenSells:
    """Is full as the scored days begin, and then only sells, each evening."""

    def act(self, view):
        return np.full(len(view.charge), 1.0 if view.step < 24 else -0.3 * (17 <= view.hour < 21))


class Hoarding:
    def act(self, view):
        return np.full(len(view.charge), -1.0 if view.step < 24 else 1.0 * (9 <= view.hour < 15))


@pytest.mark.parametrize("seed", range(6))
def test_no_agent_saves_more_than_the_best(seed):
    rng = np.random.default_rng(seed)
    days = int(rng.integers(2, 5))
    changes = {
        "split": 0.01,
        "scored_days": days - 1,
        "discount": [0.5, 0.99, 0.999999][seed % 3],
        "population.a.belief.regeneration": [0.3, 0.02][seed % 2],
        "population.b.belief.regeneration": 0.1,
        "grid.solar.0.noise": 0.2 * (seed % 2),
    }
    scenario = load_scenario(random_dated_scenario(seed, days=days, fade=seed < 4), changes)
    kinds = ["belief", "value-iteration", Churning, FillsThenSells, Hoarding]
    result = compare(scenario, kinds)
    assert max(run["saving_share"] for run in result.results.values()) <= 1.002
    assert result.results["Churning"]["saving_share"] < 0


def test_selling_a_full_battery_lowers_the_cost_by_more_than_the_best_but_does_not_score_so():
    result = compare(coarse(scored_days=1), [FillsThenSells, "idle"])
    seller, idle = result.results.values()
    assert (
        idle["daily_generation_cost"] - seller["daily_generation_cost"] > result.best_daily_saving
    )
    assert seller["saving_share"] < 1


def test_the_best_saving_is_the_planners_on_the_scored_days():
    changes = {"start": "2020-06-01", "days": 5, "scored_days": 3, "split": 0.001, "discount": 0.9}
    result = compare(load_scenario("ieee14-year", changes), ["idle"])
    window = load_scenario("ieee14-year", {"start": "2020-06-03", "days": 3})
    saving = (
        planner_optimum(window, batteries=False).daily_cost - planner_optimum(window).daily_cost
    )
    assert result.best_daily_saving == pytest.approx(saving, rel=2e-4)


class ChurningAboutAPath:
    """Follows the equilibrium's charge on average, with a jitter that only loses energy."""

    def __init__(self, density):
        self.path = (density * density["charge"]).sum("charge").values

    def act(self, view):
        jitter = 0.03 * np.where((np.arange(len(view.charge)) + view.step) % 2, 1.0, -1.0)
        target = self.path[view.bus, (view.hour + 1) % 24]
        room = np.minimum(target, 1 - target).clip(max=0.03) / 0.03
        return (target + jitter * room - view.charge) / 0.5


def test_churning_does_not_reach_the_equilibrium():
    scenario = coarse(days=15)
    (run,) = compare(
        scenario, [ChurningAboutAPath(solve(scenario).data["density"])]
    ).results.values()
    assert run["price_gap"] < 0.1
    assert run["profit_share"] < 0.8
    assert run["reached_on_day"] is None


def test_the_terminal_ranks_by_saving_and_marks_foresight(cli):
    flags = "--days", 3, "--set", "split=0.001", "--agents", "idle,belief,value-iteration"
    printed = " ".join(cli("compare", "ieee14-year", *flags).out.split())
    assert printed.index("value-iteration") < printed.index("belief") < printed.index("idle")
    assert "knows the future" in printed
    assert "still learning" in printed
    assert "Reached the equilibrium" not in printed


@pytest.mark.no_cover
def test_with_nothing_to_save_there_is_no_share():
    flat = {"grid": {"case": "case14"}, "population.prosumers.solar.peak_kw": 0}
    flat |= {f"population.{name}.load": {"peak_kw": 1} for name in ("prosumers", "consumers")}
    result = compare(coarse(**flat), ["belief"])
    assert result.best_daily_saving == pytest.approx(0, abs=1e-3)
    assert result.results["belief"]["saving_share"] is None
