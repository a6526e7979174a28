import re

import cvxpy as cp
import numpy as np
import pytest

from homes import few_homes, mixed
from oracles.prosumers import battery_flows
from prosumer_agents import DeviceError
from prosumer_env import InputError, compare, evaluate, load_result, load_scenario, observations
from prosumer_env.studies.prosumers.model import Model
from support import ROOT

SMALL = "--days", 28, "--set", "population.homes.buses=[2]"


def convex_optimum(scenario, home, week):
    """In dollars, from the scenario's own fields and files."""
    group, model = scenario.population[0], Model(scenario, 0)
    hours, capacity_kwh = 168 * week + np.arange(168), group.battery.capacity_kwh
    load_kw, solar_kw = group.homes.cycles_kw(scenario.aligned)
    net = (load_kw - solar_kw)[hours, home % 2] / capacity_kwh
    lmp = model.cycle.base_prices[hours, scenario.grid.positions(group.buses)[home // 2]]
    buy, sell = scenario.priced_tariffs[group.tariff].prices(hours, lmp)
    floor = -(group.export_limit_kw or 1e3) / capacity_kwh
    imports, exports, constraints = cp.Variable(168, nonneg=True), cp.Variable(168, nonneg=True), []
    draw, down = battery_flows(group.battery, 168, 1, constraints)
    constraints += [imports - exports >= net + draw[:, 0], exports <= -floor, imports <= 10]
    wear = 1000 * group.battery.wear_per_kwh * cp.sum(down)
    problem = cp.Problem(
        cp.Minimize(buy @ imports - np.maximum(sell, 0) @ exports + wear), constraints
    )
    problem.solve(cp.CLARABEL)
    idle = np.where(net > 0, buy * net, sell * np.maximum(net, floor)).sum()
    return (idle - problem.value) * capacity_kwh / 1000


@pytest.mark.parametrize(
    "fields",
    [
        {"tariff": "wholesale"},
        {"tariff": "dynamic"},
        {"tariff": "time-of-use", "battery.charge_fade": 0, "battery.discharge_fade": 0},
        {"tariff": "net-billing", "export_limit_kw": 1, "battery.wear_per_kwh": 0.03},
        {"tariff": "dynamic", "export_limit_kw": 0.5, "battery.capacity_kwh": 60},
    ],
)
def test_the_optimum_agrees_with_cvxpy(fields):
    scenario = few_homes(112, **fields)
    best = evaluate("idle", scenario).data["best_profit"]
    for week, home in (3, 0), (11, 1), (15, 3):
        expected = convex_optimum(scenario, home, week)
        assert float(best.sel(week=week, home=home)) == pytest.approx(expected, rel=0.002)


@pytest.mark.parametrize(
    ("tariff", "least"),
    [
        ("wholesale", {"self-consumption": 0.24, "belief": 0.94, "value-iteration-learned": 0.94}),
        ("dynamic", {"self-consumption": 0.86, "belief": 0.83, "value-iteration-learned": 0.89}),
        (
            "time-of-use",
            {"self-consumption": 0.75, "belief": 0.88, "value-iteration-learned": 0.94},
        ),
    ],
)
@pytest.mark.filterwarnings("error:Value iteration did not settle")
@pytest.mark.no_cover
def test_built_in_agents_come_near_an_independent_prototypes_scores(tariff, least):
    scenario = load_scenario("ieee14-homes", {"population.homes.tariff": tariff})
    column = ["wholesale", "dynamic", "time-of-use"].index(tariff)
    board = (ROOT / "docs" / "benchmark.md").read_text("utf-8").partition("| Home-v0:")[2]
    for name, run in evaluate(list(least), scenario).results.items():
        published = re.search(rf"^\| {name} \| (.*) \|$", board, re.M)[1].split(" | ")[column]
        assert run["profit_share"] == pytest.approx(float(published), abs=0.001)
        assert least[name] - 0.02 <= run["profit_share"] < 1
        assert run["episodes"] == 13 * 132


def test_foresight_beats_learning_and_no_episode_beats_the_optimum():
    kinds = ["idle", "belief", "value-iteration-learned", "value-iteration-yesterday", None]
    result = evaluate([*kinds, "value-iteration"], mixed(**{"solver.charge_points": 101}))
    shares = {name: run["profit_share"] for name, run in result.results.items()}
    assert (shares.pop("idle"), shares["scenario"]) == (0, shares["belief"])
    assert min(shares.values()) > 0.5
    assert shares.pop("value-iteration") > 0.99 > max(shares.values())
    assert [run["knows_future"] for run in result.results.values()] == [False] * 5 + [True]
    assert (result.data["profit"] <= 1.002 * result.data["best_profit"]).all()


def test_a_function_earns_what_the_same_rule_does_as_an_agent():
    def rule(seen):
        return -2 * seen[:, 1:2] - 0.1 * seen[:, 23:24]

    class SameRule:
        def act(self, view):
            return rule(observations(view))[:, 0]

    scenario = mixed()
    result = evaluate([rule, SameRule], scenario)
    by_function, by_agent = result.data["profit"].values
    assert by_function == pytest.approx(by_agent, abs=1e-9)
    lone = evaluate(rule, scenario)
    assert lone.daily_profit == pytest.approx(by_function.sum() / 6 / 7)
    assert lone.profit_share == pytest.approx(lone.daily_profit / lone.best_daily_profit)
    live = compare(few_homes(3), [rule, SameRule]).results
    assert live["rule"] == live["SameRule"]


def test_built_in_agents_learn_from_the_fortnight_before_and_nothing_later():
    kinds = ["belief", "value-iteration-yesterday"]
    noon = {"buy": {"price": [100] * 12 + [400] * 12}}
    short, long = (
        evaluate(
            kinds,
            load_scenario(few_homes(days), {"solver.charge_points": 21, "tariffs.flat": noon}),
        )
        for days in (28, 63)
    )
    assert short.data["profit"].values[:, 0] == pytest.approx(long.data["profit"].values[:, 0])


def test_a_released_policy_is_evaluated_on_its_own_observations():
    policy = ROOT / "tests" / "stored" / "1" / "policy.npz"
    assert (
        evaluate(policy, load_scenario("ieee14", {"days": 28}), prices="equilibrium").profit_share
        > 0.9
    )


def test_nothing_to_earn_gives_no_share():
    flat = {"tariffs.flat.sell": "buy", "population.homes.tariff": "flat"}
    assert evaluate("self-consumption", load_scenario(few_homes(28), flat)).profit_share is None


def test_the_command(cli, tmp_path):
    printed = cli("evaluate", *SMALL, "--agents", "idle,self-consumption", "--out", "o")
    assert "self-consumption" in printed.out.splitlines()[0]
    assert "Profit by week" in (tmp_path / "o" / "report.html").read_text("utf-8")
    results = cli("evaluate", *SMALL, "--agents", "self-consumption", "--json").json["results"]
    assert results["self-consumption"] == load_result("o").results["self-consumption"]
    assert results["self-consumption"]["episodes"] == 12
    assert cli("evaluate", *SMALL, "--agents", "idle", "--out", "o").refused("--force")
    assert cli("evaluate", *SMALL, "--weeks", "validation").refused("28 days", "70")
    assert cli("evaluate", *SMALL, "--agents", "beleif").refused("Did you mean 'belief'")
    assert cli("evaluate", *SMALL, "--agents", "ppo.zip").refused("PPO.load('ppo.zip')")


def test_what_is_no_agent_is_refused():
    with pytest.raises(InputError, match="function of observations"):
        evaluate(3, few_homes(28))
    with pytest.raises(DeviceError, match=r"shape \(4, 55\)"):
        evaluate(lambda seen: seen, few_homes(28))
