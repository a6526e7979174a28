import cvxpy as cp
import numpy as np
import pytest

from oracles.one_battery import plan_exactly
from prosumer_agents.battery.behind_meter import Home
from prosumer_agents.battery.fleets.periodic import PeriodicFleet
from prosumer_agents.battery.physics import Battery, draw, feasible
from prosumer_agents.battery.planning.hindsight import best_earnings
from prosumer_agents.battery.planning.many_agents import TOLERANCE, plan_in_lanes
from prosumer_agents.battery.planning.one_agent import plan_by_table
from prosumer_agents.battery.planning.table import plan_periodic
from prosumer_agents.battery.policies.beliefs import Beliefs, Learning
from prosumer_agents.battery.population import Batteries
from prosumer_agents.draws import Stream
from prosumer_agents.homes.households import Households

BATTERIES = {
    "ieee14": Battery(60, 30, 0.99, 0.05, 0.05),
    "slow": Battery(200, 5, 0.95, 0.3, 0.2),
    "fast": Battery(10, 30, 0.9, 0.2, 0.1),
    "no fade": Battery(10, 2.5, 0.93),
}
WORN = Battery(10, 4, 0.95, 0.1, 0.1, wear_per_kwh=0.11)
wholesale = Home().outlook
each_battery = pytest.mark.parametrize("battery", BATTERIES.values(), ids=BATTERIES)


@pytest.mark.parametrize("battery", [*BATTERIES.values(), WORN], ids=[*BATTERIES, "worn"])
@pytest.mark.parametrize("spread", [3, 60])
@pytest.mark.parametrize("shocked", [[], [0], [1, 2]], ids=["calm", "shock now", "shock ahead"])
@pytest.mark.no_cover
def test_lanes_find_the_plain_planners_step_from_any_warm_start(battery, spread, shocked):
    rng, physics, agents = np.random.default_rng(spread), battery.physics(), 150
    beliefs = rng.uniform(100 - spread, 100 + spread, (26, agents)).astype(np.float32)
    beliefs[5, :10] = 0
    rows = (7 + np.arange(48)) % 24
    rows[shocked] = 24 + np.arange(len(shocked))  # A shock is announced for today only.
    charge = rng.uniform(-0.2, 1.2, agents).clip(0, 1)
    expected = [
        plan_exactly(physics, wholesale(beliefs[rows, agent].astype(float)), charge[agent], 0.999)
        for agent in range(agents)
    ]
    worth, steps = rng.uniform(1, 300, agents).astype(np.float32), np.empty(agents)
    for _ in range(2):
        plan_in_lanes(
            physics.in_single_precision(),
            beliefs,
            None,
            None,
            rows,
            charge,
            0.999,
            worth,
            steps,
            0,
            agents,
        )
        taken = [feasible(physics, *pair) for pair in zip(charge, steps, strict=True)]
        assert taken == pytest.approx(expected, abs=float(TOLERANCE))


@each_battery
def test_the_exact_planner_agrees_with_a_fine_table(battery):
    rng, physics = np.random.default_rng(1), battery.physics()
    for _ in range(8):
        ahead, charge = np.tile(rng.uniform(80, 120, 24), 2), rng.integers(0, 11) / 10
        ahead[1] *= 1.1
        exact = plan_exactly(physics, wholesale(ahead), charge, 0.999)
        assert plan_by_table(physics, wholesale(ahead), charge, 0.999, 4001) == pytest.approx(
            exact, abs=1e-3
        )


def test_the_marginal_scheme_gives_the_exact_planners_steps():
    prices, physics = (
        200 + 6 * np.sin(np.arange(24) / 24 * 2 * np.pi),
        BATTERIES["ieee14"].physics(),
    )
    steps = plan_periodic(physics, wholesale(prices), 0.9999, 1001).steps[:, 0]
    for hour in range(0, 24, 3):
        ahead = np.tile(np.roll(prices, -hour), 2)
        exact = [
            plan_exactly(physics, wholesale(ahead), charge, 0.9999)
            for charge in np.linspace(0, 1, 11)
        ]
        assert steps[hour, ::100] == pytest.approx(exact, abs=5e-4)


def test_at_negative_prices_the_table_matches_plain_value_iteration():
    physics, charges = BATTERIES["ieee14"].physics(), np.linspace(0, 1, 21)
    prices = np.random.default_rng(2).uniform(-60, 40, 24)
    moves = charges - charges[:, None]
    draws = np.vectorize(lambda step: draw(physics, step))(moves)
    value = np.zeros(21)
    for price in np.tile(prices, 200)[::-1]:
        value = np.where(np.abs(moves) < 0.501, 0.99 * value - price * draws, -np.inf).max(axis=1)
    plan = plan_periodic(physics, wholesale(prices), 0.99, 21)
    assert plan.settled
    assert plan.value[0] == pytest.approx(value - value[0], abs=1e-5)


@each_battery
@pytest.mark.parametrize("lowest", [20, 0, -30])
def test_the_periodic_density_keeps_its_mass_and_its_mean(battery, lowest):
    prices = np.random.default_rng(3).uniform(lowest, 100, (24, 1))
    prices[4] = lowest
    response = PeriodicFleet(battery, 1000, 0.999, points=101).respond(prices)
    assert response.settled
    assert response.density.min() >= 0
    assert response.density.sum(axis=1) == pytest.approx(1, abs=1e-12)
    assert np.vdot(response.density, response.plan.steps) == pytest.approx(0, abs=1e-8)


@each_battery
def test_hindsight_matches_a_convex_program(battery):
    rng, physics = np.random.default_rng(4), battery.physics()
    prices, first, last = rng.uniform(60, 140, 72), rng.random(200), rng.random(200)
    best = best_earnings(physics, wholesale(prices), first, last)
    eta, charge_fade = physics.efficiency, physics.charge_fade
    for agent in range(3):
        up, down = cp.Variable(72, nonneg=True), cp.Variable(72, nonneg=True)
        charge = first[agent] + cp.cumsum(up - down)
        bought = (
            (eta * cp.inv_pos(eta - charge_fade * up) - 1) / charge_fade
            if charge_fade
            else up / eta
        )
        profit = prices @ (eta * down - physics.discharge_fade * cp.square(down) - bought)
        limits = [up <= physics.limit, down <= physics.limit, charge >= 0, charge <= 1]
        expected = cp.Problem(cp.Maximize(profit), [*limits, charge[-1] == last[agent]]).solve()
        assert best[agent] == pytest.approx(expected, abs=0.05)


def learners(agents=4, regeneration=0.0, **more):
    initial = np.full((24, 1), 100.0), np.full((24, 1), 100.0)
    policy = Beliefs(Learning(0.5, initial, regeneration, 0.999, **more), agents, Stream(0))
    charge = np.full(agents, 0.5)
    return policy, Batteries(
        Households.without_load(agents), BATTERIES["ieee14"], charge, policy, initial[0]
    )


def test_a_belief_moves_by_the_step_over_the_root_of_its_age():
    policy, fleet = learners()
    for step in range(72):
        policy.learn(fleet.known(step), np.array([200.0]))
    left = (1 - 0.5) * (1 - 0.5 / np.sqrt(2)) * (1 - 0.5 / np.sqrt(3))
    assert policy.prices == pytest.approx(200 - 100 * left, abs=1e-4)


def test_a_shock_moves_only_its_own_belief_and_by_its_own_counter():
    policy, fleet = learners(shock_hours=[18], announced=lambda step: {18: 0})
    for day in (50, 60):
        policy.learn(fleet.known(24 * day + 18), np.array([200.0]))
    assert policy.prices[18] == pytest.approx(100)
    assert policy.prices[24] == pytest.approx(200 - 50 * (1 - 0.5 / np.sqrt(2)), abs=1e-4)


def test_regeneration_restarts_its_share_of_agents():
    policy, fleet = learners(agents=20_000, regeneration=0.1)
    fleet.act(0)
    fleet.settle(0, np.array([200.0]))
    assert fleet.restarted.mean() == pytest.approx(0.1, abs=0.007)
    assert np.array_equal(policy.prices[0], np.where(fleet.restarted, 100, 150))
    assert fleet.charge[fleet.restarted].std() == pytest.approx(12**-0.5, abs=0.02)
