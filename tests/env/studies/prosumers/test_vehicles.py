"""Vehicles in a run: the rules of a session, the kinds of agent, and the accounts."""

import re
import warnings

import numpy as np
import pytest

from oracles.sessions import on_arrival_kw, slots_of, within
from parked import POWER_KW, V2G, awkward_rows, log_of, with_vehicles
from prosumer_env import InputError, compare, load_scenario, simulate, solve
from prosumer_env.report.page import render
from prosumer_env.report.tables import verdict
from prosumer_env.studies.prosumers.fields import KINDS
from prosumer_env.studies.prosumers.presentation import PRESENTATION
from support import ROOT, SHARED, needs_public_files

pytestmark = pytest.mark.filterwarnings("ignore:.*of its sessions")
OWN = "population.drivers."
NIGHT = [("car", 18.5, 31.25, 20.0)]
LOAD = {"profile": [1.0] * 24, "peak_kw": 2.0}
EVENING_LOAD = {"profile": [1.0] * 4 + [0.1] * 20, "peak_kw": 4.5}
BATTERIES = {"name": "homes", "buses": [4], "agents": 9000}
BATTERIES |= {"battery": {"capacity_kwh": 13.5, "power_kw": 5, "efficiency": 0.95}}


def one_vehicle(rows, days=2, vehicle=None, **fields):
    changes = {OWN + key: value for key, value in ({"agents": 1} | fields).items()}
    return with_vehicles(rows, changes, days=days, **(vehicle or {}))


def draw_kw(scenario, agents):
    return 1000 * simulate(scenario, agents).data["storage"].values[0].sum(axis=1)


def by_hour(draws, hours=48):
    return pytest.approx([draws.get(hour, 0.0) for hour in range(hours)], abs=1e-6)


class Always:
    def __init__(self, action):
        self.action, self.seen = action, []

    def act(self, view):
        self.seen.append((view.charge[0], view.session_hours_left[0], view.session_kwh_left[0]))
        return np.full_like(view.charge, self.action)


class Erratic:
    def act(self, view):
        return view.rng.choice([-np.inf, -0.4, 0.0, 0.3, 9.0], len(view.charge))


def test_on_arrival_it_takes_its_power_times_the_plugged_share():
    assert draw_kw(one_vehicle(NIGHT), "idle") == by_hour({18: 3.5, 19: 7, 20: 7, 21: 2.5})


def test_the_charger_overrides_an_agent_as_late_as_it_can():
    assert draw_kw(one_vehicle(NIGHT), Always(0)) == by_hour({28: 4.25, 29: 7, 30: 7, 31: 1.75})


@pytest.mark.parametrize(
    ("hours", "expected"),
    [
        (None, {23: 7, 24: 7, 25: 6}),
        ([2, 7], {18: 3.5, 19: 7, 20: 0.75, 26: 7, 31: 1.75}),
        ([], {18: 3.5, 19: 7, 20: 7, 21: 2.5}),
    ],
)
def test_a_timer_takes_its_hours_first_and_then_the_earliest(hours, expected):
    fields = {} if hours is None else {"timer_hours": hours}
    assert draw_kw(one_vehicle(NIGHT, vehicle=fields), "timer") == by_hour(expected)


def test_a_timer_leaves_a_battery_idle():
    assert not draw_kw(with_vehicles(NIGHT, {"population": [BATTERIES]}), "timer").any()


def test_a_session_that_needs_too_much_gets_all_that_it_can():
    assert draw_kw(one_vehicle([("car", 5.5, 7, 40.0)]), Always(-1)) == by_hour({5: 3.5, 6: 7})


def test_a_session_that_the_run_cuts_keeps_its_energy_in_proportion():
    rows = [("car", -6, 2, 20.0), ("car", 45, 57, 12.0)]
    assert draw_kw(one_vehicle(rows), "idle") == by_hour({0: 5, 45: 3})


def test_overlapping_sessions_are_independent():
    rows = [("car", 2, 6, 10.0), ("car", 2.5, 4, 5.0)]
    assert draw_kw(one_vehicle(rows), "idle") == by_hour({2: 10.5, 3: 4.5})


@pytest.mark.parametrize(("kwh", "given"), [(4.0, {1: -5, 2: -3.91}), (20.0, {})])
def test_it_gives_back_to_its_depth_and_makes_that_good_over_the_round_trip(kwh, given):
    scenario = one_vehicle([("car", 1, 12, kwh)], vehicle={"v2g": V2G})
    taken = {9: max(kwh, 15) - 14, 10: 7, 11: 7}
    assert draw_kw(scenario, Always(-1)) == by_hour(given | taken)


def test_an_agent_sees_the_session_from_the_start_of_its_first_hour():
    draw_kw(one_vehicle([("car", 1.5, 3.25, 9.0), ("car", 5, 20, 70.0)]), agent := Always(1))
    unplugged, plugged = (1, 0, 0), [(1 - 9 / 60, 2.25, 9), (1 - 5.5 / 60, 1.25, 5.5), (1, 0.25, 0)]
    assert agent.seen[:6] == pytest.approx(np.array([unplugged, *plugged, unplugged, (0, 15, 70)]))


def test_a_view_of_batteries_has_no_session():
    class Looking:
        def act(self, view):
            assert (view.session_hours_left, view.session_kwh_left) == (None, None)
            return 0 * view.charge

    simulate(with_vehicles(NIGHT, {"population": [BATTERIES]}, days=1), Looking)


@pytest.mark.parametrize("v2g", [None, V2G], ids=["charging", "giving back"])
@pytest.mark.parametrize(
    "agents",
    [*KINDS, Always(-1), Always(0), Erratic, ROOT / "tests/stored/1/policy.npz"],
    ids=[*KINDS, "giving", "resting", "erratic", "a policy"],
)
def test_every_session_has_its_energy_by_its_departure(agents, v2g):
    """No two of these share an hour, so the meter tells what each of them took."""
    rows = [("car", -3.5, 4.2, 30.0), ("car", 5.1, 5.2, 0.4), ("car", 7, 9.5, 0.0)]
    rows += [("car", 10.9, 12.1, 8.4), ("car", 17.7, 31.3, 41.0), ("car", 33.3, 201.4, 22.0)]
    drawn = draw_kw(one_vehicle(rows, 9, {"v2g": v2g}), agents)
    for _, on, off, kwh in within(rows, len(drawn), POWER_KW):
        hours, plugged = map(np.array, zip(*slots_of(on, off), strict=True))
        taken, given = drawn[hours].clip(0), (-drawn[hours]).clip(0)
        missing = kwh - (taken - given / V2G["round_trip"]).cumsum()
        assert missing[-1] == pytest.approx(0, abs=1e-6)
        assert -1e-6 <= missing.min() <= missing.max() <= max(kwh, 15 * bool(v2g)) + 1e-6
        assert (taken / POWER_KW + given / V2G["power_kw"] <= plugged + 1e-6).all()
        assert v2g or given.max() < 1e-9
        drawn[hours] = 0
    assert not drawn.any()


@pytest.mark.parametrize("limit_kw", [None, 12])
def test_overlapping_sessions_all_get_their_energy_and_the_accounts_add_up(limit_kw):
    rows = awkward_rows(3)
    scenario = with_vehicles(rows, {OWN + "load": LOAD, OWN + "import_limit_kw": limit_kw})
    result = compare(scenario, {kind: kind for kind in KINDS} | {"erratic": Erratic})
    daily_mwh = 20 * sum(kwh for *_, kwh in within(rows, 72, POWER_KW)) / 3
    drawn = result.data["population_draw"].sum(["time", "population"]).values
    assert drawn / 3 == pytest.approx(daily_mwh)
    for run in result.equilibrium, *result.results.values():
        assert run["daily_vehicle_mwh"] == pytest.approx(daily_mwh)
        assert run["vehicle_shortfall_mwh"] == 0
        assert sum(run["daily_gains"].values()) == pytest.approx(run["daily_saving"], abs=1e-3)
    assert result.results["idle"]["daily_saving"] == pytest.approx(0, abs=1e-6)
    assert result.results["value-iteration"]["saving_share"] == pytest.approx(1, abs=0.002)


def test_bills_and_yearly_gains_are_those_of_a_real_home():
    rows, names = awkward_rows(3), ["commuter", "errands", "away"]
    result = simulate(with_vehicles(rows, {OWN + "load": LOAD}), "timer")
    lmp, own = result.data["lmp"].sel(bus=4).values[0] / 1000, result.populations["drivers"]
    drawn_kw = result.data["population_draw"].values.ravel() / 60
    idle_kw = on_arrival_kw(rows, 72, POWER_KW, names).mean(axis=1)
    assert own["devices"] == 60_000
    assert own["daily_bill"] == pytest.approx(lmp @ (2 + drawn_kw) / 3)
    assert own["idle_daily_bill"] == pytest.approx(lmp @ (2 + idle_kw) / 3)
    assert own["yearly_gain"] == pytest.approx(365 * lmp @ (idle_kw - drawn_kw) / 3)


@pytest.mark.parametrize(("agents", "split"), [(1, 1), (2, 1), (7, 1), (7, 10), (1000, 0.001)])
def test_any_number_of_agents_is_spread_evenly_over_the_vehicles(agents, split):
    rows, names = awkward_rows(2), ["commuter", "errands", "away"]
    scenario = with_vehicles(rows, {OWN + "agents": agents, "split": split}, days=2)
    expected = agents * on_arrival_kw(rows, 48, POWER_KW, names).mean(axis=1)
    for kind in "idle", Always(1):
        assert draw_kw(scenario, kind) == pytest.approx(expected)


@pytest.mark.parametrize("agents", [*KINDS, Always(-1)], ids=[*KINDS, "giving"])
def test_an_import_limit_holds_and_leaves_short_only_what_it_must(agents):
    rows = [("car", 2, 12, 20.0), ("car", 20, 24, 20.0)]
    result = simulate(one_vehicle(rows, load=LOAD, import_limit_kw=5), agents)
    drawn = 1000 * result.data["storage"].values[0].sum(axis=1)
    assert drawn.max() == pytest.approx(3)
    assert (drawn[:12].sum(), drawn[12:].sum()) == pytest.approx((20, 12))
    assert result.vehicle_shortfall_mwh == pytest.approx(0.008)


def test_energy_that_a_vehicle_forgoes_by_waiting_is_no_saving():
    """The home's load rises just when a vehicle that waits would charge."""
    changes = {OWN + "load": EVENING_LOAD, OWN + "import_limit_kw": 5}
    scenario = with_vehicles([("car", 14, 28, 25.0)], changes, days=2)
    runs = compare(scenario, {"waits": Always(0), "plans": "value-iteration"}).results
    assert runs["waits"]["vehicle_shortfall_mwh"] > 500
    assert runs["waits"]["daily_generation_cost"] < runs["plans"]["daily_generation_cost"]
    assert max(runs["waits"]["saving_share"], runs["waits"]["profit_share"]) < 1
    assert runs["plans"]["vehicle_shortfall_mwh"] == 0
    assert runs["plans"]["saving_share"] == pytest.approx(1, abs=0.002)


def test_two_sessions_do_not_both_count_on_the_same_spilled_solar():
    rows, solar = [("car", 10, 12, 6.0), ("car", 10, 11.9, 6.0)], LOAD
    result = solve(one_vehicle(rows, days=1, solar=solar, export_limit_kw=0))
    assert 1000 * result.data["equilibrium_storage"].values.sum() == pytest.approx(12 - 2 * 2)


def test_self_consumption_charges_from_spare_solar():
    scenario = one_vehicle([("car", 10, 14, 13.0)], solar=LOAD)
    assert draw_kw(scenario, "self-consumption") == by_hour({10: 2, 11: 2, 12: 2, 13: 7})


def test_the_start_of_the_scored_days_cuts_no_session_and_waiting_there_earns_nothing():
    rows = [("car", 18, 31, 20.0), ("car", 42, 55, 20.0)]
    whole, later = (with_vehicles(rows, {"scored_days": days}) for days in (3, 2))
    assert draw_kw(later, "timer") == pytest.approx(draw_kw(whole, "timer"))
    runs = compare(later, {"waits": Always(0)} | {kind: kind for kind in KINDS}).results
    assert runs["idle"]["saving_share"] == pytest.approx(0, abs=1e-9)
    assert runs["value-iteration"]["saving_share"] == pytest.approx(1, abs=0.002)
    for run in runs.values():
        assert max(run["saving_share"], run["profit_share"]) <= 1.001
    assert runs["waits"]["daily_stored_kwh"]["drivers"] == pytest.approx(60_000 * 20 / 2)


def test_smoothing_spreads_a_session_as_its_formula_says():
    """Where a vehicle charges below its limit, price + smoothing·draw/power is the same."""
    result = simulate(one_vehicle([("car", 1, 9, 20.0)], days=1, smoothing=40), "day-ahead")
    drawn = 1000 * result.data["storage"].values[0].sum(axis=1)[1:9]
    marginal = result.data["day_ahead_lmp"].sel(bus=4).values[0, 1:9] + 40 * drawn / POWER_KW
    assert (drawn > 0.01).sum() > 3
    assert np.ptp(marginal[drawn > 0.01]) < 0.01


def test_bidders_are_smoothed_by_at_least_two():
    draws = [
        draw_kw(with_vehicles(awkward_rows(2), {OWN + "smoothing": each}, days=2), "bidding")
        for each in (0, 2, 8)
    ]
    assert np.array_equal(draws[0], draws[1])
    assert not np.allclose(draws[0], draws[2])


def test_the_operator_sees_vehicles_only_through_bids_or_expects_days():
    def published(rows, kind, **changes):
        result = simulate(with_vehicles(rows, changes, days=2), kind)
        return result.data["day_ahead_lmp"].sel(bus=4).values[0]

    empty, week_before = [("car", 1, 2, 0.0)], [("car", 18 - 168, 20 - 168, 14.0)]
    without = published(empty, "idle")
    assert published(NIGHT, "idle") == pytest.approx(without)
    assert published(NIGHT, "bidding")[:24] == pytest.approx(without[:24], abs=0.01)
    assert (published(NIGHT, "bidding") - without)[24:32].max() > 1
    raised = published(empty + week_before, "bidding") > without + 1
    assert np.flatnonzero(raised).tolist() == [18, 19]
    raised = published(NIGHT, "idle", **{"day_ahead.expects_days": 1}) > without + 1
    assert np.flatnonzero(raised).tolist() == [42, 43, 44, 45]


def test_idle_vehicles_gain_nobody_anything_when_the_operator_expects_them():
    changes = {"tariffs.own.buy.day_ahead": 1, OWN + "tariff": "own", "day_ahead.expects_days": 1}
    gains = compare(with_vehicles(awkward_rows(3), changes), ["idle"]).results["idle"][
        "daily_gains"
    ]
    assert list(gains.values()) == pytest.approx([0] * 6, abs=1e-3)


def test_each_population_may_have_its_own_kind():
    scenario = load_scenario("ieee14-vehicles", {"days": 2, "split": 1e-6})
    mixed, timed = (
        simulate(scenario, agents).data["population_draw"][0]
        for agents in ({"drivers": "timer", "homes": "day-ahead"}, "timer")
    )
    assert np.array_equal(mixed.sel(population="drivers"), timed.sel(population="drivers"))
    assert mixed.sel(population="homes").values.any()


@pytest.mark.parametrize("kind", KINDS)
def test_a_resumed_run_equals_an_unbroken_one(kind, tmp_path):
    changes = {OWN + "load": EVENING_LOAD | {"noise": 0.2}, OWN + "import_limit_kw": 4}
    changes |= {"split": 1e-4, "scored_days": 1}
    scenario, steps = with_vehicles(awkward_rows(3), changes, v2g=V2G), []

    def interrupt(task, done, total):
        if total == 72 and done > 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulate(scenario, kind, out=tmp_path, progress=interrupt)
    resumed = simulate(
        scenario, kind, out=tmp_path, resume=True, progress=lambda *a: steps.append(a)
    )
    whole = simulate(scenario, kind)
    assert next(done for _, done, total in steps if total == 72) == 24
    assert np.array_equal(resumed.data["storage"], whole.data["storage"])
    assert resumed.summary == whole.summary
    assert whole.vehicle_shortfall_mwh > 0


@pytest.mark.parametrize("batteries", [[], [BATTERIES]], ids=["alone", "beside batteries"])
def test_the_report_draws_each_kinds_charging_and_takes_charging_on_arrival_for_idle(batteries):
    (drivers,) = with_vehicles(NIGHT).population
    changes = {"population": [drivers, *batteries], "scored_days": 2, "tariffs.own.buy.lmp": 1.1}
    changes["population"][0] = drivers.model_copy(update={"tariff": "own"})
    result = compare(with_vehicles(NIGHT, changes, days=2), ["timer", "belief"])
    figures, timer = result.figures(), result.results["timer"]
    lines = {trace.name: np.array(trace.y) for trace in figures["charging"].data}
    assert set(lines) == {"timer", "belief", "equilibrium", "on arrival"}
    assert lines["timer"] / 30 == by_hour({23: 7, 0: 7, 1: 6}, 24)
    assert lines["on arrival"] / 30 == by_hour({18: 3.5, 19: 7, 20: 7, 21: 2.5}, 24)
    (idle,) = (trace for trace in figures["net_peak"].data if trace.name.startswith("idle devices"))
    assert max(idle.y) == pytest.approx(timer["net_peak_without_storage_mw"])
    assert ("density" in figures) == ("charge" in figures) == bool(batteries)
    page = render(result, PRESENTATION)
    assert not re.search(r'":NaN|no (battery|storage)|without storage', page, re.IGNORECASE)


def test_the_findings_name_the_baseline_the_first_hours_and_a_shortfall():
    def said(job, **changes):
        return verdict(job(with_vehicles(NIGHT, changes, days=2)), PRESENTATION)

    whole, later = said(simulate), said(simulate, scored_days=1)
    assert "Idle vehicles charge on arrival" in later
    assert "can make a peak. To leave it out, set scored_days" in whole
    assert "can make a peak.\n" in said(solve)  # It takes the whole run, whatever is scored.
    assert "can make a peak" not in later
    assert "short" not in whole
    limited = {OWN + "load": LOAD, OWN + "import_limit_kw": 2, OWN + "agents": 1000}
    assert "leaves vehicles short, by up to 20 MWh" in said(simulate, **limited)


def warnings_of(scenario):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        compare(scenario(), ["idle", "timer"])
    return [str(each.message) for each in caught]


def test_one_warning_counts_every_session_that_had_to_change(tmp_path):
    rows = [*NIGHT, ("car", -2, 3, 5.0), ("car", 70, 80, 5.0), ("van", 5, 6, 30.0)]
    rows += [("van", 9, np.nan, 3.0), ("van", 19, np.nan, 3.0), ("van", 29, np.nan, 3.0)]
    log_of(rows).to_csv(tmp_path / "log.csv", index=False)
    changes = {OWN + "vehicle.sessions.file": tmp_path / "log.csv"}
    (said,) = warnings_of(lambda: with_vehicles(NIGHT, changes))
    for part in "log.csv", "3 with no departure", "1 need more than", "2 that the run's ends cut":
        assert part in said


def test_the_built_in_sessions_give_no_warning():
    week = {"start": "2020-04-10", "days": 2, "split": 1e-6}
    assert warnings_of(lambda: load_scenario("ieee14-vehicles", week)) == []


@needs_public_files
def test_the_log_from_norway_runs_as_it_is():
    file = {"file": SHARED / "data" / "norway_charging_sessions.csv"}
    changes = {OWN + "vehicle.sessions": file, "start": "2020-02-03"}
    with pytest.warns(UserWarning, match="38 with no departure") as caught:
        result = compare(with_vehicles(NIGHT, changes, v2g=V2G), ["value-iteration", "timer"])
    assert len(caught) == 1
    assert result.results["value-iteration"]["saving_share"] == pytest.approx(1, abs=0.002)
    assert result.results["timer"]["vehicle_shortfall_mwh"] == 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"solver.horizon": "day"}, 'no mean day can hold. Set solver.horizon = "run"'),
        ({"start": "2020-01-05"}, "covers 2020-07-14 to 2020-07-15, and the run none"),
        ({OWN + "battery": BATTERIES["battery"]}, "a battery and a vehicle"),
        ({OWN + "vehicle.sessions.file": "southwest-2020.csv"}, "If it is a log of sessions"),
        ({OWN + "vehicle.timer_hours": [24]}, "timer_hours"),
    ],
)
def test_what_cannot_be_solved_is_refused_with_its_cause(changes, words):
    with pytest.raises(InputError, match=words):
        solve(with_vehicles(NIGHT, changes))


def test_the_warning_of_noise_offers_vehicles_no_mean_day():
    with pytest.warns(UserWarning, match=r"noise out.*The agents do meet it\.$"):
        solve(one_vehicle(NIGHT, load=LOAD | {"noise": 0.2}, import_limit_kw=5))


def test_sessions_need_a_dated_run():
    vehicle = {"sessions": {"file": log_of(NIGHT)}, "power_kw": POWER_KW}
    with pytest.raises(InputError, match=r"need a dated run\. Set start"):
        load_scenario("ieee14", {"population": [{"name": "a", "agents": 1, "vehicle": vehicle}]})


def test_a_simulation_needs_no_equilibrium_of_the_whole_run():
    day, run = (with_vehicles(NIGHT, {"solver.horizon": each}) for each in ("day", "run"))
    assert np.array_equal(draw_kw(day, "bidding"), draw_kw(run, "bidding"))
