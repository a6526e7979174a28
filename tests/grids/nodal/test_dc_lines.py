import numpy as np
import pytest

from grids.nodal_support import (
    CASES,
    PLAIN,
    case_text,
    drawn_hour,
    load_text,
    oracle,
    random_case,
    with_dc_lines,
)
from prosumer_grids import GridError, NodalMarket, load_grid
from prosumer_grids.crosscheck import PandapowerMarket, ac_check
from prosumer_grids.nodal import hourly

DC_LINE = (CASES / "dc_line.m").read_text()


def drawn(folder, seed):
    rng = np.random.default_rng(seed)
    case = with_dc_lines(rng, random_case(rng))
    return rng, case, load_text(folder, case_text(case))


def assert_matches_oracle(market, case, bids):
    clearing = market.clear(*bids)
    lmp, cost, unserved_mw = oracle(case, *bids)
    np.testing.assert_allclose(clearing.lmp, lmp, atol=1e-3)
    assert clearing.cost == pytest.approx(cost, rel=1e-6)
    assert clearing.shed_mw + clearing.spilled_mw == pytest.approx(unserved_mw, abs=1e-4)
    lines, flow_mw = market.grid.lines, clearing.flow_mw
    leaving_mw = np.bincount(lines.from_bus, flow_mw, 12) - np.bincount(lines.to_bus, flow_mw, 12)
    np.testing.assert_allclose(clearing.injection_mw, leaving_mw, atol=1e-4)


@pytest.mark.usefixtures("without_last_resort")
@pytest.mark.parametrize("seed", range(10))
def test_prices_match_the_oracle_within_and_between_islands(tmp_path, seed):
    rng, case, grid = drawn(tmp_path, seed)
    assert len(set(grid.islands())) > len(set(grid.islands(across_dc_lines=True)))
    market = NodalMarket(grid)
    for _ in range(5):
        assert_matches_oracle(market, case, drawn_hour(rng, grid))


@pytest.mark.parametrize("seed", range(3))
def test_the_last_resort_matches_the_oracle(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(hourly, "clear_hours", lambda *arguments: arguments[-3])
    rng, case, grid = drawn(tmp_path, seed)
    assert_matches_oracle(NodalMarket(grid), case, drawn_hour(rng, grid))


@pytest.mark.parametrize("seed", range(6))
def test_both_engines_agree(tmp_path, seed):
    _, _, grid = drawn(tmp_path, seed)
    ours, theirs = (m(grid).clear(0.6 * grid.load_mw) for m in (NodalMarket, PandapowerMarket))
    np.testing.assert_allclose(ours.lmp, theirs.lmp, atol=1e-3)
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-6)
    assert ours.injection_mw.sum() == pytest.approx(theirs.injection_mw.sum(), abs=1e-3)


def test_a_line_limit_leaves_dc_lines_alone():
    grid = load_grid(CASES / "dc_line.m").with_line_limit(1)
    clearing = NodalMarket(grid).clear([0, 0, 100])
    assert 100 - clearing.shed_mw == pytest.approx(0.95 * 10 + 2)


def test_a_dc_line_without_limits_carries_only_what_is_needed(tmp_path):
    text = PLAIN + "mpc.dcline = [1 3 1 0 0 0 0 1 1 -Inf Inf 0 0 0 0 0 0];"
    grid = load_text(tmp_path, text).with_line_limit(np.inf)
    np.testing.assert_allclose(NodalMarket(grid).clear(grid.load_mw).injection_mw, [240, -50, -190])


def test_a_terminal_holds_the_voltage_of_an_island_that_has_no_plant(tmp_path):
    text = DC_LINE.replace("0\t0\t1\t-360\t360;\n\t2\t3", "0\t0\t0\t-360\t360;\n\t2\t3")
    text = text.replace("1\t-360\t360;\n]", "0\t-360\t360;\n]").replace("1\t0\t10", "1.03\t0\t10")
    grid = load_text(tmp_path, text)
    clearing = NodalMarket(grid).clear([0, 50, 5])
    assert clearing.lmp[2] == pytest.approx(clearing.lmp[0] / 0.95)
    check = ac_check(tmp_path / "case.m", grid, [0, 50, 5], clearing.injection_mw)
    assert check.voltage_pu[2] == pytest.approx(1.03)
    assert check.loading[0] == pytest.approx(50 / 200, rel=0.02)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DC_LINE.replace("0\t0.05;", "0\t5;"), "dcline row 1: it loses 0 MW and 500%"),
        (DC_LINE.replace("0\t10\t-99", "20\t10\t-99"), "dcline row 1: its flow runs from 20 to 10"),
        (DC_LINE.replace("\t1\t3\t1\t0", "\t1\t9\t1\t0"), "dcline row 1: the bus is 9"),
        (DC_LINE + "mpc.dclinecost = [1 0 0 3 0 0 5 5 10 20];", "several pieces"),
        (DC_LINE + "mpc.dclinecost = [2 0 0 1 0; 2 0 0 1 0];", "dclinecost has 2 rows"),
    ],
    ids=lambda value: value[-20:],
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(GridError, match=message):
        load_text(tmp_path, text)
