"""Small scenarios that cross the features in pairs, and what must be true of every one of them.

To add a feature, give it a line in `FEATURES`. To try more seeds than the tests do, run
`python tests/pairs.py FIRST_SEED LAST_SEED`, which prints each scenario that fails.
"""

import itertools
import re
import sys
import traceback
import warnings

import numpy as np

from histories import history_of, records
from parked import V2G, awkward_rows, vehicle_of
from prosumer_env import compare, evaluate, load_scenario, observations

EVENING = [16, 17, 18, 19]
TIME_OF_USE = [{"price": 320, "hours": EVENING}, {"price": 120}]
TIERED = [
    {"price": 300, "hours": EVENING, "tiers": [{"above_kwh_daily": 8, "price": 380}]},
    {"price": 150, "tiers": [{"above_kwh_daily": 8, "price": 230}]},
]
TWO_CHARGES = [
    {"per_kw": 9, "hours": EVENING, "tiers": [{"above_kw": 2, "per_kw": 15}]},
    {"per_kw": 2},
]
NETTED = {"netting": "month", "buy": {"price": TIME_OF_USE}, "sell": {"price": 60}}
SHOCKS = [
    {"target": "load", "hours": [18, 19], "size": [0.05, 0.1, 0.15], "per_day": 0.6},
    {"target": "wind", "hours": [23, 24, 25], "size": [0.2, 0.3, 0.5], "per_day": 0.5},
]
HOMES = {
    "columns": ["home1", "home4"],
    "load": {"file": "homes-load-2020.csv"},
    "solar": {"file": "homes-solar-2020.csv"},
}
OWN = "population.own."


def shaped(noise):
    load = {"profile": "caiso-load", "peak_kw": 2.5, "noise": noise}
    return {OWN + "load": load, OWN + "solar": load | {"profile": "caiso-solar", "peak_kw": 5}}


def rates(**fields):
    return {f"tariffs.t.{key}": value for key, value in fields.items()}


def farms(solar_mw, forecast):
    def profile(column):
        ahead = {"forecast": {"file": "southwest-2020-day-ahead.csv"}} if forecast else {}
        return {"file": "southwest-2020.csv", "column": column} | ahead

    return {
        "grid.load": {"scale": 15, "profile": profile("load")},
        "grid.solar": [
            {"bus": b, "peak_mw": solar_mw, "profile": profile("solar")} for b in (5, 9)
        ],
        "grid.wind": [{"bus": 7, "peak_mw": 600, "profile": profile("wind"), "noise": 0.2}],
    }


def plants(bend):
    rows = zip(
        (1, 2, 3, 3, 6, 8, 13, 14),
        (1000, 900, 700, 500, 500, 500, 400, 400),
        (12, 24, 38, 95, 45, 55, 110, 140),
        bend * np.array([0.008, 0.012, 0.025, 0.15, 0.04, 0.06, 0.2, 0.3]),
        strict=True,
    )
    keys = "bus", "capacity_mw", "linear", "quadratic"
    return {"grid.generators": [dict(zip(keys, row, strict=True)) for row in rows]}


FEATURES = {
    "agent": {
        kind: {OWN + "agent": kind}
        for kind in (
            *("belief", "value-iteration", "value-iteration-learned", "value-iteration-yesterday"),
            *("day-ahead", "bidding", "self-consumption", "timer"),
        )
    },
    "energy": {
        "wholesale": rates(buy={"lmp": 1}, sell="buy"),
        "sell above buy": rates(buy={"lmp": 1, "price": 10}, sell={"price": 45}),
        "published": rates(buy={"day_ahead": 1, "fee": 60, "tax": 0.1}, sell={"lmp": 1}),
        "tiers": rates(buy={"price": TIERED}, sell={"price": 40}),
        "netted": rates(**NETTED),
        "credit lapses": rates(**NETTED | {"buy": {"price": TIERED}, "credit_lapses": True}),
    },
    "month": {
        "none": {},
        "one charge": rates(demand=[{"per_kw": 6, "floor_kw": 1}]),
        "two charges": rates(demand=TWO_CHARGES),
        "minimum": rates(monthly_minimum=25, daily_charge=0.3),
    },
    "limits": {
        "none": {},
        "no exports": {OWN + "export_limit_kw": 0},
        "imports": {OWN + "import_limit_kw": 2.2},
        "both": {OWN + "import_limit_kw": 2.2, OWN + "export_limit_kw": 1.5},
    },
    "homes": {"measured": {OWN + "homes": HOMES}, "alike": shaped(0), "noisy": shaped(0.2)},
    "battery": {
        "plain": {},
        "fades": {OWN + "battery.charge_fade": 0.03, OWN + "battery.discharge_fade": 0.03},
        "wears": {OWN + "battery.wear_per_kwh": 0.02},
    },
    "dates": {
        "spring": {"start": "2020-04-10", "days": 3, "scored_days": 3},
        "two months": {"start": "2020-07-30", "days": 4, "scored_days": 3},
        "part of a month": {"start": "2020-10-02", "days": 4, "scored_days": 2},
    },
    "weather": {
        "mild": farms(700, forecast=False),
        "forecast": farms(700, forecast=True) | {"day_ahead.expects_days": 2},
        "negative prices": farms(2000, forecast=True) | {"grid.curtailment_price": -25},
    },
    "plants": {
        "quadratic": plants(1),
        "linear": plants(0),
        "must run": plants(1) | {"grid.generators.2.min_mw": 80},
    },
    "smoothing": {"none": {}, "some": {OWN + "smoothing": 20}},
    "lines": {"wide": {"grid.line_limit_mw": 5000}, "congested": {"grid.line_limit_mw": 430}},
    "shocks": {"none": {}, "some": {"shock": SHOCKS}},
    "neighbours": {
        "nobody": {"population.other.agents": 0},
        "on the same tariff": {"population.other.tariff": "t"},
        **{
            kind: {
                "population.other.agent": kind,
                "population.other.battery": {"capacity_kwh": 8, "power_kw": 4, "efficiency": 0.9},
            }
            for kind in ("bidding", "day-ahead")
        },
    },
    "vehicles": {"none": {}, "charging": {}, "giving back": {}},
    "market": {"grid": {}, "history": {}, "backtest": {}},
}
OF_A_GRID = "weather", "plants", "lines"
"""The features that a history excludes."""
EXPECTED_WARNINGS = "leaves the homes' noise out|only approximate under this tariff|run's ends cut"


def can_meet(*choices):
    """Whether these pairs of a feature and an option can stand in one scenario."""
    row = dict(choices)
    is_excluded = row.get("market", "grid") != "grid" and any(name in row for name in OF_A_GRID)
    return len(row) == len(choices) and not is_excluded


def crossings(seed):
    """Choose an option of each feature, again and again, until every pair of options has met."""
    random, names = np.random.default_rng(seed), list(FEATURES)
    options = [(name, option) for name in names for option in FEATURES[name]]
    unmet = {frozenset(pair) for pair in itertools.combinations(options, 2) if can_meet(*pair)}
    while unmet:
        row = dict(min(map(sorted, unmet)))
        for name in random.permutation([name for name in names if name not in row]).tolist():
            if allowed := [each for each in FEATURES[name] if can_meet((name, each), *row.items())]:
                row[name] = max(
                    random.permutation(allowed).tolist(),
                    key=lambda option: sum({(name, option), each} in unmet for each in row.items()),
                )
        unmet -= set(map(frozenset, itertools.combinations(row.items(), 2)))
        yield {name: row[name] for name in names if name in row}


def scenario_of(row, seed, changes=()):
    battery = {"capacity_kwh": 13.5, "power_kw": 5, "efficiency": 0.95}
    own = {"name": "own", "buses": [3, 9], "tariff": "t", "battery": battery}
    other = {"name": "other", "buses": [9, 14], "load": {"profile": "caiso-load", "peak_kw": 1.5}}
    homes = [each | {"agents": 24_000, "belief": {"regeneration": 0}} for each in (own, other)]
    fields = {"seed": seed, "split": 1 / 6000, "population": homes, "solver.charge_points": 41}
    for name, option in row.items():
        fields |= FEATURES[name][option]
    fields |= changes
    if row["market"] != "grid":
        fields |= in_a_history(fields, is_backtest=row["market"] == "backtest")
    if row["vehicles"] != "none":
        fields |= with_drivers(fields, V2G if row["vehicles"] == "giving back" else None)
    return load_scenario("ieee14-year", fields)


def with_drivers(fields, v2g):
    """The changes that add homes like those of `own`, but with vehicles for their batteries."""
    vehicle = vehicle_of(awkward_rows(fields["days"]), fields["start"], v2g=v2g)
    drivers = {"name": "drivers", "buses": [4], "tariff": "t", "agents": 36_000, "vehicle": vehicle}
    alike = {
        key.replace(OWN, "population.drivers."): value
        for key, value in fields.items()
        if key.startswith(OWN) and "battery" not in key
    }
    return {"population": [*fields["population"], drivers]} | alike


def in_a_history(fields, is_backtest):
    """The changes that move a scenario's homes to a history. The backtest has no forecasts."""
    table = records(fields["start"], fields["days"])
    return {
        "grid": None,
        "history": history_of(table, forecasts=not is_backtest, backtest=is_backtest),
        "shock": [shock for shock in fields.get("shock", []) if shock["target"] == "load"],
        OWN + "buses": "all",
        "population.other.buses": "all",
    }


def check(row, seed):
    """Compare one scenario's own agents with its equilibrium, and assert all that must hold."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scenario = scenario_of(row, seed)
        result = compare(scenario, ["scenario"])
    said = [str(each.message) for each in caught]
    assert [text for text in said if not re.search(EXPECTED_WARNINGS, text)] == []
    run, data = result.results["scenario"], result.data.sel(agents="scenario")
    assert result.equilibrium["converged"]
    assert not run.get("unconverged_days")
    check_shares(run, said)
    if "home_charge" in data:  # A run on wholesale terms alone records no home.
        check_energy_and_limits(scenario.population[0], data.sel(owners="own"))
    for summary in run, result.equilibrium:
        if scenario.population[0].import_limit_kw is None:
            assert not summary.get("vehicle_shortfall_mwh")
        check_bills(scenario, summary)
        assert np.isclose(sum(summary["daily_gains"].values()), summary["daily_saving"], atol=1e-3)
    if scenario.grid:
        supplied = data["plant_output"].sum("plant") + data["shed"] - data["curtailed"]
        assert np.allclose(supplied, data["net_demand"], atol=1e-3)
    else:  # With no lines there is no rent, so the other parts must add up by themselves.
        assert np.isclose(run["daily_gains"]["lines"], 0, atol=1e-3)
    assert np.allclose(data["population_draw"].sum("population"), data["storage"].sum("bus"))


def check_mean_field(row, seed):
    """In `MeanField-v0`, a rule scores alike as a function and as an agent, and at most 1."""

    def rule(seen):
        assert np.abs(seen).max() <= 5
        return np.sin(7 * seen[:, 0] + seen[:, -26])

    class SameRule:
        def act(self, view):
            return rule(observations(view, "MeanField-v0"))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        # Only the operator of a run expects devices, so that would part the two.
        scenario = scenario_of(row, seed, {"days": 28, "day_ahead.expects_days": 0})
        runs = evaluate([rule, SameRule], scenario, task="MeanField-v0", agents=6).results.values()
    said = [str(each.message) for each in caught]
    assert not (unexpected := [t for t in said if not re.search(EXPECTED_WARNINGS, t)]), unexpected
    for key in "saving_share", "large_fleet_saving_share", "profit_share":
        by_function, by_agent = (run[key] or 0 for run in runs)
        assert np.isclose(by_function, by_agent, atol=1e-3), key
        assert by_function <= 1


def check_shares(run, said):
    assert run["saving_share"] <= 1.001
    most = 1.02 if run.get("optimum_is_approximate") else 1.001
    for each in run, run["populations"].get("drivers", run):
        assert (each["profit_share"] or 0) <= most
    if any("only approximate" in text for text in said):
        assert run["optimum_is_approximate"]


def check_energy_and_limits(fields, home):
    """One home's charge follows from its draw, and its meter keeps within its limit."""
    battery, size = fields.battery, 6000
    charge, draw = home["home_charge"].values, home["home_battery"].values / size
    step = np.diff(charge)
    efficiency = battery.efficiency - battery.charge_fade * np.abs(step)
    needed = battery.capacity_kwh * np.where(step > 0, step / efficiency, step * efficiency)
    assert np.allclose(draw[1:], needed, atol=1e-4)
    assert charge.min() >= -1e-6
    assert charge.max() <= 1 + 1e-6
    assert battery.capacity_kwh * np.abs(step).max() <= battery.power_kw + 1e-4
    net = home["home_net_load"].values / size
    assert (net + draw <= np.maximum(net, fields.import_limit_kw or np.inf) + 1e-4).all()


def check_bills(scenario, summary):
    """Where every day is scored, the months add up to the days."""
    for name, months in summary["monthly_bill"].items() if "monthly_bill" in summary else ():
        if summary.get("scored_days", scenario.days) == scenario.days:
            total = sum(month["total"] for month in months.values())
            by_day = summary["daily_bill"][name] * scenario.days
            assert np.isclose(total, by_day, rtol=1e-6, atol=1e-3)


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        for number, row in enumerate(crossings(seed)):
            try:
                check(row, seed)
                check_mean_field(row, seed)
            except Exception as error:
                line = traceback.extract_tb(error.__traceback__)[-1].line
                print(
                    seed,
                    number,
                    list(row.values()),
                    line,
                    repr(error)[:200],
                    sep="\n  ",
                    flush=True,
                )
