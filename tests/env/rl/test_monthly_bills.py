"""Under demand charges, tiers and import limits, rewards add up to a plain calculator's bill."""

import json

import cvxpy as cp
import gymnasium
import numpy as np
import pandas as pd
import pytest

import prosumer_env
from homes import CROWD, HOME, few_homes, mixed
from oracles.bills import monthly_bills
from oracles.dated import demand_charges, homes_kw, least_cost, run_hours
from prosumer_env import evaluate, load_scenario

LIMIT_KW = 3.0
SCRIPT = np.random.default_rng(0).uniform(-1, 1, 168)
EVENINGS = [[int(16 <= hour < 21) for hour in range(24)]] * 12
RECORD = {
    "dgrules": "Net Billing Instantaneous",
    "energyratestructure": [
        [{"rate": 0.1, "max": 200, "sell": 0.12}, {"rate": 0.2, "sell": 0.05}],
        [{"rate": 0.3, "max": 200, "sell": 0.12}, {"rate": 0.4, "sell": 0.05}],
    ],
    "energyweekdayschedule": EVENINGS,
    "energyweekendschedule": EVENINGS,
    "flatdemandstructure": [[{"rate": 9.0}]],
    "flatdemandmonths": [0] * 12,
    "fixedchargefirstmeter": 12,
    "fixedchargeunits": "$/month",
    "mincharge": 5,
    "minchargeunits": "$/month",
}


@pytest.fixture
def under(tmp_path):
    def scenario(record, **changes):
        (tmp_path / "tariff.json").write_text(json.dumps(record))
        tariff = {"tariffs.own": {"urdb": str(tmp_path / "tariff.json"), "clock": "standard"}}
        own = {"population.homes.tariff": "own", "population.homes.import_limit_kw": LIMIT_KW}
        return load_scenario(few_homes(21), tariff | own | changes)

    return scenario


def meter_kw(scenario, first, charges):
    """The first home's readings, from its battery's charge as each hour begins."""
    steps, hours = np.diff(np.array(charges, float)), slice(first, first + len(charges) - 1)
    net_kw = homes_kw(scenario, scenario.population[0])[hours, 0]
    read_kw = net_kw + 13.5 * np.where(
        steps > 0, steps / (0.96 - 0.03 * steps), steps * (0.96 + 0.03 * steps)
    )
    over_kw = read_kw - np.maximum(net_kw, LIMIT_KW)
    assert over_kw.max() == pytest.approx(0, abs=1e-5), "The limit is met, and holds."
    return (pd.Series(each, run_hours(scenario)[hours]) for each in (read_kw, net_kw))


def bill(record, kw):
    return monthly_bills(record, kw)[:, 1].sum()


@pytest.mark.parametrize("rules", ["Net Billing Instantaneous", "Net Metering"])
def test_a_weeks_rewards_and_profits_add_up_to_its_bills(under, rules):
    record = RECORD | {"dgrules": rules}
    scenario = under(record, start="2020-04-01")
    home, crowd = (gymnasium.make(name, scenario=scenario) for name in (HOME, CROWD))
    for _ in range(2):  # The second week must not inherit the first's peak.
        first, _ = home.reset(options={"home": 0})
        seen, rewards, _, _, infos = zip(*(home.step([action]) for action in SCRIPT), strict=True)
    seen = np.array([first, *seen])
    read_kw, net_kw = meter_kw(scenario, 336, seen[:, 0])
    profit = bill(record, net_kw) - bill(record, read_kw)
    assert -sum(rewards) == pytest.approx(bill(record, read_kw), abs=1e-4)
    assert infos[-1]["total_gain"] == pytest.approx(profit, abs=1e-4)
    peak_kw = np.maximum.accumulate(np.r_[0, read_kw])[:-1]
    assert seen[:-1, 55] == pytest.approx(peak_kw / (5 + peak_kw), abs=1e-5)
    crowd.reset()
    steps = [crowd.step(np.full(4, action)) for action in SCRIPT]
    assert sum(step[4]["battery_profit"][0] for step in steps) / 3000 == pytest.approx(
        profit, abs=1e-4
    )
    assert [step[0][0, 55] for step in steps] == pytest.approx(seen[1:, 55])


@pytest.mark.parametrize("name", ["Prosumer-v0", "Aggregator-v0", "Market-v0"])
def test_a_runs_rewards_add_up_to_its_bill_across_a_months_end(under, name):
    alone = {"population.homes.buses": [3], "population.homes.homes.columns": ["home1"]}
    scenario = under(RECORD, start="2020-04-28", days=5, **alone, **{"population.homes.agents": 1})
    env = gymnasium.make(f"prosumer_env/{name}", scenario=scenario)
    first, _ = env.reset(seed=0)
    seen, rewards, _, _, infos = zip(*(env.step([a]) for a in SCRIPT[:120]), strict=True)
    read_kw, net_kw = meter_kw(scenario, 0, [each[0] for each in (first, *seen)])
    assert -sum(rewards) == pytest.approx(bill(RECORD, read_kw), abs=1e-4)
    assert infos[-1]["total_gain"] == pytest.approx(bill(RECORD, net_kw) + sum(rewards), abs=1e-4)


def test_a_plain_tariff_pays_its_selling_price_even_above_the_buying_price():
    feed_in = {"tariffs.dynamic": {"buy": {"price": 100}, "sell": {"price": 300}}}
    scenario = load_scenario(few_homes(21), feed_in | {"start": "2020-04-01"})
    net_kw = homes_kw(scenario, scenario.population[0])[336:, 0]
    env = gymnasium.make(HOME, scenario=scenario)
    assert env.reset(options={"home": 0})[0][-1] == 0, "Observations keep the cap."
    paid = -sum(env.step([0.0])[1] for _ in range(168))
    assert paid == pytest.approx(np.where(net_kw > 0, 0.1, 0.3) @ net_kw)
    assert env.observation_space.shape == (55,)


def test_the_best_profit_under_a_demand_charge_and_a_limit_is_cvxpys():
    charges = [{"per_kw": 12, "hours": [15, 16, 17, 18, 19]}, {"per_kw": 3, "floor_kw": 1}]
    tariff = {"buy": {"price": [100] * 15 + [250] * 9}, "sell": {"price": 40}, "demand": charges}
    scenario = load_scenario(few_homes(28, import_limit_kw=2), {"tariffs.dynamic": tariff})
    times, buy = run_hours(scenario)[504:], np.tile(tariff["buy"]["price"], 7) / 1000

    def cost(kw):
        return 0.04 * cp.sum(kw) + (buy - 0.04) @ cp.pos(kw) + demand_charges(charges, times, kw)

    kinds = ["value-iteration", "value-iteration-learned", "self-consumption"]
    result = evaluate(kinds, scenario)
    for home, net_kw in enumerate(homes_kw(scenario, scenario.population[0])[504:].T):
        least = least_cost(scenario.population[0].battery.scaled(), net_kw, cost, import_limit_kw=2)
        best = cost(cp.Constant(net_kw)).value - least
        assert result.data["best_profit"][0, home] == pytest.approx(best, rel=0.002)
    told, learned, rule = (run["profit_share"] for run in result.results.values())
    assert pytest.approx(1, abs=0.002) == told > learned > rule


@pytest.mark.parametrize("live", [False, True])
def test_a_function_that_reads_the_peak_earns_what_it_does_as_an_agent(live):
    def rule(seen):
        return 2 * (seen[:, 55] - seen[:, 1]) - 0.2

    class SameRule:
        def act(self, view):
            return rule(prosumer_env.observations(view, "Crowd-v0" if live else "Home-v0"))

    tariffs = {"population.homes.tariff": "evening-demand", "population.noisy.tariff": "capacity"}
    profit = evaluate([rule, SameRule], load_scenario(mixed(), tariffs), live=live).data["profit"]
    assert profit[0].values == pytest.approx(profit[1].values, abs=1e-5)
