import re
from contextlib import suppress

import clarabel
import numpy as np
import pytest

from prosumer_grids import ClearingError, GridError
from prosumer_grids.commitment import CommitmentMarket, FrequencyLimits, Technology
from prosumer_grids.cones import ConePrograms
from support import reference

PLANTS = [
    Technology(0, 2, 0.001, 6, 0, 0),
    Technology(16, 45, 0.01, 4, 0.1, 0.4),
    Technology(17.5, 120, 0.015, 4, 0.1, 0.5),
    Technology(0, 1, 0.001, 0, 0, 0),
]
LIMITS = FrequencyLimits(1800, 6, 50, 10, 0.5, 0.25, 0.005, 0.5, 9e6, 3)
INSTANTS = reference("studies")["commitment"]


def instant(name):
    demand, wind, response = map(float, re.findall(r"\d+", name))
    return np.array([demand, -response]), np.array([10_000, 25_000, 20_000, wind])


@pytest.mark.parametrize("name", INSTANTS)
def test_cost_and_prices_match_the_reference(name):
    cleared = CommitmentMarket(PLANTS, LIMITS).clear(*instant(name))
    assert [cleared.cost, *cleared.prices] == pytest.approx(list(INSTANTS[name].values()), rel=5e-4)


@pytest.mark.parametrize("name", INSTANTS)
@pytest.mark.parametrize("changes", [{}, {"nadir": 0}, {"nadir": 0, "reference_hz": 0.17}])
def test_prices_are_finite_differences_of_cost_whichever_limit_binds(name, changes):
    market, (bid, capacity) = CommitmentMarket(PLANTS, LIMITS._replace(**changes)), instant(name)
    slopes = [
        (market.clear(bid + nudge, capacity).cost - market.clear(bid - nudge, capacity).cost) / 2
        for nudge in np.eye(2)
    ]
    assert market.clear(bid, capacity).prices == pytest.approx(slopes, rel=1e-3, abs=0.02)


def test_an_elastic_bid_gets_the_markets_own_prices_for_what_it_takes():
    market, (bid, capacity) = CommitmentMarket(PLANTS, LIMITS), instant(next(iter(INSTANTS)))
    slope, anchor = np.array([10.0, 4.0]), np.array([5.0, 420.0])
    prices = market.clear(bid, capacity, (slope, anchor)).prices
    taken = bid - slope * (prices - anchor)
    assert market.clear(taken, capacity).prices == pytest.approx(prices, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "demand", "named"),
    [
        ({"nadir": 1e9}, 30_000, "nadir"),
        ({"reference_hz": 0.01}, 30_000, "rate of change"),
        ({"loss_mw": 6000, "reference_hz": 9, "nadir": 0}, 30_000, "quasi-steady"),
        ({}, 90_000, "balance"),
    ],
)
def test_an_impossible_instant_names_its_constraint(changes, demand, named):
    market = CommitmentMarket(PLANTS, LIMITS._replace(**changes))
    with pytest.raises(GridError, match=named):
        market.clear(np.array([demand, 0.0]), np.array([10_000, 25_000, 20_000, 10_000.0]))


def clarabel_with(monkeypatch, **changes):
    solver = clarabel.DefaultSolver

    def changed(*arguments):
        for name, value in changes.items():
            setattr(arguments[-1], name, value)
        return solver(*arguments)

    monkeypatch.setattr(clarabel, "DefaultSolver", changed)


@pytest.mark.parametrize("seed", range(8))
def test_many_instants_at_once_match_clarabel_round_after_round(monkeypatch, seed):
    clarabel_with(monkeypatch, tol_gap_rel=1e-13, tol_gap_abs=1e-13, tol_feas=1e-10)
    monkeypatch.setattr(CommitmentMarket, "_polish", lambda *_: False)
    rng, instants = np.random.default_rng(seed), 40
    kept = [True, True, seed % 4 > 0, True, True, True]  # Some have no quadratic cost.
    plants = [Technology(*(each * rng.uniform(0.8, 1.3, 6) * kept)) for each in PLANTS]
    changes = [{}, {"nadir": 0}, {"nadir": 0, "reference_hz": 0.17}][seed % 3]
    market = CommitmentMarket(plants, LIMITS._replace(**changes))
    capacity = np.tile([10_000, 25_000, 30_000, 0.0], (instants, 1))
    capacity[5:, 3] = rng.uniform(0, 40_000, instants - 5)
    for elastic in (False, True, True, True):
        bids = rng.uniform([28_000, -2000], [50_000, 0], (instants, 2))
        slopes, anchors = 10 ** rng.uniform(0, 3, (instants, 2)), rng.uniform(0, 400, (instants, 2))
        many = market.clear_many(bids, capacity, (slopes, anchors) if elastic else None)
        compared = 0
        for n in np.flatnonzero(np.isfinite(many.cost)):
            with suppress(ClearingError):  # Clarabel does not always reach so fine a tolerance.
                bid = (slopes[n], anchors[n]) if elastic else None
                one = market.clear(bids[n], capacity[n], bid)
                assert many.cost[n] == pytest.approx(one.cost, rel=1e-5 if elastic else 1e-8)
                assert many.prices[n] == pytest.approx(one.prices, rel=1e-4, abs=0.005)
                compared += 1
        assert compared >= 0.8 * instants


def test_an_impossible_instant_among_many_is_left_to_clarabel():
    bids, capacity = (
        np.array([[3e4, 0], [9e4, 0], [3e4, 0]]),
        np.tile([1e4, 25e3, 2e4, 1e4], (3, 1)),
    )
    costs = CommitmentMarket(PLANTS, LIMITS).clear_many(bids, capacity).cost
    assert np.isnan(costs[1])
    assert costs[0] == pytest.approx(costs[2])


@pytest.mark.parametrize(
    ("x", "duals", "optimal"),
    [
        (1.0, [2, 0, 0, 0], True),
        (0.999, [1.999, 0, 0, 0], False),  # Infeasible.
        (1.0, [2.001, 0, 0, 0], False),  # Not stationary.
        (1.001, [2.001, 0, 0, 0], False),  # A gap.
        (1.0, [2, 0, 0, 1], False),  # Duals outside their cone.
    ],
)
def test_each_condition_of_optimality_is_checked(x, duals, optimal):
    """Minimise x²/2 + x with x ≥ 1 and |x| ≤ 5."""
    programs = ConePrograms(np.array([[-1.0], [0], [-1], [0]]), equalities=0)
    vectors = [1.0], [1.0], [-1.0, 5, 0, 0], [x], duals
    assert programs.is_optimal(*(np.array([each], float) for each in vectors)) == [optimal]


def test_an_almost_solved_instant_is_finished_and_checked_or_else_refused(monkeypatch):
    bid, capacity = instant(next(iter(INSTANTS)))
    exact = CommitmentMarket(PLANTS, LIMITS).clear(bid, capacity)
    loose = dict.fromkeys(["reduced_tol_gap_rel", "reduced_tol_feas", "reduced_tol_ktratio"], 10.0)
    clarabel_with(monkeypatch, max_iter=5, **loose)
    finished = CommitmentMarket(PLANTS, LIMITS).clear(bid, capacity)
    assert finished.cost == pytest.approx(exact.cost, rel=1e-7)
    monkeypatch.setattr(ConePrograms, "improve", lambda *_: None)
    with pytest.raises(ClearingError, match="AlmostSolved"):
        CommitmentMarket(PLANTS, LIMITS).clear(bid, capacity)
