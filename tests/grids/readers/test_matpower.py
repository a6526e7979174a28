import codecs
import json
import re
import warnings

import numpy as np
import pytest

from grids.nodal_support import CASES, PLAIN, assert_physical, case_text, load_text, random_case
from prosumer_grids import GridError, NodalMarket, load_grid
from prosumer_grids.readers import buses, text
from support import SHARED, needs_public_files

EXPECTED = json.loads((CASES / "expected.json").read_text())
PIECEWISE = (CASES / "piecewise_costs.m").read_text()


def clear(grid):
    return NodalMarket(grid).clear(grid.load_mw)


def assert_matches(path, expected):
    if word := expected.get("refused"):
        with pytest.raises(GridError, match=f": .*{word}"):
            load_grid(path)
        return
    grid = load_grid(path)
    with warnings.catch_warnings(record=True, action="always") as warned:
        clearing = clear(grid)
    if word := expected.get("warned"):
        assert [word in str(warning.message) for warning in warned] == [True]
    lmp = {bus: clearing.lmp[grid.position(int(bus))] for bus in expected["lmp"]}
    assert lmp == pytest.approx(expected["lmp"], abs=1e-3)
    assert (clearing.shed_mw > 0) == expected.get("sheds", False)
    if "cost" in expected:
        assert clearing.cost == pytest.approx(expected["cost"], rel=1e-7)
    if not len(grid.dc_lines):
        assert_physical(grid, grid.load_mw, clearing)


@pytest.mark.parametrize("name", EXPECTED)
def test_awkward_cases(name):
    assert_matches(CASES / name, EXPECTED[name])


@needs_public_files
def test_public_grids():
    for name, expected in json.loads((SHARED / "reference" / "grids.json").read_text()).items():
        assert_matches(SHARED / "grids" / name, expected)


@needs_public_files
def test_files_that_are_easily_misread():
    folder = SHARED / "faults" / "grids"
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        assert_matches(folder / name, expected)


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (b"", "cp1252"),
    ],
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, mark, encoding, line_end):
    path = tmp_path / "réseau d'été.M"
    path.write_bytes(mark + f"% Coût en €…\n{PLAIN}".replace("\n", line_end).encode(encoding))
    assert_matches(path, EXPECTED["plain.m"])


SPELLINGS = {
    "commas": re.sub(r"(?<=\d)\t", ", ", PLAIN),
    "bare commas": re.sub(r"(?<=\d)\t", ",", PLAIN),
    "one line": PLAIN.replace(";\n", "; "),
    "no semicolons": PLAIN.replace(";", ""),
    "continued": PLAIN.replace("\t230", " ... it's kV; 9\n230"),
    "comments": PLAIN.replace(";\n", "; % it's ]; mpc.baseMVA = 1;\n"),
    "block comment": PLAIN + "%{\nmpc.gen = [];\n%}\n",
    "exponents": PLAIN.replace("190", "+1.9E+02").replace("0.15", ".15d0"),
    "other variable": PLAIN.replace("mpc", "grid"),
    "no header": PLAIN.split("\n", 1)[1],
    "version 1": PLAIN.replace("mpc.", "").replace("mpc", "[baseMVA, bus, gen, branch, gencost]"),
    "names": PLAIN + "mpc.bus_name = {\n'50% }; ...';\n'O''Hare';\n\"c\"};\nend\n",
    "overwritten": PLAIN.replace("mpc.version", "mpc.gen = [];\nmpc.version"),
    "expressions": PLAIN.replace("190", "400/2 - 10").replace("= 100;", "= 10^2;"),
    "odd table that plays no part": PLAIN + "mpc.areas = [1 north; 2];",
    "empty three-phase tables": PLAIN + "mpc.bus3p = [];",
    "idle dc line": PLAIN + "mpc.dcline = [1 2 0 10 10];",
    "unlimited": PLAIN.replace("\t200\t200\t200", "\tInf\t0\t0").replace("250", "Inf"),
    "idle unit": PLAIN.replace("gen = [", "gen = [3 0 0 0 0 1 100 0 NaN 0").replace(
        "gencost = [", "gencost = [2 0 0 4 1 1 1 1"
    ),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_other_spellings_of_one_case(tmp_path, spelling):
    clearing = clear(load_text(tmp_path, SPELLINGS[spelling]))
    np.testing.assert_allclose(clearing.lmp, [26.6, 42.5, 66.35])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("\0\1\2 binary", "binary"),
        (PLAIN[:200], "line 9: the bracket after mpc.gen never closes"),
        (PLAIN.split("mpc.branch")[0], "no mpc.branch"),
        (PLAIN + "mpc = scale_load(2, mpc);", "line 22: the statement"),
        (PLAIN + "if false\nmpc.baseMVA = 1;\nend", "statement"),
        (PLAIN + "return\nmpc.baseMVA = 1;", "statement"),
        (PLAIN.replace("0.9;\n];", "0.9;\n]';"), "statement"),
        (PLAIN.replace("190", "n/a"), "bus row 3 uses n, which is neither a number"),
        (PLAIN.replace("190", "190kW"), "bus row 3 is not arithmetic"),
        (PLAIN + "mpc.line3p = [1 1 2 1 1 2000/5280];", "line3p holds a three-phase"),
        (PLAIN + "mpc.dclinecost = [2 0 0 2 1 0];", "dclinecost has 1 rows and dcline has 0"),
        (re.sub(r"(\d)\.(\d)", r"\1,\2", PLAIN), "decimals with a point"),
        (PLAIN.replace("190\t0", "190"), "bus row 3 has 12 columns"),
        (PLAIN.replace("190", "NaN"), "bus row 3: Pd is nan"),
        (PLAIN.replace("3\t1\t190", "2\t1\t190"), "bus row 3.*no other bus"),
        (PLAIN.replace("2\t3\t0.01", "2\t9\t0.01"), "branch row 3: the bus is 9"),
        (PLAIN.replace("0.15", "0"), "branch row 3: the reactance is 0"),
        (PLAIN.replace("0\t100\t100\t100", "0\t-100\t0\t0"), "branch row 2: the rating is -100"),
        (PLAIN.replace("= 100;", "= -100;"), "baseMVA"),
        (PLAIN.replace("250\t0;", "250\t300;"), "gen row 1: output runs from 300 to 250"),
        (PLAIN.replace("0.05\t35", "-0.05\t35"), "gencost row 2.*not convex"),
        (PLAIN.replace("35", "Inf"), "gencost row 2.*not finite"),
        (PLAIN.replace("3\t0.05", "9\t0.05"), "gencost row 2: n is 9"),
        (PLAIN.replace("\t2\t0\t0\t3\t0.05\t35\t0;\n", ""), "gencost has 1 rows"),
        (PIECEWISE.replace("5750", "3000"), "gencost row 1.*not convex"),
        (PIECEWISE.replace("100\t2000", "300\t2000"), "gencost row 1.*rising order"),
        (PLAIN + "mpc.dcline = [1 2 1 10 10];", "dcline has 5 columns"),
        (PLAIN + "mpc.if.map = [1 2];", "interface limits"),
        (PLAIN + "mpc.A = [1 0 0 1 1];", "extra constraints"),
    ],
    ids=lambda value: value[-30:],
)
def test_faults_are_named(tmp_path, content, message):
    with pytest.raises(GridError, match=f"case.m.*{message}"):
        load_text(tmp_path, content)


@pytest.mark.parametrize(
    ("limits_mw", "demand_mw", "cost", "price"),
    [
        ("90 10", 50, 1000, 20),
        ("250 120", 130, 2750, 25),
        ("400 0", 300, 7000, 25),
        ("250 -50", -20, -400, 20),
        ("100 100", 110, 2400, 40),
    ],
)
def test_a_piecewise_cost_is_cut_or_extended_to_the_limits(
    tmp_path, limits_mw, demand_mw, cost, price
):
    grid = load_text(tmp_path, PIECEWISE.replace("250\t0;", f"{limits_mw};", 1))
    clearing = NodalMarket(grid).clear([demand_mw, 0, 0])
    assert (clearing.cost, clearing.lmp[0]) == pytest.approx((cost, price))


def test_a_case_without_costs_loads_but_sets_no_prices(tmp_path):
    grid = load_text(tmp_path, PLAIN.split("mpc.gencost")[0])
    with pytest.raises(GridError, match=r"case\.m has no generator costs"):
        NodalMarket(grid)
    replaced = grid.with_generators([1, 2], [250, 250], [20, 35], [0.02, 0.05])
    np.testing.assert_allclose(clear(replaced).lmp, [26.6, 42.5, 66.35])


def test_limits_on_size(tmp_path, monkeypatch):
    monkeypatch.setattr(buses, "MOST_BUSES", 2)
    with pytest.raises(GridError, match="3 buses, and the limit is 2"):
        load_grid(CASES / "plain.m")
    with (tmp_path / "huge.m").open("wb") as file:
        file.truncate(text.MOST_FILE_MB * 1_000_000 + 1)
    with pytest.raises(GridError, match="over the limit"):
        load_grid(tmp_path / "huge.m")


@pytest.mark.parametrize("seed", range(10))
def test_order_and_numbering_change_no_price(tmp_path, seed):
    rng = np.random.default_rng(seed)
    buses = [12, 90][seed % 2]  # factorised densely and sparsely
    case = random_case(rng, buses)
    expected = clear(load_text(tmp_path, case_text(case)))

    number = rng.choice(10**6, buses + 1, replace=False)
    for field, columns in (("bus", [0]), ("gen", [0]), ("branch", [0, 1])):
        case[field][:, columns] = number[case[field][:, columns].astype(int)]
    units = rng.permutation(len(case["gen"]))
    case["gen"], case["gencost"] = case["gen"][units], case["gencost"][units]
    case["bus"], case["branch"] = rng.permutation(case["bus"]), rng.permutation(case["branch"])
    grid = load_text(tmp_path, case_text(case))
    lmp = clear(grid).lmp[[grid.position(bus) for bus in number[1:]]]
    np.testing.assert_allclose(lmp, expected.lmp, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*angle across")
def test_a_mutated_file_gives_a_result_or_a_message(tmp_path):
    rng = np.random.default_rng(0)
    words = [*"0123;,[]{}'%=\n-.é", "", "-1", "NaN", "Inf", "-Inf", "1e308", "1e-300", "1e9", "..."]
    outcomes = set()
    for _ in range(1500):
        parts = re.split(r"(\s+)", [PLAIN, PIECEWISE][rng.integers(2)])
        for index in rng.integers(len(parts) // 2, size=rng.integers(1, 4)):
            parts[2 * index] = rng.choice(words)
        try:
            clearing = clear(load_text(tmp_path, "".join(parts)[: rng.integers(100, 4000)]))
        except GridError:
            outcomes.add("refused")
        else:
            outcomes.add("cleared")
            assert all(np.isfinite(part).all() for part in clearing)
    assert outcomes == {"refused", "cleared"}
