"""Measured homes and tariffs, from the scenario's fields to bills and scores."""

import re

import numpy as np
import pandas as pd
import pytest

from oracles.dated import homes_kw, least_bill, planner_optimum
from prosumer_env import InputError, compare, load_scenario, simulate, solve
from prosumer_env.jobs import open_study
from support import ROOT, by_hour, dated_answers, price_error

WEEK = {"start": "2020-04-10", "days": 7}
HOURS = pd.date_range("2020-04-10", periods=24 * 7, freq="h")


def homes(tariff="dynamic", **changes):
    """`ieee14-homes` for a week. A `tariff` that is a table becomes one named `own`."""
    own = {"tariffs.own": tariff} if isinstance(tariff, dict) else {}
    name = {"population.homes.tariff": "own" if own else tariff}
    return load_scenario("ieee14-homes", WEEK | own | name | changes)


def few_homes(tariff="dynamic", **changes):
    few = {"buses": [3, 9], "homes.columns": ["home2", "home5", "home7"], "agents": 24_000}
    return homes(tariff, **{f"population.homes.{key}": each for key, each in few.items()} | changes)


@pytest.mark.parametrize(
    "answer", dated_answers("ieee14-homes"), ids=lambda a: f"{a['start']} {a['tariff']}"
)
def test_each_week_and_tariff_matches_the_reference(answer):
    result = solve(homes(answer["tariff"], start=answer["start"]))
    assert result.daily_bill["homes"] == pytest.approx(answer["daily_bill"], abs=5e-4)
    assert result.daily_saving == pytest.approx(answer["daily_saving"], abs=25)
    if "lmp" in answer:
        assert price_error(result, answer) <= 0.01
    else:
        assert result.idle_daily_bill["homes"] == pytest.approx(answer["idle_daily_bill"], abs=1e-4)


def assert_no_better_bill(scenario):
    """At the reported prices, CVXPY plans each home at each bus for itself."""
    result, (group,) = solve(scenario), scenario.population
    tariff, battery, bills = scenario.priced_tariffs[group.tariff], group.battery.scaled(), []
    for bus in group.buses:
        prices = tariff.prices(np.arange(24 * scenario.days), np.array(result.lmp[str(bus)]))
        for net_kw in homes_kw(scenario, group).T:
            total, wear = least_bill(battery, net_kw, *prices, group.export_limit_kw)
            bills.append((total - wear) / scenario.days + tariff.daily_charge)
    assert result.daily_bill["homes"] == pytest.approx(np.mean(bills), abs=0.001)
    assert result.exploitability < 1e-4


def test_under_net_billing_no_home_could_lower_its_bill():
    assert_no_better_bill(few_homes("net-billing"))
    assert solve(homes("net-billing")).exploitability < 1e-4


@pytest.mark.parametrize("seed", range(6))
def test_under_random_tariffs_with_limits_and_wear_no_home_could_lower_its_bill(seed):
    rng = np.random.default_rng(seed)
    tariff = {
        "buy": {"lmp": float(rng.choice([0, 1, 1.3])), "price": rng.uniform(40, 400, 24)},
        "sell": {"lmp": float(rng.choice([0, 0.6, 1])), "price": rng.uniform(0, 40)},
        "daily_charge": rng.uniform(0, 1),
    }
    changes = {
        "days": 3,
        "start": f"2020-{rng.integers(1, 13):02}-05",
        "population.homes.export_limit_kw": float(rng.choice([0, 1, 2.5])),
        "population.homes.battery.wear_per_kwh": rng.uniform(0, 0.08),
    }
    assert_no_better_bill(few_homes(tariff, **changes))


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_populations_on_different_tariffs_share_one_market():
    first = few_homes(days=3).to_table()["population"][0]
    worn = first["battery"] | {"wear_per_kwh": 0.01}
    second = first | {"name": "traders", "tariff": "wholesale", "buses": [4], "battery": worn}
    scenario = few_homes(days=3, population=[first, second])
    best, idle = planner_optimum(scenario), planner_optimum(scenario, batteries=False)
    result = solve(scenario)
    assert result.daily_saving == pytest.approx(idle.daily_cost - best.daily_cost, rel=1e-3)
    assert np.linalg.norm(by_hour(result.lmp) - best.lmp) < 0.01 * np.linalg.norm(
        idle.lmp - best.lmp
    )


def test_noise_spreads_the_density_as_it_spreads_the_agents():
    fee = {"buy": {"lmp": 1, "price": 50}, "sell": {"lmp": 1}}
    changes = {"tariffs.fee": fee, "population.prosumers.tariff": "fee", "days": 20, "split": 0.3}
    # Solar this large brings the meters to zero, where the fee has its kink.
    for solar_kw, least_spread in (21, 0.0), (60, 0.03):
        scenario = load_scenario(
            "ieee14-congested", changes | {"population.prosumers.solar.peak_kw": solar_kw}
        )
        study = open_study(scenario)
        run, seen = study.start("value-iteration"), []
        (batteries,) = run.simulation.populations
        run.simulation.run(
            lambda b=batteries, seen=seen: seen.append(b.charge.reshape(14, -1).copy())
        )
        charges = np.roll(np.reshape(seen[-240:], (10, 24, 14, -1)), 1, axis=1)
        found = study.describe_equilibrium().variables
        density, grid = found["density"].values, found["charge"].values
        mean = density @ grid
        deviation = np.sqrt(np.maximum(density @ grid**2 - mean**2, 0))
        assert pytest.approx(mean, abs=0.01) == charges.mean(axis=(0, 3)).T
        assert pytest.approx(deviation, abs=0.01) == charges.std(axis=(0, 3)).T
        assert deviation.max() >= least_spread
        assert run.score().summary["price_gap"] <= 0.02


def test_the_equilibrium_of_a_run_says_that_it_leaves_noise_out():
    with pytest.warns(UserWarning, match="leaves the homes' noise out"):
        assert solve(few_homes(days=2, **{"population.homes.homes.noise": 0.2})).noise_left_out


@pytest.mark.parametrize("start", ["2020-01-01", "2020-04-10"])
@pytest.mark.no_cover
def test_agents_that_learn_beat_self_consumption_under_time_of_use(start):
    scenario = homes("time-of-use", start=start, days=28, scored_days=14, split=0.02)
    shares = {name: run["profit_share"] for name, run in compare(scenario).results.items()}
    assert shares["belief"] >= 0.82
    assert shares["value-iteration-learned"] >= 0.88
    assert shares["self-consumption"] < shares["belief"]
    assert shares["value-iteration"] == pytest.approx(1, abs=0.002)
    assert shares["idle"] == 0


def test_the_learned_agent_knows_no_future():
    table = pd.DataFrame(np.random.default_rng(0).normal(0, 2, (168, 2)), HOURS, ["a", "b"])
    altered = table.copy()
    altered.iloc[100:] += 1
    first, second = (
        simulate(
            homes("time-of-use", split=0.001, **{"population.homes.homes": {"load": each}}),
            "value-iteration-learned",
        )
        .data["storage"]
        .values[0]
        for each in (table, altered)
    )
    assert np.array_equal(first[:100], second[:100])
    assert not np.array_equal(first[100:], second[100:])


class Metered:
    """Acts at random, and keeps what it needs to read every meter by hand."""

    def __init__(self):
        self.charges, self.loads_kw, self.views = [], [], []

    def act(self, view):
        self.charges.append(view.charge.copy())
        self.loads_kw.append(view.net_load_kw)
        self.views.append((view.date, view.buy_prices.copy(), view.past_prices.copy()))
        return view.rng.uniform(-1, 1, len(view.charge)) * (view.step < 71)


@pytest.mark.parametrize("seed", range(5))
def test_bills_add_up_from_meter_readings(seed):
    rng, agent = np.random.default_rng(seed), Metered()
    fixed, share, limit_kw = rng.uniform(-50, 300, 24), rng.uniform(0, 2), [None, 1.0][seed % 2]
    tariff = {"buy": {"lmp": 1, "price": fixed}, "sell": {"lmp": share}, "daily_charge": 0.4}
    changes = {"agents": 6, "scale": [1.0, 1.5], "homes.noise": 0.3 * (seed > 1)}
    changes |= {"export_limit_kw": limit_kw} if limit_kw else {}
    changes = {f"population.homes.{key}": value for key, value in changes.items()}
    result = simulate(few_homes(tariff, days=3, scored_days=2, **changes), agent)
    steps = np.diff(agent.charges, axis=0, append=agent.charges[-1:])
    draws_kw = 13.5 * np.where(
        steps > 0, steps / (0.96 - 0.03 * steps), steps * (0.96 + 0.03 * steps)
    )
    lmp = np.repeat(result.data["lmp"].sel(bus=[3, 9]).values[0], 6, axis=1)
    buy = lmp + np.tile(fixed, 3)[:, None]
    idle_kw, read_kw = (
        np.maximum(agent.loads_kw + kw, -(limit_kw or np.inf)) for kw in (0 * draws_kw, draws_kw)
    )
    for key, kw in ("daily_bill", read_kw), ("idle_daily_bill", idle_kw):
        paid = np.where(kw > 0, buy, share * lmp) * kw / 1000
        assert result.summary[key]["homes"] == pytest.approx(paid[24:].sum(axis=0).mean() / 2 + 0.4)
    assert result.data["storage"].values[0].sum(axis=1) == pytest.approx(
        (read_kw - idle_kw).sum(axis=1) / 1000
    )
    date, buy_prices, past_prices = agent.views[30]
    assert str(date) == "2020-04-11"
    assert buy_prices == pytest.approx(past_prices + fixed[:, None])


@pytest.mark.parametrize("sell", ["buy", {"lmp": 1}])
@pytest.mark.parametrize("horizon", ["day", "run"])
def test_the_lmp_both_ways_is_the_wholesale_tariff(sell, horizon):
    changes = {"days": 3, "split": 0.001, "solver.horizon": horizon}
    own, wholesale = (
        few_homes(t, **changes) for t in ({"buy": {"lmp": 1}, "sell": sell}, "wholesale")
    )
    assert compare(own).summary == compare(wholesale).summary


def test_the_first_period_that_matches_holds():
    periods = [
        {"price": 90, "weekdays": ["sat", 6]},
        {"price": 500, "months": [5], "hours": [17, 18]},
        {"price": 200},
    ]
    scenario = homes({"buy": {"price": periods}}, start="2020-04-30", days=5)  # A Thursday.
    prices = scenario.priced_tariffs["own"].buy.fixed.reshape(5, 24)
    assert prices[:, 17].tolist() == [200, 500, 90, 90, 500]
    assert prices[:, 16].tolist() == [200, 200, 90, 90, 200]
    assert not scenario.priced_tariffs["own"].sell.fixed.any()


def test_a_file_of_prices_keeps_its_size_and_its_negative_hours():
    prices = pd.Series(0.2 * np.sin(np.arange(168) / 4) + 0.1, HOURS)
    tariff = {"buy": {"price": {"file": prices, "unit": "per-kWh"}}, "sell": "buy"}
    scenario = few_homes(tariff, days=3, split=0.0005)
    assert scenario.priced_tariffs["own"].buy.fixed == pytest.approx(1000 * prices.values[:72])
    results = compare(scenario).results
    assert all(
        run["profit_share"] > 0.9
        for name, run in results.items()
        if name in ("belief", "value-iteration")
    )


def test_homes_come_in_the_units_that_meters_use_and_split_keeps_their_totals():
    quarters = pd.date_range("2020-04-10", periods=96 * 7, freq="15min")
    load_wh = pd.DataFrame({"a": 250.0, "b": 750.0, "c": 500.0}, quarters)
    table = {"load": {"file": load_wh, "unit": "Wh"}, "solar": pd.DataFrame({"b": 1.5}, HOURS)}
    changes = {"population.homes.homes": table, "grid.load.scale": 0, "days": 1}
    for split, agents in (1, 6000), (1e-6, 3):
        result = simulate(homes(split=split, **changes), "idle")
        assert result.agents == 11 * agents
        assert result.data["demand"].values == pytest.approx(11 * 6 * (1 + 3 + 2 - 1.5) / 3)


def test_self_consumption_and_wear_follow_the_meter():
    changes = {"days": 3, "split": 0.001}
    dear = few_homes("flat", **changes, **{"population.homes.battery.wear_per_kwh": 0.3})
    cheap, worn = (compare(each) for each in (few_homes("flat", **changes), dear))
    assert cheap.results["self-consumption"]["profit_share"] > 0.95
    assert by_hour(worn.equilibrium["storage_mw"]) == pytest.approx(0, abs=1e-6)
    assert worn.results["self-consumption"]["exploitability"] > 10
    assert worn.best_daily_saving == pytest.approx(cheap.best_daily_saving)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        (
            f"tariffs.flat.buy.price={[100] * 23}",
            ["tariffs.flat.buy.price", "23 prices", "each hour"],
        ),
        ("population.homes.tariff=flatt", ["population.homes.tariff", "Did you mean 'flat'"]),
        ("tariffs.wholesale.buy.lmp=1", ["built in", "another name"]),
        ("tariffs.dynamic.buy.price=[{price=1, hours=[0]}]", ["no period covers 01:00", "always"]),
        ("tariffs.dynamic.buy.price=[{price=1, weekdays=[7]}]", ["no day of the week", "mon"]),
        ("tariffs.dynamic.sell=sell", ["tariffs.dynamic.sell", "buy"]),
        ("population.homes.homes.columns=['home0']", ["no column", "home0"]),
        ("population.homes.homes.load.unit=per-kWh", ["no unit of power", "kWh"]),
        ("population.homes.load.peak_kw=1", ["measured homes", "Keep one"]),
    ],
)
def test_a_wrong_tariff_or_home_gets_one_message_with_the_remedy(cli, setting, words):
    assert cli("solve", "ieee14-homes", "--days", 1, "--set", setting).refused(*words)


def test_a_solar_column_with_no_load_is_refused():
    table = {"load": pd.DataFrame({"ann": 1.0}, HOURS), "solar": pd.DataFrame({"anne": 1.0}, HOURS)}
    with pytest.raises(InputError, match=r"'anne'.*no matching load.*Rename.*'ann'"):
        homes(**{"population.homes.homes": table})


@pytest.mark.parametrize("start", [True, False])
def test_a_price_file_that_ends_early_gets_one_message(cli, tmp_path, start):
    days = pd.date_range("2020-01-01", periods=48, freq="h")
    pd.Series(100.0 + np.arange(48), days, name="price").to_csv(
        tmp_path / "p.csv", index_label="time"
    )
    text = cli("scenarios", "ieee14-homes").out
    (tmp_path / "own.toml").write_text(text if start else text.replace("start = ", "# "))
    setting = "tariffs.dynamic.buy.price={file='p.csv'}"
    assert cli("solve", "own.toml", "--days", 3, "--set", setting).refused("2020-01-02", "repeat")


def test_seasons_need_a_dated_run():
    tariff = {"buy": {"price": [{"price": 1, "months": [1]}, {"price": 2}]}}
    with pytest.raises(InputError, match="Set start"):
        load_scenario("ieee14", {"tariffs.own": tariff, "population.prosumers.tariff": "own"})


@pytest.mark.parametrize("kind", ["belief", "value-iteration", "value-iteration-learned"])
def test_a_run_under_a_tariff_resumes_exactly(tmp_path, kind):
    scenario = few_homes(days=3, split=0.001, **{"population.homes.battery.wear_per_kwh": 0.01})

    def crash(task, done, total):
        if task == kind and done == 40:
            raise RuntimeError

    with pytest.raises(RuntimeError):
        simulate(scenario, kind, out=tmp_path, progress=crash)
    resumed = simulate(scenario, kind, out=tmp_path, resume=True)
    assert resumed.summary == simulate(scenario, kind).summary


def test_the_guide_gives_the_weeks_table():
    sections = (ROOT / "docs" / "tariffs.md").read_text("utf-8").split("\n## ")
    (guide,) = (each for each in sections if each.startswith("Sweep the tariffs"))
    rows = re.findall(r"^\| `([\w-]+)` \| (.*) \|$", guide, re.MULTILINE)
    assert len(rows) == 6
    for tariff, cells in rows:
        result = solve(homes(tariff))
        saving, bill, idle_bill, *megawatts = map(float, cells.replace(",", "").split(" | "))
        assert result.daily_saving == pytest.approx(saving, abs=6)
        found = result.daily_bill["homes"], result.idle_daily_bill["homes"]
        assert found == pytest.approx([bill, idle_bill], abs=0.006)
        keys = "net_peak_mw", "peak_demand_mw", "largest_ramp_mw", "daily_curtailed_mwh"
        assert [result.summary[key] for key in keys] == pytest.approx(megawatts, abs=1)
