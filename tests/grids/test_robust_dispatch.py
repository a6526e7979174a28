import cvxpy as cp
import numpy as np
import pytest

from prosumer_grids import GridError
from prosumer_grids.dispatch import RobustDispatch

COST, MEAN, DEVIATION = np.array([[0.32, 0.47, 0, 0], [18.4, 1.9, 0, 28.3], [8.7, 8.2, 7.9, 9.5]])


def test_the_papers_table_5_follows_if_the_evening_is_barred():
    dispatch = RobustDispatch(COST, DEVIATION, np.arange(4) == 2, risk=0.05)
    assert dispatch.target(MEAN) == pytest.approx([11.2, 0, 0, 37.7], abs=0.5)


def test_barring_too_much_is_refused():
    with pytest.raises(GridError, match="barred"):
        RobustDispatch(COST, DEVIATION, np.arange(4) >= 2, risk=0.05).target(MEAN)


def hourly(seed):
    cost, mean, deviation = np.random.default_rng(seed).uniform(
        [[1], [4], [0.5]], [[9], [9], [4]], (3, 24)
    )
    return (
        cost,
        mean,
        deviation,
        RobustDispatch(cost, deviation, np.zeros(24, bool), 0.05).target(mean),
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_target_solves_the_papers_linear_program(seed):
    cost, mean, deviation, target = hourly(seed)
    plan, radius = cp.Variable(24), np.sqrt(12 * np.log(20))
    constraints = [cp.abs(plan - mean) <= deviation]
    for side in (-1, 1):
        each, common = cp.Variable(24, nonneg=True), cp.Variable(nonneg=True)
        slack = deviation.sum() / 2 - cp.sum(each) / 2 - radius * common
        constraints += [side * cp.sum(plan - mean) <= slack, each + common >= deviation]
    cp.Problem(cp.Minimize(cost @ plan), constraints).solve(cp.CLARABEL)
    assert target == pytest.approx(plan.value, abs=1e-4)
    assert target.sum() < mean.sum() - 1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", [1, 0.01], ids=["uniform", "nearly 0 or 1"])
def test_random_bounds_break_the_constraint_no_more_often_than_the_risk(seed, shape):
    _, mean, deviation, target = hourly(seed)
    lower, upper = np.random.default_rng(seed).beta(shape, shape, (2, 100_000, 24))
    too_little = (mean - deviation + deviation * lower).sum(axis=1) > target.sum()
    too_much = (mean + deviation - deviation * upper).sum(axis=1) < target.sum()
    assert (too_little | too_much).mean() <= 0.05
