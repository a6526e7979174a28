"""Meters' and prices' files that a release misread, as `profile` and `bill` read them."""

import json
from itertools import permutations
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

SAMPLES = Path(__file__).parent / "samples" / "meters"
PROFILES, BILLS = (
    json.loads((SAMPLES / f"{name}.json").read_text("utf-8")) for name in ("expected", "bills")
)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("name", PROFILES)
def test_profile(cli, name):
    expected = PROFILES[name]
    found = cli("profile", SAMPLES / name, *expected["args"], "--json").json
    if "warned" in expected:
        assert expected["warned"] in " ".join(found["warnings"])
    else:
        assert (found["hours"], found["warnings"]) == (expected["hours"], [])
        assert_allclose(found["mean_day"], expected["mean_day"], atol=1e-4)


@pytest.mark.parametrize("expected", BILLS, ids=lambda each: each["layout"][:30])
def test_bill(cli, expected):
    # Where `--column delivered` drops the exports, it is no flag at all that bills them.
    args = [] if "drops the exports" in expected["layout"] else expected["args"]
    tariff = SAMPLES / "flat.toml"
    found = cli("bill", SAMPLES / expected["file"], "--tariff", tariff, *args, "--json").json
    assert found["import_kwh"] == pytest.approx(expected["import_kwh"])
    assert found["export_kwh"] == pytest.approx(expected.get("export_kwh", 0))


@pytest.mark.parametrize("order", [*permutations(range(3))], ids=str)
def test_the_dates_may_be_on_any_row_of_the_header(read, order):
    lines = (SAMPLES / "days_across_tagged_rows.csv").read_text("utf-8").splitlines()
    lines[2:5] = [lines[2 + index] for index in order]
    expected = PROFILES["days_across_tagged_rows.csv"]["mean_day"]
    assert_allclose(read("\n".join(lines), None).mean_day(), expected)
