"""Scenarios in which two features once gave a wrong share, or no equilibrium."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

from oracles import dated
from pairs import check
from prosumer_agents.battery.planning import month
from prosumer_env import compare, load_scenario, simulate, solve
from prosumer_env.jobs import open_study
from prosumer_env.studies.prosumers.scoring import played_in

SAMPLES = Path(__file__).with_name("samples")
PEAK = np.isin(np.arange(24), range(16, 20))
PERIODS = [{"price": 320, "hours": [16, 17, 18, 19]}, {"price": 120}]
TIERS = [{"price": 0, "tiers": [{"above_kwh_daily": 9, "price": 150}]}]


def one_home(tariff, **days):
    own = {"tariff": "own", "buses": [3], "agents": 1, "homes.columns": ["home1"]}
    fields = {f"population.homes.{key}": value for key, value in own.items()}
    return load_scenario("ieee14-homes", fields | {"tariffs.own": tariff} | days)


@pytest.mark.parametrize("name", ["near-the-answer", "on-linear-costs", "under-netting"])
def test_an_equilibrium_under_demand_charges_converges(name):
    result = solve(SAMPLES / f"stalls-{name}.toml")
    assert result.converged
    assert result.iterations < 300


@pytest.mark.parametrize("plans", [200, 1], ids=["searched", "programmed"])
@pytest.mark.parametrize("netting", ["step", "month"])
def test_the_best_profit_in_part_of_a_month_is_that_of_cvxpy(netting, plans, monkeypatch):
    monkeypatch.setattr(month, "_MOST_PLANS", plans)
    buy = {"price": PERIODS, "fee": TIERS}
    tariff = {"buy": buy, "sell": {"price": 40}, "demand": [{"per_kw": 3}], "netting": netting}
    scenario = one_home(tariff, start="2020-09-01", days=12, scored_days=4)
    run = (study := open_study(scenario)).simulation("self-consumption")
    run.run()
    (batteries,), (group,), first = run.populations, scenario.population, 8 * 24
    net_kw, is_peak = dated.homes_kw(scenario, group)[:, 0], np.tile(PEAK, 12)
    prices = np.where(is_peak, 0.32, 0.12)

    def by_hour(kw, hours):
        return 0.04 * cp.sum(kw) + (prices[hours] - 0.04) @ cp.pos(kw)

    def cost_after(earlier_kw):
        """The scored hours bear their own prices, and a third of all else in the month."""

        def cost(scored_kw):
            kw = cp.hstack([earlier_kw, scored_kw])
            own, beyond = by_hour(scored_kw, slice(first, None)), 3 * 12 / 30 * cp.max(cp.pos(kw))
            if netting == "step":
                return own + (beyond + 0.15 * cp.pos(cp.sum(cp.pos(kw)) - 9 * 12)) / 3
            on, off = cp.sum(kw[is_peak]), cp.sum(kw[~is_peak])
            netted = 0.04 * (on + off) + 0.28 * cp.pos(on) + 0.08 * cp.pos(off)
            beyond += netted + 0.15 * cp.pos(cp.pos(on) + cp.pos(off) - 9 * 12)
            return 2 / 3 * own + (beyond - by_hour(earlier_kw, slice(first)).value) / 3

        return cost

    earlier_kw = net_kw[:first] + 1000 * run.total_demand_mw()[:first].sum(axis=1)
    ends, battery = (*batteries.first_charge, *batteries.charge), group.battery.scaled()
    least = dated.least_cost(battery, net_kw[first:], cost_after(earlier_kw), ends)
    best = cost_after(net_kw[:first])(net_kw[first:]).value - least
    profits = study.scorer.profits(played_in(run))
    assert profits.best[0] == pytest.approx(best, rel=0.002)
    assert profits.share < 1


def test_an_agent_that_beats_an_approximate_optimum_has_no_profit_share():
    scenario = load_scenario(SAMPLES / "share-sell-above-buy.toml", {"days": 9, "scored_days": 9})
    with pytest.warns(UserWarning, match="only approximate .* beat it by more than 2%"):
        results = compare(scenario, ["value-iteration", "self-consumption"]).results
    assert results["value-iteration"]["profit_share"] is None
    assert results["value-iteration"]["exploitability"] is None
    assert 0 < results["self-consumption"]["profit_share"] < 1


@pytest.mark.filterwarnings("ignore:.*forecast")
def test_bidders_on_a_stepped_supply_curve_lose_only_by_the_forecasts_errors():
    def gain(forecasts):
        keys = [
            f"grid.{key}.profile.forecast.file" for key in ("load", "solar.0", "solar.1", "wind.0")
        ]
        scenario = load_scenario(SAMPLES / "bidders-lose.toml", dict.fromkeys(keys, forecasts))
        run = simulate(scenario, "bidding")
        paid = run.daily_bill["other"] - run.daily_stored_value["other"]
        return run.idle_daily_bill["other"] - paid

    assert gain("southwest-2020-day-ahead.csv") < 0
    assert gain("southwest-2020.csv") > 0


def crossed(options):
    """A row of `pairs.FEATURES`, from its options in this order."""
    names = "agent energy month limits homes battery dates weather plants lines shocks neighbours"
    usual = {"smoothing": "none", "vehicles": "none", "market": "grid"}
    return dict(zip(names.split(), options.split(", "), strict=True)) | usual


def test_bids_converge_where_a_jump_in_price_fixes_a_buss_total():
    """Two homes at one bus must trade some hours, though the bus's own bid has no more to move."""
    row = "bidding, sell above buy, minimum, no exports, measured, fades, spring, negative prices"
    check(crossed(row + ", quadratic, congested, some, day-ahead"), seed=17)


@pytest.mark.parametrize(
    ("seed", "row"),
    [
        (
            16,
            "self-consumption, wholesale, two charges, no exports, noisy, wears, part of a month, "
            "mild, quadratic, congested, some, on the same tariff",
        ),
        (
            32,
            "value-iteration-yesterday, netted, two charges, both, noisy, plain, spring, mild, "
            "linear, wide, none, day-ahead",
        ),
    ],
)
def test_the_best_saving_uses_the_solar_that_each_homes_noise_would_spill(seed, row):
    check(crossed(row), seed)
