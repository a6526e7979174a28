"""The scenario's features, crossed in pairs."""

import itertools

import pytest

from pairs import FEATURES, OF_A_GRID, check, check_mean_field, crossings

pytestmark = pytest.mark.no_cover  # Tests of single features meet the same lines.

SEED = 0
ROWS = list(crossings(SEED))


def test_every_option_meets_every_option_of_every_other_feature():
    for one, other in itertools.combinations(FEATURES, 2):
        met = {(row[one], row[other]) for row in ROWS if one in row and other in row}
        options = ["grid"] if one in OF_A_GRID and other == "market" else FEATURES[other]
        assert met == set(itertools.product(FEATURES[one], options))


@pytest.mark.parametrize("row", ROWS, ids=lambda row: ", ".join(row.values()))
def test_it_converges_and_keeps_its_shares_energy_limits_and_bills(row):
    check(row, SEED)


@pytest.mark.parametrize("row", ROWS[::14], ids=lambda row: ", ".join(row.values()))
def test_in_the_mean_field_a_function_and_an_agent_agree_and_beat_no_optimum(row):
    """These runs are four weeks long, so only some rows take part. `pairs.py` runs them all."""
    check_mean_field(row, SEED)
