"""The check that guards every answer must reject each kind of wrong one."""

import numpy as np
import pytest

from prosumer_grids.nodal.certificate import is_optimal
from prosumer_grids.nodal.network import Links, build_network
from prosumer_grids.nodal.problem import Offers, Solution

# Plants at 20 and 30 on either end of one line of 50 MW, and 80 MW of demand at the dear end.
NO_LINKS = Links(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
NETWORK = build_network(*map(np.array, ([0, 0], [0], [1], [1000.0], [0.0], [50.0])), NO_LINKS)
OFFERS = Offers(np.array([0, 1]), np.array([20.0, 30]), np.zeros(2), np.zeros(2), np.full(2, 100.0))


def passes(supply_mw, price, flow_mw, congestion_price):
    solution = Solution(*map(np.array, (supply_mw, price, [flow_mw], [congestion_price])))
    return is_optimal(NETWORK, OFFERS, np.array([0.0, 80]), solution, 1e-7, *np.zeros((2, 2)))


def test_the_optimum_passes():
    assert passes([50, 30], [20, 30], 50, 10)


@pytest.mark.parametrize(
    "solution",
    [
        pytest.param(([50, 29], [20, 30], 50, 10), id="unbalanced"),
        pytest.param(([80, 0], [20, 20], 80, 0), id="overloaded"),
        pytest.param(([40, 40], [20, 30], 40, 10), id="priced line with room"),
        pytest.param(([50, 30], [21, 31], 50, 10), id="plant held back at a profit"),
        pytest.param(([50, 30], [19, 29], 50, 10), id="plant run at a loss"),
        pytest.param(([50, 30], [20, 30], 50, 9), id="unexplained spread"),
        pytest.param(([50, 30], [20, np.nan], 50, 10), id="nan"),
    ],
)
def test_anything_else_fails(solution):
    assert not passes(*solution)


@pytest.mark.parametrize(
    ("supply_mw", "price", "holds"),
    [
        pytest.param([50, 35, 50], [20, 30, 7], True, id="optimum"),
        pytest.param([50, 30, 50], [20, 30, 7], False, id="losses forgotten"),
        pytest.param([40, 44, 40], [20, 30, 7], False, id="held back at a profit"),
        pytest.param([40, 44, 40], [20, 30, 0], False, id="wrong spread"),
    ],
)
def test_a_dc_line_between_two_zones(supply_mw, price, holds):
    no_nodes, no_numbers = np.zeros((2, 0), dtype=int), np.zeros((3, 0))
    links = Links(np.array([0]), np.array([1]), np.array([0.9]))
    network = build_network(np.arange(2), *no_nodes, *no_numbers, links)
    offers = Offers(np.arange(3), *np.array([[20.0, 30, 0], [0, 0, 0], [0, 0, 0], [100, 100, 50]]))
    solution = Solution(np.array(supply_mw, float), np.array(price, float), *no_numbers[:2])
    assert (
        is_optimal(network, offers, np.array([0.0, 80, 0]), solution, 1e-7, *np.zeros((2, 3)))
        == holds
    )
