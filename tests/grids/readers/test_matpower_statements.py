"""The arithmetic with which case files convert their units."""

import math
import re

import numpy as np
import pytest
from pandapower.pypower import idx_brch, idx_bus, idx_gen

from grids.nodal_support import PLAIN, load_text
from prosumer_grids import GridError, NodalMarket
from prosumer_grids.crosscheck import ac_check
from prosumer_grids.readers.matpower.columns import INDEX_FUNCTIONS

# The plain case, with impedances in ohms on 529 and loads in kVA at a power factor of 0.8.
FEEDER = (
    PLAIN.replace("0.01\t0.15", "5.29\t79.35")
    .replace("0.01\t0.1", "5.29\t52.9")
    .replace("0.01\t0.2", "5.29\t105.8")
    .replace("\t50\t", "\t62500\t")
    .replace("\t190\t", "\t237500\t")
    + """
[~, ~, ~, ~, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS T_BUS BR_R BR_X] = idx_brch();
volts = mpc.bus(1, BASE_KV) * 1e3;  % it's in kV
ohms = volts^2 / (mpc.baseMVA * 1e6);
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
factor = 0.8, mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(factor))
mpc.bus(:, PD) = mpc.bus(:, PD) * factor;
"""
)


def test_a_feeder_in_ohms_and_kva_is_its_twin_in_per_unit(tmp_path):
    twin = PLAIN.replace("50\t0\t0\t0", "50\t37.5\t0\t0").replace("190\t0", "190\t142.5")
    voltages = []
    for text in (FEEDER, twin):
        grid = load_text(tmp_path, text)
        clearing = NodalMarket(grid).clear(grid.load_mw)
        np.testing.assert_allclose(clearing.lmp, [26.6, 42.5, 66.35])
        np.testing.assert_allclose(grid.lines.susceptance_mw, 100 / np.array([0.1, 0.2, 0.15]))
        check = ac_check(tmp_path / "case.m", grid, grid.load_mw, clearing.injection_mw)
        voltages.append(check.voltage_pu[2])
    assert voltages[0] == pytest.approx(voltages[1])
    assert voltages[0] < 0.9


@pytest.mark.parametrize(
    ("statements", "load_mw"),
    [
        ("mpc.bus(:, 3) = [-2^2, 2^-1, 2^3^2];", [-4, 0.5, 64]),
        ("mpc.bus(:, 3) = [1 -2 - 3 +4];", [1, -5, 4]),
        ("a = 2; mpc.bus(:, 3) = [a (3) (1 -2)];", [2, 3, -1]),
        ("mpc.bus(:, 3) = [8/4/2; 1+2*3\n --1-1];", [1, 7, 0]),
        ("mpc.bus(:, 3) = 1./[1;2;4].^2;", [1, 1 / 4, 1 / 16]),
        ("mpc.bus(end, 3) = sqrt(2)*cos(pi/4);", [0, 50, 1]),
        ("mpc.bus(1:end-1, 3) = 2.5d1;", [25, 25, 190]),
        ("mpc.bus(3:-2:1, 3) = mpc.bus(2:3, 3);", [190, 50, 50]),
        ("mpc.bus(:, 3:4) = mpc.bus(:, 3) .* [2 3];", [0, 100, 380]),
        ("old = mpc.bus; mpc.bus(:, 3) = 1; mpc.bus(2, 3) = old(3, 3);", [1, 190, 1]),
        ("define_constants\nmpc.bus(:, PD) = mpc.gen(1, PMAX) / MU_PMAX;", [250 / 22] * 3),
        ("c = idx_dcline; mpc.bus(1, 3) = c.LOSS1;", [17, 50, 190]),
        ("[PD, QD, THIRD] = idx_bus; mpc.bus(PD, THIRD) = QD;", [2, 50, 190]),
        ("sin = [4 5]; N = 1; mpc.bus(1, 3) = sin(N, 2);", [5, 50, 190]),
        ("mpc.bus(1, 3) = tan(acos(0.9));", [math.sqrt(0.19) / 0.9, 50, 190]),
    ],
)
@pytest.mark.parametrize("start", [0, PLAIN.index("\n")], ids=["function", "script"])
def test_arithmetic_is_matlabs(tmp_path, statements, load_mw, start):
    np.testing.assert_allclose(load_text(tmp_path, PLAIN[start:] + statements).load_mw, load_mw)


def test_the_names_of_columns_agree_with_pypowers():
    for module in (idx_bus, idx_brch, idx_gen):
        ours = INDEX_FUNCTIONS[module.__name__.rsplit(".")[-1]]
        shared = [name for name in list(ours)[4:] if hasattr(module, name)]
        assert len(shared) > 12
        assert [ours[name] for name in shared] == [getattr(module, name) + 1 for name in shared]


@pytest.mark.parametrize(
    ("statement", "reason"),
    [
        ("disp(1)", "uses disp, which is neither"),
        ("x = load('other.mat');", "uses load"),
        ("for k = 1:3, mpc.bus(k, 3) = 0; end", "is not an assignment"),
        ("mpc.bus(:, PD) = 0;", "uses PD"),
        ("mpc.bus(:, 3) /= 2;", "not arithmetic.*'/'"),
        ("mpc.bus(mpc.bus(:, 3) > 0, 3) = 0;", "two subscripts"),
        ("mpc.bus(3) = 0;", "two subscripts"),
        ("mpc.bus(4, 3) = 1;", "row 4 of 3"),
        ("mpc.bus(1, 2.5) = 1;", "not a whole number"),
        ("mpc.bus(2, :) = [];", "puts 0 by 0 numbers in 1 by 13 places"),
        ("x = mpc.bus(:, 3) * mpc.bus(:, 4);", r"only \.\* is evaluated"),
        ("x = 1 / mpc.bus(:, 3);", r"only \./ is evaluated"),
        ("x = [1 2] + [1 2 3];", "combines 1 by 2 numbers with 1 by 3"),
        ("x = 1 / 0;", "divides by 0"),
        ("x = acos(2);", "complex"),
        ("x = 2 *", "ends too soon"),
        ("x = 9^9^9^9;", "limit of 1e308"),
        ("x = 1^1e9;", "exponent past the limit of 100"),
        ("x = 2 * 1e999999;", "limit of 1e308"),
        ("x = 1:1e15;", "limit of 20,000,000 computed numbers"),
        ("x = 0*(1:1e5) + 1; y = mpc.bus(x, x);", "limit of 20,000,000 computed numbers"),
        ("x = " + "(" * 10**5 + "1", "limit of 32 deep"),
        ("x = " + "sqrt([" * 17 + "1" + "])" * 17, "limit of 32 deep"),
        ("x = " + "-" * 10**6 + "1", "limit of 200,000 words"),
    ],
    ids=lambda text: text[:30],
)
def test_anything_else_is_refused_with_its_line(tmp_path, statement, reason):
    with pytest.raises(GridError, match=f"case.m, line 22: the statement .*{reason}.*savecase"):
        load_text(tmp_path, PLAIN + statement)


def test_mutated_statements_give_a_grid_or_a_message(tmp_path):
    rng = np.random.default_rng(0)
    tables, statements = FEEDER.split("\n\n")
    words = [*"0123;,:[]()'=\n+-*/^.~é ", "", "end", "NaN", "Inf", "1e308", ".^", "./", "...", "[]"]
    words += ["mpc", "mpc.bus", "mpc.gen", "sqrt", "idx_gen", "PD", "1:1e4", "-1e308:1e308"]
    outcomes = set()
    for _ in range(1500):
        parts = re.findall(r"[\w.]+|\W", statements)
        for index in rng.integers(len(parts), size=rng.integers(1, 3)):
            parts[index] = rng.choice(words)
        try:
            grid = load_text(tmp_path, f"{tables}\n{''.join(parts)}")
        except GridError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert np.isfinite([*grid.load_mw, *grid.lines.susceptance_mw]).all()
    assert outcomes == {"refused", "read"}
