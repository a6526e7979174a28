"""Planning behind a meter, with an export limit and wear, against CVXPY and against each other."""

import numpy as np
import pytest

from oracles.dated import least_bill
from oracles.one_battery import plan_exactly
from prosumer_agents.battery.behind_meter import Home, Outlook
from prosumer_agents.battery.fleets.cycle import CycleFleet
from prosumer_agents.battery.fleets.periodic import PeriodicFleet
from prosumer_agents.battery.physics import Battery, draw, feasible
from prosumer_agents.battery.planning.hindsight import best_earnings
from prosumer_agents.battery.planning.many_agents import TOLERANCE, plan_in_lanes
from prosumer_agents.battery.planning.one_agent import Metering, plan_by_table
from prosumer_agents.battery.planning.table import plan_periodic
from prosumer_agents.homes.meter import NO_FLOOR, Rate, Tariff, cost, floor_of, reading

BATTERIES = {
    "home": Battery(13.5, 5, 0.96, 0.03, 0.03),
    "worn": Battery(10, 8, 0.9, 0.2, 0.1, wear_per_kwh=0.03),
    "roomy": Battery(300, 4, 0.95, 0.3, 0.2),
    "no fade": Battery(10, 2.5, 0.93, wear_per_kwh=0.01),
}
each_battery = pytest.mark.parametrize("battery", BATTERIES.values(), ids=BATTERIES)
each_limit = pytest.mark.parametrize("limit_kw", [None, 1.5, 0.0])


def random_home(battery, limit_kw, hours, seed):
    """A home, its LMPs, and its net load in kW."""
    rng = np.random.default_rng(seed)
    net_kw = rng.uniform(0, 3, hours) - 6 * np.sin(np.arange(hours) * np.pi / 12).clip(0)
    tariff = Tariff(Rate(1.0, rng.uniform(0, 200, hours)), Rate(rng.uniform(0.3, 1)))
    net, floor = net_kw[:, None] / battery.capacity_kwh, floor_of(limit_kw, battery.capacity_kwh)
    return Home(tariff, net, floor), rng.uniform(5, 150, hours), net_kw


def test_a_reading_costs_the_buying_price_above_zero_and_the_selling_price_below():
    read = reading(np.array([2.0, 0.0, -1.0, -7.0]), -3.0)
    assert cost(300.0, 50.0, read).tolist() == [600, 0, -50, -150]


def test_the_selling_price_is_capped_at_the_buying_price():
    tariff = Tariff(Rate(0.0, np.arange(24.0)), Rate(1.0))
    buy, sell = tariff.prices(np.array([3, 29]), np.array([[1.0, 9.0], [-2.0, 9.0]]))
    assert (buy.tolist(), sell.tolist()) == ([[3, 3], [5, 5]], [[1, 3], [-2, 5]])


@each_battery
@each_limit
@pytest.mark.parametrize("hours", [24, 120])
def test_a_cycles_bill_is_the_least_that_a_convex_program_finds(battery, limit_kw, hours):
    home, lmp, net_kw = random_home(battery, limit_kw, hours, hours)
    response = CycleFleet(battery, 1, 1.0, home).respond(lmp[:, None])
    expected, _ = least_bill(battery, net_kw, *home.outlook(lmp)[:2], limit_kw)
    path = response.path
    assert response.settled
    assert response.bill(response.outlook) + response.wear * response.capacity_mwh == pytest.approx(
        expected, abs=1e-5
    )
    assert np.roll(path.charge, -1) == pytest.approx(path.charge + path.steps, abs=1e-6)


@each_battery
def test_a_discounted_cycle_is_the_path_of_the_plain_planner(battery):
    home, lmp, _ = random_home(battery, None, 24, 0)
    response = CycleFleet(battery, 1, 0.995, home).respond(lmp[:, None])
    for hour in range(0, 24, 2):
        ahead = home.outlook(lmp).during((hour + np.arange(48)) % 24)
        step = plan_exactly(battery.physics(), ahead, response.path.charge[hour], 0.995)
        assert response.path.steps[hour] == pytest.approx(step, abs=1e-5)


def test_with_fixed_prices_and_no_fade_the_flattest_plan_is_taken():
    prices = np.where(np.arange(24) < 16, 100.0, 300.0)
    home = Home(Tariff(Rate(0.0, prices), Rate(0.0, prices)))
    response = CycleFleet(Battery(10, 5, 0.9), 1, 0.999999, home).respond(np.zeros((24, 1)))
    assert response.path.steps == pytest.approx(np.where(prices < 200, 1 / 16, -1 / 8), abs=0.01)


def test_at_a_negative_price_a_fleet_wastes_what_half_charging_and_half_discharging_would():
    battery = BATTERIES["home"]
    physics, response = (
        battery.physics(),
        CycleFleet(battery, 1, 1.0).respond(np.full((24, 1), -20.0)),
    )
    mixed = (draw(physics, physics.limit) + draw(physics, -physics.limit)) / 2
    assert response.demand_mw == pytest.approx(mixed * 0.0135, rel=1e-6)


@each_battery
@each_limit
def test_the_grid_of_charge_finds_the_cycles_policy_and_its_bill(battery, limit_kw):
    home, lmp, _ = random_home(battery, limit_kw, 24, 1)
    exact = CycleFleet(battery, 1, 0.999, home).respond(lmp[:, None])
    spread = PeriodicFleet(battery, 1, 0.999, home, points=1201).respond(lmp[:, None])
    assert spread.bill(exact.outlook) == pytest.approx(exact.bill(exact.outlook), abs=0.005)
    if battery.physics().fades and limit_kw is None:
        steps, _ = exact.tables(0, 24, 1201)
        assert np.abs(steps - spread.plan.steps).mean() < 1e-3


@pytest.mark.parametrize("name", ["worn", "no fade"])
@pytest.mark.no_cover
def test_the_bellman_equation_takes_the_expectation_over_the_net_load(name):
    physics, rng, charges = (
        BATTERIES[name].physics(),
        np.random.default_rng(5),
        np.linspace(0, 1, 801),
    )
    outlook = Outlook(
        rng.uniform(200, 400, 24), rng.uniform(0, 90, 24), rng.normal(0, 0.2, (24, 3)), -0.25
    )
    moves = charges - charges[:, None]
    draws, value = np.vectorize(lambda step: draw(physics, step))(moves), np.zeros(801)
    barred = np.where(
        np.abs(moves) <= physics.limit + 1e-9, physics.wear * np.maximum(-moves, 0), np.inf
    )
    for hour in np.tile(np.arange(24), 3)[::-1]:
        read = np.maximum(outlook.net[hour, :, None, None] + draws, -0.25)
        bill = np.where(read > 0, outlook.buy[hour], outlook.sell[hour]) * read
        value = (0.99 * value - bill - barred).max(axis=2).mean(axis=0)
    plan = plan_periodic(physics, outlook, 0.99, 801)
    assert plan.value[0] == pytest.approx(value - value[0], abs=0.002 * np.ptp(value))


# At fixed prices the roomy battery can drift for over 60 days, where the lanes stop following it.
@pytest.mark.parametrize(
    ("name", "share"),
    [*((name, 1) for name in BATTERIES), ("home", 0), ("worn", 0), ("no fade", 0)],
)
@each_limit
@pytest.mark.no_cover
def test_lanes_find_the_plain_planners_step_behind_a_meter(name, limit_kw, share):
    battery = BATTERIES[name]
    rng, physics, agents = np.random.default_rng(2), battery.physics(), 70
    beliefs = rng.uniform(20, 140, (24, agents)).astype(np.float32)
    net = (rng.normal(0, 2.5, (25, agents)) / battery.capacity_kwh).astype(np.float32)
    fixed, floor = (
        rng.uniform(0, 150, 24).astype(np.float32),
        floor_of(limit_kw, battery.capacity_kwh),
    )
    share, paid = np.float32(share), fixed * np.float32(0.3 * (1 - share))
    own = np.arange(24), net[:24], net[24], np.float32(floor), np.float32(0.03)
    metering = Metering(share, share / 2, fixed, paid, *own)
    rows, charge, expected = (7 + np.arange(48)) % 24, rng.uniform(-0.2, 1.2, agents).clip(0, 1), []
    for agent in range(agents):
        lmp, own = beliefs[rows, agent].astype(float), net[np.r_[24, rows[1:]], agent].astype(float)
        buy, sell = share * lmp + fixed[rows], share * lmp / 2 + paid[rows]
        margin = 0.03 * (buy[0] - sell[0])
        buy[0], sell[0] = buy[0] + margin, sell[0] - margin
        ahead = Outlook(buy, sell, own[:, None], floor)
        expected.append(plan_exactly(physics, ahead, charge[agent], 0.995))
    worth, steps = rng.uniform(1, 300, agents).astype(np.float32), np.empty(agents)
    law = physics.in_single_precision()
    for _ in range(2):
        plan_in_lanes(law, beliefs, metering, None, rows, charge, 0.995, worth, steps, 0, agents)
        taken = [feasible(physics, *pair) for pair in zip(charge, steps, strict=True)]
        assert taken == pytest.approx(expected, abs=float(TOLERANCE))


def test_the_table_agrees_with_the_plain_planner_behind_a_meter():
    battery = BATTERIES["worn"]
    for seed in range(6):
        home, lmp, _ = random_home(battery, None, 24, seed)
        ahead = home.outlook(lmp).during((4 * seed + np.arange(48)) % 24)
        exact = plan_exactly(battery.physics(), ahead, 0.4, 0.999)
        assert plan_by_table(battery.physics(), ahead, 0.4, 0.999, 4001) == pytest.approx(
            exact, abs=2e-3
        )


@each_battery
@pytest.mark.parametrize(("limit_kw", "hours"), [(None, 72), (1.5, 72), (1.5, 960)])
def test_hindsight_behind_a_meter_matches_a_convex_program(battery, limit_kw, hours):
    home, lmp, net_kw = random_home(battery, limit_kw, hours, 3)
    outlook, (first, last) = home.outlook(lmp), np.random.default_rng(4).uniform(0.3, 0.6, (2, 50))
    best = best_earnings(battery.physics(), outlook, first, last) * battery.capacity_kwh / 1000
    read_kw = np.maximum(net_kw, NO_FLOOR if limit_kw is None else -limit_kw)
    idle = np.where(read_kw > 0, outlook.buy, outlook.sell) @ read_kw / 1000
    least, _ = least_bill(battery, net_kw, *outlook[:2], limit_kw, (first[0], last[0]))
    assert best[0] == pytest.approx(idle - least, rel=0.002, abs=0.002)
