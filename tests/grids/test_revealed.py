"""A supply curve that prices reveal: its fit, and the hours that clear on it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from oracles.history import shifted
from prosumer_grids import GridError
from prosumer_grids.revealed.fitting import SupplyCurve, fit_curve
from prosumer_grids.revealed.market import RevealedMarket, hourly_curves, one_bus

POINTS = np.array([[0.0, 0], [100, 20], [300, 20], [400, 35], [500, 80]])
CENTRE, SCALE = 40.0, 25.0
MARKET = RevealedMarket(one_bus("a test"))
demands, prices = st.floats(-1500, 1500), st.floats(-500, 5000)


def cleared(curve, known_mw, price, demand_mw, elastic=None):
    """The price, the cost and the demand at which one hour clears."""
    rows = hourly_curves(curve, np.array([known_mw]), np.array([price]))
    elastic = elastic and tuple(np.array([[each]]) for each in elastic)
    hour = MARKET.clear_many(np.array([[demand_mw]]), None, elastic=elastic, curves=rows)
    return hour.lmp.item(), hour.cost.item(), hour.generation_mw.item()


def either(compresses):
    return SupplyCurve(*POINTS.T, CENTRE, SCALE) if compresses else SupplyCurve(*POINTS.T)


@given(st.booleans(), st.floats(-100, 550), st.floats(-20, 100), st.floats(-100, 550))
def test_an_hour_clears_on_the_shifted_curve(compresses, known_mw, price, demand_mw):
    price_at = shifted(POINTS, known_mw, price, CENTRE, SCALE if compresses else None)
    bent = np.arcsinh((price_at(demand_mw).item() - CENTRE) / SCALE)
    found, *_ = cleared(either(compresses), known_mw, price, demand_mw)
    if compresses and abs(bent) > 5:
        on_tangent = np.sign(bent) * (np.sinh(5) + np.cosh(5) * (abs(bent) - 5))
        assert found == pytest.approx(CENTRE + SCALE * on_tangent)
    else:
        assert found == pytest.approx(price_at(demand_mw).item(), abs=1e-6)


@given(st.booleans(), demands, prices)
def test_the_known_demand_clears_at_exactly_the_known_price(compresses, known_mw, price):
    assert cleared(either(compresses), known_mw, price, known_mw)[0] == price


@pytest.mark.parametrize("compresses", [False, True])
@pytest.mark.parametrize(
    ("known_mw", "price", "demand_mw"),
    [
        (50, 30, 450),
        (450, 90, -80),
        (200, -5, 250),
        (350, 60, 1500),
        (480, 4000, 700),
        (0, 0, -2e3),
    ],
)
def test_a_change_in_cost_is_the_area_under_the_curve(compresses, known_mw, price, demand_mw):
    def hour(mw):
        return cleared(either(compresses), known_mw, price, mw)

    area, _ = quad(lambda mw: hour(mw)[0], known_mw, demand_mw, points=POINTS[:, 0], limit=200)
    assert hour(demand_mw)[1] - hour(known_mw)[1] == pytest.approx(area, rel=1e-7)


def test_far_from_the_known_price_a_compressed_curve_rises_along_a_line():
    far = [cleared(either(True), 350, 60, mw)[0] for mw in (2000, 3000, 4000)]
    assert np.diff(far) == pytest.approx([1000 * 0.45 * np.cosh(5)] * 2)


@given(st.booleans(), demands, prices, demands, st.floats(0, 1e4), prices)
def test_an_elastic_bid_clears_where_it_meets_the_curve(
    compresses, known_mw, price, wanted_mw, slope_mw, reference
):
    curve = either(compresses)
    found, _, taken_mw = cleared(curve, known_mw, price, wanted_mw, (slope_mw, reference))
    assert taken_mw == pytest.approx(wanted_mw - slope_mw * (found - reference), abs=1e-3)
    assert found == pytest.approx(cleared(curve, known_mw, price, taken_mw)[0])


def days_on_the_curve():
    random = np.random.default_rng(0)
    demand_mw = random.uniform(0, 500, (56, 24))
    return demand_mw, np.interp(demand_mw, *POINTS.T) + random.normal(0, 30, (56, 1))


def test_a_fit_finds_the_curve_whatever_the_days_levels_and_a_few_spikes():
    demand_mw, price = days_on_the_curve()
    price[::5, 18] += 2000
    curve = fit_curve(demand_mw, price, compresses=False)
    assert curve.at(POINTS[:, 0]) == pytest.approx(POINTS[:, 1], abs=1.5)


def test_prices_that_fall_with_demand_give_a_flat_curve():
    demand_mw, price = days_on_the_curve()
    assert not fit_curve(demand_mw, price[:, :1] - demand_mw / 10).height.any()


def test_a_demand_that_never_changes_is_refused():
    with pytest.raises(GridError, match="never changes"):
        fit_curve(np.ones((7, 24)), days_on_the_curve()[1][:7])
