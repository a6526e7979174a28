import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from prosumer_grids.curve import PriceCurve

CURVE = PriceCurve(np.array([10.0, 20, 30, 40]), np.array([5.0, 25, 25, 125])).floored_at_zero()


def price_at(demand):
    return np.interp(demand, [7.5, 20, 30, 1030], [0, 25, 25, 10_025])


def test_prices_and_costs_follow_the_curve_and_its_extensions():
    demand = np.linspace(-20, 60, 33)
    assert CURVE.clear(demand) == pytest.approx(price_at(demand))
    areas = [quad(price_at, 0, each, points=[7.5, 20, 30])[0] for each in demand]
    assert CURVE.cost(demand) == pytest.approx(areas, abs=1e-6)


def test_an_elastic_bid_clears_where_it_meets_the_curve():
    demand, slope, anchor = np.random.default_rng(0).uniform(0, [[60], [3], [150]], (3, 50))
    expected = [
        brentq(lambda price, d=d, s=s, a=a: price - price_at(d - s * (price - a)), -1, 1e4)
        for d, s, a in zip(demand, slope, anchor, strict=True)
    ]
    assert CURVE.clear(demand, (slope, anchor)) == pytest.approx(expected, abs=1e-8)
