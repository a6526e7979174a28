"""Files as system operators publish them, against figures computed apart from this reader."""

import json

import pytest

from prosumer_env.errors import InputError
from prosumer_env.series import read_series
from support import SHARED, needs_public_files

pytestmark = needs_public_files
REFERENCE = SHARED / "reference" / "profiles.json"
EXPECTED = json.loads(REFERENCE.read_text(encoding="utf-8")) if REFERENCE.exists() else {}


@pytest.mark.parametrize("name", EXPECTED)
def test_public_file_matches_its_reference(name):
    expected = EXPECTED[name]
    where = dict(condition.split("=") for condition in expected.get("where", []))
    series = read_series(SHARED / "data" / name, expected["column"], where=where)
    assert series.hours == expected["hours"]
    assert series.mean == pytest.approx(expected["mean"], rel=1e-3)
    if "peak_hour" in expected:
        assert series.mean_day().argmax() == expected["peak_hour"]


@pytest.mark.parametrize("name", [name for name in EXPECTED if "where" in EXPECTED[name]])
def test_public_file_of_many_series_asks_for_a_filter(name):
    with pytest.raises(InputError, match=r"several series.*--where"):
        read_series(SHARED / "data" / name, EXPECTED[name]["column"])
