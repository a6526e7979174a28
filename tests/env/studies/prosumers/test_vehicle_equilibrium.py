"""The equilibrium with vehicles, against the reference answers and against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest

from oracles import dated
from oracles.sessions import on_arrival_kw, vehicle_flows
from parked import POWER_KW, V2G, awkward_rows, with_vehicles
from prosumer_agents.battery.planning import month
from prosumer_env import compare, load_scenario, simulate, solve
from support import by_hour, price_error, reference

pytestmark = pytest.mark.filterwarnings("ignore:.*of its sessions")
WAYS = pytest.mark.parametrize("v2g", [None, V2G], ids=["charging", "giving back"])
DAYS = 4
IS_PEAK = np.tile(np.isin(np.arange(24), range(16, 22)), DAYS)
PERIODS = {"price": [{"price": 320, "hours": [*range(16, 22)]}, {"price": 120}]}
PRICES = np.where(IS_PEAK, 0.32, 0.12)
HOME = {
    "columns": ["home1"],
    "load": {"file": "homes-load-2020.csv"},
    "solar": {"file": "homes-solar-2020.csv"},
}


def by_step(kw):
    return 0.04 * cp.sum(kw) + (PRICES - 0.04) @ cp.pos(kw)


def netted(kw):
    on, off = cp.sum(kw[IS_PEAK]), cp.sum(kw[~IS_PEAK])
    return 0.04 * (on + off) + 0.28 * cp.pos(on) + 0.08 * cp.pos(off)


TIME_OF_USE = {"buy": PERIODS, "sell": {"price": 40}}
TIERS = [{"price": 0, "tiers": [{"above_kwh_daily": 9, "price": 150}]}]
TERMS = {
    "flat": (
        {"buy": {"price": 200}, "sell": {"price": 40}},
        {},
        lambda kw: 0.04 * cp.sum(kw) + 0.16 * cp.sum(cp.pos(kw)),
    ),
    "time of use": (TIME_OF_USE, {}, by_step),
    "net metering": (TIME_OF_USE | {"netting": "month"}, {}, netted),
    "tiers": (
        TIME_OF_USE | {"buy": PERIODS | {"fee": TIERS}},
        {},
        lambda kw: by_step(kw) + 0.15 * cp.pos(cp.sum(cp.pos(kw)) - 9 * DAYS),
    ),
    "demand charge": (
        TIME_OF_USE | {"demand": [{"per_kw": 12}]},
        {},
        lambda kw: by_step(kw) + 12 * DAYS / 31 * cp.max(cp.pos(kw)),
    ),
    "no exports": (TIME_OF_USE, {"export_limit_kw": 0}, lambda kw: PRICES @ cp.pos(kw)),
    "import limit": (TIME_OF_USE, {"import_limit_kw": 7.5}, by_step),
}


@pytest.mark.parametrize("answer", reference("vehicles"), ids=["April", "August", "giving back"])
def test_a_week_matches_the_reference(answer):
    result = solve(load_scenario("ieee14-vehicles", answer["set"]))
    assert result.daily_saving == pytest.approx(answer["daily_saving"], rel=3e-4)
    assert price_error(result, answer) <= 0.02
    for key in "idle_daily_generation_cost", "daily_vehicle_mwh":
        assert result.summary[key] == pytest.approx(answer[key])
    assert result.vehicle_shortfall_mwh == 0


@WAYS
def test_awkward_sessions_beside_batteries_match_the_planner(v2g):
    battery = {"capacity_kwh": 13.5, "power_kw": 5, "efficiency": 0.95}
    (drivers,) = with_vehicles(awkward_rows(3), v2g=v2g).population
    homes = {"name": "homes", "buses": [4, 9], "agents": 9000, "battery": battery}
    scenario = with_vehicles(awkward_rows(3), {"population": [drivers, homes]})
    result, best = solve(scenario), dated.planner_optimum(scenario)
    idle = dated.planner_optimum(scenario, batteries=False)
    assert result.idle_daily_generation_cost == pytest.approx(idle.daily_cost)
    assert result.daily_saving == pytest.approx(idle.daily_cost - best.daily_cost, rel=5e-4)
    effect = np.linalg.norm(best.lmp - idle.lmp)
    assert np.linalg.norm(by_hour(result.lmp) - best.lmp) <= 0.01 * effect
    for party in "other_load", "plants", "renewables", "lines":
        gain = best.daily_surplus[party] - idle.daily_surplus[party]
        assert result.daily_gains[party] == pytest.approx(gain, abs=0.02 * result.daily_saving)


def bills(terms, rows, v2g):
    """One home's bill in the equilibrium and by CVXPY, and the same for charging on arrival."""
    tariff, limits, cost = TERMS[terms]
    own = {"agents": 1, "tariff": "own", "homes": HOME} | limits
    changes = {f"population.drivers.{key}": value for key, value in own.items()}
    scenario = with_vehicles(rows, changes | {"tariffs.own": tariff}, days=DAYS, v2g=v2g)
    (group,), constraints, names = scenario.population, [], [rows[0][0]]
    net_kw = dated.homes_kw(scenario, group)[:, 0]
    read_kw = net_kw + vehicle_flows(rows, 24 * DAYS, group.vehicle, names, constraints)[:, 0]
    if group.import_limit_kw:
        constraints.append(read_kw <= np.maximum(net_kw, group.import_limit_kw))
    least = cp.Problem(cp.Minimize(cost(read_kw)), constraints).solve(cp.CLARABEL)
    idle = cost(cp.Constant(net_kw + on_arrival_kw(rows, 24 * DAYS, POWER_KW, names)[:, 0])).value
    found = solve(scenario).populations["drivers"]
    return DAYS * found["daily_bill"], least, DAYS * found["idle_daily_bill"], idle


def sessions_of(*names):
    return [("car", *row[1:]) for row in awkward_rows(DAYS) if row[0] in names]


@WAYS
@pytest.mark.parametrize("terms", TERMS)
def test_the_least_bill_is_that_of_cvxpy(terms, v2g):
    rows = [*sessions_of("commuter"), ("car", 58.2, 62.9, 9.0)]
    found, least, found_idle, idle = bills(terms, rows, v2g)
    assert found == pytest.approx(least, abs=1e-3 * (idle - least))
    assert terms == "import limit" or found_idle == pytest.approx(idle)


@WAYS
def test_the_linear_program_that_ends_a_search_finds_it_too(v2g, monkeypatch):
    monkeypatch.setattr(month, "_MOST_PLANS", 1)
    found, least, _, idle = bills("demand charge", sessions_of("commuter"), v2g)
    assert found == pytest.approx(least, abs=1e-3 * (idle - least))


@WAYS
@pytest.mark.parametrize("name", ["errands", "away"])
@pytest.mark.parametrize("terms", TERMS)
def test_sessions_that_share_a_meter_come_near_the_least_bill(terms, name, v2g):
    found, least, _, idle = bills(terms, sessions_of(name), v2g)
    # They are planned in turn, which can stop short where the meter is on a kink of its tariff.
    assert least - 1e-5 <= found <= least + 0.03 * (idle - least) + 1e-5


@pytest.mark.no_cover  # Shorter runs meet the same lines.
def test_over_four_fortnights_the_kinds_reach_their_shares():
    kinds, saved, best = ["timer", "day-ahead", "bidding"], np.zeros(3), 0.0
    for start in "2020-01-14", "2020-04-09", "2020-07-14", "2020-10-13":
        days = {"start": start, "days": 15, "scored_days": 14, "population.homes.agents": 0}
        result = compare(load_scenario("ieee14-vehicles", days), kinds)
        saved += [result.results[kind]["daily_saving"] for kind in kinds]
        best += result.best_daily_saving
    timer, day_ahead, bidding = saved / best
    assert (timer, day_ahead, bidding) == pytest.approx((0.383, 0.860, 0.958), abs=0.005)


def test_timers_make_a_new_net_peak_where_the_guide_says():
    """This fortnight holds the year's net peak, with no vehicles and with these numbers of them."""

    def peaks_mw(vehicles):
        days = {"start": "2020-07-14", "days": 15, "scored_days": 14, "population.homes.agents": 0}
        changes = days | {"population.drivers.agents": vehicles // 4}
        run = simulate(load_scenario("ieee14-vehicles", changes), "timer")
        return run.net_peak_mw, run.net_peak_without_storage_mw

    assert peaks_mw(365_000)[0] == pytest.approx(3745, abs=0.5)
    assert peaks_mw(370_000)[0] > 3746
    assert np.less(*peaks_mw(630_000))
    assert np.greater(*peaks_mw(635_000))
