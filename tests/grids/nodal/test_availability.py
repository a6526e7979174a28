"""Real systems: areas, named units with an hourly maximum, and no minimum output."""

import json

import numpy as np
import pandas as pd
import pytest

from grids.nodal_support import (
    CASES,
    PLAIN,
    case_text,
    drawn_hour,
    load_text,
    oracle,
    random_case,
    with_piecewise_costs,
)
from prosumer_grids import GridError, NodalMarket, load_grid
from prosumer_grids.crosscheck import PandapowerMarket
from support import SHARED, needs_public_files

NAMED = PLAIN + "mpc.gen_name = {\n'O''Hare; 1'\t'CT'\t'Oil';\n\"Wind 2\", 'WT', 'Wind'\n};"
UNITS = [5, 0, 2]
NAMES = [f"unit {row}" for row in UNITS]


def drawn(folder, seed):
    """A case in which one named unit is out of service."""
    rng = np.random.default_rng(seed)
    case = with_piecewise_costs(rng, random_case(rng))
    case["gen"][UNITS[0], 7] = 0
    return rng, case, load_text(folder, case_text(case))


@pytest.mark.usefixtures("without_last_resort")
@pytest.mark.parametrize("seed", range(10))
def test_prices_match_the_oracle(tmp_path, seed):
    rng, case, grid = drawn(tmp_path, seed)
    grid = grid.with_availability(NAMES)
    lowered = np.isin(np.arange(len(case["gen"])), UNITS)
    if seed % 2:
        grid, lowered = grid.without_minimum_output(), lowered | (case["gen"][:, 9] > 0)
    case["gen"][lowered, 9] = 0
    for row in np.flatnonzero(lowered & (case["gencost"][:, 0] == 1)):
        x, y = case["gencost"][row, 4::2], case["gencost"][row, 5::2]
        y -= np.polyfit(x[:2], y[:2], 1)[1]  # such a unit costs nothing at no output
    market = NodalMarket(grid)
    for _ in range(5):
        hour = drawn_hour(rng, grid)
        available_mw = case["gen"][UNITS, 8] = rng.uniform(0, rng.choice([0, 30, 300, 300], 3))
        clearing = market.clear(*hour, available_mw=available_mw)
        lmp, cost, _ = oracle(case, *hour)
        np.testing.assert_allclose(clearing.lmp, lmp, atol=1e-3)
        assert clearing.cost == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_both_engines_agree(tmp_path, seed):
    grid = drawn(tmp_path, seed)[2].with_availability(NAMES).without_minimum_output()
    ours, theirs = (
        market(grid).clear(0.7 * grid.load_mw, available_mw=[260, 0, 20])
        for market in (NodalMarket, PandapowerMarket)
    )
    np.testing.assert_allclose(ours.lmp, theirs.lmp, atol=1e-3)
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_changes_compose_in_any_order(tmp_path, seed):
    grid = drawn(tmp_path, seed)[2]
    one = grid.with_availability(NAMES).without_minimum_output().with_line_limit(50)
    other = grid.with_line_limit(50).with_availability(NAMES[:1]).without_minimum_output()
    assert one.digest() == other.with_availability(NAMES[1:]).digest()
    assert one.digest() != other.with_availability(NAMES[:0:-1]).digest()


@pytest.mark.parametrize(
    ("text", "names", "message"),
    [
        (NAMED, ["wind2"], "no generator named 'wind2'. Did you mean 'Wind 2'"),
        (NAMED, ["Oil"], "such as \"O'Hare; 1\", 'Wind 2'"),
        (NAMED, ["Wind 2", "Wind 2"], "given 2 times"),
        (NAMED, "Wind 2", "as a list"),
        (NAMED.replace("O''Hare; 1", "Wind 2"), ["Wind 2"], "2 generators named 'Wind 2'"),
        (NAMED.replace("2\t2\t50", "2\t4\t50"), ["Wind 2"], "row 2: its bus is out of service"),
        (NAMED.replace("1\t250\t0;\n]", "0\t9\t0;\n]").replace("0.05", "-1"), ["Wind 2"], "convex"),
        (PLAIN, ["Wind 2"], "no names.*gen_name"),
        (PLAIN + "mpc.gen_name = {'Wind 2'};", ["Wind 2"], "has no names for its generators"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_names_that_cannot_serve(tmp_path, text, names, message):
    grid = load_text(tmp_path, text)
    with pytest.raises(GridError, match=message):
        grid.with_availability(names)


@pytest.mark.parametrize(
    ("available_mw", "message"),
    [(None, "Give available_mw"), ([1, 2], r"shape \(2,\)"), ([-1], "-1.0 for 'Wind 2'")],
)
def test_bad_availability_is_refused(tmp_path, available_mw, message):
    grid = load_text(tmp_path, NAMED).with_availability(["Wind 2"])
    with pytest.raises(GridError, match=message):
        NodalMarket(grid).clear(grid.load_mw, available_mw=available_mw)


def test_the_digest_is_that_of_the_first_release():
    digest = "ac035e00e8001fe9ac8b81f776a60bd6e1c1b5605c03658201ebc5f30b3b825a"
    assert load_grid(CASES / "piecewise_costs.m").digest() == digest


@pytest.mark.parametrize(
    ("text", "sets_prices"),
    [
        (NAMED, False),
        (PLAIN.replace("190\t0\t0\t0\t1", "190\t0\t0\t0\t2"), False),
        (PLAIN + "mpc.dcline = [1 3 1 0 0 0 0 1 1 0 9 0 0 0 0 0 0];", True),
    ],
    ids=["names", "areas", "dc line"],
)
def test_labels_enter_a_digest_only_on_request(tmp_path, text, sets_prices):
    plain, other = load_text(tmp_path, PLAIN), load_text(tmp_path, text)
    assert (plain.digest() != other.digest()) == sets_prices
    assert plain.digest(labels=True) != other.digest(labels=True)


def test_arrays_of_the_first_release_still_make_a_grid(tmp_path):
    grid = load_text(tmp_path, PLAIN.replace("250\t0;", "250\t130;"))
    added = ("area", "dc_lines", "roster", "availability", "generators.unit", "lines.m")
    old = grid.from_arrays({k: v for k, v in grid.to_arrays().items() if not k.startswith(added)})
    assert (old.digest(), old.area.tolist()) == (grid.digest(), [1, 1, 1])
    clearing = NodalMarket(old.without_minimum_output()).clear(old.load_mw)
    np.testing.assert_allclose(clearing.lmp, [26.6, 42.5, 66.35])


@needs_public_files
@pytest.mark.usefixtures("without_last_resort")
def test_a_week_of_rts_gmlc_as_published():
    def week(series):
        table = pd.read_csv(SHARED / "grids" / "rts-gmlc" / f"DAY_AHEAD_{series}.csv")
        return table.query("Month == 7 and 13 <= Day < 20").iloc[:, 4:]

    answers = json.loads((SHARED / "reference" / "dated" / "answers.json").read_text())
    (answer,) = (entry for entry in answers if entry["scenario"] == "rts-gmlc.toml")
    available = pd.concat(map(week, ["wind", "pv", "rtpv", "hydro"]), axis=1)
    grid = load_grid(SHARED / "grids" / "rts-gmlc" / "RTS_GMLC.m")
    grid = grid.without_minimum_output().with_availability(list(available))
    share = grid.load_mw / np.bincount(grid.area, grid.load_mw)[grid.area]
    demand_mw = week("regional_Load")[grid.area.astype(str)] * share
    hours = NodalMarket(grid).clear_many(demand_mw, available_mw=available)
    assert hours.cost.sum() / 7 == pytest.approx(answer["idle_daily_generation_cost"], abs=0.05)
    for bus, lmp in answer["lmp_without_storage"].items():
        np.testing.assert_allclose(hours.lmp[:, grid.position(int(bus))], lmp, atol=1e-3)
