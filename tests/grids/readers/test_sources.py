"""Finding a grid, caching it, and changing it."""

import subprocess
import sys

import numpy as np
import platformdirs
import pytest

from grids.nodal_support import CASES
from prosumer_grids import Grid, GridError, load_grid
from prosumer_grids.readers.pandapower import named


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda *_, **__: tmp_path / "cache")
    return tmp_path / "cache"


def assert_same(grid, other):
    np.testing.assert_equal(grid.to_arrays(), other.to_arrays())
    assert grid.lines.names == other.lines.names


def test_a_cached_network_loads_without_heavy_imports(cache):
    load_grid("case14")
    script = f"""
import pathlib, sys, platformdirs, prosumer_grids
platformdirs.user_cache_path = lambda *_, **__: pathlib.Path({str(cache)!r})
assert len(prosumer_grids.load_grid("case14").buses) == 14
print([name for name in ("pandapower", "pandas", "scipy", "numba") if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_a_damaged_cache_is_rebuilt(cache):
    grid = load_grid("case5")
    (path,) = cache.glob("*/*")
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    assert_same(load_grid("case5"), grid)
    assert path.stat().st_size == len(whole)
    assert_same(load_grid("case5"), grid)


def test_an_unwritable_cache_is_ignored(cache):
    cache.write_text("a file where the folder should be")
    assert len(load_grid("case5").buses) == 5


def test_a_randomised_network_is_not_cached(cache):
    load_grid("create_kerber_landnetz_freileitung_2")
    assert not cache.exists()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("Case14", "Did you mean case14"),
        ("create_empty_network", "no network named"),
        ("sorted_from_json", "no network named"),
        ("missing.m", "missing.m does not exist"),
        ("grid.p", "neither a MATPOWER"),
        (14, "int is not a grid"),
    ],
)
def test_unknown_sources(source, message):
    with pytest.raises(GridError, match=message):
        load_grid(source)


def test_only_builders_of_networks_can_be_named():
    builders = named.network_builders()
    assert {"case118", "mv_oberrhein", "create_cigre_network_mv"} <= builders.keys()
    assert not {"runpp", "from_json", "create_dickert_lv_feeders"} & builders.keys()


def test_arrays_round_trip_without_pickling(tmp_path):
    grid = load_grid(CASES / "piecewise_costs.m")
    np.savez(tmp_path / "grid.npz", allow_pickle=False, **grid.to_arrays())
    with np.load(tmp_path / "grid.npz") as arrays:
        assert_same(Grid.from_arrays(arrays), grid)


def test_an_unknown_bus_lists_the_known():
    assert load_grid("case14").position(3) == 2
    with pytest.raises(GridError, match=r"case14 has no bus 15.*1 to 14"):
        load_grid("case14").position(15)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([9], [1], [1], [1]), "no bus 9"),
        (([4], [1], [1], [1]), "bus 4 is out of service"),
        (([1], [-1], [1], [1]), "capacity_mw = -1"),
        (([1], [1], [np.nan], [1]), "linear = nan"),
        (([1], [1], [1], [-1]), "quadratic = -1"),
        (([1, 2], [1, 2, 3], 1, 1), "each of the 2 generators"),
    ],
)
def test_impossible_generators_are_refused(arguments, message):
    with pytest.raises(GridError, match=message):
        load_grid(CASES / "isolated_generator.m").with_generators(*arguments)


@pytest.mark.parametrize("mw", [0, -5, np.nan])
def test_an_impossible_line_limit_is_refused(mw):
    with pytest.raises(GridError, match="line limit"):
        load_grid(CASES / "plain.m").with_line_limit(mw)
