"""MATPOWER cases saved as .mat, against the same cases as text."""

import pickle
import random
import struct

import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from grids.nodal_support import CASES
from prosumer_grids import GridError, load_grid
from prosumer_grids.readers import snapshot
from prosumer_grids.readers.matpower import mat_file
from prosumer_grids.readers.matpower.syntax import parse_case


def fields(name="plain.m"):
    return parse_case(name, (CASES / name).read_text("utf-8")).tables | {"version": "2"}


@pytest.fixture
def saved(tmp_path):
    def save(variables, compressed=True):
        savemat(path := tmp_path / "case.mat", variables, do_compression=compressed)
        return path

    return save


@pytest.mark.parametrize("name", ["plain.m", "dc_line.m", "piecewise_costs.m", "phase_shifter.m"])
@pytest.mark.parametrize(("variable", "compressed"), [("mpc", True), ("mine", False), (None, True)])
def test_a_case_is_the_same_as_in_text(saved, name, variable, compressed):
    path = saved({variable: fields(name)} if variable else fields(name), compressed)
    copy = pickle.loads(pickle.dumps(snapshot(path)))
    arrays = [load_grid(source).to_arrays() | {"name": ""} for source in (copy, CASES / name)]
    np.testing.assert_equal(*arrays)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_case_that_pandapower_wrote(tmp_path):
    from pandapower.converter.matpower import to_mpc
    from pandapower.networks import case14

    to_mpc(case14(), str(path := tmp_path / "case.mat"), init="flat", mode="opf")
    ours, named = load_grid(path), load_grid("case14")
    np.testing.assert_allclose(ours.load_mw, named.load_mw)
    np.testing.assert_allclose(ours.lines.susceptance_mw, named.lines.susceptance_mw)
    np.testing.assert_allclose(ours.generators.quadratic, named.generators.quadratic)


def test_generators_keep_their_names(saved):
    names = np.array([[f"unit {row}", "ST"] for row in range(len(fields()["gen"]))], dtype=object)
    path = saved({"mpc": fields() | {"gen_name": names, "A": csc_array((0, 3))}})
    assert len(load_grid(path).with_availability(["unit 1"]).availability) == 1


def nested(depth):
    return {"inner": nested(depth - 1)} if depth else 1.0


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"mpc": fields() | {"A": csc_array(np.eye(3))}}, "extra constraints"),
        ({"mpc": fields() | {"bus": "text"}}, "bus is no full matrix"),
        ({"mpc": fields() | {"notes": nested(40)}}, "limit of 32 levels"),
        ({"mpc": fields(), "zeros": np.zeros(200_000)}, "limit of 1 MB once unpacked"),
        ({"a": fields(), "b": fields()}, "several cases: a, b"),
        ({"x": 1.0}, "sets no mpc.bus"),
    ],
)
def test_what_is_refused(saved, monkeypatch, variables, message):
    monkeypatch.setattr(mat_file, "MOST_FILE_MB", 1)
    with pytest.raises(GridError, match=message):
        load_grid(saved(variables))


def test_other_formats_are_told_how_to_save(tmp_path):
    (path := tmp_path / "case.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    with pytest.raises(GridError, match=r"format 7\.3.*-v7"):
        load_grid(path)


def test_a_cell_array_that_declares_more_than_it_holds(saved):
    path = saved({"c": np.array([[1.0] * 7], dtype=object)}, compressed=False)
    path.write_bytes(
        path.read_bytes().replace(struct.pack("<ii", 1, 7), struct.pack("<ii", 2**30, 7))
    )
    with pytest.raises(GridError, match="damaged"):
        load_grid(path)


@pytest.mark.filterwarnings("error")
def test_damaged_files_give_a_grid_or_a_refusal(saved):
    path = saved({"mpc": fields() | {"gen_name": np.array([["a"], ["b"]], dtype=object)}}, False)
    rng, whole, refused = random.Random(0), path.read_bytes(), 0
    for _ in range(300):
        data = bytearray(whole[: rng.choice([None, None, rng.randrange(129, len(whole))])])
        data[rng.randrange(128, len(data))] = rng.choice([0, 1, 14, 255, rng.randrange(256)])
        path.write_bytes(data)
        try:
            assert np.isfinite(load_grid(path).load_mw).all()
        except GridError as error:
            refused += "case.mat" in str(error)
    assert refused > 100


@pytest.mark.filterwarnings("error")
def test_absurd_losses_are_refused_without_an_overflow(saved):
    case = fields("dc_line.m")
    case["dcline"][0, 16] = -1e308
    with pytest.raises(GridError, match="dcline row 1"):
        load_grid(saved({"mpc": case}))


@pytest.mark.filterwarnings("error")
def test_a_signalling_nan_is_an_area_like_any_other_nan(saved):
    case = fields()
    case["bus"].view(np.uint64)[0, 6] = 0x7FF0_0000_0000_0001
    assert load_grid(saved({"mpc": case})).area[0] == 1
