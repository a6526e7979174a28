"""Subsidised wind and solar, and the batteries that are paid to take them."""

import numpy as np
import pytest

from homes import homes_with
from oracles.dated import planner_optimum
from prosumer_agents.battery.physics import Battery
from prosumer_agents.battery.policies.beliefs import Beliefs, Learning
from prosumer_agents.battery.population import Batteries
from prosumer_agents.calendar import Calendar
from prosumer_agents.draws import Stream
from prosumer_agents.homes.meter import WHOLESALE, Rate, Tariff
from prosumer_env import compare, load_scenario, simulate, solve
from support import SHARED, by_hour, needs_public_files

APRIL = {"start": "2020-04-10", "days": 5, "grid.curtailment_price": -25.0, "split": 0.001}
HOURS = np.arange(24)
DAYS = {
    "a floor": np.where((HOURS >= 8) & (HOURS < 16), -25.0, 40 + 25 * np.cos((HOURS - 19) / 4)),
    "a trough": 22 + 45 * np.cos(HOURS * np.pi / 12),
}


def earnings(day, tariff, tabular):
    """Of belief agents who take a noisy day of prices as given."""
    rng, agents, calendar = np.random.default_rng(0), 6, Calendar(12, scored_days=8)
    usual = None if tariff is WHOLESALE else np.full((24, 1), 0.05)
    first = day[:, None] - 5, day[:, None] + 5
    policy = Beliefs(Learning(0.7, first, 0, 0.9999, tabular, usual_net=usual), agents, Stream(0))
    battery, homes = Battery(13.5, 5, 0.96, 0.03, 0.03), homes_with(0.675, agents, tariff=tariff)
    fleet = Batteries(homes, battery, rng.random(agents), policy, day[:, None], calendar)
    for step in range(calendar.steps):
        fleet.act(step)
        fleet.settle(step, day[[step % 24]] + rng.normal(0, 1) * (day[step % 24] != -25))
    return fleet.accounts.earnings.mean()


@pytest.mark.parametrize("day", DAYS.values(), ids=DAYS)
@pytest.mark.parametrize("fee", [0, 10])
@pytest.mark.no_cover
def test_the_fast_planner_earns_within_a_hundredth_of_the_table(day, fee):
    tariff = Tariff(Rate(1.0, np.full(24, float(fee))), Rate(1.0)) if fee else WHOLESALE
    assert (day < 0).sum() >= 8
    assert earnings(day, tariff, False) == pytest.approx(earnings(day, tariff, True), rel=0.01)


def test_both_engines_curtail_at_the_curtailment_price():
    fast, slow = (
        simulate(load_scenario("ieee14-year", APRIL | {"days": 1, "grid.engine": engine}), "idle")
        for engine in ("fast", "pandapower")
    )
    assert fast.data["lmp"].min() == pytest.approx(-25)
    assert slow.data["lmp"].values == pytest.approx(fast.data["lmp"].values, abs=0.01)
    assert slow.curtailed_mwh == pytest.approx(fast.curtailed_mwh, rel=1e-4)


def test_the_equilibrium_of_a_run_is_the_planners_on_the_convex_hull():
    scenario = load_scenario("ieee14-year", APRIL)
    result, best = solve(scenario), planner_optimum(scenario)
    idle = planner_optimum(scenario, batteries=False)
    assert (by_hour(result.lmp) < -20).any()
    assert result.daily_wasted_mwh > 0
    assert result.daily_saving == pytest.approx(idle.daily_cost - best.daily_cost, rel=5e-4)
    assert np.linalg.norm(by_hour(result.lmp) - best.lmp) < 0.01 * np.linalg.norm(
        idle.lmp - best.lmp
    )


def test_no_agent_saves_more_than_the_best_at_negative_prices():
    shares = [
        run["saving_share"] for run in compare(load_scenario("ieee14-year", APRIL)).results.values()
    ]
    assert 0.95 < max(shares) <= 1.002


def test_a_curtailment_price_beyond_lost_load_is_refused(cli):
    assert cli("solve", "--set", "grid.curtailment_price=-1e4").refused("lost_load_price")


@needs_public_files
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_fleet_at_every_bus_of_a_congested_public_grid_converges():
    battery = load_scenario().to_table()["population"][1]["battery"]
    case = SHARED / "grids" / "pglib_opf_case118_ieee__api.m"
    fields = {
        "days": 1,
        "grid": {"case": case, "load": {"profile": "caiso-load"}},
        "population": [{"name": "homes", "agents": 300, "battery": battery}],
    }
    scenario = load_scenario("ieee14", fields)
    saving = (
        planner_optimum(scenario, batteries=False).daily_cost - planner_optimum(scenario).daily_cost
    )
    assert solve(scenario).daily_saving == pytest.approx(saving, rel=0.002)
