import warnings

import numpy as np
import pytest

from grids.nodal_support import CASES, PLAIN, load_text
from prosumer_grids import NodalMarket, load_grid
from prosumer_grids.crosscheck import PandapowerMarket


def warnings_of(market, *hours):
    with warnings.catch_warnings(record=True, action="always") as warned:
        for demand_mw in hours:
            market.clear(demand_mw)
    return [str(warning.message) for warning in warned]


@pytest.mark.parametrize("engine", [NodalMarket, PandapowerMarket])
def test_a_broken_angle_limit_is_named_once(engine):
    market = engine(load_grid(CASES / "angle_limit.m"))
    assert warnings_of(market, [0, 5, 10]) == []
    (warning,) = warnings_of(market, [0, 50, 190], [0, 60, 190])
    assert f"line 1-2 reaches {np.degrees(0.65 * 0.1):.4g}°, past its limit of 1°" in warning


def test_many_hours_warn_too():
    market = NodalMarket(load_grid(CASES / "angle_limit.m"))
    with pytest.warns(UserWarning, match="angle"):
        market.clear_many([[0, 5, 10], [0, 50, 190]])


@pytest.mark.parametrize(
    ("limits", "is_broken"),
    [("0 0", False), ("-1 360", False), ("-3 3.8", False), ("-30 0", True), ("4 400", True)],
)
def test_angle_limits_mean_what_they_do_to_matpower(tmp_path, limits, is_broken):
    grid = load_text(tmp_path, PLAIN.replace("-360\t360", limits, 1))  # the angle is 3.72°
    assert len(warnings_of(NodalMarket(grid), grid.load_mw)) == is_broken


def test_a_dc_line_that_gains_power_is_named_once(tmp_path):
    grid = load_text(tmp_path, PLAIN + "mpc.dcline = [3 1 1 0 0 0 0 1 1 -10 10 0 0 0 0 0 0.05];")
    (warning,) = warnings_of(NodalMarket(grid), grid.load_mw, grid.load_mw)
    assert "3-1 (DC) runs backward" in warning
