"""The check that guards every answer must reject each kind of wrong one."""

import numpy as np
import pytest

from prosumer_grids.nodal.certificate import is_optimal
from prosumer_grids.nodal.network import build_network
from prosumer_grids.nodal.problem import Offers, Solution

# Plants at 20 and 30 on either end of one line of 50 MW, and 80 MW of demand at the dear end.
NETWORK = build_network(2, *map(np.array, ([0], [1], [1000.0], [0.0], [50.0])))
OFFERS = Offers(np.array([0, 1]), np.array([20.0, 30]), np.zeros(2), np.zeros(2), np.full(2, 100.0))


def passes(supply_mw, price, flow_mw, congestion_price):
    solution = Solution(*map(np.array, (supply_mw, price, [flow_mw], [congestion_price])))
    return is_optimal(NETWORK, OFFERS, np.array([0.0, 80]), solution, 1e-7)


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
