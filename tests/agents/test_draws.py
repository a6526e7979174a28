import numpy as np
import pytest
from scipy import stats

from prosumer_agents.draws import Stream


def test_draws_are_triangular():
    draws = Stream(0).triangular(5, 200_000)
    assert stats.kstest(draws, stats.triang(0.5, -1, 2).cdf).pvalue > 0.01


def test_draws_are_uncorrelated_across_agents_steps_streams_and_seeds():
    draws = Stream(0).triangular(0, 100_001)
    others = [Stream(0).triangular(1, 100_000), Stream(1).triangular(0, 100_000), draws[1:]]
    others.append(Stream(0).child("load").triangular(0, 100_000))
    assert np.abs(np.corrcoef([draws[:-1], *others]) - np.eye(5)).max() < 0.012


@pytest.mark.parametrize("size", [301, 100_001], ids=["few", "a sum beyond 32 bits"])
def test_a_buss_mean_is_that_of_its_agents_own_draws(size):
    each = Stream(3).triangular(7, 14 * size).reshape(14, size)
    assert Stream(3).triangular_means(7, 14, size) == pytest.approx(each.mean(axis=1), abs=1e-12)
