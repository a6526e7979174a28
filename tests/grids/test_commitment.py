import re

import numpy as np
import pytest

from prosumer_grids import GridError
from prosumer_grids.commitment import CommitmentMarket, FrequencyLimits, Technology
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
